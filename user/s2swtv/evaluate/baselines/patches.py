"""Overlapping patches of a section, as rows of a matrix."""

import torch
from torch import Tensor

from ...dsp.windows import strided_starts


def patch_places(shape: torch.Size, size: tuple[int, int], strides: tuple[int, int]) -> Tensor:
    """The flat index of each sample of each patch, (patches, traces, samples). The patches cover the section."""
    size = min(size[0], shape[0]), min(size[1], shape[1])
    rows, columns = map(strided_starts, shape, size, strides)
    places = torch.arange(shape.numel()).view(shape)
    return places[rows][:, columns].reshape(-1, 1, 1) + places[: size[0], : size[1]]


def averaged(patches: Tensor, places: Tensor, like: Tensor, weights: Tensor | None = None) -> Tensor:
    """The section that the patches make up. `weights` is a taper that they carry already."""
    weights = torch.ones_like(patches) if weights is None else weights.expand_as(patches)
    total, counts = (like.new_zeros(like.numel()).index_add_(0, places.flatten(), part.flatten()) for part in (patches, weights))
    return torch.where(counts > 0, total / counts, like.flatten()).view_as(like)
