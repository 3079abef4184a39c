"""A model of the noise: its level by trace and time, and its colour."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..filters import resample
from ..windows import at_wavenumbers


@dataclass(frozen=True)
class NoiseModel:
    level: Tensor  # deviation at each sample
    spectrum: Tensor  # power from zero frequency to Nyquist, with mean 1
    lateral: Tensor  # power from zero wavenumber to Nyquist, with a peak of 1

    @classmethod
    def silent(cls, like: Tensor) -> "NoiseModel":
        return cls(torch.zeros_like(like), like.new_ones(2), like.new_ones(2))

    def times(self, factor: Tensor | float) -> "NoiseModel":
        return replace(self, level=self.level * factor)

    def inverse_correlation(self, size: tuple[int, int]) -> list[Tensor]:
        """For a patch of this size: the inverse of the noise's correlation across traces, and that in time."""
        inverses = []
        for length, power in zip(size, (self.lateral, self.spectrum), strict=True):
            lag = torch.arange(length, device=power.device)
            correlation = torch.fft.irfft(power + 1e-3)[(lag[:, None] - lag).abs()]
            inverses.append(torch.linalg.inv_ex(correlation).inverse)
        return inverses

    def draw(self, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
        """New noise of this colour and unit level. The number of samples is even."""
        white = torch.randn(shape, generator=generator, device=self.level.device)
        power = at_wavenumbers(self.lateral, shape[-2])[:, None] * resample(self.spectrum, shape[-1] // 2 + 1)
        return torch.fft.irfft2(torch.fft.rfft2(white) * power.sqrt())
