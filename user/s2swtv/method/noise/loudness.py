"""How the noise's level differs from one trace to the next, which the smooth level can't follow."""

from functools import partial

import torch
from torch import Tensor

from ..filters import box_mean
from ..windows import TINY
from .hints import HINT_WINDOWS, noise_in_windows
from .model import NoiseModel

STRETCH = 32  # samples; noise in different stretches is taken as independent
REACH = 16  # traces on each side that a trace is compared with
LOUDEST = 4.0


def noise_by_trace(data: Tensor, live: Tensor, noise: NoiseModel) -> Tensor:
    """Each trace's noise over the model's, (traces, 1).

    It is measured twice, in alternate stretches of time, and believed as far as the two agree.
    """
    removed = noise.by_zone(partial(noise_in_windows, side=HINT_WINDOWS[0]), data)
    is_odd = torch.arange(data.shape[1], device=data.device) // STRETCH % 2
    halves = torch.stack([live * is_odd, live * (1 - is_odd)])
    counts = halves.sum(2)
    known = (counts.amin(0) >= STRETCH).float()
    logs = (((removed / (noise.level + TINY)).square() * halves).sum(2) / counts.clamp(min=1) + 1e-3).log() / 2 * known
    logs = (logs - box_mean(logs, REACH, 1) / box_mean(known, REACH, 0).clamp(min=1e-6)) * known
    traces = known.sum().clamp(min=1)
    mean, scatter = logs.mean(0), (logs[0] - logs[1]).square().sum() / traces / 4
    # By chance alone, the variance of the means exceeds `scatter` by about 2 / sqrt(traces) of it.
    belief = (1 - scatter * (1 + 4 / traces.sqrt()) / (mean.square().sum() / traces + TINY)).clamp(min=0)
    loudness = (belief * mean).exp().clamp(1 / LOUDEST, LOUDEST)
    return loudness[:, None]
