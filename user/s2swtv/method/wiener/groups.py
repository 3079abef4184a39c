"""The Wiener filter over groups of patches that look alike."""

import itertools
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..noise.spectrum import inverse_covariance
from ..windows import TINY, strided_starts


class Grouping(NamedTuple):
    """How like patches are gathered. Pairs are (traces, samples)."""

    patch: tuple[int, int]
    stride: tuple[int, int]
    block: tuple[int, int]  # this many patches share one area of search
    search: int  # which reaches this far beyond them
    members: int  # keep it under 150, beyond which the threaded solver in MKL can return NaN


def _blocks(length: int, axis: int, patch: int, grouping: Grouping) -> list[tuple[list[int], slice]]:
    """Along one axis: runs of patch positions, each with the positions among which their likes are sought."""
    last, count = length - patch, grouping.block[axis]
    starts = strided_starts(length, patch, grouping.stride[axis])
    span = min((count - 1) * grouping.stride[axis] + 2 * grouping.search, last)
    runs = [starts[first : first + count] for first in range(0, len(starts), count)]
    return [(run, slice(low := min(max(run[0] - grouping.search, 0), last - span), low + span + 1)) for run in runs]


def in_groups(data: Tensor, pilot: Tensor, level: Tensor, spectrum: Tensor, grouping: Grouping) -> Tensor:
    """C (C + N)^-1 for each group of like patches, where C is the pilot's covariance over the group.

    C = G'G / K has rank K, so this is solved as Y W G' (K level^2 + G W G')^-1 G, with W the inverse of N's shape.
    """
    traces, samples = data.shape
    size = min(grouping.patch[0], traces), min(grouping.patch[1], samples)
    places = torch.arange(data.numel(), device=data.device).view_as(data)
    offsets, whitening = places[: size[0], : size[1]].flatten(), inverse_covariance(spectrum, size)
    patches = pilot.unfold(0, size[0], 1).unfold(1, size[1], 1)
    energies = F.avg_pool2d(F.avg_pool2d(pilot.square()[None], (size[0], 1), 1), (1, size[1]), 1)[0] * len(offsets)
    total, counts = torch.zeros(2, data.numel(), device=data.device)
    for (rows, traces_searched), (columns, times_searched) in itertools.product(
        _blocks(traces, 0, size[0], grouping), _blocks(samples, 1, size[1], grouping)
    ):
        own = places[rows][:, columns].flatten()[:, None] + offsets
        candidates = patches[traces_searched, times_searched].reshape(-1, len(offsets))
        # A patch of the opposite sign tells as much about the covariance.
        distances = energies[traces_searched, times_searched].flatten() - 2 * (pilot.view(-1)[own] @ candidates.T).abs()
        nearest = distances.topk(min(grouping.members, len(candidates)), largest=False).indices
        members, group = places[traces_searched, times_searched].flatten()[nearest][..., None] + offsets, candidates[nearest]
        whitened = group @ whitening
        gram = whitened @ group.mT
        diagonal = gram.diagonal(dim1=1, dim2=2)
        diagonal += nearest.shape[1] * level.view(-1)[own].square().mean(1, keepdim=True) + 1e-5 * diagonal + TINY
        mixing = torch.linalg.solve_ex(gram, whitened @ data.view(-1)[members].mT).result
        total.index_add_(0, members.flatten(), (mixing.mT @ group).flatten())
        counts.index_add_(0, members.flatten(), torch.ones_like(group).flatten())
    return torch.where(counts > 0, total / counts, pilot.flatten()).view_as(data)
