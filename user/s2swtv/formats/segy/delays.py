"""Lining up traces whose recording delay moves, and putting them back."""

import numpy as np
from numpy.typing import NDArray

from ..streams import Section
from ..traces.fields import Numbers
from ..traces.file import spread_over
from ..traces.likeness import BEYOND_CHANCE, likeness

_LONGEST_SHIFT = 3  # in lengths of a trace. Longer ones start again from 0, which bounds the size of a slice
_PAIRS_COMPARED = 32  # in each slice. Their median scatters under a quarter as much as one pair: 1.25 / sqrt(32)


def shifts_of(section: Section, delays: NDArray[np.float64]) -> Numbers:
    """How many zeros go before each trace. `delays` are in samples."""
    live, samples = np.flatnonzero(section.any(1)), section.shape[1]
    shifts = np.zeros(len(section), int)
    if live.size:
        shifts[live] = np.rint(delays[live] - delays[live].min()) % (_LONGEST_SHIFT * samples)
    steps = spread_over(np.flatnonzero(np.diff(shifts[live])), _PAIRS_COMPARED)
    if not steps.size:
        return shifts
    before, after = live[steps], live[steps + 1]
    moved = np.split(lined_up(section[np.append(before, after)], shifts[np.append(before, after)]), 2)
    # The field may hold something else, or a shift that was applied already.
    return 0 * shifts if likeness(section[before], section[after]) > max(likeness(*moved), 0) + BEYOND_CHANCE else shifts


def lined_up(section: Section, shifts: Numbers) -> Section:
    if not shifts.any():
        return section
    longer = np.zeros((len(section), section.shape[1] + int(shifts.max())), section.dtype)
    for row, trace, shift in zip(longer, section, shifts.tolist(), strict=True):
        row[shift : shift + trace.size] = trace
    return longer


def put_back(longer: Section, shifts: Numbers, samples: int) -> Section:
    if not shifts.any():
        return longer
    return np.stack([row[shift : shift + samples] for row, shift in zip(longer, shifts.tolist(), strict=True)])
