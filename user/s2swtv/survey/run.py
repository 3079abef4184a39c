"""Algorithm 1's outer loop: the first slice or slab trains, and each later one starts from its weights."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config.parameters import Job, Settings
from ..dsp.annotations import Flags
from ..messages.errors import DataWarning
from ..messages.plurals import counted
from ..messages.progress import Progress
from ..method.condition.samples import Samples, classify
from ..method.estimate.network.start import loaded_weights, starting_weights
from ..method.weights.archive import Weights, save_weights
from .checkpoint import Checkpoint
from .pieces import THINNEST, Cutter, Joiner, Line, Piece
from .remarks import Remarks
from .runners import open_runner
from .tasks import Outcome, Pending, Section, Task


class Finished(NamedTuple):
    clean: Section
    removed: Section  # nothing where the input was NaN, Inf or a fill value
    is_fill_value: Flags  # in the input

    @property
    def waves(self) -> Section:
        """The output, with zeros for fill values."""
        return np.where(self.is_fill_value, 0, self.clean)


def _why_slice_by_slice(settings: Settings, loaded: Weights | None, checkpoint: Checkpoint | None) -> str | None:
    if checkpoint and checkpoint.is_slice_by_slice:
        return "the checkpoint was begun so"
    if settings.dims != "auto" or "footprint" in settings.patterns:
        return "dims=2" if settings.dims == "2" else None
    if not settings.refine:
        return "preset=paper" if settings.preset == "paper" else "refine=n"
    if loaded:
        return f"load={settings.load} was trained so" if loaded.axes == 2 else None
    return "training from random weights suits that" if settings.load or settings.conv != "mgr" else None


class Survey:
    """Making one checks the weights, the checkpoint and the device, before any output is touched.

    `shape` is (slices, traces, samples). Each `per_cube` slices are a cube of their own; all are one if it is None.
    """

    def __init__(
        self,
        settings: Settings,
        job: Job,
        shape: tuple[int, int, int],
        progress: Progress,
        cleanup: ExitStack,
        advises: bool = False,
        per_cube: int | None = None,
    ) -> None:
        self._settings, self._job, self._progress = settings, job, progress
        self._remarks = Remarks(settings, shape[0], advises)
        self._loaded = loaded_weights(settings)
        self._starts: dict[int, Weights | None] = {}  # by the number of axes, once a first piece has begun
        self._saved_axes = 0
        self._runner = cleanup.enter_context(open_runner(settings, job))
        self._checkpoint = Checkpoint(Path(job.checkpoint), settings, self._loaded, shape) if job.checkpoint else None
        progress.say("{} of {} by {}, {}".format(*map(counted, shape, ("slice", "trace", "sample")), self._runner.description))
        self._reason = _why_slice_by_slice(settings, self._loaded, self._checkpoint)
        is_free = settings.dims == "auto" and "footprint" not in settings.patterns
        self._cutter = Cutter(1 if self._reason else per_cube or shape[0], settings.dims == "auto", THINNEST if is_free else 2)
        self._joiner = Joiner()

    def denoise(self, sections: Iterable[Section]) -> Iterator[Finished]:
        """Each slice, in order. Only the pieces in flight are held."""
        in_flight: deque[tuple[Piece, Pending]] = deque()
        for piece in self._cutter.pieces(self._classified(sections)):
            is_first = piece.is_learnable and piece.axes not in self._starts
            self._remarks.note_piece(piece)
            in_flight.append((piece, self._begin(piece, is_first)))
            while in_flight and (is_first or len(in_flight) >= self._runner.capacity(piece.axes)):
                yield from self._finish(*in_flight.popleft())
        while in_flight:
            yield from self._finish(*in_flight.popleft())
        for line in self._remarks.about_dimensions(self._reason) + self._remarks.about_patterns():
            self._progress.say(line)
        self._progress.close()
        self._remarks.warn()
        if self._job.save and not self._starts:
            warnings.warn(f"no slice could be trained on, so {self._job.save} is not written", DataWarning, stacklevel=2)

    @property
    def advice(self) -> list[str]:
        """What the finished slices suggest trying."""
        return self._remarks.about_patterns() + self._remarks.about_leaks()

    @property
    def has_slabs(self) -> bool:
        return 3 in self._starts

    def _classified(self, sections: Iterable[Section]) -> Iterator[tuple[Line, Samples]]:
        for number, section in enumerate(sections):
            samples = classify(section, self._settings.fill, self._settings.fill_value)
            self._remarks.note_input(number, section, samples)
            yield Line.of(number, section, samples), samples

    def _is_adapted(self, axes: int) -> bool:
        """Saved weights stand in for the first piece, so that the parts of a split flow all do the same work."""
        return bool(self._loaded and self._loaded.axes == axes and self._loaded.signature) and self._settings.niter is None

    def _begin(self, piece: Piece, is_first: bool) -> Pending:
        checkpoint, data = self._checkpoint, piece.data
        if is_first:
            self._starts[piece.axes] = starting_weights(self._settings, piece.axes)
        # This also raises if a slice that passes through once held data, which later slices may have learnt from.
        if checkpoint and (stored := checkpoint.recall(piece.first, data, is_first)):
            return lambda: stored
        if piece.axes == 2 and (untouched := piece.lines[0].untouched) is not None:
            return partial(Outcome, untouched)
        task = Task(piece.first, data, self._settings, is_first, self._is_adapted(piece.axes) or not is_first)
        report = partial(self._progress.within, piece.first, len(piece.lines) - piece.shared, task.is_later)
        pending = self._runner.submit(task, self._starts[piece.axes], report)

        def wait_and_store() -> Outcome:
            outcome = pending()
            if checkpoint:
                checkpoint.store(task.index, task.section, outcome)
            return outcome

        return wait_and_store

    def _finish(self, piece: Piece, pending: Pending) -> Iterator[Finished]:
        outcome = pending()
        if outcome.weights:
            self._keep(outcome.weights)
        done = self._joiner.finished(piece, outcome.clean)
        self._progress.finished(piece.first, len(done), outcome.steps, piece.axes)
        for line, clean in done:
            self._remarks.note_leak(line.number, outcome.leak)
            removed = np.where(np.isfinite(line.section) & ~line.is_fill_value, line.section - clean, 0)
            yield Finished(clean, removed, line.is_fill_value)

    def _keep(self, weights: Weights) -> None:
        # A slice's weights would hold a later run to two dimensions, so a slab's take their place.
        if self._job.save and weights.axes > self._saved_axes:
            save_weights(weights, Path(self._job.save))
            self._saved_axes = weights.axes
        if not self._is_adapted(weights.axes):
            self._starts[weights.axes] = weights
