"""The steps that model the noise."""

import math
from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.spectra import TINY
from ...dsp.tiling import Tile, Tiling
from ...runtime.batches import batched, is_known_false
from ...runtime.devices import HOST, moved, read
from ..estimate.training import average_mirrors
from ..noise.measured import trust_in, with_measured
from ..noise.model import ZONE, NoiseModel, times_by_zone, zones_of
from ..noise.raising import NUDGE, raised
from ..noise.shot import coda_weights, lasting_share, read_shot, unshared
from ..noise.spectrum import shared_weight
from ..state import State, in_batches

RECEIVERS = 8  # traces to each side: a run of up to twice as many noisy ones is trace noise
# On 30 generated sections, seven rounds gained up to 2 dB over four, and lost 0.2 on one. Most need only one.
RAISING_ROUNDS = 7
SETTLED = 1.015  # a smaller growth of the level ends them. Set with public data in view
# With no sample of it, shared noise is told from signal by contrast. Where none is left, as in chaotic layers, all would go.
MOST_SHARED = 0.5  # of the data's power; on 14 generated sections, each that passed it was better left as it was read
MOST_GROWTH = 8.0  # in power: a design limit, of three doublings. A model that is raised further is feeding on signal
PROBE_SAMPLES, SHORTEST_PROBE = 24_000, 96  # of a section; on 18 generated ones, it read the growth of the whole within 2%
EVEN = 4 / 3  # the most by which zones may differ in power, for one to speak for all. Steady noise mostly reads under it
PROBE = 32, 48, 160  # slices, traces, samples: about 150 of the windows in which a slab's spectrum is measured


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


@batched
def _in_coda(state: State, noise: NoiseModel) -> Tensor:
    if state.shot is None or state.settings.width > 1:  # which says that the noise is shared
        return torch.zeros_like(noise.shares)
    return coda_weights(noise.level, state.data, state.live, state.shot.at_samples(state.data))


def _without_shot(state: State, noise: NoiseModel) -> NoiseModel:
    noise = unshared(noise, _in_coda(state, noise))
    if state.shot is None or state.settings.width > 1:
        return noise
    level = noise.level * state.trace_level / state.gain
    return noise.times(lasting_share(level, state.data / state.gain, state.live, state.shot.coda))


def _with_sample(state: State, noise: NoiseModel) -> NoiseModel:
    return noise if state.context.measured is None else with_measured(noise, state.context.measured, state.gain, state.live)


def _without_loud_receivers(state: State, noise: NoiseModel) -> NoiseModel:
    """The level follows even a few noisy traces, but `repair=n` says that they are to stay."""
    logs = (noise.level / state.gain + TINY).log()
    # An opening: it keeps a ramp or a wide zone, and takes off whatever is narrower than its window.
    lines = logs.mT.flatten(0, -2)[None]
    opened = F.max_pool1d(-F.max_pool1d(-lines, 2 * RECEIVERS + 1, 1, RECEIVERS), 2 * RECEIVERS + 1, 1, RECEIVERS)
    return noise.times((opened.view(logs.mT.shape).mT - logs).exp())


@in_batches
def _with_what_is_known(state: State) -> State:
    blind, width = state.noise if state.settings.repair else _without_loud_receivers(state, state.noise), state.settings.width
    noise = _with_sample(state, _without_shot(state, blind))
    return replace(state, noise=noise.shared_by(width) if width > 1 else noise)


def model_noise(state: State) -> State:
    return _with_what_is_known(replace(state, noise=state.context.estimator(state.data, state.gain, state.intact)))


@batched
def _has_run_away(start: State, end: State) -> Tensor:
    fields = start.noise.level * start.trace_level, end.noise.level * end.trace_level, start.data
    before, after, whole = ((each.square() * start.live).sum() for each in fields)
    is_told_by_contrast = (shared_weight(start.noise.spectrum) == 1) & (start.context.measured is None)
    return (after > MOST_GROWTH * before) | ((after > MOST_SHARED * whole) & is_told_by_contrast)


@batched
def _unsettled(before: State, after: State) -> Tensor:
    """The growth of the level, over that which ends the rounds."""
    first, second = ((each.noise.level * each.trace_level).sum() for each in (before, after))
    return second / (SETTLED * first + TINY)


