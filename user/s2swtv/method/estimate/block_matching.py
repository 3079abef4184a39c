"""Block matching in a slice or a slab: the search for patches that look alike, and the Wiener filter over each group of them."""

from functools import lru_cache, partial
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.filters import box_sums
from ...dsp.frames import strided_starts
from ...dsp.spectra import TINY, cosine_basis
from ...runtime.batches import along_last_axes, batched, is_known_false
from ...runtime.devices import HOST, batch_samples, moved, quickest_type, whole_batch
from ...runtime.parallel import side_by_side
from ..noise.model import NoiseModel
from ..noise.spectrum import covariance, in_time, shared_weight

POOLS = 8  # for each member. Only the best match in a pool can join, which spares most of the sorting at no loss

RIDGE = 1e-5  # of a member's own power: a hundred times float32's rounding


def _taken(values: Tensor, places: Tensor) -> Tensor:
    """`Tensor.take`, which MPS lacks."""
    return values.reshape(-1).index_select(0, places.reshape(-1)).view(places.shape)


class Grouping(NamedTuple):
    """How matching patches are gathered. Each shape has a number for each axis."""

    patch: Shape
    stride: Shape
    block: Shape  # this many patches share one area of search
    search: Shape  # which reaches this far beyond them
    members: int
    cosines: int  # that stand for each trace of a patch


class _Areas(NamedTuple):
    """Along one axis: runs of patches, each with the area in which their matches are sought."""

    origins: Tensor  # of the areas
    starts: Tensor  # (runs, patches), within the area
    span: int  # places in an area at which a patch can start


def _areas(length: int, patch: int, stride: int, block: int, search: int) -> _Areas:
    starts, last = torch.tensor(strided_starts(length, patch, stride)), length - patch
    block, span = min(block, len(starts)), min((block - 1) * stride + 2 * search, last)
    runs = starts.unfold(0, block, 1)[strided_starts(len(starts), block, block)]
    origins = (runs[:, 0] - search).clamp(0, last - span)
    return _Areas(origins, runs - origins[:, None], span + 1)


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


