"""A data set as boxes of samples, with its mask and its records of noise, whatever it is read from."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from ..dsp.axes import Array, Axis, Flags
from ..dsp.tiling import Tile
from ..method.block import Block
from ..method.condition.samples import Samples, classify, of_block
from ..runtime.parameters import Settings
from .likeness import spread
from .slices import Slice
from .spool import Spool


class Grid(NamedTuple):
    """The sizes and axes of what is denoised: (*outer, traces, time), slowest first. Its slices are numbered from 0."""

    shape: tuple[int, ...]
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: tuple[Axis, ...]) -> "Grid":
        """An outer axis of length 1 is no axis, but a lone slice is cut like a cube of one."""
        outer = [(length, axis) for length, axis in zip(shape[:-2], axes[-len(shape) :], strict=False) if length > 1]
        lengths, outer_axes = zip(*outer or [(1, Axis())], strict=True)
        return cls((*lengths, *shape[-2:]), (*outer_axes, *axes[-2:]))

    @property
    def slices(self) -> int:
        return math.prod(self.shape[:-2])

    def numbers(self, box: Sequence[range]) -> np.ndarray:
        """Those of the slices in a box of the outer axes, in its shape."""
        return np.asarray(np.ravel_multi_index(np.ix_(*box), self.shape[:-2]))

    def slices_in(self, tile: Tile) -> list[int]:
        return self.numbers([range(span.start, span.stop) for span in tile.spans[:-2]]).ravel().tolist()

    def first(self, tile: Tile) -> int:
        return int(np.ravel_multi_index([span.start for span in tile.spans[:-2]], self.shape[:-2]))

    def last(self, tile: Tile) -> int:
        return int(np.ravel_multi_index([span.stop - 1 for span in tile.spans[:-2]], self.shape[:-2]))

    def work_of(self, tile: Tile) -> float:
        """Its share of the data set, in slices. What it shares with later tiles counts as theirs."""
        of_slice = zip(tile.spans[-2:], self.shape[-2:], strict=True)
        cut = math.prod((span.size - span.fall) / length for span, length in of_slice if span.rise or span.fall)
        return cut * math.prod(span.size - span.fall for span in tile.spans[:-2])


def block_shape(tile: Tile) -> tuple[int, ...]:
    """The axes that it takes together are those along which it has more than one slice."""
    return *(length for length in tile.shape[:-2] if length > 1), *tile.shape[-2:]


# What is known of each slice without reading it again. All but `skipped` are of its part within the time limits.
_FACTS = np.dtype(
    [
        *((name, "i4") for name in ("traces", "samples", "skipped")),
        *((name, "?") for name in ("is_flat", "is_learnable", "needs_neighbours", "has_record")),
    ]
)


class Volume:
    """Slices are read in order, when they are first asked for, and kept until they are released. So a pipe will do.

    Mutes, fill values and dead traces are found as each is read, on its whole traces. `room` is as for a `Spool`,
    and `note` is shown the part of each slice that is denoised.
    """

    def __init__(
        self,
        grid: Grid,
        slices: Iterable[Slice],
        settings: Settings,
        room: float,
        note: Callable[[int, Samples], None],
        cleanup: ExitStack,
    ) -> None:
        self.grid, self._unread, self._settings, self._note = grid, iter(slices), settings, note
        self._facts, self._count = np.zeros(grid.slices, _FACTS), 0
        self._spools = [cleanup.enter_context(closing(Spool(grid.slices, room))) for _ in range(7)]
        self._sections, self._flags, self._starts, self._masks, self._records, self._places, self._named = self._spools
        self._first_record: Array | None = None  # which often is that of all slices, and then is kept once

    def _keep(self, number: int, given: Slice) -> None:
        whole = classify(given.section, self._settings.fill, self._settings.fill_value)
        samples = whole.within(np.s_[:, given.span])
        self._note(number, samples)
        if self._first_record is None:
            self._first_record = given.record
        record = None if given.record is self._first_record else given.record
        mask = None if given.mask is None else given.mask[:, given.span].astype(np.float32)
        places = None if given.places is None else given.places[:, None]
        parts = given.section, whole.packed, given.starts, mask, record, places, given.interference
        for spool, values in zip(self._spools, parts, strict=True):
            if values is not None:
                spool.add(number, values)
        is_flat, is_learnable = samples.is_flat, samples.is_learnable
        needs = not is_learnable and _needs_neighbours(samples, self._settings.fill)
        self._facts[number] = *samples.live.shape, given.span.start, is_flat, is_learnable, needs, given.record is not None
        if number + 1 == self.grid.slices:
            next(self._unread, None)  # the reader checks what follows the last slice

    def facts(self, numbers: int | np.ndarray | list[int]) -> np.ndarray:
        while self._count <= np.max(numbers):
            self._keep(self._count, next(self._unread))
            self._count += 1
        return self._facts[numbers]

    def shape_of(self, numbers: int | np.ndarray) -> tuple[int, int]:
        """The least that holds each of these slices."""
        facts = self.facts(numbers)
        return int(facts["traces"].max()), int(facts["samples"].max())

    def has_data(self, numbers: np.ndarray) -> Flags:
        return ~self.facts(numbers)["is_flat"]

    def _span(self, number: int) -> slice:
        facts = self._facts[number]
        return slice(start := int(facts["skipped"]), start + int(facts["samples"]))

    def _window(self, spool: Spool, numbers: list[int], traces: slice, times: slice) -> np.ndarray:
        """Of each of these slices, stacked, with zeros beyond the ends of smaller ones."""
        shape = traces.stop - traces.start, times.stop - times.start
        parts = (spool.read(number, traces)[:, self._span(number)][:, times] for number in numbers)
        layers = [
            part if part.shape == shape else np.pad(part, [(0, want - has) for want, has in zip(shape, part.shape, strict=True)])
            for part in map(np.ascontiguousarray, parts)
        ]
        return layers[0][None] if len(layers) == 1 else np.stack(layers)

    def sections(self, numbers: list[int], shape: tuple[int, int]) -> tuple[Array, Flags]:
        """The values of these slices, each as it is by itself, and which of them are live."""
        values, flags = (self._window(each, numbers, *map(slice, (0, 0), shape)) for each in (self._sections, self._flags))
        live = Samples.unpacked(values, flags).live
        if numbers[0] in self._named:  # interference would make neighbours seem unlike
            values = values - self._window(self._named, numbers, *map(slice, (0, 0), shape))
        return values, live

    def read(self, tile: Tile) -> Block:
        numbers, shape = self.grid.slices_in(tile), block_shape(tile)
        is_dead = self.facts(numbers)["is_flat"]
        values, flags = (self._window(each, numbers, *tile.place[-2:]) for each in (self._sections, self._flags))
        samples = of_block(values.reshape(shape), flags, is_dead, self._settings.fill)
        corner = [axis._replace(origin=axis.at(span.start)) for axis, span in zip(self.grid.axes, tile.spans, strict=True)]
        outer = (axis for axis, length in zip(corner, tile.shape[:-2], strict=False) if length > 1)
        starts = self._starts_in(numbers, tile).reshape(*shape[:-1], 1) if self._settings.strengths else None
        noise = self._noise_for(numbers, shape)
        block = Block(samples.recorded, numbers[0], (*outer, *corner[-2:]), noise, samples=samples, starts=starts)
        if numbers[0] in self._places:
            block = block._replace(places=self._by_trace(self._places, numbers, tile).reshape(shape[:-1]))
        if numbers[0] in self._named:
            block = block._replace(interference=self._window(self._named, numbers, *tile.place[-2:]).reshape(shape))
        return block

    @staticmethod
    def _by_trace(spool: Spool, numbers: list[int], tile: Tile) -> Array:
        """A trace that only pads its slice gets the value of the last one."""
        traces = np.arange(tile.spans[-2].start, tile.spans[-2].stop)
        return np.stack([spool.read(number).take(traces, mode="clip") for number in numbers])

    def _starts_in(self, numbers: list[int], tile: Tile) -> Array:
        skipped = self._facts["skipped"][numbers, None] + tile.spans[-1].start
        return self._by_trace(self._starts, numbers, tile) + self.grid.axes[-1].step * skipped

    def _record(self, number: int) -> Array | None:
        return self._records.read(number) if number in self._records else self._first_record

    def _noise_for(self, numbers: list[int], shape: tuple[int, ...]) -> Array | None:
        """Of records that differ in shape, those of the commonest. With many axes, no more of them than the block's size."""
        having = [number for number in numbers if self._facts[number]["has_record"]]
        if not having or (first := self._record(having[0])) is None:
            return None
        if len(shape) > 3:
            most = max(math.prod(shape) // first.size, 1)
            having = sorted({*having} & {numbers[place] for place in spread(len(numbers), 1, most)[:, 0]})
        records = [*{id(each): each for each in map(self._record, having) if each is not None}.values()] or [first]
        if len(records) == 1:
            return records[0]
        commonest = statistics.mode(record.shape for record in records)
        noise = np.stack([record for record in records if record.shape == commonest])
        return noise.reshape(*shape[:-2], *commonest) if len(noise) == len(numbers) else noise

    def release(self, number: int) -> tuple[Slice, Samples]:
        """The slice as it was read, with its mask over its span alone, and all its samples. It can't be read again."""
        section, starts = self._sections.read(number), self._starts.read(number)
        mask = self._masks.read(number) if number in self._masks else None
        samples = Samples.unpacked(section, self._flags.read(number))
        for spool in self._spools:
            spool.drop(number)
        return Slice(section, starts, self._span(number), mask), samples


def _needs_neighbours(samples: Samples, fill: bool) -> bool:
    """To be filled from. Fill values, or one value throughout, beyond the last live line are the survey's outline."""
    is_outline = samples.is_fill_value.any() or (samples.is_flat and samples.recorded.any())
    return not np.isfinite(samples.recorded).all() or (fill and not is_outline)
