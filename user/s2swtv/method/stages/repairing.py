"""The stage that puts the masked prediction in the place of spikes and bad traces."""

from dataclasses import replace

import torch

from ..learning.loop import finite
from ..learning.masked import average_hidden
from ..prepare.repair.loud_signal import beside_source
from ..prepare.repair.outliers import BAD_FROM, judge_traces
from ..prepare.repair.spikes import find_spikes
from ..state import State


def predict_and_repair(state: State) -> State:
    """What can't be predicted, and is unlike signal, is a spike or a bad trace. The prediction takes its place."""
    settings, data, usable = state.learner.settings, state.data, state.trusted
    trusted = usable
    # Outliers spoil the first prediction of their neighbours, so they are judged again on the second.
    for count in (1, settings.nsample):
        predicted = finite(average_hidden(state.learner, data, trusted, count))
        is_spike = find_spikes(data, predicted, usable)
        # A large spike would pass for a source.
        is_spared = beside_source(data.masked_fill(is_spike, 0) / state.gain, usable)
        steady = usable * ~(is_spike & ~is_spared)
        loudness, is_bad = judge_traces(data, predicted, steady, settings.width)
        loudness, trusted = loudness.masked_fill(is_spared, 1), steady * ~(is_bad & ~is_spared)
        if settings.refine and torch.equal(trusted, usable) and loudness.max() == 1:
            break
    repaired = torch.lerp(predicted, data, trusted)
    return replace(state, data=repaired, estimate=predicted, trusted=trusted, loudness=loudness.clamp(max=BAD_FROM))
