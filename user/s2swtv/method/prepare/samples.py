"""Which samples of a slice are data, and which are dead, muted or missing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...limits import FEWEST_TRACES

Flags = NDArray[np.bool_]
SHORTEST_INNER_MUTE = 8  # shorter runs of zeros occur by chance in integer data


@dataclass(frozen=True)
class Samples:
    values: NDArray[np.float64]  # zero where missing
    live: Flags  # trained on
    wanted: Flags  # estimated; the rest stays zero

    @property
    def is_flat(self) -> bool:
        return not self.live.any() or bool(np.ptp(self.values[self.live]) == 0)

    @property
    def live_traces(self) -> int:
        return int(self.live.any(1).sum())

    @property
    def is_learnable(self) -> bool:
        return not self.is_flat and self.live_traces >= FEWEST_TRACES

    def passed_through(self) -> NDArray[np.float64]:
        """The slice as it is, with its typical value in the gaps."""
        typical = np.median(self.values[self.live]) if self.live.any() else 0.0
        return np.where(self.wanted & ~self.live, typical, self.values)


def _muted(zero: Flags) -> Flags:
    at_ends = np.logical_and.accumulate(zero, 1) | np.logical_and.accumulate(zero[:, ::-1], 1)[:, ::-1]
    # A single zero at the end of one trace is a value like any other.
    padded = np.pad(at_ends, 1)
    muted = at_ends & (padded[2:, 1:-1] | padded[:-2, 1:-1] | padded[1:-1, 2:] | padded[1:-1, :-2]) | zero.all(0)
    starts = max(zero.shape[1] - SHORTEST_INNER_MUTE + 1, 0)
    run_starts = np.logical_and.reduce([zero[:, lag : lag + starts] for lag in range(SHORTEST_INNER_MUTE)])
    for lag in range(SHORTEST_INNER_MUTE):
        muted[:, lag : lag + starts] |= run_starts
    return muted


def _outside_neighbours(muted: Flags, empty_traces: Flags) -> Flags:
    """Where the nearest traces with data, on both sides of an empty one, are muted too."""
    present = np.flatnonzero(~empty_traces)
    after = np.searchsorted(present, np.arange(len(muted)))
    return muted[present[(after - 1).clip(0)]] & muted[present[after.clip(max=present.size - 1)]]


def classify(section: NDArray[np.floating], fill: bool) -> Samples:
    """NaN and Inf are always filled; dead traces only with `fill`. Neither is filled inside a mute."""
    missing = ~np.isfinite(section)
    values = np.where(missing, 0, section).astype(np.float64)
    muted = _muted(values == 0)
    live, wanted = ~muted & ~missing, ~muted | missing
    empty = ~live.any(1)
    if not empty.all():
        to_fill = empty & (fill | missing.any(1))
        wanted[to_fill] = ~_outside_neighbours(muted, empty)[to_fill]
    return Samples(values, live, wanted)
