"""Overlapping boxes on any number of axes, and their weights, which sum to one.

A data set is cut into blocks so, a block into panels and parts, and a part into the windows of a filter.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .axes import Array
from .filters import outer, rise
from .frames import box_of

TILE, OVERLAP = 512, 64  # a tile is one pass of `SAMPLES_PER_PASS`; the overlap is a training crop
SAMPLES_PER_PASS = 1 << 18  # bounds memory; a CPU gains nothing from more


class Span(NamedTuple):
    """A tile's part of one axis. Its weight rises over what it shares with the span before, and falls likewise."""

    start: int
    stop: int
    rise: int = 0
    fall: int = 0
    is_steep: bool = False  # it hands over in the middle of an overlap, which suits work that is poor at its edges

    @property
    def size(self) -> int:
        return self.stop - self.start

    @lru_cache(256)  # noqa: B019 (a span holds only numbers)
    def weights(self, device: torch.device) -> Tensor:
        """It loses what the next span gains, so the sum is one even where three meet."""
        weights = torch.ones(self.size, device=device)
        if self.rise:
            weights[: self.rise] = self._ramp(self.rise, device)
        if self.fall:
            weights[-self.fall :] = self._ramp(self.fall, device).flip(0) - (1 - weights[-self.fall :])
        return weights

    def _ramp(self, length: int, device: torch.device) -> Tensor:
        ramp = rise(length, device)
        return ramp.square() / (ramp.square() + ramp.flip(0).square()) if self.is_steep else ramp


class Tile(NamedTuple):
    spans: tuple[Span, ...]

    @property
    def place(self) -> tuple[slice, ...]:
        return tuple(slice(span.start, span.stop) for span in self.spans)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.size for span in self.spans)

    def of(self, values: Tensor) -> Tensor:
        """A view of this tile, with any leading axes whole."""
        return box_of(values, self.place)

    def weight(self, device: torch.device) -> Tensor:
        return outer(span.weights(device) for span in self.spans)

    def meets(self, other: "Tile") -> bool:
        return all(own.start < each.stop and each.start < own.stop for own, each in zip(self.spans, other.spans, strict=True))

    def covered(self, others: Iterable["Tile"]) -> Tensor:
        """The weight that other tiles have within this one, up to 1. Along an axis where nothing changes, its length is 1."""
        near, host = [*filter(self.meets, others)], torch.device("cpu")
        varies = [
            bool(own.rise or own.fall) or any(other.spans[axis] != own for other in near) for axis, own in enumerate(self.spans)
        ]
        total = torch.zeros([own.size if is_varied else 1 for own, is_varied in zip(self.spans, varies, strict=True)])
        for other in near:
            place, curves = [], []
            for own, each, length in zip(self.spans, other.spans, total.shape, strict=True):
                start, stop = max(own.start, each.start), min(own.start + length, each.stop)
                place.append(slice(start - own.start, stop - own.start))
                curves.append(each.weights(host)[start - each.start : stop - each.start])
            total[tuple(place)] += outer(curves)
        return total.clamp_(max=1)

    def share(self, earlier: Iterable["Tile"]) -> Tensor:
        """Its share in the weighted mean of itself and the earlier tiles, which is 1 where there are none.

        It takes no more than the weight that they have left, so the tiles need not be those of one tiling.
        """
        if not (near := [*filter(self.meets, earlier)]):
            return torch.ones([1] * len(self.spans))
        taken = self.covered(near)
        own = outer(span.weights(taken.device)[:length] for span, length in zip(self.spans, taken.shape, strict=True))
        own = own.minimum(1 - taken)
        return own.div_(own + taken).masked_fill_(taken == 0, 1)


def spans_at(places: Sequence[tuple[int, int]], is_steep: bool = False) -> list[Span]:
    """From the rising starts and stops of pieces that cover an axis."""
    shared = [0, *(stop - start for (_, stop), (start, _) in itertools.pairwise(places)), 0]
    return [Span(*place, *fades, is_steep) for place, fades in zip(places, itertools.pairwise(shared), strict=True)]


def _even_places(length: int, longest: int, overlap: int) -> list[tuple[int, int]]:
    if length <= longest:
        return [(0, length)]
    count = -(-(length - overlap) // (longest - overlap))
    size = -(-(length - overlap) // count) + overlap
    starts = (round(index * (length - size) / (count - 1)) for index in range(count))
    return [(start, start + size) for start in starts]


class Tiling(list[Tile]):
    """Each span of each axis with each of every other. The last axis runs fastest."""

    def __init__(self, axes: Iterable[Sequence[Span]]) -> None:
        super().__init__(map(Tile, itertools.product(*axes)))

    @classmethod
    def of(cls, shape: Sequence[int], longest: Sequence[int], overlap: int | Sequence[int], is_steep: bool = True) -> "Tiling":
        """The fewest tiles of one shape that is no larger than `longest`."""
        overlaps = [overlap] * len(shape) if isinstance(overlap, int) else overlap
        return cls(spans_at(_even_places(*each), is_steep) for each in zip(shape, longest, overlaps, strict=True))

    def blend(self, parts: Iterable[Tensor], like: Tensor) -> Tensor:
        """The weighted sum of one part for each tile. Any leading axes of `like` are kept."""
        if len(self) == 1:
            return next(iter(parts)).expand_as(like)
        total = torch.zeros_like(like)
        for tile, part in zip(self, parts, strict=True):
            tile.of(total).add_(tile.weight(like.device) * part)
        return total


def fade_in(mean: Array, new: Array, share: Array) -> None:
    """A step of a running mean, in place. Nothing is rounded where the two agree, as on fill values, or one counts alone."""
    share = share.astype(mean.dtype)
    np.copyto(
        mean, np.where(share < 1, (1 - share) * mean + share * new, new), where=(share == 1) | ((share > 0) & (mean != new))
    )


@torch.no_grad()
def in_tiles(predict: Callable[..., Tensor], *sections: Tensor) -> Tensor:
    """Blend `predict` of matching (1, channels, *shape) tiles of the sections into one."""
    shape = sections[0].shape
    tiles, batches = Tiling.of(shape, [TILE] * len(shape), OVERLAP), [each.reshape(1, -1, *shape) for each in sections]
    return tiles.blend((predict(*map(tile.of, batches))[0, 0] for tile in tiles), sections[0])
