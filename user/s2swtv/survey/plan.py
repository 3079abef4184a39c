"""The plan: the boxes that a data set is denoised in. Which axes go together is decided here alone.

The slowest axis is parted first, wherever neighbours are not alike, and then each faster one. What is left are regions of
alike slices, which are cut into tiles that overlap. A cube that is linked to no other is planned as it is read.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..dsp.axes import Flags
from ..dsp.tiling import Span, Tile, Tiling, spans_at
from ..method.estimate.start import check_fit
from ..method.weights import Weights
from ..runtime.messages import InputError
from ..runtime.parameters import Settings
from .links import MOST_STACKS, Chain, Link, links_between
from .volume import Grid, Volume, block_shape

MOST_AXES = 5  # of a block: two of midpoint, two of offset, and time
THINNEST = 6  # slices; on generated cubes, fewer are no cleaner in 3-D
THICKEST, OVERLAP = 48, 8  # slices of a slab, and of two: three frames of the f-k filters, and a seam under 0.2 dB
THICKEST_LAST = 56  # nothing is read ahead of a run's last slab, so it may take that memory
SHORTEST_TAIL = 16  # new slices in the last slab of a run: one frame
LONGEST_GAP = 4  # dead lines that a slab bridges, or fills at its ends: a quarter of a frame
MOST_SAMPLES = 8_000_000  # in a block of four or five axes: at 150 bytes each, a run stays under 3 GB
LATERAL_OVERLAP, TIME_OVERLAP = 4, 24  # design limits: with three or four axes to cut, each trace more costs about a tenth
LONGEST_WHOLE = 64  # traces of an axis that is cut only as a last resort: it may be offset or angle, along which amplitudes count
SMALLEST = 4  # overlaps in a block's length, below which an axis's overlaps cost more than a third
FULL_WEIGHT = 1 - 1e-4  # far over the rounding of weights, and what is missing from it can't be seen

Region = tuple[range, ...]  # of slices, along each outer axis


class Box(NamedTuple):
    """One entry of a plan."""

    tile: Tile  # along each axis of the grid
    name: str  # that no other box of the data set has
    label: str | None = None  # for one that is no run of slices
    done: int = 0  # no later box has a slice before this number
    is_stored: bool = False  # in a checkpoint's plan


class Dimensions(NamedTuple):
    """What the parameters allow."""

    most_axes: int
    thinnest: int = 2  # slices of a block that has three axes
    needs_likeness: bool = False  # of neighbouring slices, for them to share a block
    may_be_stacks: bool = True  # of a short axis
    why_slice_by_slice: str | None = None

    @property
    def sure_axes(self) -> int:
        """Those that blocks of a cube will have whatever it holds."""
        return 2 if self.why_slice_by_slice or self.needs_likeness else 3


def _why_slice_by_slice(settings: Settings, loaded: Weights | None) -> str | None:
    if settings.dims != "auto" or "footprint" in settings.patterns:
        return "dims=2" if settings.dims == "2" else None
    if settings.preset == "paper":
        return "preset=paper"
    if loaded:
        return f"load={settings.load} was trained so" if loaded.axes == 2 else None
    if not settings.refine:
        return "refine=n"
    return "training from random weights suits that" if settings.load or settings.conv != "mgr" else None


def choose_dimensions(settings: Settings, loaded: Weights | None, data_axes: int) -> Dimensions:
    """Weights that were `loaded` must suit the choice."""
    reason = _why_slice_by_slice(settings, loaded)
    wanted = settings.recipe_for(axes := 2 if reason else 3).network
    if loaded and (loaded.size, loaded.conv) != (wanted, settings.conv):
        raise InputError(
            f"load={settings.load} holds the {loaded.size} network with conv={loaded.conv}, "
            f"but preset={settings.preset} dims={axes} conv={settings.conv} uses the {wanted} one with conv={settings.conv}"
        )
    if loaded:
        check_fit(loaded, str(settings.load))
    if reason:
        return Dimensions(2, why_slice_by_slice=reason)
    if settings.dims != "auto":
        return Dimensions(min(int(settings.dims), data_axes))
    # Loaded weights for slabs are of no use to slices, so a short part of a split flow takes what neighbours it has.
    # A footprint is shared by neighbours, as noise may be.
    wants_slabs = "footprint" in settings.patterns or bool(loaded and data_axes <= 3)
    return Dimensions(min(MOST_AXES, data_axes), 2 if wants_slabs or loaded else THINNEST, True, not wants_slabs)


def _counts(lengths: list[int], overlaps: list[int]) -> list[int]:
    """Blocks along each axis. The next cut is always on the axis where the overlap is the least share of a block."""
    counts, axes = [1] * len(lengths), range(len(lengths))

    def size(axis: int) -> int:
        return -(-(lengths[axis] - overlaps[axis]) // counts[axis]) + overlaps[axis]

    def room(axis: int) -> tuple[float, bool, int]:
        """Among short axes, that of traces is the likeliest to be offset."""
        is_kept_whole = axis < len(lengths) - 1 and lengths[axis] <= LONGEST_WHOLE and counts[axis] == 1
        return min(size(axis) / overlaps[axis], SMALLEST if is_kept_whole else math.inf), axis != len(lengths) - 2, size(axis)

    # Under three overlaps, a further cut could make three blocks meet.
    while math.prod(map(size, axes)) > MOST_SAMPLES and room(axis := max(axes, key=room))[0] >= 3:
        counts[axis] += 1
    # The last cut may have made earlier ones needless.
    for axis in sorted(axes, key=room):
        most = max(MOST_SAMPLES * size(axis) // math.prod(map(size, axes)), size(axis))
        counts[axis] = -(-(lengths[axis] - overlaps[axis]) // (most - overlaps[axis])) if most < lengths[axis] else 1
    return counts


def _spans(whole: range, count: int, overlap: int) -> list[Span]:
    starts = (whole.start + index * (len(whole) - overlap) // count for index in range(count + 1))
    return spans_at([(start, later + overlap) for start, later in itertools.pairwise(starts)])


def tiling_of(region: Region, shape: tuple[int, ...]) -> Tiling:
    """`shape` is that of the slices, which stay whole in blocks of two or three axes."""
    wholes = [*region, *map(range, shape)]
    if sum(len(each) > 1 for each in region) > 1:
        overlaps = [LATERAL_OVERLAP] * (len(wholes) - 1) + [TIME_OVERLAP]
        counts = _counts([len(each) for each in wholes], overlaps)
    else:
        overlaps, stride = [OVERLAP] * len(wholes), THICKEST - OVERLAP
        counts = [-(-(len(each) - OVERLAP) // stride) if len(each) > THICKEST_LAST else 1 for each in region] + [1, 1]
    return Tiling(map(_spans, wholes, counts, overlaps))


def times_denoised(shape: tuple[int, ...]) -> float:
    """For the mean sample of a region of this shape. It is over 1 where blocks overlap."""
    return sum(math.prod(tile.shape) for tile in tiling_of(tuple(map(range, shape[:-2])), shape[-2:])) / math.prod(shape)


def _with(region: Region, axis: int, part: range) -> Region:
    return *region[:axis], part, *region[axis + 1 :]


def _singles(region: Region, axis: int) -> Iterator[Region]:
    return (_with(region, axis, range(place, place + 1)) for place in region[axis])


def _is_enclosed(has_data: Flags) -> Flags:
    """Between slices with data, along any axis."""
    inside = np.zeros_like(has_data)
    for axis in range(has_data.ndim):
        before, after = (np.logical_or.accumulate(each, axis) for each in (has_data, np.flip(has_data, axis)))
        inside |= before & np.flip(after, axis)
    return inside


class Plan:
    """Its boxes come in the order of their first slices.

    `check` is given the shape of a run of slices, or that of so many blocks, before they are held in memory.
    `note_link` is given an axis, with time as 1, and the link along it to the slice of that number.
    """

    def __init__(
        self,
        volume: Volume,
        dimensions: Dimensions,
        check: Callable[[tuple[int, ...], int], None],
        note_link: Callable[[int, int, Link], None],
    ) -> None:
        self._volume, self._grid, self._dimensions, self._check, self._note_link = (
            volume,
            volume.grid,
            dimensions,
            check,
            note_link,
        )
        self.is_outline = np.zeros(volume.grid.slices, bool)  # slices that are in a box, but lie beyond its data

    def __iter__(self) -> Iterator[Box]:
        return self._boxes(tuple(map(range, self._grid.shape[:-2])), 0)

    def _boxes(self, region: Region, axis: int) -> Iterator[Box]:
        """The region has one place on each axis before this one, so its slices follow each other in the file."""
        if axis == len(region) - 1:
            yield from self._slabs(region)
            return
        for part in self._parts(region, axis):
            yield from self._boxes(part, axis + 1) if len(part[axis]) == 1 else self._tiles(part, axis + 1)

    def _is_of_stacks(self, length: int) -> bool:
        return self._dimensions.may_be_stacks and length <= MOST_STACKS

    def _parts(self, region: Region, axis: int) -> Iterator[Region]:
        """The region, parted along one axis. Places with no data go with the part before them, unless that is a lone one."""
        whole, number = region[axis], len(region) - axis + 2
        if not self._dimensions.needs_likeness:
            yield from [region] if number <= self._dimensions.most_axes else _singles(region, axis)
            return
        planes = np.moveaxis(self._grid.numbers(region), axis, 0).reshape(len(whole), -1)
        live, starts = np.flatnonzero(self._volume.has_data(planes).any(1)), [0]
        links = links_between(self._volume, planes[live], self._is_of_stacks(len(whole)))
        for place, link in zip(live[1:].tolist(), links, strict=True):
            self._note_link(number, int(planes[place, 0]), link)
            starts += [place] * (link is not Link.ALIKE)
        for start, stop in itertools.pairwise([*starts, len(whole)]):
            part, count = _with(region, axis, whole[start:stop]), live.searchsorted(stop) - live.searchsorted(start)
            yield from [part] if count > 1 else _singles(part, axis)

    def _regions(self, region: Region, axis: int) -> Iterator[Region]:
        """The region, parted along this axis and all faster ones."""
        taken, dimensions = [index for index, each in enumerate(region) if len(each) > 1], self._dimensions
        if axis < len(region):
            parts = self._parts(region, axis)
        elif len(taken) + 2 > dimensions.most_axes or (len(taken) == 1 and len(region[taken[0]]) < dimensions.thinnest):
            parts = _singles(region, taken[0])
        else:
            yield region
            return
        for part in parts:
            yield from self._regions(part, axis + 1)

    def _tiles(self, whole: Region, axis: int) -> Iterator[Box]:
        """`whole` is yet to be parted from `axis` on."""
        tiles = list[Tile]()
        for region in self._regions(whole, axis):
            facts = self._volume.facts(numbers := self._grid.numbers(region))
            self.is_outline[numbers] = facts["is_flat"] & ~facts["needs_neighbours"] & ~_is_enclosed(~facts["is_flat"])
            tiles += (tiling := tiling_of(region, self._volume.shape_of(numbers)))
            if numbers.size > 1:
                self._check(max(map(block_shape, tiling), key=math.prod), len(tiling))
        tiles.sort(key=self._grid.first)  # which keeps the order within a region
        starts = [*map(self._grid.first, tiles)]
        starts.append(starts[0] + math.prod(map(len, whole)))
        for index, tile in enumerate(tiles):
            name = f"{starts[index]:09d}-" + "x".join(f"{span.start}+{span.size}" for span in tile.spans)
            yield Box(tile, name, f"block {index + 1} of {len(tiles)} of slices {starts[0] + 1}-{starts[-1]}", starts[index + 1])

    def _slab(self, start: int, stop: int, rise: int = 0, fall: int = 0) -> Box:
        *corner, place = map(int, np.unravel_index(start, self._grid.shape[:-2]))
        outer = *(Span(each, each + 1) for each in corner), Span(place, place + stop - start, rise, fall)
        tile = Tile((*outer, *(Span(0, length) for length in self._volume.shape_of(start))))
        return Box(tile, f"{start:09d}" + f"-{stop - start}" * (stop - start > 1), done=stop - fall)

    def _slabs(self, region: Region) -> Iterator[Box]:
        """Those of one cube. A run of slices ends at another shape, at a long gap, and where they are no neighbours."""
        volume, dimensions = self._volume, self._dimensions
        start = int(self._grid.numbers([each[:1] for each in region]).item())
        end = start + len(region[-1])
        if dimensions.most_axes == 2 or end - start == 1:
            yield from (self._slab(number, number + 1) for number in range(start, end))
            return
        chain = Chain(volume, end, self._is_of_stacks(end - start), lambda number, link: self._note_link(3, number, link))

        def after_gap(number: int, like: int, is_filled: bool) -> int:
            """Past the few dead lines from `number` on, as far as they have the shape of slice `like`."""
            for each in range(number, limit := min(number + LONGEST_GAP, end)):
                facts = volume.facts(each)
                if facts["is_learnable"] or not fits(each, like) or (is_filled and not facts["needs_neighbours"]):
                    return each
            return limit

        def fits(number: int, like: int) -> bool:
            return volume.shape_of(number) == volume.shape_of(like)

        def is_live(number: int, like: int) -> bool:
            return number < end and bool(volume.facts(number)["is_learnable"]) and fits(number, like)

        def is_linked(number: int) -> bool:
            """No more is read to settle a doubt than a slab and a tail."""
            horizon = max(start + THICKEST, number) + SHORTEST_TAIL
            return not dimensions.needs_likeness or chain.link(number, horizon) is Link.ALIKE

        while start < end:
            first = last = after_gap(start, start, is_filled=True)
            if not is_live(first, start):
                yield self._slab(start, start := start + 1)
                continue
            is_linked(first)  # the chain must see each live slice before it is released
            rise = 0
            while is_live(following := after_gap(last + 1, last, is_filled=False), last) and is_linked(following):
                if last + 1 - first < dimensions.thinnest <= following + 1 - first:
                    self._check((end - start, *volume.shape_of(last)), 1)
                last = following
                if last + 1 - start >= THICKEST + SHORTEST_TAIL:
                    yield self._slab(start, start + THICKEST, rise, OVERLAP)
                    start, rise = start + THICKEST - OVERLAP, OVERLAP
            if last + 1 - first < dimensions.thinnest:
                yield from (self._slab(number, number + 1) for number in range(start, last + 1))
                start = last + 1
                continue
            stop = after_gap(last + 1, last, is_filled=True)
            if stop - start > THICKEST_LAST:
                yield self._slab(start, middle := start + (stop - start + OVERLAP) // 2, rise, OVERLAP)
                start, rise = middle - OVERLAP, OVERLAP
            yield self._slab(start, start := stop, rise)


def resumed(plan: Iterable[Box], stored: Iterator[Box], grid: Grid) -> Iterator[Box]:
    """The boxes of a checkpoint, and those of the plan that reach what they leave open.

    Stored boxes come first, so they keep all their weight, even if the release that made them cut the data otherwise.
    """
    waiting, recent = next(stored, None), list[Tile]()
    for box in plan:
        done = grid.first(box.tile)
        recent = [tile for tile in recent if grid.last(tile) >= done]
        while waiting and grid.first(waiting.tile) <= grid.last(box.tile):
            if grid.first(waiting.tile) >= done and waiting.tile not in recent:
                recent.append(waiting.tile)
                yield waiting._replace(done=done)
            waiting = next(stored, None)
        if box.tile not in recent and box.tile.covered(recent).min() < FULL_WEIGHT:
            recent.append(box.tile)
            yield box
