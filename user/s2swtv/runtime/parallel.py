"""Using several cores. Independent pieces of work, a core for each, beat threads inside each small operation."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from itertools import chain
from threading import Barrier, local
from typing import TypeVar

import torch
from torch import Tensor

from .devices import HOST, STACKED, batch_samples
from .lanes import in_step, team_device
from .process import cpu_quota

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_AT_ONCE = 8  # a design limit: each piece holds memory, and all share Python's lock between operations
MOST_IN_STEP = 128  # pieces, beside which a batch's own cost is slight


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Within this, torch uses `count` threads. With None it keeps those that it has, as far as a CPU quota allows."""
    before = torch.get_num_threads()
    count = count or min(before, cpu_quota() or before)
    if count == before:
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class _Spare(local):
    cores = 1  # that this thread may give pieces of work to, though each of its own operations takes one


_SPARE = _Spare()


@contextmanager
def threads_for_pieces_only() -> Iterator[None]:
    """Threads gain nothing within a slice's operations, and wait for each other so often that a busy machine stalls them."""
    before, _SPARE.cores = _SPARE.cores, torch.get_num_threads()
    try:
        with threads(1):
            yield
    finally:
        _SPARE.cores = before


def team_of(members: int, cores_each: int, for_pieces_only: bool = False) -> ThreadPoolExecutor:
    """Setting a thread's count sets that of all later threads too, so the members start now, and it is then put back."""
    team, have_started = ThreadPoolExecutor(members), Barrier(members)

    def start() -> None:
        torch.get_num_threads()  # a new thread's first call would otherwise overwrite the count
        torch.set_num_threads(1 if for_pieces_only else cores_each)
        _SPARE.cores = cores_each
        have_started.wait()

    before = torch.get_num_threads()
    try:
        wait([team.submit(start) for _ in range(members)])
    finally:
        have_started.abort()  # or an interruption would leave the first ones waiting
        torch.set_num_threads(before)
    return team


def pieces_in(values: int, samples: int, is_host: bool) -> int:
    """How many of so many samples go into a batch of `values`. Their spectra and features take several times as many."""
    return min(max(values // (4 if is_host else 2) // samples, 1), MOST_IN_STEP)


def batch_size(samples: int, device: torch.device) -> int:
    return pieces_in(batch_samples(device), samples, device == HOST)


def slices_in_step(samples: int, device: torch.device) -> int:
    """Each core has a batch of its own. They share Python's lock, and wait less for it between longer operations."""
    size = batch_size(samples, device)
    return min(4 * size, MOST_IN_STEP) if device == HOST and size > 1 else size


def side_by_side(
    work: Callable[[Item], Result], items: Sequence[Item], like: Tensor, most: int = MOST_AT_ONCE
) -> Iterator[Result]:
    """`map`, for items that are each as much work as `like`: small ones in batches, and those `on_cores` of a CPU."""
    device = team_device() or like.device
    if (size := min(batch_size(like.numel(), device), len(items))) < 2:
        return on_cores(work, items, device, most)
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    return chain.from_iterable(on_cores(partial(in_step, work, device=device), batches, device, most))


def on_cores(
    work: Callable[[Item], Result], items: Sequence[Item], device: torch.device = HOST, most: int = MOST_AT_ONCE
) -> Iterator[Result]:
    """`map`, in order and without gradients. `work` must draw no shared random numbers."""
    cores, work = max(within := torch.get_num_threads(), _SPARE.cores), torch.no_grad()(work)
    count = min(cores, len(items), most) if device == HOST and STACKED.count == 1 else 1
    if count < 2:
        yield from map(work, items)
        return
    with team_of(count, cores // count, within < cores) as pool:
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
