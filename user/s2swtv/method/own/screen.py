"""A quick test of whether a line may have own noise, which spares an even one the estimator.

It compares what the next trace leaves unpredicted in each cell with what is usual on the traces around. That holds
some signal too, so it errs on the side of suspicion, which costs only time.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import local_mean
from ...dsp.spectra import TINY, power_of
from .cells import analyse, band_shares, frame_means, smoothed, to_cells
from .estimator import SWELL_BANDS
from .evidence import FAR, KNOWN_FROM

REACH = 2 * FAR  # traces on each side that say what is usual: as far as the estimator looks
LEAST_UNPREDICTED, MOOT = 0.01, 0.03  # of a cell's power, and of its frame's: anything less counts as that much
ALIKE_CELLS = 2.0  # in time: frames overlap and are smoothed, so the mean of a trace scatters as that of half as many
MOST_SCATTER = 0.5  # the variance of a log power that chance can explain; the narrowest band has nearly that
CHANCES, SWELL_CHANCE = 3.0, 2.0  # standard errors of that mean, and log power in one cell, that are put down to chance
SWELL_SHARED = 1.0  # in log power: a burst's neighbours predict much of it
MOST_BESIDE = 1.5  # in log power: an event is on the next trace too, but that excuses no more, since spikes may be side by side


class Unevenness(NamedTuple):
    lasting: Tensor  # the most that a trace has in excess at all times, over the usual noise
    spread: Tensor  # the variance of the traces' log power, beyond chance
    swell: Tensor  # the most that a frame has in excess at low frequencies, over the usual noise
    spike: Tensor  # the most that a frame has in excess at all frequencies and over the next traces, in log power


# Of about 190 generated records, some with a single faint burst or spike, each that the filter improves passes one of these.
SUSPECT_FROM = 0.1, 0.03, 0.25, 1.3


def _unpredicted(spectra: Tensor, power: Tensor) -> Tensor:
    """By the likelier neighbour, whatever its gain and delay. An end trace has the next but one for its other neighbour."""
    spectra, powers = (torch.cat([each[2:3], each, each[-3:-2]]) for each in (spectra, power))
    cross = spectra[1:] * spectra[:-1].conj()
    shared = to_cells(smoothed(cross.real)).square() + to_cells(smoothed(cross.imag)).square()
    coherence = (shared / (powers[1:] * powers[:-1] + TINY**3)).clamp(max=1)
    return power * (1 + LEAST_UNPREDICTED - coherence[1:].maximum(coherence[:-1]))


def unevenness_of(data: Tensor, live: Tensor) -> Unevenness:
    """For at least three traces, with a peak of 1."""
    spectra, present, widths = analyse(data), to_cells(frame_means(live)), band_shares(data.device)
    power, known = to_cells(smoothed(power_of(spectra))), (present > KNOWN_FROM).float()
    powers = torch.stack([_unpredicted(spectra, power), power]) / present.clamp(min=KNOWN_FROM) + TINY**2
    logs = (powers + MOOT * local_mean((powers[0] @ widths[:, None]).log(), known, (REACH, 0, 0)).exp()).log()
    usual = local_mean(logs, known.expand_as(logs), (REACH, 0, 0))
    (excess, loudness), shares = (logs - usual) * known, (usual[0] + widths.log()).softmax(2)
    burst = loudness.minimum(excess + SWELL_SHARED) - SWELL_CHANCE
    broad = excess[:, 1:-1] @ widths  # the end frames are mirrored, and their kink is like a spike
    beside = F.pad(broad, (0, 0, 1, 1))
    counts = known.sum(1).clamp(min=1)
    lasting, lasting_shares = excess.sum(1) / counts, (shares * known).sum(1) / counts
    scatter = ((excess - lasting[:, None]) * known).square().sum((0, 1)) / (counts - 1).sum().clamp(min=1)
    chance = ALIKE_CELLS * scatter.clamp(max=MOST_SCATTER) / counts
    return Unevenness(
        ((lasting - CHANCES * chance.sqrt()).clamp(min=0).expm1() * lasting_shares).sum(1).max(),
        ((lasting.square() - chance) * lasting_shares).sum() / lasting_shares.sum().clamp(min=1),
        (burst.clamp(min=0).expm1() * shares)[..., :SWELL_BANDS].sum(2).max(),
        (broad - beside[2:].maximum(beside[:-2]).clamp(0, MOST_BESIDE)).max(),
    )


def may_be_uneven(data: Tensor, live: Tensor) -> bool:
    return bool(torch.stack([found > least for found, least in zip(unevenness_of(data, live), SUSPECT_FROM, strict=True)]).any())
