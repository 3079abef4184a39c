"""Running tasks in this process."""

import math
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial

import torch

from ..config.parameters import Settings
from ..dsp.annotations import Shape
from ..hardware.devices import choose_device
from ..hardware.parallel import MOST_AT_ONCE
from ..method.block import Report, Result
from ..method.weights.archive import Weights
from .tasks import Order, Pending, Task, check_mps_suffices, run_side_by_side, run_task

SAMPLES_AT_ONCE = 1 << 20  # a design limit on memory. A slice of over half of it has pieces enough for each core


def slices_at_once(settings: Settings, shape: Shape) -> int:
    """On a CPU. The paper's network is large enough to use all cores, and its memory is too large to have twice."""
    cores = 1 if settings.preset == "paper" else settings.threads or torch.get_num_threads()
    return max(min(cores, MOST_AT_ONCE, SAMPLES_AT_ONCE // math.prod(shape)), 1)


class SerialRunner:
    """Later slices go side by side, a core for each. Later slabs run in a thread, so that reading and writing go on."""

    def __init__(self, settings: Settings, axes: int) -> None:
        self._background, self._is_closed = ThreadPoolExecutor(1), False
        self._settings, self._device = settings, choose_device(settings.device)
        self._waiting: list[Order] = []
        if self._device.type == "mps":
            check_mps_suffices(settings, axes)
        self.description = f"on {self._device}"

    def capacity(self, shape: Shape) -> int:
        return 2 if len(shape) > 2 else slices_at_once(self._settings, shape) if self._device.type == "cpu" else 1

    def submit(self, task: Task, start: Weights | None, report: Report) -> Pending:
        shape = task.block.values.shape
        if self.capacity(shape) == 1 or task.is_first:
            return lambda: run_task(self._device, task, start, report)
        if len(shape) > 2:
            return self._background.submit(run_task, self._device, task, start, partial(self._report_or_stop, report)).result
        # Only the first of them tells how far it is.
        report, outcome = (lambda share: None) if self._waiting else report, Future[Result]()
        self._waiting.append(Order(task, start, partial(self._report_or_stop, report), outcome))

        def start_and_wait() -> Result:
            if any(outcome is each.outcome for each in self._waiting):
                self._background.submit(run_side_by_side, self._device, self._waiting, slices_at_once(self._settings, shape))
                self._waiting = []
            return outcome.result()

        return start_and_wait

    def _report_or_stop(self, report: Report, share: float) -> None:
        if self._is_closed:
            raise CancelledError
        report(share)

    def close(self) -> None:
        self._is_closed = True
        self._background.shutdown(cancel_futures=True)
