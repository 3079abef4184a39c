"""Two empirical Wiener filters that take the network's estimate, the pilot, for the statistics of the signal.

The network sees a few wavelengths around a sample. These add what lies further off: long coherent events,
and patches that look alike. They err differently from it and from each other, so a blend beats each.
"""

import itertools
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from .noise import NoiseModel
from .prediction import in_tiles
from .windows import TINY, at_wavenumbers, sine_bell, strided_starts, through_taper

FK_WINDOWS, FK_CAUTION = (32, 64), 1.3


class Grouping(NamedTuple):
    """How like patches are gathered. Pairs are (traces, samples)."""

    patch: tuple[int, int]
    stride: tuple[int, int]
    block: tuple[int, int]  # this many patches share one area of search
    search: int  # which reaches this far beyond them
    members: int  # keep it under 150, beyond which the threaded solver in MKL can return NaN


class Blend(NamedTuple):
    groupings: tuple[Grouping, ...]
    fk_share: float
    groups_share: float  # the pilot has the rest


_USUAL = Grouping((8, 24), (6, 12), (4, 2), 16, 80)
_OTHERS = (
    Grouping((4, 40), (3, 12), (4, 1), 24, 100),
    Grouping((16, 16), (6, 8), (2, 2), 20, 100),
    Grouping((12, 40), (6, 12), (3, 1), 28, 128),
)
QUICK, THOROUGH = Blend((_USUAL,), 0.25, 0.7), Blend((_USUAL, *_OTHERS), 0.08, 0.92)


def _in_fk_windows(data: Tensor, pilot: Tensor, level: Tensor, noise: NoiseModel, side: int) -> Tensor:
    """S / (S + N) in each cell of each window's f-k spectrum."""
    hop = side // 2
    bell = sine_bell(side, data.device)
    taper, padding = bell[:, None] * bell, (hop, hop + -data.shape[1] % hop, hop, hop + -data.shape[0] % hop)
    padded = F.pad(torch.stack([data, pilot, level]), padding)
    noisy, signal, levels = padded.unfold(1, side, hop).unfold(2, side, hop) * taper
    colour = at_wavenumbers(noise.across, side)[:, None] * through_taper(noise.spectrum, bell)
    noise_power = FK_CAUTION * colour * levels.square().sum((2, 3), keepdim=True)
    signal_power = torch.fft.rfft2(signal).abs().square()
    windows = torch.fft.irfft2(torch.fft.rfft2(noisy) * signal_power / (signal_power + noise_power + TINY)) * taper
    # The squared tapers sum to 1.
    whole = F.fold(windows.reshape(-1, side * side).T, padded.shape[1:], side, stride=hop)[0]
    return whole[hop : hop + data.shape[0], hop : hop + data.shape[1]]


def _blocks(length: int, axis: int, patch: int, grouping: Grouping) -> list[tuple[list[int], slice]]:
    """Along one axis: runs of patch positions, each with the positions among which their likes are sought."""
    last, count = length - patch, grouping.block[axis]
    starts = strided_starts(length, patch, grouping.stride[axis])
    span = min((count - 1) * grouping.stride[axis] + 2 * grouping.search, last)
    runs = [starts[first : first + count] for first in range(0, len(starts), count)]
    return [(run, slice(low := min(max(run[0] - grouping.search, 0), last - span), low + span + 1)) for run in runs]


def _in_groups(data: Tensor, pilot: Tensor, level: Tensor, noise: NoiseModel, grouping: Grouping) -> Tensor:
    """C (C + N)^-1 for each group of like patches, where C is the pilot's covariance over the group.

    C = G'G / K has rank K, so this is solved as Y W G' (K level^2 + G W G')^-1 G, with W the inverse of N's shape.
    """
    traces, samples = data.shape
    size = min(grouping.patch[0], traces), min(grouping.patch[1], samples)
    places = torch.arange(data.numel(), device=data.device).view_as(data)
    offsets, whitening = places[: size[0], : size[1]].flatten(), noise.inverse_correlation(size)
    patches = pilot.unfold(0, size[0], 1).unfold(1, size[1], 1)
    energies = F.avg_pool2d(F.avg_pool2d(pilot.square()[None], (size[0], 1), 1), (1, size[1]), 1)[0] * len(offsets)
    total, counts = torch.zeros(2, data.numel(), device=data.device)
    for (rows, across), (columns, down) in itertools.product(
        _blocks(traces, 0, size[0], grouping), _blocks(samples, 1, size[1], grouping)
    ):
        own = places[rows][:, columns].flatten()[:, None] + offsets
        candidates = patches[across, down].reshape(-1, len(offsets))
        # A patch of the opposite sign tells as much about the covariance.
        distances = energies[across, down].flatten() - 2 * (pilot.take(own) @ candidates.T).abs()
        nearest = distances.topk(min(grouping.members, len(candidates)), largest=False).indices
        members, group = places[across, down].flatten()[nearest][..., None] + offsets, candidates[nearest]
        whitened = (whitening[0] @ (group.unflatten(-1, size) @ whitening[1])).flatten(-2)
        gram = whitened @ group.mT
        diagonal = gram.diagonal(dim1=1, dim2=2)
        diagonal += nearest.shape[1] * level.take(own).square().mean(1, keepdim=True) + 1e-5 * diagonal + TINY
        mixing = torch.linalg.solve_ex(gram, whitened @ data.take(members).mT).result
        total.index_add_(0, members.flatten(), (mixing.mT @ group).flatten())
        counts.index_add_(0, members.flatten(), torch.ones_like(group).flatten())
    return torch.where(counts > 0, total / counts, pilot.flatten()).view_as(data)


def wiener_blend(data: Tensor, pilot: Tensor, noise: NoiseModel, blend: Blend) -> Tensor:
    def blended(*tiles: Tensor) -> Tensor:
        data, pilot, level = (tile[0, 0].contiguous() for tile in tiles)
        fk = torch.stack([_in_fk_windows(data, pilot, level, noise, side) for side in FK_WINDOWS]).mean(0)
        groups = torch.stack([_in_groups(data, pilot, level, noise, grouping) for grouping in blend.groupings]).mean(0)
        return (pilot + blend.fk_share * (fk - pilot) + blend.groups_share * (groups - pilot))[None, None]

    return in_tiles(blended, data, pilot, noise.level)
