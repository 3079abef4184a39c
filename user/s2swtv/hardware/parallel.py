"""Using several cores. Independent pieces of work, a core for each, beat threads inside each small operation."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_AT_ONCE = 8  # a design limit: each piece holds memory, and all share Python's lock between operations


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _take_threads(count: int) -> None:
    torch.get_num_threads()  # a new thread's first call would otherwise overwrite the count
    torch.set_num_threads(count)


def side_by_side(
    work: Callable[[Item], Result], items: Sequence[Item], device: torch.device, most: int = MOST_AT_ONCE
) -> Iterator[Result]:
    """`map`, in order and without gradients. `work` must draw no shared random numbers."""
    cores, work = torch.get_num_threads(), torch.no_grad()(work)
    count = min(cores, len(items), most) if device.type == "cpu" else 1
    if count < 2:
        yield from map(work, items)
        return
    with threads(None), ThreadPoolExecutor(count, initializer=_take_threads, initargs=(cores // count,)) as pool:
        running: deque[Future[Result]] = deque()
        try:
            for item in items:
                running.append(pool.submit(work, item))
                if len(running) > count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()
