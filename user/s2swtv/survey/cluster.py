"""Running slices and slabs on Dask. Samples and weights travel with the tasks, so workers need no shared disk.

They travel as bytes that a task unpacks. Dask would unpack objects of ours on arrival: on the scheduler,
which would then need torch, and on a worker, which exits if it lacks this package.
"""

import dataclasses
import logging
import math
import multiprocessing
import os
import pickle
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch

from .. import __version__
from ..dsp.axes import Shape
from ..method.block import Report, Result
from ..method.weights import Weights
from ..runtime.devices import HOST, check_present, find_device, first_line
from ..runtime.messages import DataWarning, InputError, needing_extra
from ..runtime.parallel import slices_in_step
from ..runtime.parameters import Job, Settings
from .runners import Pending, Task, check_mps_suffices, run_tasks

with needing_extra("cluster", "workers= or scheduler="):
    import dask
    import distributed
    from dask.utils import apply
    from distributed.comm import get_address_host
    from distributed.scheduler import NoValidWorkerError, NoWorkerError

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10  # a running scheduler answers at once, and a mistyped address should fail soon
SAMPLES_FOR_GPUS = 1 << 21  # of a batch: 8 MB to send, and few enough to share a survey among many workers
PATIENCE_SECONDS = 60  # with no worker, before saying so: time for a restarted one to load torch and come back


def _turn_on_node() -> int:
    """This worker's place among those of its machine. It is asked anew for each task, since workers come and go.

    The environment can't assign GPUs: Dask sets it only after a worker has imported the main script, which may start CUDA.
    """
    own = distributed.get_worker().address
    beside = [each for each in distributed.get_client().nthreads() if get_address_host(each) == get_address_host(own)]
    return sum(each < own for each in beside)


def _on_worker(version: str, tasks: bytes, start: bytes) -> tuple[list[Result], str | None]:
    """The result, and the complaint if this worker's GPU doesn't work. A warning here would reach nobody."""
    if version != __version__:
        raise InputError(f"a worker has s2swtv {__version__}, but this is {version}: install the same on every node")
    unpacked = pickle.loads(tasks)
    device, complaint = find_device(unpacked[0].settings.device, _turn_on_node() if torch.cuda.device_count() > 1 else 0)
    return run_tasks(device, unpacked, pickle.loads(start)), complaint


def _describe_failure(error: OSError | ImportError, what: str) -> str:
    if isinstance(error, ModuleNotFoundError):
        return f"a worker can't import {error.name}: install s2swtv on every node"
    return f"{what} failed on its worker: {first_line(error)}"


