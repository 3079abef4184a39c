"""BM3D and BM4D (Dabov et al. 2007; Makinen et al. 2020), from their packages, which are for non-commercial use only."""

import importlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...messages.errors import needing_extra
from ...method.noise.model import NoiseModel
from ...method.noise.spectrum import on_transform


def _powers(noisy: Tensor, noise: NoiseModel, strengths: Sequence[float], scale: float) -> Iterator[Any]:
    """The noise as the packages take it: a deviation if it is white, and otherwise its spectrum. The knob scales it."""
    if not hasattr(np, "trapz"):
        vars(np)["trapz"] = np.trapezoid  # the packages still use this old name for coloured noise
    half, axes = on_transform(noise.spectrum, *noisy.shape), list(range(noisy.ndim))
    mirrored = half[..., 1 : (noisy.shape[-1] + 1) // 2].flip(axes).roll([1] * len(axes[1:]), axes[:-1])
    colour, deviation = torch.cat([half, mirrored], -1), float(noise.level.square().mean().sqrt())
    for strength in strengths:
        sigma = strength * deviation / scale
        yield sigma if colour.min() > 0.7 else ((colour + 1e-4) * sigma**2 * noisy.numel()).numpy()


def block_matching(noisy: Tensor, noise: NoiseModel, strengths: Sequence[float]) -> Iterator[Tensor]:
    """BM3D on a slice, and BM4D on a cube."""
    name = f"bm{noisy.ndim + 1}d"
    with needing_extra("baselines", f"method={name}"):
        method = getattr(importlib.import_module(name), name)
    # The packages' thresholds suit a range of about 1.
    scale = float(noisy.max() - noisy.min())
    for power in _powers(noisy, noise, strengths, scale):
        yield torch.tensor(method(noisy.numpy() / scale, power), dtype=torch.float32) * scale
