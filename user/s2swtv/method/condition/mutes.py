"""The shapes that tell a mute from samples that hold its value by chance. Flags are (traces, time)."""

from functools import reduce

import numpy as np

from ...dsp.annotations import Flags

SHORTEST_INNER_MUTE = 8  # where a third of integer samples are zero, chance starts such a run once in 3^8 = 6561


def at_trace_ends(flags: Flags) -> Flags:
    at_ends = np.logical_and.accumulate(flags, 1) | np.logical_and.accumulate(flags[:, ::-1], 1)[:, ::-1]
    # A single zero at the end of one trace is a value like any other.
    padded = np.pad(at_ends, 1)
    return at_ends & (padded[2:, 1:-1] | padded[:-2, 1:-1] | padded[1:-1, 2:] | padded[1:-1, :-2])


def in_long_runs(flags: Flags) -> Flags:
    starts = max(flags.shape[1] - SHORTEST_INNER_MUTE + 1, 0)
    run_starts = reduce(np.logical_and, (flags[:, lag : lag + starts] for lag in range(SHORTEST_INNER_MUTE)))
    in_runs = np.zeros_like(flags)
    for lag in range(SHORTEST_INNER_MUTE):
        in_runs[:, lag : lag + starts] |= run_starts
    return in_runs


def find_mutes(zero: Flags) -> Flags:
    return at_trace_ends(zero) | zero.all(0) | in_long_runs(zero) if zero.any() else zero
