"""Drawing sections with matplotlib. Text from headers is drawn as it is, never as a formula."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.annotations import Array
from ..files.drafts import open_draft, writing
from ..formats import words
from ..formats.header import Header
from ..messages.errors import InputError, needing_extra

with needing_extra("plots", "drawing"):
    import matplotlib
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf")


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
    try:
        return words.encode(text).decode()
    except UnicodeDecodeError:
        return words.encode(text).decode("latin-1")


def axis_label(header: Header, axis: int, otherwise: str) -> str:
    label, unit = header.keys.get(f"label{axis}") or otherwise, header.keys.get(f"unit{axis}")
    return printable(f"{label} ({unit})" if unit else label)


def axis_values(header: Header, axis: int, count: int) -> Array:
    return header.number(f"o{axis}", 0) + (header.number(f"d{axis}", 1) or 1) * np.arange(count, dtype=float)


def clip_of(section: Array) -> float:
    sizes = abs(section[np.isfinite(section) & (section != 0)])
    return float(np.percentile(sizes, 99)) if sizes.size else 1.0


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
    across, down = plane or (header.trace_axis, 1)
    names = {1: "Time", header.trace_axis: "Trace", header.slice_axis: "Slice"}
    places, times = axis_values(header, across, section.shape[0] + 1), axis_values(header, down, section.shape[1] + 1)
    places, times = (edges - (edges[1] - edges[0]) / 2 for edges in (places, times))
    axes.set(xlabel=axis_label(header, across, names[across]), ylabel=axis_label(header, down, names[down]))
    axes.set_title(printable(title))
    extent = places[0], places[-1], times[-1], times[0]
    return axes.imshow(section.T, cmap=colours, vmin=limits[0], vmax=limits[1], aspect="auto", extent=extent)


def show_denoising(
    row: Sequence[Any], clean: Array, removed: Array, header: Header, prefix: str = "", plane: tuple[int, int] | None = None
) -> None:
    """Input, output and removed noise, at one clip."""
    clip = clip_of(clean + removed)
    panels = {f"{prefix}Input": clean + removed, "Output": clean, "Removed": removed}
    images = [
        show(axes, part, header, title, (-clip, clip), plane=plane)
        for axes, (title, part) in zip(row, panels.items(), strict=False)
    ]
    for axes in row[1:3]:
        axes.set(ylabel="", yticklabels=[])
    row[2].figure.colorbar(images[2], ax=row[2], label="Amplitude")
