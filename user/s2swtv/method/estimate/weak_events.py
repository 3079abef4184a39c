"""Weak events that the filters dim: one too faint for their windows but far longer, and one on a few traces of many gathers.

Noise holds neither. So where one stands out of what was removed, it is given back.
"""

from functools import partial

import torch
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.filters import box_mean, box_means, filter_time, mean_power, nanquantile, ramped
from ...dsp.spectra import TINY, around, frame_powers, frame_sums, in_frames
from ...runtime.batches import along_last_axes, is_known_false
from ...runtime.devices import HOST
from ..noise.model import NoiseModel
from ..noise.spectrum import GRID

# The thresholds are in the noise's power. On sections and gathers with no such event, they cost under 0.05 dB.
LONG_FRAME, LONG_FROM = (256, 16), (3.5, 5.0)  # traces and samples; over three frequencies
# On 47 generated sections these gain 0.07 dB, and give back a third of what weak reflectors had lost.
CONTINUOUS, FAINT = 4.0, 0.05  # in the noise's power: of a cell that is half counted, and of events that are mostly chance
DIMMED_REACH, UNDONE, MOST_DIMMED = (48, 10), 0.7, 0.4  # traces and samples to each side; a share of the regression; its limit
# Chosen on 130 generated cubes and gathers, with events 2 to 8 traces wide.
LOCAL_REACH, LOCAL_FROM, LOCAL_ROUNDS = 2, (2.0, 2.8), 5  # samples to each side; over the loudest hundredth
BAND_EDGE = 0.05  # of the estimate's greatest power
SURE_SHARE = 0.2  # of a trace's neighbours, from which all is given back. A chance peak has fewer


def _dimming(removed: Tensor, events: Tensor, level: Tensor) -> Tensor:
    """The filters shrink a weak reflector. One factor for many traces restores it, and lets next to no noise back.

    It is the regression of what was removed on the `events` (Chen and Fomel 2015).
    """
    both = torch.stack([removed * events, events.square() + FAINT * level.square()])
    shared, power = box_means(box_means(both, DIMMED_REACH), DIMMED_REACH)
    return (UNDONE * shared / (power + TINY)).clamp(0, MOST_DIMMED)


def long_events(removed: Tensor, estimate: Tensor, noise: NoiseModel) -> Tensor:
    """In a section. The estimate must hold some of an event, since a chance peak of the noise leaves none."""
    side = min(LONG_FRAME[0], len(removed) + len(removed) % 2), LONG_FRAME[1]
    expected = frame_sums(noise.level.square(), side)[..., None, None] * noise.in_frames(side) + TINY
    kept, lost = (frame_powers(each, side) / expected for each in (estimate, removed))
    sure = ramped(box_mean(lost, 1, -1).minimum(2 * box_mean(kept, 1, -1)), *LONG_FROM)
    beside = (9 * around(sure)).clamp(max=1) * ramped(lost, 0.5, 1.5)
    found = in_frames(lambda _: sure.maximum(beside), side, removed)
    # Noise that stayed in has been dimmed too, but is not continuous.
    events = in_frames(lambda power: 1 - 1 / (1 + (box_mean(power / expected, 1, -1) / CONTINUOUS) ** 2), side, estimate + found)
    return found + events * _dimming(removed - found, events, noise.level)


def _over_tail(waves: Tensor, reach: int) -> Tensor:
    """Their local power over its loudest hundredth. That is measured, since shared or narrow-band noise has larger peaks."""
    power = box_mean(waves.square(), reach, -1)
    for axis in range(power.ndim):  # an end has fewer neighbours
        others = [each for each in range(power.ndim) if each != axis]
        power = power / (power.clamp(max=4 * power.mean()).mean(others, keepdim=True) + TINY)
    return power / (nanquantile(power.flatten()[:: max(power.numel() // 50_000, 1) | 1], 0.99, 0) + TINY)


def local_events(removed: Tensor, estimate: Tensor, level: Tensor) -> Tensor:
    """In a cube or gathers. Two filters are matched to such events: the mean of each trace with its neighbours, in any band,
    and that mean again in the band of the signal.
    """
    lateral, traces = (*[1] * (removed.ndim - 1), 0), estimate.flatten(0, -2)
    narrow, band = box_means(removed / (level + TINY), lateral), mean_power(traces[:: max(len(traces) // 128, 1) | 1], GRID[1])[0]
    wide = box_means(filter_time(narrow, band / (band + BAND_EDGE * band.max() + TINY)), lateral)
    peaks = _over_tail(narrow, LOCAL_REACH + 1).maximum(_over_tail(wide, LOCAL_REACH))
    if is_known_false(sure := ramped(peaks, *LOCAL_FROM)):
        return torch.zeros_like(removed)
    return along_last_axes(partial(_shared_near, lateral), removed, box_mean(sure, LOCAL_REACH, -1))


def _shared_near(lateral: Shape, removed: Tensor, sure: Tensor) -> Tensor:
    """What neighbours share of `removed`, around where an event is `sure`. A CPU takes only the times that have one."""
    times = sure.flatten(0, -2).amax(0).nonzero()[:, 0] if sure.device == HOST else slice(None)
    near = (box_means(sure[..., times], lateral) / SURE_SHARE).clamp(max=1)
    rest, found = removed[..., times].clone(), torch.zeros_like(removed)
    for _ in range(LOCAL_ROUNDS):
        rest -= near * box_means(rest, lateral).lerp(rest, 0.15)
    found[..., times] = removed[..., times] - rest
    return found
