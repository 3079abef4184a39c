"""The Wiener filter across traces, for noise whose power differs from each trace to the next.

For one frame and frequency, the traces y of a window hold signal with a Toeplitz covariance C, which a pilot gives,
and noise with a diagonal one, N. With K = C + N, the noise is most likely N K^-1 y.
"""

import torch
from torch import Tensor

from ...dsp.spectra import TINY, power_of
from ...dsp.tapers import sine_bell
from ...dsp.windows import strided_starts
from .cells import smoothed

WINDOW = 16  # traces; on generated records 24 and 32 gain under 0.15 dB, at up to twice the time
RIDGE = 1e-4  # of C's diagonal; it keeps K invertible in float32


def solved(spectra: Tensor, pilot: Tensor, noise: Tensor, is_wanted: Tensor) -> tuple[Tensor, Tensor]:
    """K^-1 y, and the diagonal of K^-1. All are (trace, frame, frequency); windows with no wanted cell give zeros."""
    traces, size = len(spectra), min(WINDOW, len(spectra))
    bell, lags = sine_bell(size, spectra.device), torch.arange(size, device=spectra.device)
    taper, shares = (bell**0.7)[:, None, None], bell.square()[:, None]
    solution, diagonal, cover = torch.zeros_like(spectra), torch.zeros_like(noise), noise.new_zeros(traces, 1)
    for start in strided_starts(traces, size, max(size // 2, 1)):
        part = slice(start, start + size)
        cover[part] += shares
        if not (chosen := is_wanted[part].any(0)).any():
            continue
        periodogram = power_of(torch.fft.fft(pilot[part] * taper, 2 * size, dim=0)) / taper.square().sum()
        by_lag = torch.fft.ifft(smoothed(periodogram)[:, chosen].T)
        own = noise[part][:, chosen].T + RIDGE * by_lag[:, :1].real + TINY**2
        # With a diagonal of ones, no range of amplitudes overflows.
        scale = (own + by_lag[:, :1].real).rsqrt()
        covariance = by_lag[:, lags[:, None] - lags] * (scale[:, None] * scale[..., None])
        covariance.diagonal(dim1=1, dim2=2).fill_(1)
        inverse = torch.linalg.inv_ex(covariance).inverse
        solution[part, chosen] += ((inverse * (spectra[part][:, chosen].T * scale)[:, None]).sum(2) * scale).T * shares
        diagonal[part, chosen] += (inverse.diagonal(dim1=1, dim2=2).real * scale.square()).T * shares
    return solution / cover[..., None], diagonal / cover[..., None]
