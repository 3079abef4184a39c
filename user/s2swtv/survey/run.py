"""Algorithm 1's outer loop: the first slice trains, and each later one starts from its weights."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import DataWarning
from ..method.network.start import starting_weights
from ..method.network.weights import Weights, save_weights
from ..method.prepare.mutes import Flags
from ..method.prepare.samples import classify
from ..parameters import Job, Settings
from ..progress import Progress
from .checkpoint import Checkpoint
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


class Survey:
    """Making one checks the weights, the checkpoint and the device, before any output is touched."""

    def __init__(
        self,
        settings: Settings,
        job: Job,
        shape: tuple[int, int, int],
        progress: Progress,
        cleanup: ExitStack,
        advises: bool = False,
    ) -> None:
        self._settings, self._job, self._progress = settings, job, progress
        self._remarks = Remarks(settings, shape[0], advises)
        self._start = starting_weights(settings)
        # Saved weights stand in for the first slice, so that the parts of a split flow all do the same work.
        self._is_adapted = bool(self._start and self._start.signature) and settings.niter is None
        self._runner = cleanup.enter_context(open_runner(settings, job))
        self._checkpoint = Checkpoint(Path(job.checkpoint), settings, self._start, shape) if job.checkpoint else None
        progress.say(f"{shape[0]} slices of {shape[1]} traces by {shape[2]} samples, {self._runner.description}")

    def denoise(self, sections: Iterable[Section]) -> Iterator[Finished]:
        """Each slice, in order. Only the slices in flight are held."""
        in_flight: deque[tuple[int, Section, Flags, Pending]] = deque()
        has_trained = False
        for index, section in enumerate(sections):
            samples = classify(section, self._settings.fill, self._settings.fill_value)
            self._remarks.note_input(index, section, samples)
            is_first = samples.is_learnable and not has_trained
            has_trained |= is_first
            if samples.is_learnable:
                pending = self._begin(Task(index, section, self._settings, is_first, self._is_adapted or not is_first))
            else:
                if self._checkpoint:
                    # Raises if this slice once held data, which later slices may have learnt from.
                    self._checkpoint.recall(index, section, is_first=False)
                pending = partial(Outcome, samples.passed_through().astype(section.dtype))
            in_flight.append((index, section, samples.kept != 0, pending))
            del samples
            while in_flight and (is_first or len(in_flight) >= self._runner.capacity()):
                yield self._finish(*in_flight.popleft())
        while in_flight:
            yield self._finish(*in_flight.popleft())
        for line in self._remarks.about_patterns():
            self._progress.say(line)
        self._progress.close()
        self._remarks.warn()
        if self._job.save and not has_trained:
            warnings.warn(f"no slice could be trained on, so {self._job.save} is not written", DataWarning, stacklevel=2)

    @property
    def advice(self) -> list[str]:
        """What the finished slices suggest trying."""
        return self._remarks.about_patterns() + self._remarks.about_leaks()

    def _begin(self, task: Task) -> Pending:
        checkpoint = self._checkpoint
        if checkpoint and (stored := checkpoint.recall(task.index, task.section, task.is_first)):
            return lambda: stored
        pending = self._runner.submit(task, self._start, partial(self._progress.within, task.index, task.is_later))

        def wait_and_store() -> Outcome:
            outcome = pending()
            if checkpoint:
                checkpoint.store(task.index, task.section, outcome)
            return outcome

        return wait_and_store

    def _finish(self, index: int, section: Section, is_fill_value: Flags, pending: Pending) -> Finished:
        outcome = pending()
        if outcome.weights:
            self._keep(outcome.weights)
        removed = np.where(np.isfinite(section) & ~is_fill_value, section - outcome.clean, 0)
        self._remarks.note_leak(index, outcome.leak)
        self._progress.finished(index, outcome.steps)
        return Finished(outcome.clean, removed, is_fill_value)

    def _keep(self, weights: Weights) -> None:
        if self._job.save:
            save_weights(weights, Path(self._job.save))
        if not self._is_adapted:
            self._start = weights
