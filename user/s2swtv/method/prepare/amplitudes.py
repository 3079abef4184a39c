"""Bringing a slice to the amplitudes that the network works in, and back."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..filters import local_mean, neighbours_median
from .repair.spikes import find_corrupt
from .samples import Samples

BALANCE_RADII = (24, 20)  # traces, samples
WEAKEST = 1e-6  # of the strongest zone; nothing weaker is raised further
AMPLITUDE_RANGE = (0.4, 2.0)  # of the typical envelope
FAINTEST_NOISE = 0.02  # of balanced data; weaker noise needs no evening
SPAN_OF_UNIT_DEVIATION = 8.0  # the range that such data typically cover


@dataclass(frozen=True)
class Scaled:
    """data = (values - offset) / unit"""

    samples: Samples
    data: Tensor
    usable: Tensor  # 1 on live samples, except those so corrupt that they would swamp the network
    offset: float
    unit: float

    def restore(self, estimate: Tensor) -> NDArray[np.float64]:
        """Samples that were not changed come back exactly."""
        restored = estimate.cpu().numpy().astype(np.float64) * self.unit + self.offset
        return np.where(((estimate == self.data) & (self.usable > 0)).cpu().numpy(), self.samples.values, restored)

    def with_corrupt_samples(self, clean: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(self.samples.live & (self.usable == 0).cpu().numpy(), self.samples.values, clean)


def _scaled(samples: Samples, offset: float, unit: float, device: torch.device) -> Scaled:
    data = torch.tensor(((samples.values - offset) / unit * samples.live).clip(-1e12, 1e12), dtype=torch.float32, device=device)
    return Scaled(samples, data, torch.tensor(samples.live, device=device).float(), offset, unit)


def to_unit_range(samples: Samples, device: torch.device) -> Scaled:
    """The paper's scaling, to [0, 1]."""
    values = samples.values[samples.live]
    return _scaled(samples, float(values.min()), float(np.ptp(values)), device)


def to_unit_size(samples: Samples, device: torch.device) -> Scaled:
    """Centred, with the large values near 1."""
    values = samples.values[samples.live]
    offset = float(np.median(values))
    sizes = abs(values - offset)
    # One corrupt sample may be 1e30 times the rest, so the unit is not the largest.
    scaled = _scaled(samples, offset, float(np.quantile(sizes[sizes > 0], 0.99, method="lower")), device)
    usable = scaled.usable * ~find_corrupt(scaled.data, scaled.usable)
    return replace(scaled, data=scaled.data * usable, usable=usable)


def _envelope(data: Tensor, live: Tensor) -> Tensor:
    """The local amplitude, blind to spikes and single loud traces."""
    envelope = neighbours_median(local_mean(data.square(), live, (0, 12)), live, 2).sqrt()
    return envelope if envelope.any() else torch.ones_like(data)


def _flattening(envelope: Tensor, live: Tensor) -> Tensor:
    """A smooth gain that brings the envelope to about 1."""
    gain = torch.ones_like(envelope)
    # One pass lags behind a steep decay; the second takes up what it left.
    for _ in range(2):
        power = local_mean((envelope * gain).square(), live, BALANCE_RADII)
        log_power = power.clamp(min=float(power.max()) * WEAKEST**2).log()
        covered = (power > 0).float()
        gain = gain * torch.exp(-0.5 * local_mean(log_power, covered, BALANCE_RADII))
    return gain


def _rms(values: Tensor, live: Tensor) -> Tensor:
    return (values.square() * live).sum().div(live.sum()).sqrt()


def overall_gain(data: Tensor, live: Tensor) -> Tensor:
    """The one gain that gives `data` a deviation of about 1."""
    return torch.ones_like(data) / _rms(_envelope(data, live), live)


def balancing_gain(data: Tensor, live: Tensor) -> Tensor:
    """A smooth gain that gives `data` a deviation of about 1 everywhere."""
    envelope = _envelope(data, live)
    gain = _flattening(envelope, live)
    return gain / _rms(envelope * gain, live)


def evening_gain(data: Tensor, live: Tensor, noise_level: Tensor) -> Tensor:
    """The gain for balanced `data` that makes the noise even, as far as that leaves amplitudes within the network's range."""
    # Where a zone without noise meets one with it, the level leaps, and a gain that followed it would cut a seam.
    level = local_mean(noise_level.clamp(min=FAINTEST_NOISE).log(), torch.ones_like(live), BALANCE_RADII).exp()
    size = 1 / _flattening(_envelope(data / level, live), live)
    return (size / _rms(size, live)).clamp(*AMPLITUDE_RANGE) / (size * level)
