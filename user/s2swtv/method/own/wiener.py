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


def _solution(covariance: Tensor, values: Tensor, wants_diagonal: bool) -> tuple[Tensor, Tensor | float]:
    """With K = L L*, the diagonal of K^-1 holds the energies of the columns of L^-1. That doubles the cost."""
    factor = torch.linalg.cholesky_ex(covariance).L
    solution = torch.cholesky_solve(values[..., None], factor)[..., 0].T
    if not wants_diagonal:
        return solution, 0.0
    identity = torch.eye(factor.shape[1], dtype=factor.dtype, device=factor.device)
    return solution, power_of(torch.linalg.solve_triangular(factor, identity, upper=False)).sum(1).T


def solved(
    spectra: Tensor, pilot: Tensor, noise: Tensor, is_wanted: Tensor, wants_diagonal: bool = True
) -> tuple[Tensor, Tensor]:
    """K^-1 y, and the diagonal of K^-1 or zeros. All are (trace, frame, frequency); windows with no wanted cell give zeros."""
    traces, size = len(spectra), min(WINDOW, len(spectra))
    bell = sine_bell(size, spectra.device)
    taper, shares = (bell**0.7)[:, None, None], bell.square()[:, None]
    solution, diagonal, cover = torch.zeros_like(spectra), torch.zeros_like(noise), noise.new_zeros(traces, 1)
    starts = strided_starts(traces, size, max(size // 2, 1))
    # All at once, since a device must be waited for each time that it is asked how many there are.
    windows, *cells = torch.stack([is_wanted[start : start + size].any(0) for start in starts]).nonzero().unbind(1)
    counts = torch.searchsorted(windows.contiguous(), torch.arange(len(starts) + 1, device=windows.device)).diff().tolist()
    for start, frames, bins in zip(starts, *(each.split(counts) for each in cells), strict=True):
        part = slice(start, start + size)
        cover[part] += shares
        if not len(frames):
            continue
        periodogram = power_of(torch.fft.fft(pilot[part] * taper, 2 * size, dim=0)) / taper.square().sum()
        by_lag = torch.fft.ifft(smoothed(periodogram)[:, frames, bins].T)
        covariance = by_lag.roll(size - 1, 1).unfold(1, size, 1)[:, :size].flip(2)
        covariance.diagonal(dim1=1, dim2=2).copy_(noise[part, frames, bins].T + (1 + RIDGE) * by_lag[:, :1].real + TINY**2)
        found, variances = _solution(covariance, spectra[part, frames, bins].T, wants_diagonal)
        solution[part, frames, bins] += found * shares
        diagonal[part, frames, bins] += variances * shares
    return solution / cover[..., None], diagonal / cover[..., None]
