"""The run: each box of the plan is read, denoised and blended, and each finished slice is limited by the controls.

This is Algorithm 1's outer loop: the first block trains, and each later one starts from its weights.
"""

import math
import random
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dsp.axes import Axis
from ..io.arrays import ArraySource
from ..method import pipeline
from ..method.block import Block, Method, Report, Result
from ..method.condition.samples import Samples
from ..method.estimate.start import loaded_weights, starting_weights
from ..method.weights import Weights, save_weights
from ..runtime.messages import DataWarning, counted
from ..runtime.parameters import Job, Settings
from ..runtime.progress import Progress
from .batches import Batch
from .checkpoint import Checkpoint
from .controls import limited
from .diagnostics import Diagnostics, Part
from .memory import WAITING_BYTES, Memory
from .mosaic import Finished, Mosaic
from .plan import Box, Plan, choose_dimensions, resumed
from .probe import Piece, Probe, measured, piece_of
from .runners import Pending, Runner, SerialRunner, Task, method_for
from .sample import Sample
from .scope import Scope
from .slices import Slice
from .spool import check_room
from .volume import Grid, Volume, block_shape

GRID_IN_MEMORY = 1 << 24  # bytes of each kind of array that need no file, with four or five axes: little beside a block's work
STREAM_IN_MEMORY = 1 << 27  # the same for a stream's whole slices, of which the time limits may leave little to estimate by


class Extent(NamedTuple):
    """What a run is given."""

    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    part: Part


class _Begun(NamedTuple):
    box: Box
    is_learnable: bool
    before: float  # slices' worth of work
    slices: float  # its own
    pending: Callable[[], Result]
    pieces: dict[int, Piece]  # to probe, by the number of their slice


def _open_runner(settings: Settings, job: Job, axes: int, cleanup: ExitStack) -> Runner:
    if job.workers or job.scheduler:
        cleanup.callback(random.setstate, random.getstate())  # Dask draws from the caller's generator
        from .cluster import cluster_runner  # Dask is optional

        return cleanup.enter_context(cluster_runner(settings, job, axes))
    return cleanup.enter_context(closing(SerialRunner(settings, axes)))


def _with_error(block: Block, result: Result) -> Result:
    """What passes through has none."""
    return result._replace(error=np.zeros_like(result.clean)) if block.wants_error and result.error is None else result


