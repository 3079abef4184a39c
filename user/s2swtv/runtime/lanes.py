"""Pieces of work that go through the same code in step, within one thread.

Each piece has a lane, in which it takes its own branches. A lane waits wherever it asks for something that is cheaper for many.
When all lanes wait, like requests are served at once. The order is fixed, so the same pieces always give the same bytes.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import torch
from greenlet import getcurrent, greenlet

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Lane(greenlet):
    team: "_Team"
    depth: int  # of the loops that it is in, among those that lanes take in turn

    def wait(self) -> Any:
        with torch.no_grad():  # the mode is the thread's, so all lanes hand it over alike
            return self.team.leader.switch()


class _Team:
    def __init__(self, device: torch.device) -> None:
        self.device, self.leader = device, getcurrent()
        self.unfinished, self.paused = set[_Lane](), list[_Lane]()
        self.ready = deque[tuple[_Lane, object]]()
        self.requests: dict[Hashable, tuple[Callable[[list[Any]], Sequence[Any]], dict[_Lane, object]]] = {}

    def start(self, work: Callable[[Item], Result], items: Sequence[Item], parent: _Lane | None) -> dict[int, Result | Exception]:
        """The outcomes come by the items' numbers. The parent goes on when all are there."""
        outcomes: dict[int, Result | Exception] = {}

        def run(number: int, lane: _Lane) -> None:
            try:
                outcomes[number] = work(items[number])
            except Exception as error:  # for the parent to raise
                outcomes[number] = error
            self.unfinished.remove(lane)
            if parent is not None and len(outcomes) == len(items):
                self.ready.append((parent, None))

        for number in range(len(items)):
            lane = _Lane(partial(run, number), self.leader)
            lane.team, lane.depth = self, 0 if parent is None else parent.depth + 1
            self.unfinished.add(lane)
            self.ready.append((lane, lane))
        return outcomes

    @torch.no_grad()
    def lead(self) -> None:
        try:
            while self.unfinished:
                if self.ready:
                    _Lane.switch(*self.ready.popleft())
                elif self.requests:  # the fewest first, since they may be on a detour that leads to the others
                    serve, given = self.requests.pop(min(self.requests, key=lambda key: len(self.requests[key][1])))
                    self.ready.extend(zip(given, serve([*given.values()]), strict=True))
                else:
                    deepest = max(lane.depth for lane in self.paused)
                    self.ready.extend((lane, None) for lane in self.paused if lane.depth == deepest)
                    self.paused = [lane for lane in self.paused if lane.depth < deepest]
        finally:
            while self.unfinished:  # or they would keep their tensors
                self.unfinished.pop().throw()


def team_device() -> torch.device | None:
    """That which the lanes work for, or None outside them."""
    return lane.team.device if isinstance(lane := getcurrent(), _Lane) else None


def in_step(work: Callable[[Item], Result], items: Sequence[Item], device: torch.device) -> list[Result]:
    """`map` of one item or more, without gradients. Within a lane, the new ones join its team."""
    if isinstance(lane := getcurrent(), _Lane):
        outcomes = lane.team.start(work, items, lane)
        lane.wait()
    else:
        outcomes = (team := _Team(device)).start(work, items, None)
        team.lead()
    results = []
    for number in range(len(items)):
        if isinstance(outcome := outcomes.pop(number), Exception):
            raise outcome
        results.append(outcome)
    return results


def in_turn(items: Iterable[Item]) -> Iterator[Item]:
    """No lane begins an item before all have finished the last. So those that took other branches meet again."""
    if not isinstance(lane := getcurrent(), _Lane):
        yield from items
        return
    lane.depth += 1
    try:
        for item in items:
            lane.team.paused.append(lane)
            lane.wait()
            yield item
    finally:
        lane.depth -= 1


def served(key: Hashable, serve: Callable[[list[Item]], Sequence[Result]], given: Item) -> Result:
    """The caller's answer, when `serve` has had what each lane with this `key` has given."""
    if not isinstance(lane := getcurrent(), _Lane):
        return serve([given])[0]
    lane.team.requests.setdefault(key, (serve, {}))[1][lane] = given
    answer: Result = lane.wait()
    return answer
