"""Drawing sections with matplotlib. Text from headers is drawn as it is, never as a formula."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dsp.axes import Array
from ..io.header import Header
from ..runtime.drafts import open_draft, writing
from ..runtime.messages import InputError, needing_extra

with needing_extra("plots", "drawing"):
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

FORMATS = (".png", ".pdf")
_ESCAPED_BYTES = {0xDC00 + byte: byte for byte in range(128, 256)}  # as decoding keeps those that aren't UTF-8
FEW_PLACES = 6  # along an axis, each of which then gets its number: as many as fit under the narrowest panel


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path} must end in {' or '.join(FORMATS)}")


@contextmanager
def figure_in(path: Path, width: float, height: float, dpi: int = 100) -> Iterator[Figure]:
    """A figure that is saved when the block ends."""
    check_format(path)
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        yield (figure := Figure((width, height), dpi=dpi, layout="constrained"))
        with open_draft(path) as file, writing(path):
            figure.savefig(file, format=path.suffix[1:].lower())


def printable(text: str) -> str:
    """Header text that isn't UTF-8 is taken for Latin-1."""
    return text.translate(_ESCAPED_BYTES)


def axis_label(header: Header, axis: int, otherwise: str) -> str:
    label, unit = header.keys.get(f"label{axis}") or otherwise, header.keys.get(f"unit{axis}")
    return printable(f"{label} ({unit})" if unit else label)


def axis_values(header: Header, axis: int, count: int) -> Array:
    return header.number(f"o{axis}", 0) + (header.number(f"d{axis}", 1) or 1) * np.arange(count, dtype=float)


def clip_of(section: Array) -> float:
    sizes = abs(section[np.isfinite(section) & (section != 0)])
    return float(np.percentile(sizes, 99)) if sizes.size else 1.0


class Scale(NamedTuple):
    """What an axis of a picture is marked with."""

    label: str
    values: Array  # of each place along it, which may be uneven; NaN where there is none

    def every(self, stride: int) -> "Scale":
        return Scale(self.label, self.values[::stride])

    def at(self, index: int) -> str:
        """As "Time 1.2 s"."""
        name, _, unit = self.label.partition(" (")
        return f"{name} {round(self.values[index], 10):.7g} {unit[:-1]}".rstrip()

    def mark(self, axis: Any) -> tuple[float, float]:
        """Returns where the first place is drawn, and the step. Uneven numbers are drawn evenly, and still written truly."""
        values, known = self.values, np.flatnonzero(np.isfinite(self.values))
        axis.set_label_text(self.label)
        step = (values[known[-1]] - values[known[0]]) / (known[-1] - known[0]) if known.size > 1 else 1
        origin = values[known[0]] - step * known[0] if known.size else 1
        is_even = bool(step) and np.allclose(values[known], origin + step * known, 0, abs(step) / 4)
        if len(values) <= FEW_PLACES:
            axis.set_major_locator(FixedLocator((values[known] if is_even else known).tolist()))
        elif not is_even or (values[known] % 1 == 0).all():
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        if is_even:
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 10):.10g}"))
            return float(origin), float(step)
        axis.set_major_formatter(FuncFormatter(lambda place, _: f"{values[int(place)]:.7g}" if place in known else ""))
        return 0, 1


def scale_of(header: Header, axis: int, count: int) -> Scale:
    names = {1: "Time", header.trace_axis: "Trace", header.slice_axis: "Slice"}
    return Scale(axis_label(header, axis, names[axis]), axis_values(header, axis, count))


def draw(
    axes: Any, section: Array, scales: Sequence[Scale], title: str, limits: tuple[float, float], colours: str = "gray"
) -> Any:
    """`scales` run across and down, as the two axes of `section` do."""
    (left, across), (top, down) = scales[0].mark(axes.xaxis), scales[1].mark(axes.yaxis)
    axes.set_title(printable(title))
    left, top = left - across / 2, top - down / 2
    extent = left, left + across * section.shape[0], top + down * section.shape[1], top
    # Smoothing would hide single traces.
    return axes.imshow(section.T, colours, vmin=limits[0], vmax=limits[1], aspect="auto", interpolation="nearest", extent=extent)


def draw_denoising(row: Sequence[Any], clean: Array, removed: Array, scales: Sequence[Scale], prefix: str = "") -> None:
    """Input, output and removed noise, at one clip."""
    clip = clip_of(clean + removed)
    panels = {f"{prefix}Input": clean + removed, "Output": clean, "Removed": removed}
    images = [draw(axes, part, scales, title, (-clip, clip)) for axes, (title, part) in zip(row, panels.items(), strict=False)]
    for axes in row[1:3]:
        axes.set(ylabel="", yticklabels=[])
    row[2].figure.colorbar(images[2], ax=row[2], label="Amplitude")


def _scales_of(header: Header, section: Array, plane: tuple[int, int] | None) -> list[Scale]:
    return [scale_of(header, axis, count) for axis, count in zip(plane or (header.trace_axis, 1), section.shape, strict=True)]


def show(
    axes: Any,
    section: Array,
    header: Header,
    title: str,
    limits: tuple[float, float],
    colours: str = "gray",
    plane: tuple[int, int] | None = None,
) -> Any:
    """`plane` is the header's axes that run across and down, if they are not traces and time."""
    return draw(axes, section, _scales_of(header, section, plane), title, limits, colours)


def show_denoising(
    row: Sequence[Any], clean: Array, removed: Array, header: Header, prefix: str = "", plane: tuple[int, int] | None = None
) -> None:
    draw_denoising(row, clean, removed, _scales_of(header, clean, plane), prefix)