def _raised(start: State, rounds: int) -> State:
    """Toward the true noise the growth slows. If it never settles, it is feeding on signal from its slowest round on."""
    state, learner, slowest = start, start.learner("raising"), (math.inf, start)

    for _ in range(rounds):
        told, before = state.noise.times(state.trace_level), state
        draw = told.draw(learner.generator)
        removed = (each - average_mirrors(learner, each, state.live, told, 1) for each in (state.data, state.data + NUDGE * draw))
        noise, trace_level = raised(state.noise, state.trace_level, state.live, draw, *removed)
        # A few samples can run away by themselves, and hardly show in the whole.
        state = replace(state, noise=noise, trace_level=trace_level.minimum(MOST_GROWTH**0.5 * start.trace_level))
        if (growth := read(_unsettled(before.bare, state.bare))) < slowest[0]:
            slowest = growth, state
        if growth < 1:
            break
    return start if read(_has_run_away(start.bare, slowest[1].bare)) else slowest[1]


def _tiles(like: Tensor) -> list[tuple[int, Tile, Tile]]:
    """Each with the number of its zone, and that zone."""
    size = PROBE if like.ndim == 3 else (ZONE, max(PROBE_SAMPLES // min(len(like), ZONE), SHORTEST_PROBE))
    return [(number, zone, tile) for number, zone in enumerate(zones_of(like)) for tile in Tiling.of(zone.shape, size, 1)]


@batched
def _likeliest_low(live: Tensor, shares: Tensor) -> Tensor:
    """A full tile of the zone that reads the least noise."""
    tiles = _tiles(live)
    fullness = torch.stack([tile.of(zone.of(live)).sum() for _, zone, tile in tiles])
    shares = torch.stack([shares[number] for number, _, _ in tiles])
    return (fullness / shares).where(fullness >= 0.8 * fullness.max(), 0).argmax()


def _probe(state: State) -> State:
    noise = state.noise
    number, zone, tile = _tiles(state.live)[int(read(_likeliest_low(state.live, noise.shares)))]
    data, live, level, trace_level = (
        tile.of(zone.of(each.expand_as(state.data))) for each in (state.data, state.live, noise.level, state.trace_level)
    )
    return replace(state, data=data, live=live, noise=NoiseModel.uniform(level, noise.spectra[number]), trace_level=trace_level)


def _raised_by_probe(state: State) -> State:
    """A probe tells enough of a slab, and of a section whose model is even and about right."""
    is_slab = state.data.ndim == 3
    if is_slab or (state.data.numel() > 2 * PROBE_SAMPLES and read(state.noise.shares.max() / state.noise.shares.min()) < EVEN):
        found = _raised(probe := _probe(state), RAISING_ROUNDS if is_slab else 1)
        if is_slab or read(_unsettled(probe.bare, found.bare)) < 1:
            growth = (found.noise.level.sum() / probe.noise.level.sum()).square()
            factor = growth * (found.noise.spectrum + TINY) / (probe.noise.spectrum + TINY)
            return replace(state, noise=state.noise.with_spectra(state.noise.spectra * factor))
    return _raised(state, RAISING_ROUNDS)


@batched
def _outside_coda(state: State, found: State, in_coda: Tensor) -> tuple[NoiseModel, Tensor]:
    before = times_by_zone(state.noise.spectra, state.noise.shares / found.noise.shares)
    return found.noise.with_spectra(found.noise.spectra.lerp(before, in_coda)), found.trace_level.lerp(state.trace_level, in_coda)


def raise_to_removed(state: State) -> State:
    """Before the network adapts to the model, it says where the model falls short.

    It would take a shot's coda for that. Where any zone's noise was read in a coda, the arrivals are as scattered.
    """
    if state.needs_little_network or is_known_false((in_coda := _in_coda(state.bare, state.noise).max()) < 1):
        return state
    noise, trace_level = _outside_coda(state.bare, _raised_by_probe(state).bare, in_coda)
    return replace(state, noise=noise, trace_level=trace_level)


@in_batches
def bound_noise(state: State) -> State:
    """The raising can feed on all that the first estimate was kept from."""
    return replace(state, noise=_with_sample(state, _without_shot(state, state.noise)))
