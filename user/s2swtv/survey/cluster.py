"""Running slices on Dask. Samples and weights travel with the tasks, so workers need no shared disk."""

import dataclasses
import logging
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

from .. import __version__
from ..errors import DataWarning, InputError, needing_extra
from ..method.hardware import choose_device
from ..method.weights import Weights
from ..parameters import Job, Settings
from .tasks import Outcome, Report, Task, run_task

with needing_extra("cluster", "workers= or scheduler="):
    import distributed

    from .local_cluster import local_cluster

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60  # with no worker, before saying so


class DaskRunner:
    def __init__(self, client: Any, threads: int | None, description: str) -> None:
        self._client, self._threads, self.description = client, threads, description
        self._shared: tuple[Weights | None, Any] = (None, None)

    def _workers(self) -> int:
        with self._failures_named("the workers"):
            return len(self._client.nthreads())

    def capacity(self) -> int:
        """Two for each worker, so that none waits for its next slice."""
        return 2 * max(self._workers(), 1)

    def submit(self, task: Task, start: Weights | None, report: Report) -> Callable[[], Outcome]:
        task = dataclasses.replace(task, settings=dataclasses.replace(task.settings, threads=self._threads))
        what = f"slice {task.index + 1}"
        with self._failures_named(what):
            # As a task's result the weights are sent once, and unlike scattered data they outlive a worker.
            if start is not self._shared[0]:
                self._shared = start, self._client.submit(_identity, _Opaque(start), pure=False)
            future = self._client.submit(_unpack_and_run, _Opaque(task), self._shared[1], __version__, pure=False)
        return lambda: self._wait(future, what)

    def _wait(self, future: Any, what: str) -> Outcome:
        with self._failures_named(what):
            while True:
                try:
                    outcome: Outcome = future.result(timeout=PATIENCE_SECONDS)
                    return outcome
                except TimeoutError:
                    if not self._workers():
                        warnings.warn("the cluster has no workers; waiting for one", DataWarning, stacklevel=2)

    @contextmanager
    def _failures_named(self, what: str) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise InputError(f"{what} killed every worker that ran it, most likely by using up its memory") from None
        except (CancelledError, OSError, distributed.client.ClosedClientError):
            raise InputError(f"lost the Dask scheduler while waiting for {what}") from None
        except ModuleNotFoundError as error:
            raise InputError(f"the cluster can't import {error.name}: install s2swtv on every node") from None


class _Opaque:
    """Keeps Dask from taking a dataclass apart in search of futures."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _identity(wrapped: _Opaque) -> Any:
    return wrapped.content


def _unpack_and_run(wrapped: _Opaque, start: Weights | None, version: str) -> Outcome:
    if version != __version__:
        raise InputError(f"a worker has s2swtv {__version__}, but this is {version}: install the same on every node")
    return run_task(wrapped.content, start)


@contextmanager
def cluster_runner(settings: Settings, job: Job) -> Iterator[DaskRunner]:
    with ExitStack() as cleanup:
        logger = logging.getLogger("distributed")
        cleanup.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        threads, address = settings.threads, job.scheduler
        if job.workers:
            choose_device(settings.device)
            threads = threads or max(torch.get_num_threads() // job.workers, 1)
            address = local_cluster(job.workers, settings.device, threads, cleanup).scheduler_address
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError):
            raise InputError(f"no Dask scheduler answers at scheduler={address}") from None
        cleanup.callback(client.close)
        where = f"{job.workers} local workers" if job.workers else f"the cluster at {address}"
        yield DaskRunner(client, threads, f"on {where}")
