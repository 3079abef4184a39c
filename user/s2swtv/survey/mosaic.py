"""Blending the results of overlapping blocks into whole slices."""

from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np
import torch

from ..dsp.axes import Array, Flags
from ..dsp.filters import outer
from ..dsp.lines import lines_of
from ..dsp.tiling import Tile, fade_in
from ..method.block import Leak, Result
from ..method.condition.samples import Samples
from ..runtime.devices import HOST
from .probe import Probe
from .spool import Spool
from .volume import Volume


class Finished(NamedTuple):
    clean: Array
    removed: Array  # nothing where the input was NaN, Inf or a fill value
    is_fill_value: Flags  # in the input
    error: Array | None  # the standard error of each sample, if it is wanted
    replaced: Flags  # for each trace: filled, or made mostly from its neighbours
    leak: Leak | None
    dims: int  # the axes of the block that it was in
    probe: Probe | None = None

    @property
    def waves(self) -> Array:
        """The output, with zeros for fill values."""
        return np.where(self.is_fill_value, 0, self.clean)


class Mosaic:
    """The running mean of each unfinished slice. Where blocks overlap, the largest leak counts, and any replacement."""

    def __init__(self, volume: Volume, room: float, cleanup: ExitStack) -> None:
        self._volume, self._tiles = volume, list[Tile]()
        self._cleans, self._errors = (cleanup.enter_context(closing(Spool(volume.grid.slices, room))) for _ in range(2))
        self._leaks, self._replaced = dict[int, Leak](), dict[int, set[int]]()
        self.dims = np.zeros(volume.grid.slices, np.uint8)  # of the first block that learnt from each slice; 0 if none did

    def add(self, tile: Tile, result: Result, is_learnt: bool, done: int) -> None:
        """No later tile has a slice before number `done`."""
        grid, first_trace = self._volume.grid, tile.spans[-2].start
        numbers, share = grid.slices_in(tile), tile.share(self._tiles).numpy()
        self._tiles = [each for each in (*self._tiles, tile) if grid.last(each) >= done]
        shares = lines_of(np.broadcast_to(share, (*tile.shape[:-2], *share.shape[-2:])))
        for spool, values in ((self._cleans, result.clean), (self._errors, result.error)):
            if values is not None:
                for number, section, own in zip(numbers, lines_of(values), shares, strict=True):
                    self._blend(spool, number, tile, section, own, is_last=number < done)
        counts = dict(zip(numbers, map(np.any, shares), strict=True))  # not where earlier tiles left it no weight
        # The end slices of a slab fare worst, but the next slab speaks for them.
        leads = outer([torch.ones(1), *(span.weights(HOST) >= 0.5 for span in tile.spans[:-2])]).flatten().tolist()
        for leak in result.leaks:
            number, (first, last) = numbers[leak.slice - numbers[0]], leak.traces
            is_heard = counts[number] and leads[leak.slice - numbers[0]]
            if is_heard and (number not in self._leaks or leak.size > self._leaks[number].size):
                self._leaks[number] = leak._replace(slice=number, traces=(first_trace + first, first_trace + last))
        if result.replaced is not None:
            for place, trace in np.argwhere(result.replaced.reshape(len(numbers), -1)).tolist():
                if counts[numbers[place]]:
                    self._replaced.setdefault(numbers[place], set()).add(first_trace + trace)
        self.dims[numbers] = np.where(self.dims[numbers], self.dims[numbers], result.clean.ndim * is_learnt)

    def _blend(self, spool: Spool, number: int, tile: Tile, section: Array, share: Array, is_last: bool) -> None:
        (traces, times), shape = tile.place[-2:], self._volume.shape_of(number)
        if number not in spool:
            if section.shape == shape and not traces.start and not times.start:
                spool.add(number, section if is_last else section.copy())  # a view would keep its whole block in memory
                return
            spool.add(number, np.zeros(shape, section.dtype))
        rows = spool.read(number, traces)
        mean = rows[:, times]
        inside = np.s_[: mean.shape[0], : mean.shape[1]]
        fade_in(mean, section[inside], share[inside])
        spool.write(number, traces.start, rows)

    def take(self, number: int, samples: Samples, passes_through: bool) -> Finished:
        """`samples` are those of the slice's part that was denoised."""
        clean, error = self._cleans.read(number), self._errors.read(number) if number in self._errors else None
        self._cleans.drop(number)
        self._errors.drop(number)
        replaced = np.isin(np.arange(len(clean)), [*self._replaced.pop(number, ())])
        leak = self._leaks.pop(number, None)
        if passes_through:
            clean, error, replaced, leak = samples.passed_through(), None if error is None else 0 * error, replaced & False, None
            self.dims[number] = 0
        removed = np.where(np.isfinite(samples.recorded) & ~samples.is_fill_value, samples.recorded - clean, 0)
        return Finished(clean, removed, samples.is_fill_value, error, replaced, leak, int(self.dims[number]) or 2)
