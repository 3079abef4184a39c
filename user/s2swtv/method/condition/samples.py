"""Which samples of a slice are data, and which are dead, muted, missing or fill values."""

from bisect import bisect
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...config.limits import FEWEST_LIVE_TRACES
from ...dsp.annotations import Flags
from .fill_values import find_fill_values, find_named
from .mutes import find_mutes


@dataclass(frozen=True)
class Samples:
    values: NDArray[np.floating]  # zero where missing or a fill value
    live: Flags  # trained on
    wanted: Flags  # estimated; the rest is kept
    kept: NDArray[np.floating]  # the input's fill values, and zero elsewhere

    @property
    def is_flat(self) -> bool:
        return not self.live.any() or bool(((self.values == self.values.flat[self.live.argmax()]) | ~self.live).all())

    @property
    def live_traces(self) -> int:
        return int(self.live.any(1).sum())

    @property
    def is_learnable(self) -> bool:
        return not self.is_flat and self.live_traces >= FEWEST_LIVE_TRACES

    def completed(self, estimate: NDArray[np.float64]) -> NDArray[np.float64]:
        """The output: `estimate` where it is wanted, and the input's mutes and fill values elsewhere."""
        return np.where(self.wanted, estimate, self.kept)

    def passed_through(self) -> NDArray[np.float64]:
        """The slice as it is, with its typical value in the gaps."""
        typical = np.median(self.values[self.live]) if self.live.any() else 0.0
        return self.completed(np.where(self.live, self.values, typical))


def _outside_neighbours(muted: Flags, empty_traces: Flags) -> Flags:
    """Where the nearest traces with data, on both sides of an empty one, are muted too."""
    present = np.flatnonzero(~empty_traces)
    after = np.searchsorted(present, np.arange(len(muted)))
    return muted[present[(after - 1).clip(0)]] & muted[present[after.clip(max=present.size - 1)]]


def _is_fill_value(section: NDArray[np.floating], null: float | Literal["none"] | None) -> Flags:
    if null is None:
        return find_fill_values(section)
    return np.zeros(section.shape, bool) if isinstance(null, str) else find_named(section, null)


def classify(section: NDArray[np.floating], fill: bool, null: float | Literal["none"] | None = None) -> Samples:
    """NaN and Inf are always filled; dead traces only with `fill`. Neither is filled inside a mute.

    Fill values are mutes. They are searched for, unless `null` names the value or is "none".
    """
    missing = ~np.isfinite(section)
    is_fill_value = _is_fill_value(section, null) & ~missing
    values = np.where(missing | is_fill_value, 0, section).astype(np.float64)
    muted = find_mutes(values == 0) | is_fill_value
    live, wanted = ~muted & ~missing, ~muted | missing
    empty = ~live.any(1)
    if not empty.all():
        to_fill = empty & (fill | missing.any(1))
        wanted[to_fill] = ~_outside_neighbours(muted, empty)[to_fill]
        # Fill values beyond the outermost live traces are the survey's outline.
        is_outline = np.logical_and.accumulate(empty) | np.logical_and.accumulate(empty[::-1])[::-1]
        wanted &= ~(is_fill_value & (is_outline | (not fill))[:, None])
    kept = np.where(is_fill_value, section, 0) if is_fill_value.any() else np.broadcast_to(section.dtype.type(0), section.shape)
    return Samples(values, live, wanted, kept)


def classify_slab(slab: NDArray[np.floating], fill: bool, null: float | Literal["none"] | None = None) -> list[Samples]:
    """A slice of one value is a dead line. It is filled as a dead trace would be, where a line beside it has data."""
    # A slab is large, so its values are held no wider than they came.
    slices = [replace(each, values=each.values.astype(slab.dtype)) for each in (classify(one, fill, null) for one in slab)]
    present = [line for line, samples in enumerate(slices) if not samples.is_flat]
    for line in sorted({*range(len(slab))} - {*present}):
        after, section = bisect(present, line), slab[line]
        beside = np.any([slices[other].wanted for other in present[max(after - 1, 0) : after + 1]], 0)
        nowhere, missing = np.zeros(section.shape, bool), ~np.isfinite(section)
        slices[line] = Samples(np.zeros(section.shape), nowhere, beside & (missing | fill), np.where(missing, 0, section))
    return slices
