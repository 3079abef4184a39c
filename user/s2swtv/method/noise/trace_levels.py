"""How the noise's level differs from one trace to the next, which the smooth level can't follow."""

import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean
from ...dsp.spectra import TINY, around, filter_locally
from .model import NoiseModel
from .spectrum import through_taper

WINDOW = 32, 64  # traces, samples
STRETCH = 24  # samples; noise in different stretches is taken as independent
REACH = 32  # traces on each side that a trace is compared with
LOUDEST = 4.0


def _mostly_noise(spectrum: Tensor, level: Tensor, data: Tensor) -> Tensor:
    """The dips and frequencies at which the model explains the typical window. The filter is linear, so loud stays loud."""
    colour = through_taper(spectrum, WINDOW)

    def shares(power: Tensor, white: Tensor) -> Tensor:
        excess = power / (colour * white + TINY**2)
        return around(excess.clamp(max=100).mean((0, 1))).clamp(min=1) ** -2

    return filter_locally(shares, WINDOW, data, level)


def noise_by_trace(data: Tensor, live: Tensor, noise: NoiseModel) -> Tensor:
    """Each trace's noise over the model's, (traces, 1).

    It is measured twice, in alternate stretches of time, and believed as far as the two agree.
    """
    relative = (noise.by_zone(_mostly_noise, data) / (noise.level + TINY)).clamp(-1e3, 1e3)
    power, share = (
        F.pad(each, (0, -data.shape[1] % (2 * STRETCH))).unflatten(1, (-1, 2, STRETCH)).mean(3)
        for each in (relative.square() * live, live)
    )
    counted = (share > 0.5).float()
    # In logarithms, a few events count for little. What all traces have at one time is the level's business.
    logs = (power / share.clamp(min=0.5) + 0.01).log() / 2 * counted
    logs = (logs - box_mean(logs, REACH, 0) / box_mean(counted, REACH, 0).clamp(min=1e-6)) * counted
    known = (counted.sum(1).amin(1) >= 2).float()
    even, odd = (logs.sum(1) / counted.sum(1).clamp(min=1)).T * known
    traces, mean = known.sum().clamp(min=1), (even + odd) / 2
    spread, scatter = mean.square().sum() / traces, (even - odd).square().sum() / traces / 4
    # By chance alone, the spread exceeds the scatter by about 2 / sqrt(traces) of it.
    belief = (1 - scatter * (1 + 4 / traces.sqrt()) / (spread + TINY)).clamp(min=0)
    return (belief * mean).exp().clamp(1 / LOUDEST, LOUDEST)[:, None]
