"""The stages that put the masked prediction in the place of gaps, spikes and bad traces."""

from dataclasses import replace

import torch
from torch import Tensor

from ..estimate.learning.loop import finite
from ..estimate.learning.masked import average_hidden, predict_gaps
from ..estimate.network.start import shipped_network
from ..estimate.wiener.fk import in_fk_windows
from ..noise.model import NoiseModel
from ..repair.loud_signal import beside_source
from ..repair.outliers import BAD_FROM, judge_traces
from ..repair.spikes import find_spikes
from ..repair.suspects import suspect_slices
from ..state import State

# Chosen on generated cubes, whose deviation is 1 here. A step over 1 converges sooner.
FILL_WINDOW, FILL_LEVELS, FILL_STEP = (16, 16, 16), [3 * 0.81**step for step in range(12)], 1.5


def _judged(data: Tensor, predicted: Tensor, usable: Tensor, gain: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """The samples of a slice that are trusted, and the trace_level of all."""
    is_spike = find_spikes(data, predicted, usable)
    trace_level, is_bad = judge_traces(data, predicted, usable * ~is_spike, width)
    if not is_spike.any() and trace_level.max() == 1:
        return usable, trace_level
    # A large spike would pass for a source.
    is_spared = beside_source(data.masked_fill(is_spike, 0) / gain, usable)
    return usable * ~((is_spike | is_bad) & ~is_spared), trace_level.masked_fill(is_spared, 1).clamp(max=BAD_FROM)


def predict_and_repair(state: State) -> State:
    """What can't be predicted, and is unlike signal, is a spike or a bad trace. The prediction takes its place."""
    settings, trusted = state.learner.settings, state.trusted
    # Outliers spoil the first prediction of their neighbours, so they are judged again on the second.
    for count in (1, settings.nsample):
        predicted = finite(average_hidden(state.learner, state.data, trusted, count))
        trusted, trace_level = _judged(state.data, predicted, state.trusted, state.gain, settings.width)
        if settings.refine and torch.equal(trusted, state.trusted) and trace_level.max() == 1:
            break
    return replace(
        state, data=torch.lerp(predicted, state.data, trusted), estimate=predicted, trusted=trusted, trace_level=trace_level
    )


def fill_gaps(state: State) -> State:
    """The filters need a prediction in the place of what is no data. A slab's is made from both directions."""
    if state.live.min() == 1:
        return state
    data = torch.lerp(finite(predict_gaps(state.learner, state.data, state.trusted)), state.data, state.trusted)
    return replace(state, data=data, estimate=data)


def interpolate_gaps(state: State) -> State:
    """The network's prediction in a gap is too faint. Keeping ever weaker f-k cells carries the events across it."""
    estimate, white = state.estimate, NoiseModel.uniform(state.live).spectrum
    for level in FILL_LEVELS if state.live.min() == 0 else ():
        kept = in_fk_windows(estimate, estimate, torch.full_like(estimate, level), white, FILL_WINDOW)
        estimate = torch.lerp(torch.lerp(estimate, kept, FILL_STEP), state.estimate, state.live)
    return replace(state, estimate=estimate)


def repair_suspects(state: State) -> State:
    """Most slices of a slab need no repair. The others are judged one by one, with the shipped network for slices."""
    if not (suspects := suspect_slices(state.data, state.trusted)):
        return state
    learner = replace(state.learner, network=shipped_network(state.data.device))
    data, trusted, trace_level = state.data.clone(), state.trusted.clone(), state.trace_level.clone()
    for line in suspects:
        own = predict_and_repair(replace(state, learner=learner, data=data[line], trusted=trusted[line], gain=state.gain[line]))
        data[line], trusted[line], trace_level[line] = own.data, own.trusted, own.trace_level
    return replace(state, data=data, estimate=data, trusted=trusted, trace_level=trace_level)
