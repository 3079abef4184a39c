"""BM3D (Dabov et al. 2007; Makinen et al. 2020), from the `bm3d` package, which is for non-commercial use only."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from ...errors import needing_extra
from ...method.noise.model import NoiseModel
from ...method.noise.spectrum import on_transform


def bm3d(noisy: Tensor, noise: NoiseModel, strengths: Sequence[float]) -> Iterator[Tensor]:
    """It is given the noise's spectrum, which the knob scales."""
    with needing_extra("baselines", "method=bm3d"):
        import bm3d as package

    if not hasattr(np, "trapz"):
        vars(np)["trapz"] = np.trapezoid  # the package still uses this old name for coloured noise
    deviation, half = float(noise.level.square().mean().sqrt()), on_transform(noise.spectrum, *noisy.shape)
    colour = torch.cat([half, half[:, 1 : (noisy.shape[1] + 1) // 2].flip(0, 1).roll(1, 0)], 1)
    # The package's thresholds suit a range of about 1.
    scale = float(noisy.max() - noisy.min())
    for strength in strengths:
        sigma = strength * deviation / scale
        power = ((colour + 1e-4) * sigma**2 * noisy.numel()).numpy()
        estimate = package.bm3d(noisy.numpy() / scale, sigma if colour.min() > 0.7 else power)
        yield torch.tensor(estimate, dtype=torch.float32) * scale
