"""The search for patches that look alike."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.annotations import Shape
from ....dsp.filters import box_sums
from ....dsp.windows import strided_starts
from ....hardware.devices import batch_samples
from ....hardware.transfers import moved

POOLS = 8  # for each member. Only the likest patch of a pool can join, which spares most of the sorting at no loss


class Grouping(NamedTuple):
    """How like patches are gathered. Each shape has a number for each axis."""

    patch: Shape
    stride: Shape
    block: Shape  # this many patches share one area of search
    search: Shape  # which reaches this far beyond them
    members: int
    cosines: int  # that stand for each trace of a patch


class _Runs(NamedTuple):
    """Along one axis: runs of patches, each with the area in which their likes are sought."""

    origins: Tensor  # of the areas
    starts: Tensor  # (runs, patches), within the area
    span: int  # places in an area at which a patch can start


def _runs(length: int, patch: int, stride: int, block: int, search: int) -> _Runs:
    starts, last = torch.tensor(strided_starts(length, patch, stride)), length - patch
    block, span = min(block, len(starts)), min((block - 1) * stride + 2 * search, last)
    runs = starts.unfold(0, block, 1)[strided_starts(len(starts), block, block)]
    origins = (runs[:, 0] - search).clamp(0, last - span)
    return _Runs(origins, runs - origins[:, None], span + 1)


def _flat(places: list[Tensor], shape: Shape) -> Tensor:
    """The flat index in `shape` of every combination of places along its axes. They are (batch, count) or (count,)."""
    index = places[0]
    for place, length in zip(places[1:], shape[1:], strict=True):
        index = (index[..., None] * length + place[..., None, :]).flatten(-2)
    return index


def _greatest(values: Tensor, count: int) -> Tensor:
    """The rows of nearly the greatest in each column, (columns, count)."""
    depth = max(len(values) // (POOLS * count), 1)
    pools = values[: len(values) // depth * depth].unflatten(0, (depth, -1))
    best = pools.amax(0).T.topk(count, sorted=False).indices
    return pools.gather(1, best.T.expand(depth, -1, -1)).max(0).indices.T * pools.shape[1] + best


class Search:
    """It goes through the data in strips, each of all traces and some times.

    A strip's rows are its places, flattened from (time, *lateral). A row holds the cosines of one trace of a patch.
    """

    def __init__(self, like: Tensor, grouping: Grouping) -> None:
        self.size = tuple(map(min, grouping.patch, like.shape))
        *runs, along = map(_runs, like.shape, self.size, grouping.stride, grouping.block, grouping.search)
        self.firsts: list[int] = along.origins.tolist()  # the first time of each strip
        self.strip = along.span, *like.shape[:-1]
        spans, self._box = (along.span, *(each.span for each in runs)), (1, *self.size[:-1])
        self._area = tuple(span + width - 1 for span, width in zip(spans, self._box, strict=True))
        blocks = torch.cartesian_prod(*(torch.arange(len(each.origins)) for each in runs)).view(-1, len(runs)).T
        within = [each.starts[block] for each, block in zip(runs, blocks, strict=True)]
        places = _flat([each.origins for each in runs], like.shape[:-1]), _flat([along.starts[:, None], *within], self.strip)
        self._origins, owns = moved(places, like.device)
        self.owns = self._origins[:, None] + owns  # the first row of each group's own patch, (strips, blocks, patches)
        self.in_patch, self._in_span, self._in_area = (
            _flat([torch.arange(length, device=like.device) for length in box], self.strip)
            for box in (self._box, spans, self._area)
        )
        self.members = min(grouping.members, len(self._in_span))

    def patches(self, rows: Tensor, firsts: Tensor) -> Tensor:
        """Those that start at these rows, each flattened. Neighbouring traces are copied as one run."""
        runs = rows.view(-1).unfold(0, self._box[-1] * rows.shape[1], rows.shape[1])
        return runs.index_select(0, (firsts[..., None] + self.in_patch[:: self._box[-1]]).flatten()).view(*firsts.shape, -1)

    def likes(self, rows: Tensor, strip: int) -> Tensor:
        """The first rows of each group's members, (groups, members)."""
        halves = box_sums((rows.square() @ rows.new_full(rows.shape[1:], 0.5)).view(self.strip), self._box)
        step, found = max(4 * batch_samples(rows.device) // (len(self._in_span) * self.owns.shape[-1]), 1), []
        for origins, owns in zip(self._origins.split(step), self.owns[strip].split(step), strict=True):
            areas = rows.index_select(0, (self._in_area[:, None] + origins).flatten())
            patches = self.patches(rows, owns).view(owns.numel(), *self._box[-2:], -1)
            areas = areas.view(-1, *self._area[-2:], len(origins) * rows.shape[1])
            products = F.conv2d(areas.movedim(-1, 1), patches.movedim(-1, 1), groups=len(origins)).movedim(1, -1)
            # The distance to a patch or to its negative, which tells as much about the covariance, less a constant.
            likeness = products.reshape(-1, *owns.shape).abs_().sub_(halves.take(self._in_span[:, None] + origins)[..., None])
            found.append(
                self._in_span[_greatest(likeness.flatten(1), self.members)].view(*owns.shape, -1) + origins[:, None, None]
            )
        return torch.cat(found).flatten(0, 1)
