"""Bringing a slice to the amplitudes that the network works in, and back."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..filters import local_mean, neighbours_median
from .samples import Samples

BALANCE_RADII = (24, 20)  # traces, samples
WEAKEST = 1e-6  # of the strongest zone; nothing weaker is raised further
WILD = 15  # times the envelope of the neighbouring traces
AMPLITUDE_RANGE = (0.4, 2.0)  # of the typical envelope
SPAN_OF_UNIT_DEVIATION = 8.0  # the range that such data typically cover


@dataclass(frozen=True)
class Scaled:
    """data = gain (values - offset) / unit"""

    data: Tensor
    usable: Tensor  # 1 on live samples, except those so wild that they would swamp the network
    gain: Tensor
    offset: float
    unit: float
    span: float

    def restore(self, estimate: Tensor) -> NDArray[np.float64]:
        return (estimate / self.gain).cpu().numpy().astype(np.float64) * self.unit + self.offset


def _envelope(data: Tensor, live: Tensor) -> Tensor:
    """The local amplitude, blind to spikes and single loud traces."""
    return neighbours_median(local_mean(data.square(), live, (0, 12)), live, 2).sqrt()


def _balancing_gain(envelope: Tensor, live: Tensor) -> Tensor:
    """A smooth gain that brings the envelope to about 1."""
    gain = torch.ones_like(envelope)
    # One pass lags behind a steep decay; the second takes up what it left.
    for _ in range(2):
        power = local_mean((envelope * gain).square(), live, BALANCE_RADII)
        log_power = power.clamp(min=float(power.max()) * WEAKEST**2).log()
        covered = (power > 0).float()
        gain = gain * torch.exp(-0.5 * local_mean(log_power, covered, BALANCE_RADII))
    return gain


def to_unit_range(samples: Samples, device: torch.device) -> Scaled:
    """The paper's scaling, to [0, 1]."""
    values = samples.values[samples.live]
    offset, unit = float(values.min()), float(np.ptp(values))
    data, live = _tensors(samples, offset, unit, device)
    return Scaled(data, live, torch.ones_like(data), offset, unit, span=1.0)


def to_unit_deviation(samples: Samples, balance: bool, device: torch.device) -> Scaled:
    """Centred, and with a deviation of about 1: everywhere if `balance`, otherwise on the whole."""
    values = samples.values[samples.live]
    offset = float(np.median(values))
    sizes = abs(values - offset)
    # One corrupt sample may be 1e30 times the rest, so the unit is not the largest.
    unit = float(np.quantile(sizes[sizes > 0], 0.99, method="lower"))
    data, live = _tensors(samples, offset, unit, device)
    envelope = _envelope(data, live)
    if not envelope.any():
        envelope = torch.ones_like(data)
    usable = live * (data.abs() <= WILD * envelope)
    gain = _balancing_gain(envelope, live) if balance else torch.ones_like(data)
    gain = gain / ((envelope * gain).square() * live).sum().div(live.sum()).sqrt()
    return Scaled(data * gain * usable, usable, gain, offset, unit, SPAN_OF_UNIT_DEVIATION)


def to_even_noise(scaled: Scaled, data: Tensor, noise_level: Tensor) -> Tensor:
    """The factor for `data` that makes its noise even, as far as that leaves amplitudes within the network's range."""
    live = scaled.usable
    envelope = _envelope(data / noise_level, live)
    if not envelope.any():
        return torch.ones_like(data)
    size = 1 / _balancing_gain(envelope, live)
    typical = (size.square() * live).sum().div(live.sum()).sqrt()
    return (size / typical).clamp(*AMPLITUDE_RANGE) / (size * noise_level)


def _tensors(samples: Samples, offset: float, unit: float, device: torch.device) -> tuple[Tensor, Tensor]:
    data = ((samples.values - offset) / unit * samples.live).clip(-1e12, 1e12)
    return torch.tensor(data, dtype=torch.float32, device=device), torch.tensor(samples.live, device=device).float()
