"""The Wiener filter over groups of patches that look alike, in a slice or a slab."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.annotations import Shape
from ....dsp.filters import box_sums
from ....dsp.spectra import TINY, cosine_basis
from ....hardware.devices import batch_samples
from ....hardware.parallel import side_by_side
from ...noise.spectrum import covariance
from .likes import Grouping, Search

RIDGE = 1e-5  # of a member's own power: a hundred times float32's rounding


def _strongest_cosines(pilot: Tensor, length: int, count: int) -> Tensor:
    """Of those that span so many samples."""
    windows, cosines = pilot.unfold(-1, length, length).flatten(0, -2), cosine_basis(length, length, pilot.device)
    return cosines[(cosines @ (windows.T @ windows) * cosines).sum(1).topk(min(count, length)).indices]


def _whitening(spectrum: Tensor, size: Shape, cosines: Tensor) -> Tensor:
    """W, for the cosines of a patch's traces."""
    by_trace = covariance(spectrum, size).unflatten(1, (-1, size[-1])).unflatten(0, (-1, size[-1]))
    root = torch.linalg.cholesky_ex((cosines @ (by_trace @ cosines.T).flatten(2)).flatten(0, 1)).L
    root = torch.linalg.solve_triangular(root.T, torch.eye(len(root), device=root.device), upper=True)
    return root @ root.T  # an inverse would not be symmetric enough for Cholesky's method


def _times_rows(matrix: Tensor, rows: Tensor) -> Tensor:
    """W G', laid out so that the next two products take half the time."""
    if rows.device.type != "cpu":  # a GPU's batch has more rows than some of its convolutions allow kernels
        return matrix @ rows.T
    # torch gives a large convolution to oneDNN, which is twice as fast as MKL's product on AMD's processors.
    products = F.conv2d(matrix[None, :, None].movedim(-1, 1), rows[:, None, None].movedim(-1, 1))
    return products.movedim(1, -1).reshape(len(matrix), -1)


def _changes(group: Tensor, noisy: Tensor, whitening: Tensor, variance: Tensor) -> Tensor:
    """Y W G' (K level^2 + G W G')^-1 G - G, for G and Y of (groups, members, cosines). Nothing where rounding forbids it."""
    whitened = _times_rows(whitening, group.flatten(0, 1)).unflatten(1, group.shape[:2]).transpose(0, 1)
    gram = group @ whitened
    diagonal = gram.diagonal(dim1=1, dim2=2)
    diagonal += variance + RIDGE * diagonal + TINY
    root, failure = torch.linalg.cholesky_ex(gram.mT)  # symmetric, and now in LAPACK's order
    mixing = torch.linalg.solve_triangular(root.mT, noisy @ whitened, upper=True, left=False)
    mixing = torch.linalg.solve_triangular(root, mixing, upper=False, left=False)
    mixing.diagonal(dim1=1, dim2=2).sub_(1)
    return mixing.nan_to_num_(0, 0, 0).mul_((failure == 0)[:, None, None]) @ group


def in_groups(data: Tensor, pilot: Tensor, level: Tensor, spectrum: Tensor, grouping: Grouping) -> Tensor:
    """C (C + N)^-1 for each group of like patches, where C is the pilot's covariance over the group.

    C = G'G / K has rank K, so a system of K unknowns does; W is the inverse of N's shape. Seismic data fill only part of
    their band, so this works on the strongest cosines in time, and leaves the pilot as it is in the others.
    """
    search = Search(data, grouping)
    *across, length = search.size
    cosines, span = _strongest_cosines(pilot, length, grouping.cosines), search.strip[0]
    whitening = _whitening(spectrum, search.size, cosines)
    in_patch = (search.in_patch[:, None] * len(cosines) + torch.arange(len(cosines), device=data.device)).flatten()
    data, pilot, level = (each.movedim(-1, 0).contiguous() for each in (data, pilot, level))
    variances = box_sums(level.square(), (length, *across)) * (search.members / length / len(search.in_patch))
    step = max(batch_samples(data.device) // (search.members * len(in_patch)), 1)

    def rows_of(values: Tensor) -> Tensor:
        traces = values[: span + length - 1].view(1, span + length - 1, -1, 1).movedim(-1, 1)
        return F.conv2d(traces, cosines.view(-1, length, 1, 1).movedim(-1, 1)).movedim(1, -1).reshape(-1, len(cosines))

    def filtered(strip: int) -> tuple[Tensor, Tensor]:
        """The sum of the changes, and the number of members that start at each place."""
        first = search.firsts[strip]
        noisy, known = rows_of(data[first:]), rows_of(pilot[first:])
        members, total = search.likes(known, strip), torch.zeros_like(known)
        own_variances = variances[first:].take(search.owns[strip].view(-1, 1))
        for some, variance in zip(members.split(step), own_variances.split(step), strict=True):
            changes = _changes(search.patches(known, some), search.patches(noisy, some), whitening, variance)
            total.view(-1).scatter_add_(0, (some[..., None] * len(cosines) + in_patch).flatten(), changes.flatten())
        counts = known.new_zeros(len(known)).index_add_(0, members.flatten(), known.new_ones(members.numel()))
        by_lag = (cosines.T @ total.T).view(length, span, -1)
        summed = known.new_zeros(span + length - 1, by_lag.shape[2])
        for lag, changes in enumerate(by_lag):
            summed[lag : lag + span] += changes
        return summed.view(-1, *search.strip[1:]), counts.view(search.strip)

    total, counts = torch.zeros_like(data), torch.zeros_like(data)
    strips = side_by_side(filtered, range(len(search.firsts)), data.device)
    for first, (changes, starts) in zip(search.firsts, strips, strict=True):
        total[first : first + len(changes)] += changes
        counts[first : first + span] += starts
    axes = list(range(data.ndim))
    return (pilot + total / box_sums(counts.flip(axes), (length, *across)).flip(axes).clamp(min=1)).movedim(0, -1)
