"""The baselines that lower a matrix's rank: WNNM and MSSA."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...errors import InputError
from ...method.filters import resample
from ...method.noise import NoiseModel
from .patches import averaged, patch_places, positions

PATCH, STRIDE, GROUP, SEARCH, ROUNDS = 8, 6, 70, 14, 4
MSSA_WINDOW = 24, 64  # traces, samples


def _groups(section: Tensor) -> Tensor:
    """The places of the patches nearest to each of a grid of patches, (groups, members, samples)."""
    size = [min(PATCH, length) for length in section.shape]
    places = torch.arange(section.numel()).view_as(section)
    patches = section.unfold(0, size[0], 1).unfold(1, size[1], 1).flatten(2)
    spans = [min(2 * SEARCH + 1, count) for count in patches.shape[:2]]
    corners = []
    for row in positions(section.shape[0], size[0], STRIDE).tolist():
        for column in positions(section.shape[1], size[1], STRIDE).tolist():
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
    in_band = float(noise.level.square().mean() * noise.spectrum.square().mean())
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


def mssa(noisy: Tensor, noise: NoiseModel, ranks: Sequence[float]) -> Iterator[Tensor]:
    """Singular spectrum analysis (Oropeza and Sacchi 2011) of each frequency, in tapered windows. The knob is the rank.

    Frequencies that hold nothing but noise are dropped, as its users do with a band limit.
    """
    if any(rank < 1 or rank % 1 for rank in ranks):
        raise InputError("knob= is the rank for method=mssa, so it must be a whole number from 1")
    places = patch_places(noisy.shape, MSSA_WINDOW, (MSSA_WINDOW[0] // 2, MSSA_WINDOW[1] // 2))
    traces, samples = places.shape[1:]
    across, down = (torch.sin(torch.pi * (torch.arange(count) + 0.5) / count) for count in (traces, samples))
    spectra = torch.fft.rfft(noisy.take(places)).mT
    floor = resample(noise.spectrum, spectra.shape[1]) * noise.level.square().mean() * samples
    has_signal = spectra.abs().square().mean((0, 2)) > 1.15 * floor
    hankel = torch.arange(traces).unfold(0, traces // 2 + 1, 1)
    left, values, right = torch.linalg.svd(spectra[..., hankel], full_matrices=False)
    for rank in map(int, ranks):
        reduced = (left[..., :rank] * values[..., None, :rank]) @ right[..., :rank, :]
        summed = torch.zeros_like(spectra).index_add_(2, hankel.flatten(), reduced.flatten(2))
        windows = torch.fft.irfft((summed / hankel.flatten().bincount()).mT * has_signal, samples)
        taper = (across[:, None] * down) ** 2
        yield averaged(windows * taper, places, noisy, taper)
