"""Neighbouring blocks of one shape go to the runner together.

A batch changes the rounding. So which blocks share one depends on their places alone, and a resumed run that lacks one
of them computes them all.
"""

from collections.abc import Callable, Hashable

from ..method.block import Report, Result
from ..method.weights import Weights
from .runners import Pending, Runner, Task


class Batch:
    """Of up to `size` tasks with one `key`. It starts when it is full or closed, or when a result is asked for."""

    def __init__(self, runner: Runner, key: Hashable, size: int, start: Weights | None) -> None:
        self._runner, self._key, self._size, self._start = runner, key, size, start
        self._tasks: list[Task] = []
        self._report: Report | None = None
        self._pending: Pending | None = None
        self._results: dict[int, Result] = {}
        self._is_closed = False

    def takes(self, key: Hashable) -> bool:
        return key == self._key and not self._is_closed

    def add(self, task: Task, report: Report | None) -> Callable[[], Result]:
        """The function returned waits for the result. With no `report`, that is not wanted."""
        number, self._report = len(self._tasks), self._report or report
        self._tasks.append(task)
        if len(self._tasks) == self._size:
            self.close()
        return lambda: self._taken(number)

    def close(self) -> None:
        if self._report and not self._is_closed:
            self._pending = self._runner.submit(self._tasks, self._start, self._report)
        self._is_closed, self._tasks = True, []

    def _taken(self, number: int) -> Result:
        self.close()
        if self._pending:
            self._results, self._pending = dict(enumerate(self._pending())), None
        return self._results.pop(number)
