"""Weak events that the filters dim: one too faint for their windows but far longer, and one on a few traces of many gathers.

Noise holds neither. So where one stands out of what was removed, it is given back.
"""

from functools import partial

import torch
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.filters import box_mean, box_means, nanquantile, ramped
from ...dsp.spectra import TINY, around, frame_powers, frame_sums, in_frames
from ...runtime.batches import along_last_axes, is_known_false
from ...runtime.devices import HOST
from ..noise.model import NoiseModel

# The thresholds are in the noise's power. On sections and gathers with no such event, they cost under 0.05 dB.
LONG_FRAME, LONG_FROM = (256, 16), (3.5, 5.0)  # traces and samples; over three frequencies
# On 47 generated sections these gain 0.07 dB, and give back a third of what weak reflectors had lost.
CONTINUOUS, FAINT = 4.0, 0.05  # in the noise's power: of a cell that is half counted, and of events that are mostly chance
DIMMED_REACH, UNDONE, MOST_DIMMED = (48, 10), 0.7, 0.4  # traces and samples to each side; a share of the regression; its limit
LOCAL_REACH, LOCAL_FROM, LOCAL_ROUNDS = 3, (2.4, 3.2), 5  # samples to each side; over the loudest hundredth
BRIGHT, BRIGHT_REACH = (1.3, 2.0), 5  # the estimate's power over that of so many traces to each side, where half as much will do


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


def local_events(removed: Tensor, estimate: Tensor, level: Tensor) -> Tensor:
    """In a cube or gathers, by the mean of each trace with its neighbours. Its noise is measured, since they may share it."""
    lateral = (*[1] * (removed.ndim - 1), 0)
    power = box_mean(box_means(removed / (level + TINY), lateral).square(), LOCAL_REACH, -1)
    for axis in range(removed.ndim):  # an end has fewer neighbours
        curve = power.movedim(axis, 0).flatten(1).clamp(max=4 * power.mean()).mean(1) + TINY
        power = power / curve.view(-1, *[1] * (removed.ndim - 1 - axis))
    # Noise in a narrow band has larger peaks.
    tail = nanquantile(power.flatten()[:: max(power.numel() // 50_000, 1) | 1], 0.99, 0)
    kept = box_means(estimate.square(), (*lateral[:-1], 2 * LOCAL_REACH))
    is_bright = ramped(kept / (box_means(kept, (*[BRIGHT_REACH] * (removed.ndim - 1), 0)) + level.square() + TINY), *BRIGHT)
    if is_known_false(sure := ramped(power * (1 + is_bright) / (tail + TINY), *LOCAL_FROM)):
        return torch.zeros_like(removed)
    return along_last_axes(partial(_shared_near, lateral), removed, box_mean(sure, 1, -1))


def _shared_near(lateral: Shape, removed: Tensor, sure: Tensor) -> Tensor:
    """What neighbours share of `removed`, around where an event is `sure`. A CPU takes only the times that have one."""
    times = sure.flatten(0, -2).amax(0).nonzero()[:, 0] if sure.device == HOST else slice(None)
    near = (3 ** len(lateral) * box_means(sure[..., times], lateral)).clamp(max=1)
    rest, found = removed[..., times].clone(), torch.zeros_like(removed)
    for _ in range(LOCAL_ROUNDS):
        rest -= near * box_means(rest, lateral).lerp(rest, 0.15)
    found[..., times] = removed[..., times] - rest
    return found