class BlockMatcher:
    """It goes through the data in strips, each of all traces and some times.

    A strip's rows are its places, flattened from (time, *lateral). A row holds the cosines of one trace of a patch.
    """

    def __init__(self, shape: Shape, grouping: Grouping, device: torch.device) -> None:
        self.size = tuple(map(min, grouping.patch, shape))
        *runs, along = map(_areas, shape, self.size, grouping.stride, grouping.block, grouping.search)
        self.firsts: list[int] = along.origins.tolist()  # the first time of each strip
        self.strip = along.span, *shape[:-1]
        spans, self._box = (along.span, *(each.span for each in runs)), (1, *self.size[:-1])
        self._area = tuple(span + width - 1 for span, width in zip(spans, self._box, strict=True))
        blocks = torch.cartesian_prod(*(torch.arange(len(each.origins)) for each in runs)).view(-1, len(runs)).T
        within = [each.starts[block] for each, block in zip(runs, blocks, strict=True)]
        places = _flat([each.origins for each in runs], shape[:-1]), _flat([along.starts[:, None], *within], self.strip)
        self._origins, owns = moved(places, device)
        self.owns = self._origins[:, None] + owns  # the first row of each group's own patch, (strips, blocks, patches)
        self.in_patch, self._in_span, self._in_area = (
            _flat([torch.arange(length, device=device) for length in box], self.strip) for box in (self._box, spans, self._area)
        )
        self.members = min(grouping.members, len(self._in_span))

    def patches(self, rows: Tensor, firsts: Tensor) -> Tensor:
        """Those that start at these rows, each flattened. Neighbouring traces are copied as one run."""
        runs = rows.view(-1).unfold(0, self._box[-1] * rows.shape[1], rows.shape[1])
        return runs.index_select(0, (firsts[..., None] + self.in_patch[:: self._box[-1]]).flatten()).view(*firsts.shape, -1)

    def _products(self, rows: Tensor, origins: Tensor, owns: Tensor) -> Tensor:
        """Of the patches of some blocks with each one in their areas, (places, blocks, patches)."""
        if rows.device != HOST:  # cuDNN takes the groups of a convolution one after another
            return (self.patches(rows, origins[:, None] + self._in_span) @ self.patches(rows, owns).mT).transpose(0, 1)
        areas = rows.index_select(0, (self._in_area[:, None] + origins).flatten())
        patches = self.patches(rows, owns).view(owns.numel(), *self._box[-2:], -1)
        areas = areas.view(-1, *self._area[-2:], len(origins) * rows.shape[1])
        products = F.conv2d(areas.movedim(-1, 1), patches.movedim(-1, 1), groups=len(origins))
        return products.movedim(1, -1).reshape(-1, *owns.shape)

    def matches(self, rows: Tensor, own_rows: Tensor) -> Tensor:
        """The first rows of each group's members, (groups, members), for the `owns` of strips whose rows are in one table."""
        halves = box_sums((rows.square() @ rows.new_full(rows.shape[1:], 0.5)).view(-1, *self.strip), (1, *self._box))
        all_origins = torch.arange(0, len(rows), len(rows) // len(halves), device=rows.device)[:, None] + self._origins
        step, found = max(4 * whole_batch(rows.device) // (len(self._in_span) * self.owns.shape[-1]), 1), []
        rows = rows.to(quickest_type(HOST)) if rows.device == HOST else rows  # which is enough to rank them
        for origins, owns in zip(all_origins.flatten().split(step), own_rows.flatten(0, 1).split(step), strict=True):
            # The distance to a patch or to its negative, which tells as much about the covariance, less a constant.
            likeness = self._products(rows, origins, owns).abs_().float()
            likeness -= _taken(halves, self._in_span[:, None] + origins)[..., None]
            found.append(
                self._in_span[_greatest(likeness.flatten(1), self.members)].view(*owns.shape, -1) + origins[:, None, None]
            )
        return torch.cat(found).flatten(0, 1)


_matcher = lru_cache(32)(BlockMatcher)


def _strongest_cosines(pilot: Tensor, length: int, count: int) -> Tensor:
    """Of those that span so many samples."""
    windows, cosines = pilot.unfold(-1, length, length).flatten(0, -2), cosine_basis(length, length, pilot.device)
    return cosines[(cosines @ (windows.T @ windows) * cosines).sum(1).topk(min(count, length)).indices]


def _is_shared(spectrum: Tensor) -> Tensor:
    """Along either lateral axis of a slab."""
    return shared_weight(spectrum) + shared_weight(spectrum.transpose(0, -2)) > 0


def _whitenings(noise: NoiseModel, size: Shape, cosines: Tensor, places: Shape) -> Tensor:
    """W for the cosines of a patch's traces, at so many places across and along."""
    # Noise that is independent from trace to trace is whitened on each alone, for a fraction of the work.
    are_shared = torch.stack([_is_shared(each) for each in noise.spectra])
    size = (*[1] * len(size[:-1]), size[-1]) if is_known_false(are_shared) else size
    spectra = (each.where(is_shared, in_time(each)) for each, is_shared in zip(noise.spectra, are_shared, strict=True))
    by_trace = torch.stack([covariance(each, size) for each in spectra]).unflatten(2, (-1, size[-1])).unflatten(1, (-1, size[-1]))
    root = torch.linalg.cholesky_ex(noise.locally((cosines @ (by_trace @ cosines.T).flatten(3)).flatten(1, 2), places)).L
    root = torch.linalg.solve_triangular(root.mT, torch.eye(root.shape[-1], device=root.device), upper=True)
    return (root @ root.mT).expand(*places, -1, -1)  # an inverse would not be symmetric enough for Cholesky's method


def _is_lone_on_cpu(batch: Tensor) -> bool:
    """torch gives a large convolution to oneDNN, which is twice as fast as MKL's product on AMD's processors."""
    return len(batch) == 1 and batch.device == HOST


def _times_rows(matrices: Tensor, groups: Tensor) -> Tensor:
    """W G' for each strip's W, which may be that of one trace of a patch. It is laid out for the next two products."""
    if not _is_lone_on_cpu(matrices) or matrices.shape[1] < groups.shape[2]:
        return (groups.view(len(matrices), -1, matrices.shape[1]) @ matrices).view_as(groups).mT
    products = F.conv2d(matrices[:, :, None].movedim(-1, 1), groups.flatten(0, 1)[:, None, None].movedim(-1, 1))
    return products.movedim(1, -1).reshape(-1, *groups.shape[:2]).transpose(0, 1)


def _changes(group: Tensor, noisy: Tensor, whitening: Tensor, variance: Tensor) -> Tensor:
    """Y W G' (K level^2 + G W G')^-1 G - G, for G and Y of (groups, members, cosines). Nothing where rounding forbids it."""
    whitened = _times_rows(whitening, group)
    gram = group @ whitened
    diagonal = gram.diagonal(dim1=1, dim2=2)
    diagonal += variance + RIDGE * diagonal + TINY
    root, failure = torch.linalg.cholesky_ex(gram.mT)  # symmetric, and now in LAPACK's order
    mixing = torch.linalg.solve_triangular(root.mT, noisy @ whitened, upper=True, left=False)
    mixing = torch.linalg.solve_triangular(root, mixing, upper=False, left=False)
    mixing.diagonal(dim1=1, dim2=2).sub_(1)
    return mixing.nan_to_num_(0, 0, 0).mul_((failure == 0)[:, None, None]) @ group


def _rows_of(strips: Tensor, cosines: Tensor) -> Tensor:
    """From (strips, time, traces), all in one table."""
    if not _is_lone_on_cpu(strips):
        return (strips.unfold(1, cosines.shape[2], 1).flatten(1, 2) @ cosines.mT).flatten(0, 1)
    traces, kernels = strips[..., None].movedim(-1, 1), cosines[0, ..., None, None].movedim(-1, 1)
    return F.conv2d(traces, kernels).movedim(1, -1).reshape(-1, cosines.shape[1])


def _in_strips(search: BlockMatcher, *given: Tensor) -> tuple[Tensor, Tensor]:
    """For any leading axes: the sum of the changes, and the number of members that start at each place."""
    leading, (span, *lateral), device = given[0].shape[:-2], search.strip, given[0].device
    owns, data, pilot, variances, cosines, *whitenings = (each.reshape(-1, *each.shape[-2:]) for each in given)
    strips, count, length = cosines.shape
    noisy, known = _rows_of(data, cosines), _rows_of(pilot, cosines)
    owns = owns + torch.arange(0, len(known), len(known) // strips, device=device)[:, None, None]
    members, total = search.matches(known, owns).unflatten(0, (strips, -1)), known.new_zeros(known.numel())
    in_patch = (search.in_patch[:, None] * count + torch.arange(count, device=device)).flatten()
    step = max(batch_samples(device) // (search.members * len(in_patch)), 1)
    by_place = (each.tensor_split(len(whitenings), 1) for each in (members, _taken(variances, owns.flatten(1))))
    for whitening, *alike in zip(whitenings, *by_place, strict=True):
        for some, variance in zip(*(each.split(step, 1) for each in alike), strict=True):
            groups = (search.patches(rows, some.flatten(0, 1)) for rows in (known, noisy))
            changes = _changes(next(groups), next(groups), whitening, variance.reshape(-1, 1))
            total.scatter_add_(0, (some[..., None] * count + in_patch).flatten(), changes.flatten())
    counts = known.new_zeros(len(known)).index_add_(0, members.flatten(), known.new_ones(members.numel()))
    # Padded, and read in rows that are shorter by one, each lag lies a sample later than the one before.
    by_lag = F.pad((cosines.mT @ total.view(strips, -1, count).mT).view(strips, length, span, -1), (0, 0, 0, length))
    summed = by_lag.flatten(1, 2)[:, : length * data.shape[1]].unflatten(1, (length, -1)).sum(1)
    return summed.view(*leading, -1, *lateral), counts.view(*leading, span, *lateral)


@batched
def _in_strip(search: BlockMatcher, *given: Tensor) -> tuple[Tensor, Tensor]:
    return along_last_axes(partial(_in_strips, search), *given)


def in_groups(data: Tensor, pilot: Tensor, noise: NoiseModel, grouping: Grouping) -> Tensor:
    """C (C + N)^-1 for each group of matching patches, where C is the pilot's covariance over the group.

    C = G'G / K has rank K, so a system of K unknowns does; W is the inverse of N's shape. Seismic data fill only part of
    their band, so this works on the strongest cosines in time, and leaves the pilot as it is in the others.
    """
    search = _matcher(data.shape, grouping, data.device)
    *across, length = search.size
    cosines, span = _strongest_cosines(pilot, length, grouping.cosines), search.strip[0]
    whitenings = _whitenings(noise, search.size, cosines, (2 * len(noise.shares) - 1, len(search.firsts)))
    data, pilot, level = (each.movedim(-1, 0).contiguous() for each in (data, pilot, noise.level))
    variances = box_sums(level.square(), (length, *across)) * (search.members / length / len(search.in_patch))

    def filtered(strip: int) -> tuple[Tensor, Tensor]:
        first = search.firsts[strip]
        given = [each[first : first + span + length - 1].flatten(1) for each in (data, pilot)]
        given += [variances[first : first + span].flatten(1), cosines, *whitenings[:, strip]]
        return _in_strip(search, search.owns[strip], *given)

    total, counts = torch.zeros_like(data), torch.zeros_like(data)
    strips = side_by_side(filtered, range(len(search.firsts)), data[: span + length])
    for first, (changes, starts) in zip(search.firsts, strips, strict=True):
        total[first : first + len(changes)] += changes
        counts[first : first + span] += starts
    axes = list(range(data.ndim))
    return (pilot + total / box_sums(counts.flip(axes), (length, *across)).flip(axes).clamp(min=1)).movedim(0, -1)
