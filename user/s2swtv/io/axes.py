"""The axes of a data set: where a header puts its slices, traces and samples, and what their labels and units mean."""

import re
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..dsp.axes import Axis
from ..runtime.messages import DataWarning, InputError
from .header import Header

TIME, DEPTH = {"time", "times", "traveltime", "twt", "twtt", "t", "tau"}, {"depth", "z", "tvd", "tvdss"}
_LATERAL = {"trace", "channel", "offset", "distance", "midpoint", "cdp", "cmp", "inline", "crossline", "receiver", "x", "y"}
SECOND, METRE, FOOT = "s", "m", 0.3048


class Unit(NamedTuple):
    kind: str  # SECOND or METRE
    size: float  # in those


# Each unit's symbols, and its names, which may also be plural.
_SPELLINGS = {
    Unit(SECOND, 1e-12): ("ps", "psec picosecond"),
    Unit(SECOND, 1e-9): ("ns", "nsec nanosec nanosecond"),
    Unit(SECOND, 1e-6): ("us μs", "usec μsec microsec microsecond"),
    Unit(SECOND, 1e-3): ("ms", "msec millisec millisecond"),
    Unit(SECOND, 1.0): ("s", "sec second"),
    Unit(SECOND, 60.0): ("", "min minute"),
    Unit(SECOND, 3600.0): ("h", "hr hour"),
    Unit(METRE, 1e-3): ("mm", "millimetre millimeter"),
    Unit(METRE, 1e-2): ("cm", "centimetre centimeter"),
    Unit(METRE, 1.0): ("m", "metre meter"),
    Unit(METRE, 1e3): ("km", "kilometre kilometer"),
    Unit(METRE, FOOT): ("ft foot feet", ""),
    Unit(METRE, 1e3 * FOOT): ("kft kilofoot kilofeet", ""),
}
_UNITS = {
    spelling: unit
    for unit, (symbols, names) in _SPELLINGS.items()
    for spelling in (*symbols.split(), *names.split(), *(f"{name}s" for name in names.split()))
}


def unit_of(name: str | None) -> Unit | None:
    """The unit of time or length that is called so, in any case, and maybe in brackets. None for any other, or none."""
    return _UNITS.get((name or "").strip(" ()[].").casefold())


def _axis(header: Header, number: int) -> Axis:
    """Denoising needs no sampling, so an axis with none that can be read is counted."""
    try:
        origin, step = header.number(f"o{number}", 0), header.number(f"d{number}", 0)
    except InputError:
        return Axis()
    return Axis(origin, step, header.keys.get(f"unit{number}", "")) if step else Axis()


def axes_of(header: Header) -> tuple[Axis, ...]:
    """One for each axis of `header.shape`."""
    return tuple(_axis(header, number) for number in header.axis_numbers)


def lateral_names(header: Header) -> list[str]:
    """What each axis of `header.shape` but time is called. No two are called the same."""
    names: list[str] = []
    for number in reversed(header.axis_numbers[:-1]):
        plain = {header.trace_axis: "trace", header.slice_axis: "slice"}.get(number, f"axis {number}")
        name = header.keys.get(f"label{number}", "").strip().lower() or plain
        while name in names:
            name += f" (axis {number})"
        names.insert(0, name)
    return names


class NumberedByAxes:
    """A source whose slices and traces are numbered by its header's labels and sampling."""

    header: Header

    def slice_numbers(self, index: int) -> dict[str, float]:
        places = np.unravel_index(index, self.header.shape[:-2] or (1,))
        outer = zip(lateral_names(self.header)[:-1], axes_of(self.header), places, strict=False)
        return {name: axis.at(int(place)) for name, axis, place in outer}

    def trace_numbers(self, index: int) -> dict[str, NDArray[np.float64]]:
        axis = axes_of(self.header)[-2]
        return {lateral_names(self.header)[-1]: axis.origin + axis.step * np.arange(self.header.traces, dtype=np.float64)}

    def offsets(self, index: int) -> NDArray[np.float64] | None:
        return None if axes_of(self.header)[-2].unit is None else next(iter(self.trace_numbers(index).values()))


def names_one_of(label: object, words: set[str]) -> bool:
    return not words.isdisjoint(re.findall("[a-z]+", str(label).lower()))


def _label_has(header: Header, axis: int, words: set[str]) -> bool:
    return names_one_of(header.keys.get(f"label{axis}", ""), words)


def is_time(header: Header, axis: int) -> bool:
    """A label outweighs a unit, which programs often leave as it was."""
    unit = unit_of(header.keys.get(f"unit{axis}"))
    has_unit = unit is not None and unit.kind == SECOND and unit.size <= 1  # longer ones count repeated surveys
    return _label_has(header, axis, TIME) or (has_unit and not _label_has(header, axis, DEPTH | _LATERAL))


def is_depth(header: Header, axis: int) -> bool:
    return _label_has(header, axis, DEPTH) and not _label_has(header, axis, TIME)


def warn_if_transposed(header: Header) -> None:
    """Depth by time is a record from a borehole on its side. Depth by distance by time is a film, and is right."""
    if is_time(header, 1):
        return
    for axis, size in enumerate(header.sizes[1:], 2):
        if is_depth(header, 1):
            is_misplaced = axis == header.trace_axis and is_time(header, axis)
        else:
            is_misplaced = is_time(header, axis) or is_depth(header, axis)
        if size > 1 and is_misplaced:
            what = "time" if is_time(header, axis) else "depth"
            advice = f"the header puts {what} on axis {axis}, but traces are taken along axis 1: run sftransp plane=1{axis} first"
            warnings.warn(advice, DataWarning, stacklevel=2)
            return


def in_base_units(axis: Axis) -> Axis:
    """Seconds or metres, so that two axes can be compared. An unknown unit stays, and none is RSF's usual one, the second."""
    kind, size = unit_of(axis.unit or SECOND) or ((axis.unit or "").lower(), 1)
    return Axis(axis.origin * size, axis.step * size, kind)


class Nyquist(NamedTuple):
    frequency: float
    unit: str


def nyquist_of(time: Axis, is_depth: bool) -> Nyquist:
    """In Hz. On any other axis than time, in cycles for each of its own units."""
    if time.unit is None:
        return Nyquist(0.5, "cycles per sample")
    if (base := in_base_units(time)).unit == SECOND and not is_depth:
        return Nyquist(0.5 / abs(base.step), "Hz")
    return Nyquist(0.5 / abs(time.step), f"cycles per {time.unit or 'unit of depth'}")
