"""The signal in spoiled short-time spectra, from what is left in them and from the traces around."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.spectra import power_of
from ...dsp.tapers import sine_bell
from .loud_signal import LEAST_POWER

BLOCK = 32  # traces over which events count as straight
ROUNDS = 2  # of estimating the wavenumber spectrum
STEPS = 5  # of conjugate gradients in each
WHITENING = 0.02  # of the mean power, added at every wavenumber


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first.conj() * second).real.sum(-1, keepdim=True)


def _most_likely(start: Tensor, observed: Tensor, noise: Tensor, spectrum: Tensor) -> Tensor:
    """Minimize sum |fft z|^2 / spectrum + sum |z - observed|^2 / noise along the last axis. Exact samples stay."""
    scale = spectrum.mean(-1, keepdim=True) + LEAST_POWER
    stiffness, is_free = 1 / (spectrum / scale + WHITENING), noise > 0
    pull = torch.where(is_free, scale / noise, 0).clamp(max=1e6)
    preconditioner = is_free / (stiffness.mean(-1, keepdim=True) + pull)

    def prior(values: Tensor) -> Tensor:
        return torch.fft.ifft(torch.fft.fft(values) * stiffness)

    estimate, residual = start, pull * (observed - start) - prior(start)
    direction = preconditioner * residual
    size = _dot(residual, direction)
    for _ in range(STEPS):
        image = prior(direction) + pull * direction
        step = size / (_dot(direction, image) + LEAST_POWER)
        estimate, residual = estimate + step * direction, residual - step * image
        descent = preconditioner * residual
        size, previous = _dot(residual, descent), size
        direction = descent + size / (previous + LEAST_POWER) * direction
    return estimate


def _refill_block(observed: Tensor, start: Tensor, noise: Tensor) -> Tensor:
    """Arrays are (frame, frequency, trace)."""
    is_spoiled = ((noise > 0) & noise.isfinite()).any(-1)
    estimate = start.clone()
    for _ in range(ROUNDS if is_spoiled.any() else 0):
        periodogram = power_of(torch.fft.fft(estimate, norm="ortho")).permute(2, 0, 1)[None]
        spectrum = F.avg_pool2d(periodogram, (5, 3), 1, (2, 1), count_include_pad=False)[0].permute(1, 2, 0)
        estimate[is_spoiled] = _most_likely(*(values[is_spoiled] for values in (estimate, observed, noise, spectrum)))
    return estimate


def refill(spectra: Tensor, noise: Tensor, kept: Tensor) -> Tensor:
    """The Wiener estimate of `spectra`, (trace, frame, frequency), under `noise` of this power: infinite where dead.

    `kept` is the share of each value to start from. The signal's f-k spectrum is taken from the estimate
    so far, so what the neighbours don't have in common is not filled in.
    """
    half, traces = BLOCK // 2, len(spectra)
    bell = sine_bell(BLOCK, spectra.device)
    total = torch.zeros_like(spectra)
    for first in range(-half, traces, half):
        inside = slice(max(first, 0), min(first + BLOCK, traces))
        margins = (inside.start - first, first + BLOCK - inside.stop)
        observed, share = (F.pad(values[inside].permute(1, 2, 0), margins).contiguous() for values in (spectra, kept))
        power = F.pad(noise[inside].permute(1, 2, 0), margins, value=torch.inf)
        block = _refill_block(observed * bell, observed * share * bell, power * bell.square()) * bell
        total[inside] += block[..., margins[0] : BLOCK - margins[1]].permute(2, 0, 1)
    return total
