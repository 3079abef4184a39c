"""The steps that model the noise."""

from dataclasses import replace

from ...dsp.tiles import tiles_of
from ..estimate.learning.recorruption import average_mirrors
from ..noise.raising import raised_spectra, raised_trace_levels
from ..noise.spectrum import sharedness
from ..noise.trace_levels import noise_by_trace
from ..state import State

RAISING_ROUNDS, SETTLED = 3, 1.02  # flat in `benchmark constants`; a growth of the level under 2% ends them
# Shared noise looks most like signal, and is read lowest, so the network is told of more. On generated sections
# it gains little beyond this. Narrow gathers give it too little evidence.
LEEWAY, FEWEST_FOR_LEEWAY = 0.2, 32  # of the level; traces
RAISING_PART = 32, 48, 160  # slices, traces, samples: about 150 of the windows in which a slab's spectrum is measured


def model_noise(state: State) -> State:
    noise, width = state.context.estimator(state.data, state.gain, state.intact), state.settings.width
    return replace(state, noise=noise.shared_by(width) if width > 1 else noise)


def measure_trace_levels(state: State) -> State:
    """Slight differences are better told to the filters than evened out. A slab has levels by line instead."""
    return state if state.data.ndim > 2 else replace(state, trace_level=noise_by_trace(state.data, state.live, state.noise))


def _raised(state: State) -> State:
    trial = 1 + LEEWAY * sharedness(state.noise.spectrum) * (state.data.shape[-2] >= FEWEST_FOR_LEEWAY)
    learner = state.learner("raising")
    for _ in range(RAISING_ROUNDS):
        noise, level = state.noise, state.trace_level
        removed = state.data - average_mirrors(learner, state.data, state.live, noise.times(level * trial), 1)
        raised = raised_trace_levels(noise, level, removed, state.live) if removed.ndim == 2 else level
        state = replace(state, noise=raised_spectra(noise, raised, removed, state.live), trace_level=raised)
        if ((state.noise.level * raised).sum() / (noise.level * level).sum()).item() < SETTLED:
            break
    return state


def raise_to_removed(state: State) -> State:
    """Before the network adapts to the model, it says where the model falls short. A slab's fullest tile tells enough."""
    if state.needs_little_network:
        return state
    if state.data.ndim == 2:
        return _raised(state)
    part = max(tiles_of(state.data, RAISING_PART, 1), key=lambda tile: float(tile.of(state.live).sum())).of
    noise = replace(state.noise, level=part(state.noise.level))
    raised = _raised(replace(state, data=part(state.data), live=part(state.live), noise=noise)).noise
    return replace(state, noise=replace(raised, level=state.noise.level * (raised.level.sum() / noise.level.sum())))
