"""Where tasks run. The serial runner is here; Dask's is in `cluster`."""

from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Protocol

import numpy as np
import torch

from ..config.parameters import Job, Settings
from ..hardware import mps
from ..hardware.devices import choose_device
from ..method.estimate.network.start import starting_weights
from ..method.weights.archive import Weights
from .tasks import Outcome, Pending, Report, Task, run_task


class Runner(Protocol):
    description: str

    def capacity(self, axes: int) -> int:
        """How many slices, or slabs, may be in flight."""

    def submit(self, task: Task, start: Weights | None, report: Report) -> Pending:
        """Start the task. The function returned waits for it."""


def run_on(device: torch.device, task: Task, start: Weights | None, report: Report = lambda share: None) -> Outcome:
    """The task is told the device that was found, so that no slice searches or warns again."""
    with mps.missing_operation_named():
        return run_task(replace(task, settings=replace(task.settings, device=str(device))), start, report)


def check_mps_suffices(settings: Settings) -> None:
    """Denoise a small slice on the CPU, or with dims=3 a slab, to learn which operations these settings use."""
    axes = 3 if settings.dims == "3" else 2
    section = np.sin(np.arange(48) / 2) + np.random.default_rng(0).normal(0, 0.5, (16, 32, 48)[-axes:])
    brief = replace(settings, niter=10, nsample=1)  # enough steps for every stage to get one
    task = Task(0, section, brief, is_first=True, is_later=False)
    mps.check_operations_of(lambda: run_on(torch.device("cpu"), task, starting_weights(settings, axes)))


class SerialRunner:
    """One task at a time. Later slabs run in a thread, so that the next is read and the last is written meanwhile."""

    def __init__(self, settings: Settings) -> None:
        self._background, self._is_closed = ThreadPoolExecutor(1), False
        self._device = choose_device(settings.device)
        if self._device.type == "mps":
            check_mps_suffices(settings)
        self.description = f"on {self._device}"

    def capacity(self, axes: int) -> int:
        return 1 if axes == 2 else 2

    def submit(self, task: Task, start: Weights | None, report: Report) -> Pending:
        if task.section.ndim == 2 or task.is_first:
            return lambda: run_on(self._device, task, start, report)

        def report_or_stop(share: float) -> None:
            if self._is_closed:
                raise CancelledError
            report(share)

        return self._background.submit(run_on, self._device, task, start, report_or_stop).result

    def close(self) -> None:
        self._is_closed = True
        self._background.shutdown(cancel_futures=True)


@contextmanager
def open_runner(settings: Settings, job: Job) -> Iterator[Runner]:
    if job.workers or job.scheduler:
        from .cluster import cluster_runner

        with cluster_runner(settings, job) as runner:
            yield runner
    else:
        with closing(SerialRunner(settings)) as serial:
            yield serial
