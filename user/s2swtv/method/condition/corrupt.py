"""Samples so large that they are no recording at all, and would swamp every filter."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import running_median

REACH = 24  # traces on each side that say what is usual: more than a source makes loud
WILD = 15.0  # times the peaks around; such a sample would swamp the network
STEEPEST = 12  # samples a trace that an impulsive arrival is followed through: 500 m/s at 25 m and 4 ms
GARBAGE_GAP = 1e5  # no trace of a recording is this much louder than the next loudest
BEYOND_RECORDING = 1e9  # times the loudest sound trace: more than 32 bits hold


def _widened(peaks: Tensor) -> Tensor:
    return F.max_pool1d(peaks[None], 2 * STEEPEST + 1, 1, STEEPEST)[0]


def _shared_peak(size: Tensor, live: Tensor) -> Tensor:
    """The size that three of the six nearest traces reach at about this time. An arrival does; spikes seldom do.

    What isn't live could have held anything.
    """
    traces = len(size)
    period, index = max(2 * traces - 2, 1), torch.arange(traces, device=size.device)
    first = second = third = torch.zeros_like(size)
    along, unknown = size, 1 / live - 1
    for distance in (1, 2, 3):
        along = _widened(along)
        peaks = along + unknown
        for place in ((index - distance) % period, (index + distance) % period):
            peak = peaks.index_select(0, torch.minimum(place, period - place))
            first, second, third = first.maximum(peak), second.maximum(first.minimum(peak)), third.maximum(second.minimum(peak))
    return third


def find_corrupt(data: Tensor, live: Tensor) -> Tensor:
    """Live samples so large that they can't be signal, in a (traces, time) slice in true amplitudes.

    They stand far above both their own trace and the traces around, or outside the range of the recording.
    """
    size = data.abs().masked_fill(live == 0, 0)
    along = running_median(size, 3, 1)
    levels = along.amax(1, keepdim=True)
    loudest = _loudest_sound(levels)
    is_garbage = size > loudest * torch.where(levels > loudest, WILD, BEYOND_RECORDING)
    size = size.masked_fill(is_garbage, 0)
    shared = _shared_peak(size, live)
    # Beside a source even an impulse may be far above the next traces, but those are raised too.
    allowance = torch.where(shared > 2 * running_median(size.amax(1, keepdim=True), REACH, 0), GARBAGE_GAP, WILD)
    return is_garbage | (size > allowance * shared) & (size > WILD * along)


def _loudest_sound(levels: Tensor) -> Tensor:
    """The largest of the traces' levels, leaving out any in the loudest third that a wide gap parts from the rest."""
    ranked = levels[levels > 0].sort().values
    if not len(ranked):
        return levels.new_tensor(torch.inf)
    top = ranked[(2 * len(ranked) - 1) // 3 :]
    return torch.cat([top[:-1][top[1:] > GARBAGE_GAP * top[:-1]], top[-1:]])[0]
