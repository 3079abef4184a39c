"""The stages that model the noise."""

from dataclasses import replace

import torch

from ..noise.estimate import Estimator
from ..noise.leakage import leaked_share
from ..noise.loudness import noise_by_trace
from ..noise.spectrum import shared_traces
from ..state import State

WIDEST_MASK = 4  # traces; a wider gap can't be predicted


def model_noise(state: State, estimator: Estimator) -> State:
    noise, width = estimator(state.data, state.gain, state.intact), state.learner.settings.width
    return replace(state, noise=noise.shared_by(width) if width > 1 else noise)


def widen_masks(state: State) -> State:
    """A hidden trace's noise must not be predictable from the traces that are shown."""
    if state.learner.settings.width == 1:
        state.learner.width = max(min(shared_traces(state.noise.spectrum), WIDEST_MASK, len(state.data) // 8), 1)
    return state


def model_repaired_noise(state: State, estimator: Estimator) -> State:
    """What has been repaired is noise no longer."""
    return state if torch.equal(state.trusted, state.live) else model_noise(state, estimator)


def measure_loudness(state: State) -> State:
    return replace(state, loudness=noise_by_trace(state.data, state.trusted, state.noise).expand_as(state.data))


def apply_strength(state: State) -> State:
    return replace(state, noise=state.noise.times(state.learner.settings.strength))


def judge_removal(state: State) -> State:
    """Against the noise as it was estimated. Repairs are not noise of that kind, and are left out."""
    settings = state.learner.settings
    noise = state.noise.times(state.loudness / (settings.strength if settings.refine and settings.strength else 1))
    return replace(state, leak=leaked_share(state.data * state.trusted, (state.data - state.estimate) * state.trusted, noise))
