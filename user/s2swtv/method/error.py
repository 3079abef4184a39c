"""The standard error of each output sample.

Its variance is a sum of local powers, whose weights a small network takes from their ratios and a few facts. So it is in
proportion to the data's scale, whatever the network has learnt.

An ideal filter of signal S and noise N errs by S N / (S + N), summed over the cells of a local f-k spectrum. Here S is
the output's, and N is the model's or that of what was removed. Other powers show noise that stayed in, and faults.
Errors change slowly with time, so everything is by cells of a few samples.
"""

from functools import cache
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.filters import box_mean, local_mean
from ..dsp.frames import Windows, in_stretches
from ..dsp.lines import lines_of
from ..dsp.resampling import interpolation, pooled, stretched
from ..dsp.spectra import TINY, around, frame_sums, power_of, short_time_spectra
from ..dsp.tiling import Tiling
from ..runtime.parameters import Settings
from .condition.sampling import Bands, bridged
from .noise.spectrum import sharedness, through_taper
from .outcome import Outcome
from .weights import SHIPPED, loaded

# Design limits, with which the shipped weights were fitted.
CELL = 4  # samples: under a period of most signal
WINDOW = 32, 16  # samples, and a section's traces: a few wavelengths; and each lateral side with more axes, to cost the same
NEAR, AROUND, FAR = (1, 1), (4, 4), (12, 12)  # radii in traces and cells: a fault, a wavelet or two, and a window
ALONG = 0, 6  # one trace, over about a frame of trace noise
NOISE_FACTORS = 1 / 8, 1, 8  # the model may be wrong, and `strength=` multiplies it
POWERS, FACTS = 26, 10
# A window spreads the error of a local event over all its traces. These put it back; chosen on generated cubes and gathers.
STANDING_OUT, MOST_LOCAL = 3.0, 0.3  # times the roughness far around; and of the noise's power

SHIPPED_ERROR = SHIPPED.with_name("error.npz")
NETWORK_WIDTH = 32  # as the shipped weights have it
MOST_RATIO = 9.0  # in log power, about 40 dB: a power further from the typical one tells no more
# Tiles hold up to a few million samples, which bounds the memory. Their side and overlap, by the number of lateral axes.
TILE_SIDES = {1: (1024, 16), 2: (56, 6), 3: (20, 2), 4: (10, 2)}
TILE_LENGTH, TILE_OVERLAP = 384, 48  # samples; the overlap is the furthest that the evidence reaches

# In the upper band, working samples to each side. At an onset nothing is removed, so the noise shows only around it.
KEPT_WITHIN, LOST_WITHIN = 4, 48


class ErrorEvidence(NamedTuple):
    """By (*lateral, cell, feature)."""

    log_powers: Tensor  # the last, of local events, is too rare for its weight to be fitted, and counts in full
    facts: Tensor  # of about unit size, and free of the data's scale


def _by_cell(values: Tensor) -> Tensor:
    return in_stretches(values, CELL).mean(-1)


def _centres(samples: int) -> Tensor:
    return torch.arange(0, samples, CELL) + (CELL - 1) / 2


