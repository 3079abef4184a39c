"""Components that take turns within each slice, with no trace code to tell them apart."""

import numpy as np

from ..traces.codes import MOST_INTERLEAVED
from ..traces.fields import CDP, OFFSET
from ..traces.file import Traces
from ..traces.likeness import BEYOND_CHANCE
from .slices import WIDE, Axis, Sorting, joined, typical


def _has_stations_of(count: int, traces: Traces, sorting: Sorting) -> bool:
    """Whether the headers allow it: every station has all its components, and they share a position."""
    sizes = np.diff(sorting.bounds)
    if sorting.places is not None or (sizes % count).any() or typical(sizes) < WIDE * count:
        return False
    stations = (traces.file.column(field)[sorting.order].reshape(-1, count) for field in (OFFSET, CDP))
    return all((values == values[:, :1]).all() for values in stations)


def by_component(traces: Traces, sorting: Sorting) -> Sorting:
    """Waves grow less alike with distance. So traces that are clearly more alike n apart than any closer are n components."""
    counts = [count for count in range(2, MOST_INTERLEAVED + 1) if _has_stations_of(count, traces, sorting)]
    if not counts:
        return sorting
    alike = [traces.likeness_to_previous(sorting.order, sorting.inner_positions(lag), lag) for lag in range(1, counts[-1] + 1)]
    count = next((count for count in counts if alike[count - 1] > max(map(abs, alike[: count - 1])) + BEYOND_CHANCE), None)
    if not count:
        return sorting
    across = Axis("Trace", sorting.across.size // count)
    description = f"every {count} traces in {sorting.description}"
    parts = [
        Sorting(
            f"one of {description}", across, sorting.along, sorting.order[turn::count], sorting.bounds // count, is_guess=True
        )
        for turn in range(count)
    ]
    return joined(parts, Axis("Component", count), "interleaved components")
