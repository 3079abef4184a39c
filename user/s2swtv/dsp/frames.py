"""Frames: windows that overlap by half and reach beyond the edges, so that they add up to the data again.

`side` is their even size along the last axes. Any axes before those are left as they are.
"""

import itertools
from collections.abc import Iterable

import torch.nn.functional as F
from torch import Tensor

from .annotations import Shape


def box_of(values: Tensor, place: Iterable[slice]) -> Tensor:
    """A view of a box in the last axes, with any before them whole."""
    box = tuple(place)
    return values[(slice(None),) * (values.ndim - len(box)) + box]


def padded_to(values: Tensor, cell: Shape) -> Tensor:
    """With zeros at the end of the last axes, up to whole cells."""
    return F.pad(
        values, [each for size, length in zip(cell[::-1], values.shape[::-1], strict=False) for each in (0, -length % size)]
    )


def padded(values: Tensor, side: Shape) -> Tensor:
    """With zeros all around, so that two frames cover each sample along each axis."""
    ends = [(size // 2, size // 2 + -length % (size // 2)) for size, length in zip(side[::-1], values.shape[::-1], strict=False)]
    return F.pad(values, [each for pair in ends for each in pair])


def unpadded(values: Tensor, side: Shape, shape: Shape) -> Tensor:
    """The inverse of `padded`, for data whose last axes had this shape."""
    return box_of(values, (slice(size // 2, size // 2 + length) for size, length in zip(side, shape, strict=True)))


def framed(values: Tensor, side: Shape) -> Tensor:
    """A view of padded values, (..., *frames, *side)."""
    for axis, size in enumerate(side, values.ndim - len(side)):
        values = values.unfold(axis, size, size // 2)
    return values


def add_frames(total: Tensor, frames: Tensor, side: Shape) -> None:
    """Add to a view that `framed` gave. Frames overlap, but their like halves don't, so those can be added at once."""
    for half in itertools.product(*((slice(size // 2), slice(size // 2, None)) for size in side)):
        box_of(total, half).add_(box_of(frames, half))
