"""Where a header puts its slices, traces and samples."""

from ..dsp.axes import Axis
from ..messages.errors import InputError
from .header import Header


def _axis(header: Header, number: int) -> Axis:
    """Denoising needs no sampling, so an axis with none that can be read is counted."""
    try:
        origin, step = header.number(f"o{number}", 0), header.number(f"d{number}", 0)
    except InputError:
        return Axis()
    return Axis(origin, step, header.keys.get(f"unit{number}", "")) if step else Axis()


def axes_of(header: Header) -> tuple[Axis, Axis, Axis]:
    return _axis(header, header.slice_axis), _axis(header, header.trace_axis), _axis(header, 1)
