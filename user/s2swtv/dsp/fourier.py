"""The inverse of a real Fourier transform, for spectra that filters have left not quite Hermitian."""

from collections.abc import Sequence

import torch
from torch import Tensor


def irfftn(spectra: Tensor, axes: int = 1, size: Sequence[int] | None = None, norm: str | None = None) -> Tensor:
    """Along the last `axes`. A CPU ignores what is imaginary at zero frequency and at Nyquist's; cuFFT leaves that undefined."""
    dims = tuple(range(-axes, 0))
    if spectra.device.type != "cpu":
        if axes > 1:
            spectra = torch.fft.ifftn(spectra, size and size[:-1], dims[:-1], norm)
        size, dims, bins = size and size[-1:], (-1,), torch.arange(spectra.shape[-1], device=spectra.device)
        is_end = (bins == 0) | (2 * bins == (size[0] if size else 2 * len(bins) - 2))
        spectra = torch.complex(spectra.real, spectra.imag.masked_fill(is_end, 0))
    waves: Tensor = torch.fft.irfftn(spectra, size, dims, norm)
    return waves
