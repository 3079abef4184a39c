"""A blind model of the noise: its level by trace and time, and its colour."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .filters import local_mean, resample
from .noise_colour import shared_by, spectrum_across, spectrum_in_time
from .noise_level import smooth_level
from .windows import at_wavenumbers


@dataclass(frozen=True)
class NoiseModel:
    level: Tensor  # deviation at each sample
    spectrum: Tensor  # power from zero frequency to Nyquist, with mean 1
    across: Tensor  # power from zero wavenumber to Nyquist, with a peak of 1

    def inverse_correlation(self, size: tuple[int, int]) -> list[Tensor]:
        """For a patch of this size: the inverse of the noise's correlation across traces, and that in time."""
        inverses = []
        for length, power in zip(size, (self.across, self.spectrum), strict=True):
            lag = torch.arange(length, device=power.device)
            correlation = torch.fft.irfft(power + 1e-3)[(lag[:, None] - lag).abs()]
            inverses.append(torch.linalg.inv_ex(correlation).inverse)
        return inverses

    def draw(self, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
        """New noise of this colour and unit level. The number of samples is even."""
        white = torch.randn(shape, generator=generator, device=self.level.device)
        power = at_wavenumbers(self.across, shape[-2])[:, None] * resample(self.spectrum, shape[-1] // 2 + 1)
        return torch.fft.irfft2(torch.fft.rfft2(white) * power.sqrt())


def estimate_noise(data: Tensor, gain: Tensor, louder: Tensor, width: int) -> NoiseModel:
    """`data` has had `gain` applied. `louder` is each sample's noise over its neighbours', and 0 if it is no data."""
    smooth, across = torch.ones_like(data), shared_by(width, data.device) if width > 1 else spectrum_across(data, louder)
    spectrum = spectrum_in_time(data, louder, across)
    local_power = local_mean(data.square(), (louder > 0).float(), (6, 16))
    for _ in range(2):
        smooth = smooth_level(data, gain, smooth, louder, spectrum, across)
        # Trends overshoot in quiet zones, such as that above a first arrival.
        most = (2 * local_power / (spectrum.mean() * across.mean())).sqrt()
        smooth = torch.minimum(smooth, most.clamp(min=1e-3 * smooth.median()).masked_fill(louder == 0, most.max()))
        spectrum = spectrum_in_time(data, smooth * louder, across)
    return NoiseModel(smooth * spectrum.mean().sqrt(), spectrum / spectrum.mean(), across)
