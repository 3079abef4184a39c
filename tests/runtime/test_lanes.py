"""Lanes take their own branches, and their like calls are made as one."""

import pytest
import torch

from s2swtv.runtime.batches import along_last_axes, batched, is_known_false
from s2swtv.runtime.devices import CPU_BATCH, HOST, STACKED
from s2swtv.runtime.lanes import in_step, in_turn
from s2swtv.runtime.parallel import side_by_side


@pytest.fixture
def scaled():
    """A batched function that notes how many calls it stood for each time."""

    @batched
    def function(values, factor):
        function.stacks.append(STACKED.count)
        return {"given": values, "both": (values * factor, factor)}

    function.stacks = []
    return function


def test_like_calls_are_one_and_each_gets_its_own_answer(scaled):
    given = [(torch.full((2 + number // 3,), float(number)), 2 + number // 4) for number in range(6)]
    found = in_step(lambda each: scaled(*each), given, HOST)
    assert sorted(scaled.stacks) == [1, 2, 3]
    for (values, factor), answer in zip(given, found, strict=True):
        assert answer["given"] is values and torch.equal(answer["both"][0], values * factor) and answer["both"][1] == factor


def test_lanes_that_took_other_branches_meet_again(scaled):
    def work(number):
        for step in in_turn(range(2)):
            for _ in in_turn(range(number if step == 0 else 0)):
                scaled(torch.ones(2), 3)
            scaled(torch.ones(2), 10 + step)

    in_step(work, [0, 2, 2, 1], HOST)
    assert scaled.stacks[-1] == 4 and sum(scaled.stacks) == 5 + 8


def test_the_pieces_of_all_lanes_go_together(scaled):
    values = torch.ones(8)
    found = in_step(lambda count: [*side_by_side(lambda _: scaled(values, count // 4), range(count), values)], [2, 3], HOST)
    assert scaled.stacks == [5] and [len(each) for each in found] == [2, 3]


def test_a_stack_is_no_larger_than_a_batch(scaled):
    in_step(lambda _: scaled(torch.ones(CPU_BATCH // 3), 2), range(4), HOST)
    assert scaled.stacks == [2, 2]


def test_an_error_reaches_the_lane_that_began_the_work():
    def work(number):
        try:
            return in_step(lambda each: 6 // each, [1, number], HOST)
        except ZeroDivisionError:
            return "caught"

    assert in_step(work, [2, 0, 3], HOST) == [[6, 3], "caught", [6, 2]]
    with pytest.raises(ZeroDivisionError):
        in_step(lambda each: 6 // each, [1, 0], HOST)


def test_an_interruption_ends_every_lane_and_leaves_the_modes():
    ended = []

    @batched
    def interrupted(values):
        raise KeyboardInterrupt

    def work(number):
        try:
            interrupted(torch.ones(2))
        finally:
            ended.append(number)

    with pytest.raises(KeyboardInterrupt):
        in_step(work, range(3), HOST)
    assert sorted(ended) == [0, 1, 2] and torch.is_grad_enabled() and STACKED.count == 1


def test_work_is_skipped_only_if_no_lane_needs_it():
    skipped = []

    @batched
    def positive(values):
        skipped.append(is_known_false(values < 0))
        return values if skipped[-1] else along_last_axes(lambda all_rows: torch.from_numpy(abs(all_rows.numpy())), values)

    for rows in ([[1, 2], [3, 4]], [[1, 2], [3, -4]]):
        assert torch.stack(in_step(positive, [*torch.tensor(rows)], HOST)).tolist() == [[1, 2], [3, 4]]
    assert skipped == [True, False]
