"""The refinement of the noise model: it is raised where the denoiser finds more noise than it holds."""

import torch
from torch import Tensor

from ...dsp.filters import local_mean
from ...dsp.spectra import TINY, around
from ...runtime.batches import batched
from .model import NoiseModel, zones_of
from .spectrum import GRID, SLAB_WINDOW, correlation, from_transform, mean_powers, shared_weight, through_taper

RAISING_WINDOWS = {2: (GRID[0] - 1, 64), 3: SLAB_WINDOW}  # by the number of axes; a slice's has the spectrum's wavenumbers
NUDGE = 0.2  # of the noise: small enough for a derivative, and far over rounding
WARY_SLACK = 0.5  # SLACK for an excess at a few dips of independent noise; chosen with the public data in view
NEARBY = (0, 128), (2, 24), (6, 48)  # traces and samples to each side, in which the level is judged: a receiver, and sources
TRACES_BESIDE = 3  # more to each side, to measure the removal to about a fifth
# These were chosen on 24 generated sections, to lose none more than 0.5 dB.
MOST_RAISED = 2.0  # times the power, in one round
SLACK = 0.1  # of the kept share counts as removed, since the network is not ideal
MOOT = 0.05  # a cell of which less than this share goes says little about its noise
TRACE_CHANCES = 1.5  # standard errors that a trace's excess must pass
POOLINGS = (1, 1.0), (8, 0.4)  # times that cells are averaged with their neighbours, and the error that is left


def _excess(spectrum: Tensor, live: Tensor, removed: Tensor, nudge: Tensor, response: Tensor) -> Tensor:
    """The factor on each cell of the spectrum. The last three are in units of the level."""
    fields = removed, nudge, response + nudge, response - nudge
    (power, *others), windows, side = mean_powers(fields, live, RAISING_WINDOWS[live.ndim])
    given, together, apart = (around(each, live.ndim) for each in others)
    share, model = ((together - apart) / (4 * given + TINY)).clamp(0, 1), through_taper(spectrum, side)
    expected = [share + slack * (1 - share) for slack in (SLACK, WARY_SLACK)]
    pooled = (torch.stack([(power + 0.01) / (model + 0.01), *expected]) + MOOT) * model / (model + 0.1)
    # Neighbouring windows and cells are alike, so the mean has only a few independent values for each window.
    chance, ratios, done = (live.ndim * windows) ** -0.5, torch.ones_like(pooled[1:]), 0
    for count, error in POOLINGS:
        for _ in range(count - done):
            pooled = around(pooled, live.ndim)
        ratios, done = ratios.maximum(pooled[0] / (pooled[1:] + TINY) - error * chance), count
    # Where the noise is independent from trace to trace, an excess at a few dips may be dense, weak signal.
    ratio, wary = ratios
    independent = ratio.minimum(ratio.flatten(0, -2).median(0).values).maximum(wary)
    # Most shared noise has both signs of dip alike, so a cell that signal hides is raised with its mirror image.
    lateral = tuple(range(-live.ndim, -1))
    shared = ratio.maximum(torch.lerp(ratio.flip(lateral).roll([1] * len(lateral), lateral), torch.ones_like(ratio), share))
    return from_transform(torch.lerp(independent, shared, shared_weight(spectrum)).clamp(max=MOST_RAISED), side)


def _excess_by_trace(spectrum: Tensor, live: Tensor, removed: Tensor, nudge: Tensor, response: Tensor) -> Tensor:
    """The factor on each sample's level. One trace has too few samples to measure g, so its neighbours help."""
    most, correlations = torch.ones_like(removed), correlation(spectrum).square()
    for across, along in NEARBY:
        gone, given = (local_mean(nudge * each, live, (across + TRACES_BESIDE, along)) for each in (response, nudge))
        expected = SLACK + (1 - SLACK) * (gone / (given + TINY)).clamp(0, 1)
        # The variance of a mean of squares, from the noise's correlation within the box.
        traces, samples = min(2 * across + 1, len(removed)), min(2 * along, removed.shape[1])
        by_lag = correlations[:traces].sum(1) * (1 - torch.arange(traces, device=live.device) / traces)
        chance = (2 * (2 * by_lag.sum() - by_lag[0]) / (traces * samples)).sqrt()
        most = most.maximum(local_mean(removed.square(), live, (across, along)) / expected - TRACE_CHANCES * chance)
    return most.clamp(max=MOST_RAISED).sqrt()


@batched
def raised(
    noise: NoiseModel, trace_level: Tensor, live: Tensor, draw: Tensor, removed: Tensor, nudged: Tensor
) -> tuple[NoiseModel, Tensor]:
    """The model and the trace levels, raised where they read too low. Training on such a model would keep the rest of the noise.

    An ideal denoiser removes the power N^2 / (S + N), which is the share g = N / (S + N) of the noise. A nudge of new
    noise measures g: it is the share of the nudge that goes. So wherever the network, which knows what signal looks like,
    removes more than g N, there is more noise than the model says (MacKay's fixed point for a variance).

    Under both, the network has `removed` so much from the data, and `nudged` from the data plus NUDGE times a new `draw`.
    """
    unit = live / (noise.level * trace_level + TINY)
    removed, nudge, response = removed * unit, draw * unit, (nudged - removed) * unit / NUDGE
    by_trace = _excess_by_trace(noise.spectrum, live, removed, nudge, response) if live.ndim == 2 else 1
    fields, zones = (live, removed / by_trace, nudge, response), zip(zones_of(live), noise.spectra, strict=True)
    spectra = torch.stack([each * _excess(each, *map(zone.of, fields)) for zone, each in zones])
    return noise.with_spectra(spectra), trace_level * by_trace
