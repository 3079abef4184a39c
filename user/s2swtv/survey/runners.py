"""Where tasks run. The serial runner is here; Dask's is in `cluster`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from ..method.hardware import choose_device
from ..method.network.weights import Weights
from ..parameters import Job, Settings
from .tasks import Pending, Report, Task, run_task


class Runner(Protocol):
    description: str

    def capacity(self) -> int:
        """How many slices may be in flight."""

    def submit(self, task: Task, start: Weights | None, report: Report) -> Pending:
        """Start the task. The function returned waits for it."""


class SerialRunner:
    def __init__(self, settings: Settings) -> None:
        self.description = f"on {choose_device(settings.device)}"

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task, start: Weights | None, report: Report) -> Pending:
        return lambda: run_task(task, start, report)


@contextmanager
def open_runner(settings: Settings, job: Job) -> Iterator[Runner]:
    if job.workers or job.scheduler:
        from .cluster import cluster_runner

        with cluster_runner(settings, job) as runner:
            yield runner
    else:
        yield SerialRunner(settings)
