"""The steps that model the noise."""

from dataclasses import replace

import torch
import torch.nn.functional as F

from ...dsp.spectra import TINY
from ...runtime.devices import HOST, moved
from ..noise.measured import trust_in, with_measured
from ..noise.model import NoiseModel
from ..noise.shot import coda_weights, lasting_share, read_shot
from ..noise.spectrum import toward_floor
from ..state import State, in_batches

RECEIVERS = 8  # traces to each side: a run of up to twice as many noisy ones is trace noise


def weigh_sample(state: State) -> State:
    """A sample of noise that holds signal would take the reflectors with it."""
    if (measured := state.context.measured) is None:
        return state
    trust = trust_in(moved([measured], HOST)[0], state.data / state.gain, state.intact)
    context = replace(state.context, measured=trust * measured if trust else None, doubts_sample=trust < 0.5)
    return replace(state, context=context)


def find_shot(state: State) -> State:
    shot = read_shot(state.data, state.live)
    return replace(state, shot=shot if shot.coda.any() else None)


def _without_shot(state: State, noise: NoiseModel) -> NoiseModel:
    if state.shot is None or state.settings.width > 1:  # which says that the noise is shared
        return noise
    in_coda = coda_weights(noise.level, state.data, state.live, state.shot.at_samples(state.data))
    noise = noise.with_spectra(torch.stack(list(map(toward_floor, noise.spectra, in_coda))))
    level = noise.level * state.trace_level / state.gain
    return noise.times(lasting_share(level, state.data / state.gain, state.live, state.shot.coda))


def _without_loud_receivers(state: State, noise: NoiseModel) -> NoiseModel:
    """The level follows even a few noisy traces, but `repair=n` says that they are to stay."""
    logs = (noise.level / state.gain + TINY).log()
    # An opening: it keeps a ramp or a wide zone, and takes off whatever is narrower than its window.
    lines = logs.mT.flatten(0, -2)[None]
    opened = F.max_pool1d(-F.max_pool1d(-lines, 2 * RECEIVERS + 1, 1, RECEIVERS), 2 * RECEIVERS + 1, 1, RECEIVERS)
    return noise.times((opened.view(logs.mT.shape).mT - logs).exp())


@in_batches
def _with_what_is_known(state: State) -> State:
    noise = _without_shot(state, state.noise if state.settings.repair else _without_loud_receivers(state, state.noise))
    measured, width = state.context.measured, state.settings.width
    noise = noise if measured is None else with_measured(noise, measured, state.gain, state.live)
    return replace(state, noise=noise.shared_by(width) if width > 1 else noise)


def model_noise(state: State) -> State:
    return _with_what_is_known(replace(state, noise=state.context.estimator(state.data, state.gain, state.intact)))
