"""Running tasks in this process."""

from concurrent.futures import CancelledError, ThreadPoolExecutor

from ..config.parameters import Settings
from ..hardware.devices import choose_device
from ..method.block import Report
from ..method.weights.archive import Weights
from .tasks import Pending, Task, check_mps_suffices, run_task


class SerialRunner:
    """One task at a time. Later slabs run in a thread, so that the next is read and the last is written meanwhile."""

    def __init__(self, settings: Settings, axes: int) -> None:
        self._background, self._is_closed = ThreadPoolExecutor(1), False
        self._device = choose_device(settings.device)
        if self._device.type == "mps":
            check_mps_suffices(settings, axes)
        self.description = f"on {self._device}"

    def capacity(self, axes: int) -> int:
        return 1 if axes == 2 else 2

    def submit(self, task: Task, start: Weights | None, report: Report) -> Pending:
        if self.capacity(task.block.values.ndim) == 1 or task.is_first:
            return lambda: run_task(self._device, task, start, report)

        def report_or_stop(share: float) -> None:
            if self._is_closed:
                raise CancelledError
            report(share)

        return self._background.submit(run_task, self._device, task, start, report_or_stop).result

    def close(self) -> None:
        self._is_closed = True
        self._background.shutdown(cancel_futures=True)
