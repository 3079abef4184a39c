"""The steps that take out corrupt samples and own noise, line by line."""

from dataclasses import replace

import torch

from ...dsp.lines import lines_of, with_lines
from ...hardware.parallel import side_by_side
from ..condition.corrupt import find_corrupt
from ..own.evening import Evened, evened
from ..state import State
from ..suspects import findings, suspect_lines


def find_suspects(state: State) -> State:
    return replace(state, suspects=suspect_lines(state.data, state.live))


def drop_corrupt_samples(state: State) -> State:
    """They would swamp the network. With `repair=n` they are no gaps, and so come back as they were."""
    data, live = lines_of(state.data), lines_of(state.live)
    found = side_by_side(lambda line: find_corrupt(data[line], live[line]), state.suspects, data.device)
    corrupt = {line: flags for line, flags in zip(state.suspects, found, strict=True) if flags.any()}
    if not corrupt:
        return state
    is_corrupt = with_lines(torch.zeros_like(state.gaps), corrupt)
    sound, gaps = state.live * ~is_corrupt, state.gaps | is_corrupt if state.settings.repair else state.gaps
    return replace(state.with_data(state.data * sound), live=sound, intact=sound, gaps=gaps)


def even_out_own_noise(state: State) -> State:
    data, live, gaps = map(lines_of, (state.data, state.live, state.gaps))

    def examine(line: int) -> Evened | None:
        beside = [data[other] for other in (line - 1, line + 1) if 0 <= other < len(data)]
        return evened(data[line], live[line], gaps[line], beside, "stripes" in state.settings.patterns, state.network.device)

    found = findings(examine, state.live, state.suspects, state.network.device)
    if not found:
        return state
    fields = state.data, state.intact, state.trace_level.expand_as(state.data)
    even, intact, level = (with_lines(field, {line: each[n] for line, each in found.items()}) for n, field in enumerate(fields))
    return replace(state.with_data(even), intact=intact, trace_level=level)
