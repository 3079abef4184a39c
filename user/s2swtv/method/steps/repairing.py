"""The steps that deal with corrupt samples, bursts, spikes and bad traces, line by line."""

from dataclasses import replace

import torch
from torch import Tensor

from ...dsp.lines import lines_of, with_lines
from ...hardware.parallel import side_by_side
from ..estimate.learning.learner import Learner
from ..estimate.learning.loop import finite
from ..estimate.learning.masked import average_hidden
from ..estimate.network.start import for_lines
from ..repair.bursts import attenuate_bursts, intact_share
from ..repair.loud_signal import beside_source
from ..repair.outliers import BAD_FROM, judge_traces
from ..repair.spikes import find_corrupt, find_spikes
from ..repair.suspects import findings, suspect_lines
from ..state import State


def find_suspects(state: State) -> State:
    return replace(state, suspects=suspect_lines(state.data, state.trusted))


def drop_corrupt_samples(state: State) -> State:
    """They would swamp the network. With `repair=n` they are no gaps, and so come back as they were."""
    data, live = lines_of(state.data), lines_of(state.live)
    found = side_by_side(lambda line: find_corrupt(data[line], live[line]), state.suspects, data.device)
    corrupt = {line: flags for line, flags in zip(state.suspects, found, strict=True) if flags.any()}
    if not corrupt:
        return state
    is_corrupt = with_lines(torch.zeros_like(state.gaps), corrupt)
    sound, gaps = state.live * ~is_corrupt, state.gaps | is_corrupt if state.settings.repair else state.gaps
    return replace(state.with_data(state.data * sound), live=sound, trusted=sound, intact=sound, gaps=gaps)


def remove_bursts(state: State) -> State:
    data, live = lines_of(state.data), lines_of(state.live)

    def examine(line: int) -> Tensor | None:
        calm = attenuate_bursts(data[line], live[line])
        return None if torch.equal(calm, data[line]) else calm

    calmed = findings(examine, state.live, state.suspects)
    intact = {line: live[line] * intact_share(data[line], calm) for line, calm in calmed.items()}
    return replace(state.with_data(with_lines(state.data, calmed)), intact=with_lines(state.intact, intact))


def _judged(data: Tensor, predicted: Tensor, usable: Tensor, gain: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """The samples of a line that are trusted, and the trace level of all."""
    is_spike = find_spikes(data, predicted, usable)
    level, is_bad = judge_traces(data, predicted, usable * ~is_spike, width)
    if not is_spike.any() and level.max() == 1:
        return usable, level
    # A large spike would pass for a source.
    is_spared = beside_source(data.masked_fill(is_spike, 0) / gain, usable)
    return usable * ~((is_spike | is_bad) & ~is_spared), level.masked_fill(is_spared, 1).clamp(max=BAD_FROM)


def _examined(learner: Learner, data: Tensor, usable: Tensor, gain: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A line's masked prediction, its trusted samples and its trace levels."""
    trusted = usable
    # Outliers spoil the first prediction of their neighbours, so they are judged again on the second.
    for count in (1, learner.settings.nsample):
        predicted = finite(average_hidden(learner, data, trusted, count))
        trusted, level = _judged(data, predicted, usable, gain, learner.settings.width)
        if torch.equal(trusted, usable) and level.max() == 1:
            break
    return predicted, trusted, level


def replace_outliers(state: State) -> State:
    """What can't be predicted, and is unlike signal, is a spike or a bad trace. It is trusted no longer."""
    learner = replace(state.learner("outliers"), network=for_lines(state.network))
    fields = [lines_of(each) for each in (state.data, state.trusted, state.gain)]
    found = {line: _examined(learner, *(each[line] for each in fields)) for line in state.suspects}
    estimate, trusted, trace_level = (
        with_lines(whole, {line: parts[index] for line, parts in found.items()})
        for index, whole in enumerate((state.data, state.trusted, torch.ones_like(state.data)))
    )
    return replace(state, estimate=estimate, trusted=trusted, trace_level=trace_level)
