"""The steps that model the noise."""

from dataclasses import replace

import torch

from ...dsp.tiles import tiles_of
from ..estimate.learning.recorruption import average_mirrors
from ..noise.raising import raised_spectra, raised_trace_levels
from ..noise.spectrum import sharedness
from ..noise.trace_levels import noise_by_trace
from ..state import State

RAISING_ROUNDS, SETTLED = 3, 1.02  # the growth of the level at which they end
# Shared noise looks most like signal, and is read lowest, so the network is told of more. On generated sections
# it gains little beyond this. Narrow gathers give it too little evidence.
LEEWAY, FEWEST_FOR_LEEWAY = 0.2, 32  # of the level; traces
RAISING_PART = 32, 48, 160  # slices, traces, samples


def model_noise(state: State) -> State:
    noise, width = state.context.estimator(state.data, state.gain, state.intact), state.settings.width
    return replace(state, noise=noise.shared_by(width) if width > 1 else noise)


def model_repaired_noise(state: State) -> State:
    """What has been repaired is noise no longer."""
    return state if torch.equal(state.trusted, state.live) else model_noise(state)


def measure_trace_levels(state: State) -> State:
    """The repairs may have found a trace louder still, if its noise is unlike the model's. A slab has levels by line."""
    if state.data.ndim > 2:
        return state
    level = noise_by_trace(state.data, state.trusted, state.noise)
    return replace(state, trace_level=torch.where(state.trace_level > 1, torch.maximum(state.trace_level, level), level))


def _raised(state: State) -> State:
    trial = 1 + LEEWAY * sharedness(state.noise.spectrum) * (state.data.shape[-2] >= FEWEST_FOR_LEEWAY)
    learner = state.learner("raising")
    for _ in range(RAISING_ROUNDS):
        noise, level = state.noise, state.trace_level
        before = (noise.level * level).sum()
        removed = state.data - average_mirrors(learner, state.data, state.trusted, noise.times(level * trial), 1)
        level = raised_trace_levels(noise, level, removed, state.trusted) if removed.ndim == 2 else level
        state = replace(state, noise=raised_spectra(noise, level, removed, state.trusted), trace_level=level)
        if ((state.noise.level * level).sum() / before).item() < SETTLED:
            break
    return state


def raise_to_removed(state: State) -> State:
    """Before the network adapts to the model, it says where the model falls short. A slab's fullest tile tells enough."""
    if state.needs_little_network:
        return state
    if state.data.ndim == 2:
        return _raised(state)
    part = max(tiles_of(state.data, RAISING_PART, 1), key=lambda tile: float(tile.of(state.trusted).sum())).of
    noise, level = replace(state.noise, level=part(state.noise.level)), part(state.trace_level.expand_as(state.data))
    raised = _raised(replace(state, data=part(state.data), trusted=part(state.trusted), trace_level=level, noise=noise)).noise
    return replace(state, noise=replace(raised, level=state.noise.level * (raised.level.sum() / noise.level.sum())))
