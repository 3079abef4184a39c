"""WNNM: lowering the rank of each group of like patches."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...dsp.windows import strided_starts
from ...method.noise.model import NoiseModel
from ...method.noise.spectrum import in_time
from .patches import averaged

# Measured on two generated 64x64 sections in white noise, at the default knob.
PATCH, GROUP = 8, 70  # sides of 6 and 10 lost 0.2 and 1.1 dB; groups of 35 and 140 lost 0.5 and 0.1
STRIDE, SEARCH, ROUNDS = 6, 14, 4  # held down for time: 3, 30 and 8 gained 0.03, 0.3 and 0.35 dB


def _groups(section: Tensor) -> Tensor:
    """The places of the patches nearest to each of a grid of patches, (groups, members, samples)."""
    size = [min(PATCH, length) for length in section.shape]
    places = torch.arange(section.numel()).view_as(section)
    patches = section.unfold(0, size[0], 1).unfold(1, size[1], 1).flatten(2)
    spans = [min(2 * SEARCH + 1, count) for count in patches.shape[:2]]
    corners = []
    for row in strided_starts(section.shape[0], size[0], STRIDE):
        for column in strided_starts(section.shape[1], size[1], STRIDE):
            lows = (
                min(max(at - SEARCH, 0), count - span)
                for at, count, span in zip((row, column), patches.shape, spans, strict=False)
            )
            near = tuple(slice(low, low + span) for low, span in zip(lows, spans, strict=True))
            distances = (patches[near] - patches[row, column]).square().sum(-1).flatten()
            corners.append(places[near].flatten()[distances.topk(min(GROUP, len(distances)), largest=False).indices])
    return torch.stack(corners)[..., None] + places[: size[0], : size[1]].flatten()


def wnnm(noisy: Tensor, noise: NoiseModel, strengths: Sequence[float]) -> Iterator[Tensor]:
    """Weighted nuclear norm minimization (Gu et al. 2014), with its closed-form shrinkage. The knob scales the noise.

    It assumes white noise, so it is given the level of the band that holds the noise.
    """
    in_band = float(noise.level.square().mean() * in_time(noise.spectrum).square().mean())
    for strength in strengths:
        estimate, places = noisy, _groups(noisy)
        for turn in range(ROUNDS):
            current = estimate.lerp(noisy, 0.1)
            places = _groups(current) if turn == ROUNDS // 2 else places
            left = (1 - (noisy - current).take(places[:, 0]).square().mean(1, keepdim=True) / noise.level.square().mean()).abs()
            variance = in_band * strength**2 * (0.3 * left if turn else 1)
            groups = current.take(places)
            mean = groups.mean(1, keepdim=True)
            squares, vectors = torch.linalg.eigh((groups - mean).mT @ (groups - mean))
            squares = squares.clamp(min=1e-12)
            root = squares - 4 * 8**0.5 * places.shape[1] ** 0.5 * variance
            kept = torch.where(root > 0, (1 + (root / squares).clamp(min=0).sqrt()) / 2, 0)
            estimate = averaged((groups - mean) @ (vectors * kept[:, None]) @ vectors.mT + mean, places, current)
        yield estimate
