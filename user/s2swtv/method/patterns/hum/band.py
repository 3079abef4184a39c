"""One spectral line, fitted in the narrow band around it."""

import math
from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.filters import box_mean
from ....dsp.spectra import frame_sums, power_of

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
HOPS = (4, 16)  # samples, least and most; a frame is two hops, about as long as an arrival [-0.3, +0.3]
QUIETEST = 1e-8  # of a trace's typical power: near the rounding of float32 sums
SEGMENTS = 32  # of a trace, in which the phase is measured [flat]
FEWEST_BENDS = 3  # the degree of the polynomial that the phase may follow [-0.7, 0]
SAMPLES_A_BEND = 1000  # for each degree more: a second or more, over which the mains wander [flat]
BEND_FROM = 4.0  # deviations [-0.3, -0.3]
TRUSTED_FROM = 8.0  # times the power of the error in a trace's amplitude [0, -0.3]


@dataclass(frozen=True)
class Band:
    """The frames of a slice at one line's frequency. Re(2 a carrier) reads a direct + conj(a) image in them."""

    values: Tensor  # (traces, frames), complex
    direct: Tensor
    image: Tensor

    def reading(self, amplitude: Tensor) -> Tensor:
        return amplitude * self.direct + amplitude.conj() * self.image


def carrier(phase: Tensor, device: torch.device) -> Tensor:
    return torch.exp(1j * phase).to(torch.complex64).to(device)


def hop_for(samples: int) -> int:
    return min(max(samples // 24, HOPS[0]), HOPS[1])


def _frame_means(data: Tensor, factor: Tensor) -> Tensor:
    """Of data times the complex `factor`, in frames that are centred on every hop from the first sample."""
    hop = hop_for(data.shape[1])
    return torch.complex(*(frame_sums(data * part, (2 * hop,)) for part in (factor.real, factor.imag))) / hop


def band_at(data: Tensor, live: Tensor, phase: Tensor) -> Band:
    back, hop = carrier(-phase, data.device), hop_for(data.shape[1])
    return Band(_frame_means(data, back), frame_sums(live, (2 * hop,)) / hop, _frame_means(live, back.square()))


def _weights(rest: Tensor, cover: Tensor) -> Tensor:
    """The inverse of the power around each frame; 0 where there are no data."""
    power, covered = box_mean(torch.stack([power_of(rest), cover]), 2, -1)
    return (cover > 0) * covered / (power + QUIETEST)


def fitted_amplitude(band: Band, weights: Tensor) -> Tensor:
    """Weighted least squares on each trace. The image counts at mutes, and near 0 and Nyquist."""
    match = (weights * (band.values * band.direct + band.values.conj() * band.image)).sum(1, keepdim=True)
    own = (weights * (band.direct.square() + power_of(band.image))).sum(1, keepdim=True) + QUIETEST
    mixed = 2 * (weights * band.direct * band.image).sum(1, keepdim=True) / own
    # On Nyquist the sine vanishes, and only this damping settles its amplitude.
    mixed = mixed / (mixed.abs() / 0.995).clamp(min=1)
    return (match - mixed * match.conj()) / (own * (1 - power_of(mixed)))


def robust_fit(band: Band) -> tuple[Tensor, Tensor]:
    """The amplitudes, and the weights that the residual of a first fit gives."""
    first = fitted_amplitude(band, _weights(band.values, band.direct))
    weights = _weights(band.values - band.reading(first), band.direct)
    return fitted_amplitude(band, weights), weights


def frame_times(band: Band, samples: int) -> Tensor:
    """From -1 on the first sample to 1 on the last."""
    centres = torch.arange(band.values.shape[1], device=band.values.device) * hop_for(samples) - 0.5
    return (2 * centres / (samples - 1) - 1).clamp(-1, 1)


def _detuning(band: Band, weights: Tensor, amplitude: Tensor, times: Tensor) -> Tensor:
    """The error in a line's frequency, as the phase that it adds at time 1: one step of Gauss and Newton."""
    change = times * band.reading(1j * amplitude)
    change = change - band.reading(fitted_amplitude(replace(band, values=change), weights))
    slope = (weights * (change.conj() * (band.values - band.reading(amplitude))).real).sum()
    return (slope / ((weights * power_of(change)).sum() + QUIETEST)).clamp(-math.pi / 2, math.pi / 2)


def _drift(band: Band, weights: Tensor, amplitude: Tensor, samples: int) -> Tensor:
    """The error in a line's phase, which may run to many cycles, as a polynomial in time that all traces share."""
    # A trace counts as far as its line stands above the rest, since most may have none.
    ratio = power_of(amplitude) * (weights * band.direct.square()).sum(1, keepdim=True)
    weights = weights * ratio / (ratio + TRUSTED_FROM)
    agreement = (weights * band.direct * amplitude.conj() * (band.values - amplitude.conj() * band.image)).sum(0)
    support = (weights * band.direct.square() * power_of(amplitude)).sum(0)
    columns = torch.stack([agreement.real, agreement.imag, support, support * frame_times(band, samples)])
    sums = F.adaptive_avg_pool1d(columns.cpu().double(), min(SEGMENTS, len(support)))
    real, imaginary, support, moment = sums[:, sums[2] > 0]
    degree = min(FEWEST_BENDS + samples // SAMPLES_A_BEND, len(support) // 4)
    if degree == 0:
        return torch.zeros(samples, dtype=torch.float64)
    angles = torch.atan2(imaginary, real)
    angles = angles - 2 * math.pi * F.pad((angles.diff() / (2 * math.pi)).round().cumsum(0), (1, 0))
    exponents, root = torch.arange(degree + 1), support.sqrt()
    orthogonal, triangle = torch.linalg.qr(root[:, None] * (moment / support)[:, None] ** exponents)
    terms = (root * angles) @ orthogonal
    scatter = (root * angles - orthogonal @ terms).norm() / math.sqrt(len(support) - degree - 1)
    terms = terms * (terms.abs() > BEND_FROM * scatter)
    polynomial = torch.linalg.solve_triangular(triangle, terms[:, None], upper=True)[:, 0]
    return torch.linspace(-1, 1, samples, dtype=torch.float64)[:, None] ** exponents @ polynomial


def tuned(band: Band, phase: Tensor) -> Tensor:
    """A better phase than the one that `band` was taken at."""
    (amplitude, weights), times = robust_fit(band), frame_times(band, len(phase))
    detuning = _detuning(band, weights, amplitude, times)
    back = torch.exp(-1j * detuning * times)
    band = Band(band.values * back, band.direct, band.image * back.square())
    phase = phase + float(detuning) * torch.linspace(-1, 1, len(phase), dtype=torch.float64)
    return phase + _drift(band, weights, fitted_amplitude(band, weights), len(phase))


def cycles_of(phase: Tensor) -> float:
    """How many a trace seems to hold, after aliasing."""
    return abs(math.remainder(float(phase[-1] - phase[0]) / (2 * math.pi * (len(phase) - 1)), 1)) * len(phase)