class DaskRunner:
    def __init__(self, client: Any, threads: int | None, description: str, has_gpus: bool = False) -> None:
        self._has_gpus = has_gpus
        self._client, self._threads, self.description = client, threads, description
        self._start: Weights | None = None
        self._start_on_cluster: Any = None
        self._has_complained = False

    def try_out(self, device: str) -> None:
        """Raise unless the device works on every worker of a local cluster. Each tries the GPU that it will use."""
        with self._failures_named("the workers"):
            for turn, worker in enumerate(sorted(self._client.nthreads())):
                self._client.run(find_device, device, turn, workers=[worker])

    def _workers(self) -> int:
        with self._failures_named("the workers"):
            return len(self._client.nthreads())

    def batch_size(self, shape: Shape) -> int:
        """A worker's memory is not known here. It parts a batch that is too large for it."""
        return max(SAMPLES_FOR_GPUS // math.prod(shape), 1) if self._has_gpus else slices_in_step(math.prod(shape), HOST)

    def capacity(self, shape: Shape) -> int:
        """Two for each worker, so that none waits for its next slice. Slabs are large, and one spare is enough."""
        workers = max(self._workers(), 1)
        return 2 * workers if len(shape) == 2 else workers + 1

    def submit(self, tasks: list[Task], start: Weights | None, report: Report) -> Pending:
        settings = dataclasses.replace(tasks[0].settings, threads=self._threads)
        tasks = [dataclasses.replace(task, settings=settings) for task in tasks]
        what, key = tasks[0].name, f"slice-{uuid.uuid4().hex}"
        work = pickle.dumps(partial(_on_worker, __version__, pickle.dumps(tasks)))
        with self._failures_named(what), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task's result the weights are sent once, and unlike scattered data they outlive a worker.
            if self._start_on_cluster is None or start is not self._start:
                self._start, self._start_on_cluster = start, self._client.submit(bytes, pickle.dumps(start), pure=False)
            future = self._client.get({key: (apply, (pickle.loads, work), [self._start_on_cluster])}, key, sync=False)
        return partial(self._wait, future, what)

    def _wait(self, future: Any, what: str) -> list[Result]:
        with self._failures_named(what):
            while not future.done():
                try:
                    future.exception(timeout=PATIENCE_SECONDS)  # unlike result(), this cuts no transfer short
                except distributed.TimeoutError:  # not the built-in one before Python 3.11
                    if not self._workers():
                        warnings.warn("the cluster has no workers; waiting for one", DataWarning, stacklevel=2)
            # A broken connection is an OSError too, but it is never a task's own result.
            if future.status == "error" and isinstance(error := future.exception(), OSError | ImportError):
                raise InputError(_describe_failure(error, what))
            result: list[Result]
            result, complaint = future.result()
        if complaint and not self._has_complained:
            self._has_complained = True
            warnings.warn(f"a worker is {complaint}", DataWarning, stacklevel=2)
        return result

    @contextmanager
    def _failures_named(self, what: str) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise InputError(f"{what} killed every worker that ran it, most likely by using up its memory") from None
        except (NoWorkerError, NoValidWorkerError):
            raise InputError(f"the Dask scheduler gave up on {what}: no worker came within its no-workers-timeout") from None
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise InputError(f"lost the Dask scheduler while waiting for {what}") from None
            raise


def _check_processes_start(workers: int) -> None:
    """Some releases of Dask wait for ever for a worker that dies while starting."""
    trial = multiprocessing.get_context("spawn").Process()
    trial.start()
    trial.join()
    if trial.exitcode:
        raise InputError(
            f"workers={workers} could not start. Each imports the main script, "
            'so that must be a file, and call denoise under if __name__ == "__main__":'
        )


def _local_cluster(workers: int, threads: int, cleanup: ExitStack) -> Any:
    _check_processes_start(workers)
    folder = cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    # Dask would start workers with one thread for each maths library, and a malloc that trims after every step.
    environment = {"MALLOC_TRIM_THRESHOLD_": None, "OMP_NUM_THREADS": threads, "MKL_NUM_THREADS": threads}
    options: dict[str, object] = {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in environment.items()}
    options |= {"temporary-directory": folder, "distributed.worker.profile.enabled": False}
    cleanup.enter_context(dask.config.set(options))
    cleanup.callback(_restore_environment, dict(os.environ))
    shared = {"nthreads": 1, "host": LOOPBACK, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    specs = {
        index: {"cls": distributed.Nanny, "options": {**shared, "dashboard_address": f"{LOOPBACK}:0"}} for index in range(workers)
    }
    listening = {"host": LOOPBACK, "port": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    scheduler = {"cls": distributed.Scheduler, "options": listening}
    try:
        return cleanup.enter_context(distributed.SpecCluster(specs, scheduler, silence_logs=logging.CRITICAL))
    except RuntimeError as error:
        raise InputError(f"workers={workers} could not start: {str(error).splitlines()[0]}") from None


def _restore_environment(saved: dict[str, str]) -> None:
    """Dask passes variables to its workers by setting them in this process."""
    os.environ.clear()
    os.environ.update(saved)


@contextmanager
def cluster_runner(settings: Settings, job: Job, axes: int) -> Iterator[DaskRunner]:
    with ExitStack() as cleanup:
        logger = logging.getLogger("distributed")
        cleanup.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        threads, address = settings.threads, job.scheduler
        if job.workers:
            check_present(settings.device)
            if settings.device == "mps":
                check_mps_suffices(settings, axes)
            threads = threads or max(torch.get_num_threads() // job.workers, 1)
            address = _local_cluster(job.workers, threads, cleanup).scheduler_address
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, ImportError):
            raise InputError(f"no Dask scheduler answers at scheduler={address}") from None
        cleanup.callback(client.close)
        where = f"{job.workers} local workers" if job.workers else f"the cluster at {address}"
        has_gpus = settings.device.startswith("cuda") or (settings.device == "auto" and torch.cuda.device_count() > 0)
        runner = DaskRunner(client, threads, f"on {where}", has_gpus)
        # The workers try their GPUs themselves: this process would hold memory on each one that it touched.
        if job.workers and settings.device.startswith("cuda"):
            runner.try_out(settings.device)
        yield runner
