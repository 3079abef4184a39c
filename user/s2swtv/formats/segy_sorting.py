"""Which traces of a SEG-Y file make up each slice."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import segyio
from numpy.typing import NDArray

from ..errors import InputError
from ..values import nearest

Numbers = NDArray[np.integer]
Column = Callable[[int], Numbers]  # a trace header field of every trace, by its byte position

FIELD_RECORD, CHANNEL, SOURCE_POINT, CDP, OFFSET, INLINE, CROSSLINE = 9, 13, 17, 21, 37, 189, 193
LEAST_FILLED = 0.05  # an emptier grid means that the numbers are not line numbers
_LABELS = {FIELD_RECORD: "Shot", SOURCE_POINT: "Source point", CDP: "CDP", OFFSET: "Offset"}
_LABELS |= {INLINE: "Inline", CROSSLINE: "Crossline"}


@dataclass(frozen=True)
class Axis:
    label: str
    size: int
    origin: int = 1
    step: int = 1


@dataclass(frozen=True)
class Sorting:
    """Slice i holds the traces `order[bounds[i]:bounds[i + 1]]`, at their `places` if it lies on a grid."""

    description: str
    across: Axis
    along: Axis
    order: Numbers
    bounds: Numbers
    places: Numbers | None = None

    def rows(self, index: int) -> Numbers:
        """The number in the file of each trace of a slice, or -1 where the grid has none."""
        members = self.order[self.bounds[index] : self.bounds[index + 1]]
        if self.places is None:
            return members
        rows = np.full(self.across.size, -1)
        rows[self.places[members]] = members
        return rows


def key_position(key: str) -> int:
    """The byte position of a trace header field given by position, or by its SU or segyio name."""
    fields = {name.lower(): position for name, position in segyio.tracefield.keys.items()}
    names = {name: value for name, value in vars(segyio.su.words).items() if type(value) is int and value < 240}
    names |= fields | {"inline": INLINE, "crossline": CROSSLINE, "shot": FIELD_RECORD, "cmp": CDP}
    if key.isascii() and key.isdigit() and len(key) < 9:
        if int(key) not in fields.values():
            closest = min(fields.values(), key=lambda position: abs(position - int(key)))
            raise InputError(f"key={key} is not the first byte of a trace header field (the nearest is {closest})")
        return int(key)
    if key.lower() not in names:
        raise InputError(f"key={key} is not a trace header field (the nearest is {nearest(key, names)})")
    return int(names[key.lower()])


def _label(position: int) -> str:
    return _LABELS.get(position, f"Byte {position}")


def _grid_axis(values: Numbers, position: int) -> tuple[Axis, Numbers]:
    """The regular axis that holds all `values`, and the place of each on it."""
    origin = int(values.min())
    distances = values.astype(np.int64) - origin
    step = max(int(np.gcd.reduce(distances)), 1)
    return Axis(_label(position), int(distances.max()) // step + 1, origin, step), distances // step


def _on_grid(column: Column, key: int, other: int) -> Sorting | None:
    (along, lines), (across, places) = _grid_axis(column(key), key), _grid_axis(column(other), other)
    if across.size < 2 or lines.size < LEAST_FILLED * along.size * across.size:
        return None
    if np.unique(lines * across.size + places).size < lines.size or 2 * np.unique(lines).size > lines.size:
        return None
    order = np.argsort(lines, kind="stable")
    bounds = np.searchsorted(lines[order], np.arange(along.size + 1))
    description = f"{along.size} {along.label.lower()}s (byte {key}) of {across.size} {across.label.lower()}s"
    return Sorting(description, across, along, order, bounds, places.astype(np.int32))


def _regular_axis(values: Numbers, label: str, otherwise: str) -> Axis:
    steps = np.unique(np.diff(values.astype(np.int64)))
    if steps.size > 1 or 0 in steps:
        return Axis(otherwise, values.size)
    return Axis(label, values.size, int(values[0]), int(steps[0]) if steps.size else 1)


def _gathers(column: Column, key: int, name: str, order: Numbers, starts: Numbers) -> Sorting:
    bounds = np.append(starts, order.size)
    sizes, offsets = np.diff(bounds), column(OFFSET)[order]
    across = Axis("Trace", int(sizes.max()))
    if across.size > 1 and (sizes == across.size).all() and (offsets.reshape(sizes.size, -1) == offsets[: across.size]).all():
        across = _regular_axis(offsets[: across.size], "Offset", "Trace")
    along = _regular_axis(column(key)[order[starts]], _label(key), "Gather")
    return Sorting(f"{sizes.size} gathers by {name}, of up to {across.size} traces", across, along, order, bounds)


def _run_starts(*columns: Numbers) -> Numbers:
    return np.flatnonzero(np.append(True, np.any([values[1:] != values[:-1] for values in columns], axis=0)))


def _by_key(column: Column, key: int) -> Sorting:
    if key in (INLINE, CROSSLINE) and (grid := _on_grid(column, key, INLINE + CROSSLINE - key)):
        return grid
    values = column(key)
    order, starts = np.arange(values.size), _run_starts(values)
    if starts.size > np.unique(values).size:
        # The file is sorted some other way. Neighbours in a gather are neighbours in offset.
        order = np.lexsort((column(OFFSET), values))
        starts = _run_starts(values[order])
    if starts.size == values.size:
        raise InputError(f"key= groups nothing: no two traces have the same value at byte {key}")
    return _gathers(column, key, f"{_label(key).lower()} (byte {key})", order, starts)


def _detected_gathers(column: Column) -> Sorting | None:
    count = column(CDP).size
    is_stack = np.ptp(column(OFFSET)) == 0 and np.unique(column(CDP)).size == count
    if is_stack:
        return None
    for keys in ((FIELD_RECORD,), (INLINE, CROSSLINE), (CDP,), (SOURCE_POINT,), (OFFSET,)):
        starts = _run_starts(*map(column, keys))
        if 1 < starts.size <= count // 2:
            name = " and ".join(f"{_label(key).lower()} (byte {key})" for key in keys)
            return _gathers(column, keys[-1], name, np.arange(count), starts)
    return None


def find_sorting(column: Column, key: int | None) -> Sorting:
    """Inlines for a cube, gathers for pre-stack data, and otherwise the whole file."""
    if key is not None:
        return _by_key(column, key)
    if found := _on_grid(column, INLINE, CROSSLINE) or _detected_gathers(column):
        return found
    count = column(CDP).size
    across = _regular_axis(column(CDP), "CDP", "Trace")
    return Sorting(f"one line of {count} traces", across, Axis("Line", 1), np.arange(count), np.array([0, count]))
