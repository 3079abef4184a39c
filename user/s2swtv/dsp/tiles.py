"""Working on a large slice or slab in tiles."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .frames import box_of
from .tapers import outer, rise

TILE, OVERLAP = 512, 64  # a tile is one pass of `SAMPLES_PER_PASS`; the overlap is a training crop
SAMPLES_PER_PASS = 1 << 18  # bounds memory; a CPU gains nothing from more


class Tile(NamedTuple):
    place: tuple[slice, ...]
    fades: tuple[Tensor, ...]  # along each axis

    def of(self, values: Tensor) -> Tensor:
        """A view of this tile, with any leading axes whole."""
        return box_of(values, self.place)

    @property
    def weight(self) -> Tensor:
        return outer(self.fades)


def _spans(length: int, longest: int, overlap: int, device: torch.device) -> list[tuple[slice, Tensor]]:
    """Overlapping spans of an axis, each with a weight that fades to nothing at a cut."""
    if length <= longest:
        return [(slice(0, length), torch.ones(length, device=device))]
    count = -(-(length - overlap) // (longest - overlap))
    size = -(-(length - overlap) // count) + overlap
    flat = torch.ones(size, device=device)
    fade = torch.cat([rise(overlap, device).square(), flat[overlap:]])
    starts = [round(index * (length - size) / (count - 1)) for index in range(count)]
    return [
        (slice(start, start + size), (fade if start else flat) * (fade.flip(0) if start + size < length else flat))
        for start in starts
    ]


def tiles_of(like: Tensor, longest: Sequence[int], overlap: int | Sequence[int]) -> list[Tile]:
    overlaps = [overlap] * like.ndim if isinstance(overlap, int) else overlap
    spans = [_spans(*each, like.device) for each in zip(like.shape, longest, overlaps, strict=True)]
    return [Tile(*zip(*each, strict=True)) for each in itertools.product(*spans)]


def blend(tiles: Sequence[Tile], parts: Iterable[Tensor], like: Tensor) -> Tensor:
    """The weighted mean of one part for each tile. Any leading axes of `like` are kept."""
    if len(tiles) == 1:
        return next(iter(parts)).expand_as(like)
    total, weights = torch.zeros_like(like), like.new_zeros(like.shape[-len(tiles[0].place) :])
    for tile, part in zip(tiles, parts, strict=True):
        weight = tile.weight
        tile.of(total).add_(weight * part)
        weights[tile.place] += weight
    return total / weights


@torch.no_grad()
def in_tiles(predict: Callable[..., Tensor], *sections: Tensor) -> Tensor:
    """Blend `predict` of matching (1, channels, *shape) tiles of the sections into one."""
    shape = sections[0].shape
    tiles, batches = tiles_of(sections[0], [TILE] * len(shape), OVERLAP), [each.reshape(1, -1, *shape) for each in sections]
    return blend(tiles, (predict(*map(tile.of, batches))[0, 0] for tile in tiles), sections[0])
