"""The blind estimate of the noise model."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..filters import local_mean
from .colour import lateral_spectrum, shared_by, spectrum_in_time
from .level import smooth_level
from .model import NoiseModel

Estimator = Callable[[Tensor, Tensor, Tensor, int], NoiseModel]  # anything that is called as `estimate_noise` is


def estimate_noise(data: Tensor, gain: Tensor, loudness: Tensor, width: int) -> NoiseModel:
    """`data` has had `gain` applied. `loudness` is each sample's noise over its neighbours', and 0 if it is no data."""
    smooth, lateral = torch.ones_like(data), shared_by(width, data.device) if width > 1 else lateral_spectrum(data, loudness)
    spectrum = spectrum_in_time(data, loudness, lateral)
    local_power = local_mean(data.square(), (loudness > 0).float(), (6, 16))
    for _ in range(2):
        smooth = smooth_level(data, gain, smooth, loudness, spectrum, lateral)
        # Trends overshoot in quiet zones, such as that above a first arrival.
        most = (2 * local_power / (spectrum.mean() * lateral.mean())).sqrt()
        smooth = torch.minimum(smooth, most.clamp(min=1e-3 * smooth.median()).masked_fill(loudness == 0, most.max()))
        spectrum = spectrum_in_time(data, smooth * loudness, lateral)
    return NoiseModel(smooth * spectrum.mean().sqrt(), spectrum / spectrum.mean(), lateral)
