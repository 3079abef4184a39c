"""Single samples that are no signal: corrupt ones, found at once, and spikes, found from the masked prediction."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import filter_time, local_mean, mean_power, running_median
from .loud_signal import usual

SPIKE_FROM = 5.0  # deviations: one Gaussian sample in two million
ABOVE_EVENTS = 1.5  # times the peaks of the next traces; on generated noise-free sections, faults stay below it
WILD = 15.0  # times the peaks around; such a sample would swamp the network
STEEPEST = 12  # samples a trace that an impulsive arrival is followed through
GARBAGE_GAP = 1e5  # no trace of a recording is this much louder than the next loudest
BEYOND_RECORDING = 1e9  # times the loudest sound trace: more than 32 bits hold


def _peak_along(size: Tensor, radius: int) -> Tensor:
    return F.max_pool1d(size[None], 2 * radius + 1, 1, radius)[0]


def _shared_peak(size: Tensor, live: Tensor) -> Tensor:
    """The size that three of the six nearest traces reach at about this time. An arrival does; spikes seldom do.

    What isn't live could have held anything.
    """
    traces = len(size)
    period, index = max(2 * traces - 2, 1), torch.arange(traces, device=size.device)
    first = second = third = torch.zeros_like(size)
    for distance in (1, 2, 3):
        peaks = _peak_along(size, STEEPEST * distance).masked_fill(live == 0, torch.inf)
        for place in ((index - distance) % period, (index + distance) % period):
            peak = peaks[torch.minimum(place, period - place)]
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
    allowance = torch.where(shared > 2 * usual(size.amax(1, keepdim=True)), GARBAGE_GAP, WILD)
    return is_garbage | (size > allowance * shared) & (size > WILD * along)


def _loudest_sound(levels: Tensor) -> Tensor:
    """The largest of the traces' levels, leaving out any in the loudest third that a wide gap parts from the rest."""
    ranked = levels[levels > 0].sort().values
    if not len(ranked):
        return levels.new_tensor(torch.inf)
    top = ranked[(2 * len(ranked) - 1) // 3 :]
    return torch.cat([top[:-1][top[1:] > GARBAGE_GAP * top[:-1]], top[-1:]])[0]


def _unforeseen(data: Tensor) -> Tensor:
    """Each sample less its best linear interpolation from the rest of its trace. A spike keeps its size."""
    power = mean_power(data, 33)
    inverse = 1 / (power + 1e-3 * power.mean() + 1e-30)
    return filter_time(data, inverse / inverse.mean())


def find_spikes(data: Tensor, predicted: Tensor, live: Tensor) -> Tensor:
    """Samples that neither the other traces nor their own trace foresee, and whose like the next traces lack."""
    size = (data - predicted).abs() * live
    # The factors turn the mean and the median of sizes into a Gaussian deviation.
    deviation = torch.maximum(1.25 * local_mean(size, live, (3, 8)), 1.48 * running_median(size, 3, 1))
    is_spike = size > SPIKE_FROM * deviation
    if not is_spike.any():
        return is_spike
    # A fault cuts an event down to a point, but no larger one than the events around. At an end, those may be unseen.
    is_at_end = _peak_along(F.pad(1 - live, (1, 1), value=1), 2)[:, 1:-1] > 0
    is_spike &= size > torch.where(is_at_end, SPIKE_FROM, ABOVE_EVENTS) * _shared_peak(data.abs() * live, torch.ones_like(live))
    sharpness = _unforeseen(data * live).abs() * live
    level = data.abs().masked_fill(live == 0, torch.nan).nanmedian(1, keepdim=True).values
    gain = (level / usual(level)).clamp(min=1)
    # The middle of a spike three samples long is foreseen by its ends.
    return is_spike & (_peak_along(sharpness, 1) > torch.maximum(size / 4, 2 * gain * _shared_peak(sharpness, live)))