def _radii(reach: tuple[int, int], axes: int) -> tuple[int, ...]:
    """More lateral axes hold as many traces within a shorter reach."""
    return *[-(-reach[0] // (axes - 1))] * (axes - 1), reach[1]


def _wiener_error(signal: Tensor, noise: Tensor) -> Tensor:
    return signal / (signal + noise + TINY**2) * noise


def _spectral(output: Tensor, removed: Tensor, level: Tensor, live: Tensor, spectrum: Tensor) -> list[Tensor]:
    """Powers that are measured in windows, and interpolated between them."""
    axes = output.ndim
    windows = Windows(output, (*[WINDOW[axes > 2]] * (axes - 1), WINDOW[0]), (1,) * axes)
    kept, lost = (
        power_of(torch.fft.rfftn(windows.cut(each), dim=windows.cells)) / windows.taper.square().sum()
        for each in (output, removed)
    )
    variance, weight = windows.mean(level.square()), windows.mean(live)
    model, lost = variance.view(*variance.shape, *[1] * axes) * through_taper(spectrum, windows.size[-2:]), around(lost, axes)
    # Noise that stayed in spreads over the dips, or lasts while the signal changes.
    floor = kept.flatten(axes, -2)[..., :: max(kept.shape[axes:-1].numel() // 61, 1) | 1, :].median(-2).values.mean(-1)
    lasting = around(kept, axes).amin(axes - 1, keepdim=True).expand_as(kept)
    errors = [_wiener_error(kept, noise) for noise in (*(factor * model for factor in NOISE_FACTORS), lost)]
    cells = *errors, lasting, _wiener_error(lasting, lost), (lost - 2 * model).clamp(min=0)
    measured = torch.stack([weight, floor, *(each.mean(windows.cells) for each in cells)])
    for axis, (centres, length) in enumerate(zip(windows.centres, output.shape, strict=True), 1):
        places = _centres(length) if axis == axes else torch.arange(length).float()
        spread = interpolation(centres.cpu(), places).to(output.device)
        measured = (measured.movedim(axis, -1) @ spread.T).movedim(-1, axis)
    return list(measured[1:] / (measured[0] + TINY))


def _by_trace(output: Tensor, removed: Tensor, live: Tensor) -> list[Tensor]:
    """The ideal errors under trace noise: of a trace alone, and of one that leans on its quietest neighbours, by frequency."""
    is_heard = (frame_sums(live, WINDOW[:1])[..., None] > WINDOW[0] / 5).float()
    kept, lost = (box_mean(power_of(short_time_spectra(each, WINDOW[0])), 1, -2) for each in (output, removed))
    pooled = box_mean(is_heard, AROUND[0], -3) / (box_mean(is_heard / (lost + TINY**2), AROUND[0], -3) + TINY**3)
    spread = interpolation(torch.arange(kept.shape[-2]) * WINDOW[0] / 2, _centres(live.shape[-1])).to(live.device)
    return [_wiener_error(kept, noise).mean(-1) @ spread.T for noise in (lost, pooled)]


def _roughness(output: Tensor, present: Tensor) -> Tensor:
    """The power of what changes from trace to trace and is not explained by a local dip, as at a fault."""
    total = torch.zeros_like(_by_cell(output))
    for axis, length in enumerate(output.shape[:-1]):
        if length > 1:
            first, second, both = (each.narrow(axis, at, length - 1) for each, at in ((output, 0), (output, 1), (present, 0)))
            both = both * present.narrow(axis, 1, length - 1)
            step, slope = (second - first) * both, F.pad((first + second)[..., 2:] - (first + second)[..., :-2], (1, 1)) * both
            steps, cross, slopes = (box_mean(_by_cell(each), 1, -1) for each in (step * step, step * slope, slope * slope))
            rest = (steps - cross / (slopes + TINY**2) * cross).clamp(min=0)
            total.narrow(axis, 0, length - 1).add_(rest)
            total.narrow(axis, 1, length - 1).add_(rest)
    return total / (4 * output.ndim - 4)


def evidence_of(outcome: Outcome, settings: Settings) -> ErrorEvidence:
    axes, live, present = outcome.live.ndim, outcome.live, outcome.live.maximum(outcome.gaps)
    named = sum(outcome.patterns.values(), torch.zeros_like(live)) * live
    output, removed = outcome.output * present, (outcome.data - outcome.output) * live - named
    is_live, is_present = _by_cell(live), _by_cell(present)

    def local(power: Tensor, weight: Tensor, *reaches: tuple[int, int]) -> list[Tensor]:
        return [local_mean(power / (weight + TINY), weight, _radii(reach, axes)) for reach in reaches]

    kept = local(_by_cell(output.square()), is_present, NEAR, ALONG, AROUND, FAR)
    lost = local(_by_cell(removed.square()), is_live, (0, 0), ALONG, AROUND, FAR)
    (noise,) = local(_by_cell(outcome.level.square() * present), is_present, (0, 0))
    near, *rough = local(_roughness(output, present), is_present, NEAR, (0, 0), ALONG, AROUND, FAR)
    powers = [
        noise,
        *kept,
        *lost,
        *rough,
        *local(_by_cell(named.square()), is_live, NEAR),
        *_spectral(output, removed, outcome.level * live, live, outcome.spectrum),
        *_by_trace(output, removed, live),
        *local(_by_cell(outcome.level.square() * live), is_live, FAR),
        *(each.abs() for each in local(_by_cell(output * removed), is_live, FAR)),
        _wiener_error(STANDING_OUT * (near - STANDING_OUT * rough[-1]).clamp(min=0), MOST_LOCAL * noise),
    ]
    # Beyond the edges there are no data either.
    rimmed = F.pad(is_live, (1, 1) * axes)
    shares = [
        local_mean(rimmed, torch.ones_like(rimmed), _radii(reach, axes))[(slice(1, -1),) * axes] for reach in (NEAR, AROUND)
    ]
    is_quick = settings.recipe_for(axes).wiener == "quick" or not settings.wiener
    strength = min(settings.strength, 1), min(max(settings.strength - 1, 0), 3) / 2
    fixed = *strength, settings.refine, is_quick, axes > 2, axes > 3, sharedness(outcome.spectrum)
    facts = [is_live, *shares, *(torch.full_like(is_live, each) for each in fixed)]
    return ErrorEvidence(torch.stack(powers, -1).clamp_(TINY**2, TINY**-3).log_(), torch.stack(facts, -1))


class ErrorNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        inputs = POWERS + FACTS + 1
        self.hidden = nn.Sequential(
            nn.Linear(inputs, NETWORK_WIDTH), nn.SiLU(), nn.Linear(NETWORK_WIDTH, NETWORK_WIDTH), nn.SiLU()
        )
        self.head = nn.Linear(NETWORK_WIDTH, POWERS)

    def forward(self, evidence: ErrorEvidence, is_gap: Tensor) -> Tensor:
        """The logarithm of the standard error."""
        log_powers, facts = evidence.log_powers[..., :POWERS], evidence.facts
        ratios = (log_powers - log_powers.median(-1, keepdim=True).values).clamp(-MOST_RATIO, MOST_RATIO)
        log_weights = self.head(self.hidden(torch.cat([ratios / 3, 2 * facts - 1, 2 * is_gap[..., None]], -1))) - 5
        return (evidence.log_powers + F.pad(log_weights, (0, 1))).logsumexp(-1) / 2


@cache
def shipped_network(device: torch.device) -> ErrorNet:
    return loaded(ErrorNet, SHIPPED_ERROR, device)


def _in_tile(network: ErrorNet, outcome: Outcome, settings: Settings) -> Tensor:
    evidence = evidence_of(outcome, settings)

    def by_sample(is_gap: float) -> Tensor:
        log_error = network(evidence, torch.full_like(evidence.facts[..., 0], is_gap))
        return log_error.exp().repeat_interleave(CELL, -1)[..., : outcome.live.shape[-1]]

    error = by_sample(0) * outcome.live
    return torch.where(outcome.gaps, by_sample(1), error) if outcome.gaps.any() else error


@torch.no_grad()
def standard_error(outcome: Outcome, settings: Settings, network: ErrorNet | None = None) -> Tensor:
    """Nine errors in ten lie within 1.645 times this. It is 0 where a sample was neither live nor filled."""
    network, lateral = network or shipped_network(outcome.live.device), outcome.live.ndim - 1
    side, overlap = TILE_SIDES[lateral]
    tiles = Tiling.of(outcome.live.shape, (*[side] * lateral, TILE_LENGTH), (*[overlap] * lateral, TILE_OVERLAP))
    return tiles.blend((_in_tile(network, outcome.within(tile), settings) for tile in tiles), outcome.live)


def with_upper_error(error: Tensor, outcome: Outcome, bands: Bands) -> Tensor:
    """The error at the recorded sampling, from that of the signal's band.

    The band above adds S N / (S + N), with S from what was kept there, and N from what was removed.
    """
    whole = torch.empty_like(outcome.live)
    fields = whole, error, outcome.data, outcome.output, outcome.live, outcome.gaps
    for line, lower, data, output, live, gaps in zip(*map(lines_of, fields), strict=True):
        powers = (bands.from_upper(bands.whole(each, live)).square() * live for each in (output, data - output))
        share = pooled(live, bands.count)
        kept, lost = (
            local_mean(pooled(power, bands.count) / (share + TINY), share, (radius,))
            for power, radius in zip(powers, (KEPT_WITHIN, LOST_WITHIN), strict=True)
        )
        variance = bridged(lower, (lower > 0).float(), bands.count).square() + kept / (kept + lost + TINY**2) * lost
        line.copy_(stretched(variance, bands.samples).sqrt() * live.maximum(gaps))
    return whole
