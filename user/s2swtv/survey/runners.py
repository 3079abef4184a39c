"""One block as a task that gives the same result wherever and whenever it runs, and running tasks in this process."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
import torch

from .. import paper
from ..dsp.axes import Axis, Shape
from ..method import pipeline
from ..method.block import Block, Method, Report, Result, Start
from ..method.estimate.start import starting_weights
from ..method.strengths import by_strengths
from ..method.weights import Weights
from ..runtime import devices
from ..runtime.defaults import default_state
from ..runtime.devices import HOST, choose_device, within_memory
from ..runtime.lanes import in_step
from ..runtime.messages import InputError
from ..runtime.parallel import MOST_AT_ONCE, slices_in_step, team_of, threads, threads_for_pieces_only
from ..runtime.parameters import Settings

SAMPLES_AT_ONCE = 1 << 20  # a design limit on memory. A slice of over half of it has pieces enough for each core
QUEUED = 3  # slices in flight for each that is in work: one that trains takes as long as three that do not
BESIDE_A_GPU = 4  # cores. More gain nothing, and 16 made a run five times as slow while another program used one
# torch's thread count belongs to the process.
ONE_AT_A_TIME = threading.RLock()


def method_for(settings: Settings) -> Method:
    return paper.denoise if settings.preset == "paper" else pipeline.denoise


@dataclass(frozen=True)
class Task:
    method: Method
    block: Block
    settings: Settings
    is_first: bool  # the first that can be learnt from, whose weights are kept
    is_later: bool  # starts from weights already adapted to such data

    @property
    def name(self) -> str:
        return f"slice {self.block.first + 1}"


Pending = Callable[[], list[Result]]  # waits for a batch of tasks


class Runner(Protocol):
    """Where tasks run."""

    description: str

    def batch_size(self, shape: Shape) -> int:
        """How many blocks of this shape go through the default's method in step."""

    def capacity(self, shape: Shape) -> int:
        """How many batches of them may be in flight."""

    def submit(self, tasks: list[Task], start: Weights | None, report: Report) -> Pending:
        """Start a batch. The function returned waits for it."""


def computed(device: torch.device, tasks: list[Task], start: Weights | None, report: Report) -> list[Result]:
    """The method is told the device that was found, so that no block searches or warns again."""
    settings = replace(tasks[0].settings, device=str(device))

    def result_of(task: Task) -> Result:
        try:
            tell = report if task is tasks[0] else lambda share: None
            result = by_strengths(task.method, task.block, settings, Start(start, task.is_later), tell)
        except FloatingPointError:
            raise InputError(f"training diverged on {task.name}: lower gamma=, mu= or strength=, or check load=") from None
        return result if task.is_first else result._replace(weights=None)

    def results() -> list[Result]:
        if device == HOST:
            return in_step(result_of, tasks, device) if len(tasks) > 1 else [result_of(tasks[0])]
        size = slices_in_step(tasks[0].block.values.size, device)  # which is smaller once the memory has run out
        return [each for first in range(0, len(tasks), size) for each in in_step(result_of, tasks[first : first + size], device)]

    with default_state(), torch.no_grad(), devices.missing_operation_named():
        return within_memory(results, device, tasks[0].name)


def _cores_for(settings: Settings, device: torch.device) -> int | None:
    return settings.threads or (None if device == HOST else min(torch.get_num_threads(), BESIDE_A_GPU))


def run_tasks(
    device: torch.device, tasks: list[Task], start: Weights | None, report: Report = lambda share: None
) -> list[Result]:
    settings, is_slice = tasks[0].settings, tasks[0].block.values.ndim == 2 and tasks[0].settings.preset != "paper"
    with (
        ONE_AT_A_TIME,
        threads(_cores_for(settings, device)),
        threads_for_pieces_only() if is_slice and device == HOST else nullcontext(),
    ):
        return computed(device, tasks, start, report)


def check_mps_suffices(settings: Settings, axes: int) -> None:
    """Denoise a small block there, so that an operation which these settings need is missed before any output is touched."""
    values = np.sin(np.arange(64) / 2) + np.random.default_rng(0).normal(0, 0.5, (16, 32, 64)[-axes:])
    values[..., 7, :] += np.random.default_rng(1).normal(0, 5, values[..., 7, :].shape)  # for the filter of trace noise
    brief = replace(settings, niter=10, nsample=1)  # enough for each kind of training to get a step
    task = Task(method_for(settings), Block(values, 0, (Axis(),) * axes), brief, is_first=True, is_later=False)
    run_tasks(torch.device("mps"), [task], starting_weights(settings, axes))


def slices_at_once(settings: Settings, shape: Shape) -> int:
    """On a CPU. The paper's network is large enough to use all cores, and its memory is too large to have twice."""
    cores = 1 if settings.preset == "paper" else settings.threads or torch.get_num_threads()
    return max(min(cores, MOST_AT_ONCE, SAMPLES_AT_ONCE // math.prod(shape)), 1)


class SerialRunner:
    """Later blocks run in threads, so that reading and writing go on. Slices go side by side, a core for each."""

    def __init__(self, settings: Settings, axes: int) -> None:
        self._settings, self._device = settings, choose_device(settings.device)
        self._cores = _cores_for(settings, self._device) or torch.get_num_threads()
        self._team, self._members = ThreadPoolExecutor(1), 0
        self._awaited: list[Task] | None = None
        self._is_closed = False
        if self._device.type == "mps":
            check_mps_suffices(settings, axes)
        self.description = f"on {self._device}"

    def _at_once(self, shape: Shape) -> int:
        return slices_at_once(self._settings, shape) if len(shape) == 2 and self._device.type == "cpu" else 1

    def batch_size(self, shape: Shape) -> int:
        return slices_in_step(math.prod(shape), self._device)

    def capacity(self, shape: Shape) -> int:
        if len(shape) > 2 or (self._device != HOST and self._settings.preset != "paper"):
            return 2
        return QUEUED * count if (count := self._at_once(shape)) > 1 else 1

    def submit(self, tasks: list[Task], start: Weights | None, report: Report) -> Pending:
        shape = tasks[0].block.values.shape
        if self.capacity(shape) == 1 or tasks[0].is_first:
            return lambda: run_tasks(self._device, tasks, start, report)
        if (count := self._at_once(shape)) != self._members:
            self._team.shutdown()
            # Threads change the rounding. So a task gets as many however few run beside it, and resuming changes no byte.
            with ONE_AT_A_TIME:
                self._team, self._members = team_of(count, self._cores // count, count > 1), count
        outcome = self._team.submit(computed, self._device, tasks, start, partial(self._report_or_stop, tasks, report))

        def wait() -> list[Result]:
            self._awaited = tasks
            try:
                return outcome.result()
            finally:
                self._awaited = None

        return wait

    def _report_or_stop(self, tasks: list[Task], report: Report, share: float) -> None:
        if self._is_closed:
            raise CancelledError
        if tasks is self._awaited:
            report(share)

    def close(self) -> None:
        self._is_closed = True
        self._team.shutdown(cancel_futures=True)
