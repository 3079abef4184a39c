"""PSNR and SSIM, for sections shaped (traces, time)."""

import numpy as np

from ..dsp.annotations import Array
from ..qc.similarity import convolved


def psnr(estimate: Array, clean: Array, peak: float = 1.0) -> float:
    """With the paper's peak of 1, noise of deviation 0.1 reads 20 dB."""
    error = np.mean((estimate.astype(np.float64) - clean) ** 2)
    return float(10 * np.log10(peak**2 / error)) if error else float("inf")


def ssim(estimate: Array, clean: Array, peak: float = 1.0, windowed: bool = False) -> float:
    """Structural similarity (Wang et al. 2004): in their 11x11 Gaussian windows, or in one, as the paper has it."""

    def mean(values: Array) -> Array:
        if not windowed:
            return np.asarray(values.mean())
        for axis, length in enumerate(values.shape):
            radius = min(5, (length - 1) // 2)
            kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / 1.5) ** 2)
            values = convolved(values, kernel / kernel.sum(), axis)
        return values

    a, b = estimate.astype(np.float64), clean.astype(np.float64)
    product, squares = mean(a) * mean(b), mean(a) ** 2 + mean(b) ** 2
    luminance = (2 * product + (0.01 * peak) ** 2) / (squares + (0.01 * peak) ** 2)
    structure = (2 * (mean(a * b) - product) + (0.03 * peak) ** 2) / (mean(a * a + b * b) - squares + (0.03 * peak) ** 2)
    return float(np.mean(luminance * structure))
