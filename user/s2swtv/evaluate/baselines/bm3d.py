"""BM3D (Dabov et al. 2007; Makinen et al. 2020), from the `bm3d` package, which is for non-commercial use only."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from ...errors import needing_extra
from ...method.noise.model import NoiseModel
from ...method.windows import at_wavenumbers


def bm3d(noisy: Tensor, noise: NoiseModel, strengths: Sequence[float]) -> Iterator[Tensor]:
    """It is given the noise's spectrum, which the knob scales."""
    with needing_extra("baselines", "method=bm3d"):
        import bm3d as package

    if not hasattr(np, "trapz"):
        vars(np)["trapz"] = np.trapezoid  # the package still uses this old name for coloured noise
    deviation, colour = float(noise.level.square().mean().sqrt()), at_wavenumbers(noise.spectrum, noisy.shape[1])
    # The package's thresholds suit a range of about 1.
    scale = float(noisy.max() - noisy.min())
    for strength in strengths:
        sigma = strength * deviation / scale
        power = ((colour + 1e-4) * sigma**2 * noisy.numel()).expand_as(noisy).numpy().copy()
        estimate = package.bm3d(noisy.numpy() / scale, sigma if colour.min() > 0.7 else power)
        yield torch.tensor(estimate, dtype=torch.float32) * scale
