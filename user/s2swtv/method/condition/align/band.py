"""The frequencies at which traces are compared for alignment."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.filters import box_mean, local_mean, running_max
from ....dsp.spectra import power_of
from ....dsp.tapers import hann

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
SPIKE = 8.0  # times the mean size: six deviations of Gaussian data [-0.6, 0]
FIRST_LEVELLING = 16  # samples on each side, for the gain control before the period is known [+0.3, 0]
LINE = 4.0  # times the highest power on either flank, where a wavelet has some and a sinusoid none [flat]
LINE_RADIUS = 3  # bins, which hold over 90% of a sinusoid that is cut off at the trace's ends


@dataclass(frozen=True)
class Band:
    response: Tensor  # from zero frequency to Nyquist
    period: float  # in samples


def levelled(data: Tensor, live: Tensor, radius: int) -> Tensor:
    """Each trace under its own gain control, with spikes cut down. What is 40 dB below its peak is not raised further."""
    size = local_mean(data.abs(), live, (radius,))
    return torch.tanh(data / (SPIKE * (size + 0.01 * size.amax(1, keepdim=True)) + 1e-20))


def without_hum(data: Tensor, live: Tensor) -> Tensor:
    """Hum has its own phase and size on each trace, at all times, and would pass for statics and gains."""
    samples = data.shape[1]
    power = power_of(torch.fft.rfft(levelled(data, live, FIRST_LEVELLING) * hann(samples, data.device))).mean(0)
    beside = F.pad(running_max(power, LINE_RADIUS), (2 * LINE_RADIUS, 2 * LINE_RADIUS), value=torch.inf)
    is_line = (power > LINE * beside[: len(power)].maximum(beside[-len(power) :])) & (power > power.mean())
    if not is_line.any():
        return data
    return torch.fft.irfft(torch.fft.rfft(data) * (1 - running_max(is_line.float(), LINE_RADIUS)), samples) * live


def find_band(data: Tensor, live: Tensor) -> Band:
    """A filter that drops the white floor and flattens the peaks, so that no single frequency decides."""
    power = box_mean(power_of(torch.fft.rfft(levelled(data, live, FIRST_LEVELLING))).mean(0), max(data.shape[1] // 128, 1), 0)
    above_floor = (power - power.sort().values[len(power) // 5]).clamp(min=0)
    weight = above_floor / (power + 0.5 * power.mean()).square().clamp(min=1e-20)
    frequency, strength = torch.linspace(0, 0.5, len(power), device=data.device), weight * above_floor
    period = float(strength.sum() / (strength * frequency).sum().clamp(min=1e-20))
    return Band((weight / weight.max().clamp(min=1e-20)).sqrt(), min(max(period, 2.0), data.shape[1] / 2))
