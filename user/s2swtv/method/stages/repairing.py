"""The stages that put the masked prediction in the place of gaps, spikes and bad traces."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..learning.loop import finite
from ..learning.masked import average_hidden, predict_gaps
from ..prepare.repair.loud_signal import beside_source
from ..prepare.repair.outliers import BAD_FROM, judge_traces
from ..prepare.repair.spikes import find_spikes
from ..prepare.suspects import suspect_slices
from ..state import State


def _judged(data: Tensor, predicted: Tensor, usable: Tensor, gain: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """The samples of a slice that are trusted, and the loudness of all."""
    is_spike = find_spikes(data, predicted, usable)
    loudness, is_bad = judge_traces(data, predicted, usable * ~is_spike, width)
    if not is_spike.any() and loudness.max() == 1:
        return usable, loudness
    # A large spike would pass for a source.
    is_spared = beside_source(data.masked_fill(is_spike, 0) / gain, usable)
    return usable * ~((is_spike | is_bad) & ~is_spared), loudness.masked_fill(is_spared, 1).clamp(max=BAD_FROM)


def _repaired(state: State, judge: Callable[[Tensor], tuple[Tensor, Tensor]]) -> State:
    settings, trusted = state.learner.settings, state.trusted
    # Outliers spoil the first prediction of their neighbours, so they are judged again on the second.
    for count in (1, settings.nsample if trusted.ndim == 2 else 1):
        predicted = finite(average_hidden(state.learner, state.data, trusted, count))
        trusted, loudness = judge(predicted)
        if settings.refine and torch.equal(trusted, state.trusted) and loudness.max() == 1:
            break
    return replace(state, data=torch.lerp(predicted, state.data, trusted), estimate=predicted, trusted=trusted, loudness=loudness)


def predict_and_repair(state: State) -> State:
    """What can't be predicted, and is unlike signal, is a spike or a bad trace. The prediction takes its place."""
    return _repaired(
        state, lambda predicted: _judged(state.data, predicted, state.trusted, state.gain, state.learner.settings.width)
    )


def fill_gaps(state: State) -> State:
    """The filters need a prediction in the place of what is no data."""
    if state.trusted.min() == 1:
        return state
    data = torch.lerp(finite(predict_gaps(state.learner, state.data, state.trusted)), state.data, state.trusted)
    return replace(state, data=data, estimate=data)


def repair_suspects(state: State) -> State:
    """`predict_and_repair` for a block of a slab, most of whose slices need none."""
    suspects = suspect_slices(state.data, state.trusted)

    def judge(predicted: Tensor) -> tuple[Tensor, Tensor]:
        trusted, loudness = state.trusted.clone(), torch.ones_like(predicted)
        for line in suspects:
            fields = (each[line] for each in (state.data, predicted, state.trusted, state.gain))
            trusted[line], loudness[line] = _judged(*fields, width=state.learner.settings.width)
        return trusted, loudness

    return _repaired(state, judge) if suspects else fill_gaps(state)
