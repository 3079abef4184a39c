"""The stages that model the noise."""

from dataclasses import replace

import torch

from ...dsp.lines import fullest_lines
from ...dsp.tiles import tiles_of
from ..estimate.learning.recorruption import average_mirrors
from ..leakage import leaked_share
from ..noise.estimator import Estimator
from ..noise.raising import raised_spectra, raised_trace_levels
from ..noise.spectrum import shared_traces, sharedness
from ..noise.trace_levels import noise_by_trace
from ..state import State

RAISING_ROUNDS, SETTLED = 3, 1.02  # the growth of the level at which they end
# Shared noise looks most like signal, and is read lowest, so the network is told of more. On generated sections
# it gains little beyond this. Narrow gathers give it too little evidence.
LEEWAY, FEWEST_FOR_LEEWAY = 0.2, 32  # of the level; traces
RAISING_PART = 32, 48, 160  # slices, traces, samples
FAINT = 1e-3  # of the true amplitudes: balancing raises the tails of noise-free events, where nobody sees a change
WIDEST_MASK = 4  # traces; a wider gap can't be predicted


def model_noise(state: State, estimator: Estimator) -> State:
    noise, width = estimator(state.data, state.gain, state.intact), state.learner.settings.width
    return replace(state, noise=noise.shared_by(width) if width > 1 else noise)


def widen_masks(state: State) -> State:
    """A hidden trace's noise must not be predictable from the traces that are shown."""
    if state.learner.settings.width == 1:
        state.learner.width = max(min(shared_traces(state.noise.spectrum), WIDEST_MASK, state.data.shape[-2] // 8), 1)
    return state


def model_repaired_noise(state: State, estimator: Estimator) -> State:
    """What has been repaired is noise no longer."""
    return state if torch.equal(state.trusted, state.live) else model_noise(state, estimator)


def measure_trace_levels(state: State) -> State:
    """The repairs may have found a trace louder still, if its noise is unlike the model's."""
    trace_level = noise_by_trace(state.data, state.trusted, state.noise)
    return replace(
        state, trace_level=torch.where(state.trace_level > 1, torch.maximum(state.trace_level, trace_level), trace_level)
    )


def raise_to_removed(state: State) -> State:
    """Before the network adapts to the model, it says where the model falls short."""
    trial = 1 + LEEWAY * sharedness(state.noise.spectrum) * (state.data.shape[-2] >= FEWEST_FOR_LEEWAY)
    for _ in range(RAISING_ROUNDS):
        noise, trace_level = state.noise, state.trace_level
        before = (noise.level * trace_level).sum()
        removed = state.data - average_mirrors(state.learner, state.data, state.trusted, noise.times(trace_level * trial), 1)
        trace_level = raised_trace_levels(noise, trace_level, removed, state.trusted) if removed.ndim == 2 else trace_level
        state = replace(state, noise=raised_spectra(noise, trace_level, removed, state.trusted), trace_level=trace_level)
        if ((state.noise.level * trace_level).sum() / before).item() < SETTLED:
            break
    return state


def raise_in_part(state: State) -> State:
    """The same for a block of a slab. It has one spectrum, so its fullest part tells enough."""
    if state.needs_little_network:
        return state
    parts = tiles_of(state.data, RAISING_PART, 1)
    part = max(parts, key=lambda tile: float(tile.of(state.trusted).sum())).of
    noise = replace(state.noise, level=part(state.noise.level))
    raised = raise_to_removed(
        replace(state, data=part(state.data), trusted=part(state.trusted), trace_level=part(state.trace_level), noise=noise)
    ).noise
    return replace(state, noise=replace(raised, level=state.noise.level * (raised.level.sum() / noise.level.sum())))


def apply_strength(state: State) -> State:
    return replace(state, noise=state.noise.times(state.learner.settings.strength))


def judge_removal(state: State) -> State:
    """Against the noise as it was estimated. Repairs are not noise of that kind, and are left out."""
    settings = state.learner.settings
    noise = state.noise.times(state.trace_level / (settings.strength if settings.refine and settings.strength else 1))
    data, estimate, trusted, gain = state.data, state.estimate, state.trusted, state.gain
    if data.ndim > 2:
        (line,) = fullest_lines(trusted, 1)
        noise, data, estimate, trusted, gain = noise.of_slice(line), data[line], estimate[line], trusted[line], gain[line]
    data, removed = data * trusted, (data - estimate) * trusted
    is_faint = (removed / gain).norm() < FAINT * (data / gain).norm()
    return state if is_faint else replace(state, leak=leaked_share(data, removed, noise))
