"""Quick searches of a block: for the lines that may have trace noise or need aligning, and for corrupt samples.

The steps for such lines are slow. Their search errs on the side of suspicion, since a wrong name costs only time.
Corrupt samples are so large that they are no recording at all, and would swamp every filter.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import running_median
from ...dsp.frames import in_stretches
from ...dsp.lines import fullest_lines, lines_of, live_lines
from ...runtime.batches import batched
from ...runtime.parallel import side_by_side

# Suspect lines.
STRETCH = 32  # samples: half a frame of trace noise
# Gaussian noise in a band of a fifth of the frequencies hardly ever reaches these. They cost only time if too low.
BURST_FROM, LASTING_FROM = 10.0, 2.0  # times the usual power: in one stretch, and in most of a trace
FULL_TRACE = 8  # stretches; the median of fewer scatters more, as the root of their number
PEAK_FROM = 2.0  # times the peaks around
LINE_REACH = 3  # lines on each side that say what is usual; up to three odd ones leave the median alone
PROBES = 2  # lines that are examined in any case, so that one may be atypical
Found = TypeVar("Found")

# Corrupt samples.
CORRUPT_REACH = 24  # traces on each side that say what is usual: more than a source makes loud
WILD = 15.0  # times the peaks around; such a sample would swamp the network
STEEPEST = 12  # samples a trace that an impulsive arrival is followed through: 500 m/s at 25 m and 4 ms
GARBAGE_GAP = 1e5  # no trace of a recording is this much louder than the next loudest
BEYOND_RECORDING = 1e9  # times the loudest sound trace: more than 32 bits hold


def _over_usual(power: Tensor) -> Tensor:
    """Over the quieter of the two directions' medians, since a fault may run along either."""
    usual = torch.fmin(*(running_median(power, LINE_REACH, axis) for axis in (0, 1)))
    return power / (usual + 0.03 * usual.nanmean(2, keepdim=True))


def suspect_lines(data: Tensor, live: Tensor) -> tuple[int, ...]:
    if len(lines_of(data)) == 1:  # which has no other to stand out from
        return (0,)
    return tuple(_stand_out(lines_of(data), lines_of(live)).nonzero()[:, 0].tolist())


@batched
def _stand_out(data: Tensor, live: Tensor) -> Tensor:
    share = in_stretches(live, STRETCH).mean(3)
    share = share.masked_fill(share < 0.5, torch.nan)
    stretches = in_stretches(data * live, STRETCH)
    power = stretches.square().mean(3) / share
    # Reversed and shifted traces have the usual power, but differ from both their neighbours.
    steps = F.pad(stretches.diff(dim=1).square().mean(3), (0, 0, 1, 1), value=torch.inf)
    apart = torch.minimum(steps[:, 1:], steps[:, :-1]) / share
    loud = _over_usual(power)
    lasting = LASTING_FROM ** max(FULL_TRACE / power.shape[2], 1) ** 0.5
    is_odd = (torch.fmax(loud, _over_usual(apart + 0.02 * power)).nanmedian(2).values > lasting) | (loud > BURST_FROM).any(2)
    peaks = torch.maximum(stretches.amax(3), -stretches.amin(3))
    nearby = F.pad(F.max_pool1d(peaks, 3, 1, 1), (0, 0, 1, 1))
    is_odd |= (
        (peaks > PEAK_FROM * torch.maximum(nearby[:, 2:], nearby[:, :-2])).logical_and(nearby[:, 2:] + nearby[:, :-2] > 0).any(2)
    )
    return is_odd.any(1)


def findings(examine: Callable[[int], Found | None], live: Tensor, suspects: Sequence[int]) -> dict[int, Found]:
    """What `examine` finds, by line. What a probe shows may be in all lines, and so stand out in none."""

    def in_each(lines: list[int]) -> dict[int, Found]:
        found = zip(lines, side_by_side(examine, lines, lines_of(live)[0]), strict=True)
        return {line: finding for line, finding in found if finding is not None}

    probes = fullest_lines(live, PROBES)
    probed = in_each(probes)
    return probed | in_each([line for line in (live_lines(live) if probed else suspects) if line not in probes])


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


@batched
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
    allowance = torch.where(shared > 2 * running_median(size.amax(1, keepdim=True), CORRUPT_REACH, 0), GARBAGE_GAP, WILD)
    return is_garbage | (size > allowance * shared) & (size > WILD * along)


def _loudest_sound(levels: Tensor) -> Tensor:
    """The largest of the traces' levels, leaving out any in the loudest third that a wide gap parts from the rest."""
    ranked = levels.flatten().sort(descending=True).values
    count, place = ranked.count_nonzero(), torch.arange(len(ranked), device=levels.device)
    is_under_gap = (ranked.roll(1) > GARBAGE_GAP * ranked) & (place < count - (2 * count - 1) // 3)
    return ranked.where((is_under_gap | (place == 0)) & (ranked > 0), torch.inf).min()