class Run:
    """Making one checks the memory, the weights, the checkpoint, the device and the disk, before any output is touched.

    It takes all that `scope` covers, or else `extent`. `kept_bytes` is what the caller will need for the results.
    `method` denoises a block, and is the preset's unless one is given.
    With `probed`, those slices are probed whatever the job says, or the usual ones if it is empty.
    """

    def __init__(
        self,
        scope: Scope,
        settings: Settings,
        job: Job,
        progress: Progress,
        cleanup: ExitStack,
        advises: bool = False,
        wants_error: bool = False,
        kept_bytes: int = 0,
        extent: Extent | None = None,
        method: Method | None = None,
        probed: Sequence[int] | None = None,
    ) -> None:
        header = scope.source.header
        shape, axes, part = extent or Extent(scope.shape, scope.axes, Part(range(header.slices), 0, scope.first_sample))
        self._scope, self._settings, self._job, self._progress, self._cleanup = scope, settings, job, progress, cleanup
        self._grid, self._wants_error, self._method = Grid.of(shape, axes), wants_error, method or method_for(settings)
        self._samples = shape[-1] if extent else scope.timing.longest  # of a whole trace
        flat = self._grid.slices, shape[-2], shape[-1]
        self._span = shape[-1] if scope.zone else self._samples  # of it that are denoised
        self._memory = Memory(settings, job, kept_bytes + WAITING_BYTES * shape[-2] * (self._samples - self._span))
        self._diagnostics = Diagnostics(settings, part, advises, axes[-1], scope.record_name)
        self._loaded = loaded_weights(settings)
        self._starts: dict[int, Weights | None] = {}  # by the axes of the network, once a first block has begun
        self._saved_axes = 0
        self._batch: Batch | None = None
        self._sample = Sample(self._grid.slices, probed or ()) if job.probe or probed is not None else None
        self._probes, self._probed = dict[int, tuple[Piece, tuple[slice, slice], Pending]](), np.zeros(2)
        self._dimensions = choose_dimensions(settings, self._loaded, len(self._grid.shape))
        self._room = self._room_in_memory()
        self._memory.check_slices((*flat[:2], self._span))
        self._runner = _open_runner(settings, job, self._dimensions.sure_axes, cleanup)
        self._checkpoint = (
            Checkpoint(Path(job.checkpoint), settings, self._loaded, self._grid, cleanup) if job.checkpoint else None
        )
        progress.say("{} of {} by {}, {}".format(*map(counted, flat, ("slice", "trace", "sample")), self._runner.description))

    def _room_in_memory(self) -> float:
        """For each kind of array that waits. What is beyond it goes to a disk, which must have room."""
        scope, (*outer, traces, _), dimensions = self._scope, self._grid.shape, self._dimensions
        waiting = traces * math.prod(outer if dimensions.needs_likeness else outer[2 - dimensions.most_axes :])
        if isinstance(source := scope.source, ArraySource) and source.is_in_memory:
            if dimensions.most_axes > 3:
                self._memory.keep(waiting * self._samples * (1 + source.kind.itemsize * source.is_copied + 4 * bool(scope.mask)))
            return math.inf
        if dimensions.most_axes <= 3:
            return max(STREAM_IN_MEMORY, 16 * traces * self._samples) if scope.zone else math.inf
        if 4 * waiting * self._samples > GRID_IN_MEMORY:
            # Whole traces wait with a byte of flags. Within the time limits, so do the output, its error, and the mask.
            needed = (4 + 1) * self._samples + 4 * (1 + self._wants_error + bool(scope.mask)) * self._span
            check_room(waiting * (needed + 4 * scope.record_samples))
        return GRID_IN_MEMORY

    def denoise(self, slices: Iterable[Slice]) -> Iterator[tuple[Finished, Axis]]:
        """Each slice whole, in order, with its own time axis. Only the blocks in flight are held."""
        grid, diagnostics = self._grid, self._diagnostics
        volume = Volume(grid, slices, self._settings, self._room, diagnostics.note_input, self._cleanup)
        plan = Plan(volume, self._dimensions, self._memory.check_blocks, diagnostics.note_link)
        mosaic, in_flight, given_out, work = Mosaic(volume, self._room, self._cleanup), deque[_Begun](), 0, 0.0

        def finished(end: int) -> Iterator[tuple[Finished, Axis]]:
            nonlocal given_out
            numbers, given_out = range(given_out, end), max(given_out, end)
            return (self._finished(number, volume, mosaic, plan.is_outline[number]) for number in numbers)

        for box in resumed(plan, self._checkpoint.plan(), grid) if self._checkpoint else plan:
            begun, is_first = self._begin(box, volume.read(box.tile), work)
            in_flight.append(begun)
            work += begun.slices
            shape = block_shape(box.tile)
            while in_flight and (is_first or len(in_flight) >= self._runner.capacity(shape) * self._batch_size(shape)):
                yield from finished(self._blend(in_flight.popleft(), mosaic))
        if self._batch:
            self._batch.close()
        while in_flight:
            yield from finished(self._blend(in_flight.popleft(), mosaic))
        yield from finished(grid.slices)
        for line in self.choices + diagnostics.about_patterns() + [self.about_probe] * bool(self._sample):
            self._progress.say(line)
        self._progress.close()
        diagnostics.warn()
        if self._job.save and not self._starts:
            warnings.warn(f"no slice could be trained on, so {self._job.save} is not written", DataWarning, stacklevel=2)

    @property
    def advice(self) -> list[str]:
        """What the finished slices suggest trying."""
        return self._diagnostics.about_patterns() + self._diagnostics.about_leaks() + self._diagnostics.about_removal()

    @property
    def about_probe(self) -> str:
        lost, added = self._probed
        return f"weak reflectors keep {min(1 - lost / added, 1):.2f} of their amplitude" if added else "no slice could be probed"

    @property
    def choices(self) -> list[str]:
        """Which slices were denoised in how many dimensions, and why."""
        return self._diagnostics.about_dimensions(self._dimensions.why_slice_by_slice)

    def _is_adapted(self, axes: int) -> bool:
        """Saved weights stand in for the first block, so that the parts of a split flow all do the same work."""
        return bool(self._loaded and self._loaded.axes == axes and self._loaded.signature) and self._settings.niter is None

    def _pieces_of(self, box: Box, block: Block) -> dict[int, Piece]:
        if not (sample := self._sample) or not (samples := block.samples):
            return {}
        lines = enumerate(self._grid.slices_in(box.tile))
        chosen = ((line, number) for line, number in lines if sample.wants(number) and samples.line(line).is_learnable)
        return {number: piece for line, number in chosen if (piece := piece_of(block, samples, line)) and sample.takes(number)}

    def _batch_size(self, shape: tuple[int, ...]) -> int:
        """The batches are alike and come in pairs, so that no core ends long after another."""
        most = self._runner.batch_size(shape) if self._method is pipeline.denoise and len(shape) == 2 else 1
        slices = self._grid.slices
        return most if slices <= most else -(-slices // (2 * -(-slices // (2 * most))))

    def _queued(self, task: Task, report: Report | None) -> Callable[[], Result]:
        shape = task.block.values.shape
        size = 1 if task.is_first else self._batch_size(shape)
        key = shape, task.is_first, task.block.first // size
        if not (self._batch and self._batch.takes(key)):
            if self._batch:
                self._batch.close()
            self._batch = Batch(self._runner, key, size, self._starts[min(len(shape), 3)])
        return self._batch.add(task, report)

    def _begin(self, box: Box, block: Block, work: float) -> tuple[_Begun, bool]:
        """And whether it is the first for its network. `work` is how many slices' worth has begun before it."""
        checkpoint, samples, block = self._checkpoint, block.samples, block._replace(wants_error=self._wants_error)
        axes, is_learnable = min(block.values.ndim, 3), bool(samples and samples.is_learnable)
        slices = self._grid.work_of(box.tile)
        work = min(work, self._grid.slices - slices)  # stored boxes may overlap the plan's own
        if is_first := is_learnable and axes not in self._starts:
            self._starts[axes] = starting_weights(self._settings, axes)
            if self._loaded and self._loaded.axes != axes:
                warnings.warn(
                    f"load={self._settings.load} holds 3-D weights, which go unused on slice {block.first + 1} and any other "
                    "with no neighbour alike: those are denoised in 2-D",
                    DataWarning,
                    stacklevel=2,
                )
        begun = partial(_Begun, box, is_learnable, work, slices, pieces=self._pieces_of(box, block))
        # This also raises if a slice that passes through once held data, which later slices may have learnt from.
        stored = checkpoint.recall(block, box.name, is_first) if checkpoint else None
        if samples and not is_learnable:
            return begun(partial(_with_error, block, stored or Result(samples.passed_through()))), False
        task = Task(self._method, block, self._settings, is_first, self._is_adapted(axes) or not is_first)
        covered = slices * (1 if is_first else min(self._batch_size(block.values.shape), max(self._grid.slices - work, 1)))
        pending = self._queued(task, None if stored else partial(self._progress.within, work, covered, task.is_later or axes > 2))
        if stored:
            return begun(lambda: stored), is_first

        def wait_and_store() -> Result:
            result = _with_error(block, pending())
            if checkpoint:
                checkpoint.store(block, box.name, result)
            return result

        return begun(wait_and_store), is_first

    def _blend(self, begun: _Begun, mosaic: Mosaic) -> int:
        """Returns how many slices are finished."""
        box, result = begun.box, begun.pending()
        if self._checkpoint and begun.is_learnable:
            self._checkpoint.note(box)
        if weights := result.weights:
            # A slice's weights would hold a later run to two dimensions, so a slab's take their place.
            if self._job.save and weights.axes > self._saved_axes:
                save_weights(weights, Path(self._job.save))
                self._saved_axes = weights.axes
            if not self._is_adapted(weights.axes):
                self._starts[weights.axes] = weights
        for number, piece in begun.pieces.items():
            task = Task(self._method, piece.block, self._settings, is_first=False, is_later=True)
            traces, times = (
                slice(own.start + span.start, own.stop + span.start)
                for own, span in zip(piece.box, box.tile.spans[-2:], strict=True)
            )
            pending = self._runner.submit([task], self._starts[min(piece.block.values.ndim, 3)], lambda share: None)
            self._probes[number] = piece, (traces, times), pending
        self._progress.finished(begun.before, begun.slices, result.steps, result.clean.ndim, box.label)
        if result.doubts_sample:
            self._diagnostics.note_doubted_sample(self._grid.first(box.tile))
        mosaic.add(box.tile, result, begun.is_learnable, box.done)
        return box.done

    def _probe(self, number: int, finished: Finished, given: Slice, samples: Samples) -> Probe:
        """The controls limit what the reflectors lose, as they do all that is removed."""
        (piece, (traces, times), pending), first = self._probes.pop(number), given.span.start
        lost = np.zeros_like(finished.removed)
        inside = tuple(map(slice, lost[traces, times].shape))  # a block may be larger than one of its slices
        removed = np.zeros_like(piece.added)
        removed[inside] = finished.removed[traces, times]
        lost[traces, times] = measured(piece, pending()[0], removed)[inside]
        if self._scope.limits_removal:
            lost = limited(finished._replace(removed=lost, error=None, leak=None), given, samples, self._scope, Axis()).removed[
                :, first:
            ]
        size = np.where(piece.size > 0, piece.size, np.inf)[inside]
        probe = Probe(
            (traces, slice(first + times.start, first + times.stop)), piece.added[inside] / size, lost[traces, times] / size
        )
        self._probed += np.vdot(probe.lost, probe.added), np.vdot(probe.added, probe.added)
        return probe

    def _finished(self, number: int, volume: Volume, mosaic: Mosaic, passes_through: bool) -> tuple[Finished, Axis]:
        (given, samples), time = volume.release(number), self._grid.axes[-1]
        finished = mosaic.take(number, within := samples.within(np.s_[:, given.span]), passes_through)
        self._diagnostics.note_output(number, within, int(mosaic.dims[number]))
        self._diagnostics.note_removal(finished.waves, finished.removed)
        whole = time._replace(origin=given.start)
        start = whole.at(given.span.start)
        if (leak := finished.leak) and (delay := start - time.origin):  # the slice has a delay of its own
            finished = finished._replace(leak=leak._replace(times=(leak.times[0] + delay, leak.times[1] + delay)))
        if number in self._probes:
            finished = finished._replace(probe=self._probe(number, finished, given, samples))
        if self._scope.limits_removal:
            finished = limited(finished, given, samples, self._scope, time._replace(origin=start))
        if finished.leak:
            self._diagnostics.note_leak(finished.leak)
        return finished, whole
