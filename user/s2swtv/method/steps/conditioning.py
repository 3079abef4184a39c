"""The stages that bring a slice to what the network expects, and the one that takes the result back."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..condition.align.alignment import find_alignment
from ..condition.amplitudes import balancing_gain, evening_gain, overall_gain
from ..estimate.learning.budget import Budget
from ..estimate.learning.learner import Learner
from ..noise.model import NoiseModel
from ..patterns.named import without_patterns
from ..repair.bursts import attenuate_bursts, intact_share
from ..state import State


def begin(learner: Learner, budget: Budget, data: Tensor, live: Tensor) -> State:
    """Nothing is known yet, so the estimate is the data."""
    ones = torch.ones_like(data)
    return State(learner, budget, live, data, data, live, live, ones, NoiseModel.uniform(0 * ones), ones)


def _with_way_back(state: State, before: Tensor, undo: Callable[[Tensor], Tensor]) -> State:
    """Only what is removed goes through `undo`, so the signal is neither interpolated nor rounded."""
    after = state.data
    return replace(state, ways_back=(*state.ways_back, lambda estimate: before - undo(after - estimate)))


def _gained(state: State, gain: Tensor) -> State:
    data, estimate, noise = state.data * gain, state.estimate * gain, state.noise.times(gain)
    gained = replace(state, data=data, estimate=estimate, gain=state.gain * gain, noise=noise)
    return _with_way_back(gained, state.data, lambda removed: removed / gain)


def remove_patterns(state: State) -> State:
    data = without_patterns(state.data, state.live, set(state.learner.settings.patterns) - {"footprint"})
    return replace(state, data=data, estimate=data)


def remove_bursts(state: State) -> State:
    data = attenuate_bursts(state.data, state.live)
    return replace(state, data=data, estimate=data, intact=state.live * intact_share(state.data, data))


def align_traces(state: State) -> State:
    """Statics, uneven receivers and reversed ones are signal that no neighbour predicts."""
    alignment = find_alignment(state.data, state.live)
    if alignment.is_identity:
        return state
    aligned = begin(state.learner, state.budget, alignment.apply(state.data), alignment.moved(state.live))
    return _with_way_back(
        replace(aligned, intact=alignment.moved(state.intact), ways_back=state.ways_back), state.data, alignment.undo
    )


def balance(state: State) -> State:
    """To a deviation of about 1: everywhere, or with `balance=n` on the whole."""
    gain_for = balancing_gain if state.learner.settings.balance else overall_gain
    return _gained(state, gain_for(state.data, state.live))


def even_out_noise(state: State) -> State:
    """The network and the filters work best where the noise has one level."""
    return _gained(state, evening_gain(state.data, state.live, state.noise.level))


def restore(state: State) -> Tensor:
    estimate = state.estimate
    for way_back in reversed(state.ways_back):
        estimate = way_back(estimate)
    return estimate
