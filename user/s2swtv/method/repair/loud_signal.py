"""Why a trace may be loud and still be signal: it lies beside the source, has another gain, or holds a steep event."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean, running_median
from .spectrogram import FRAME, analyse, cell_power, live_share

REACH = 24  # traces on each side that say what is usual; a group of bad traces must be narrower
LOUD = 2.0  # times the usual power
OWN_BAND = 0.3  # of the quiet traces' energy: a gain raises at least that much of the spectrum, and swell less
LONGEST_LAG = 64  # samples of statics and moveout between traces that are compared
SOURCE_SCATTER = 4.0  # in power, about a steady decay: receivers couple unevenly by a factor of 2
CHANCE = 5.0  # the expected largest of some 30 independent squared normal values
KEPT_BY_GAIN = 0.75  # of the likeness; loud DAS channels keep about half
# Chosen on generated shots, sections and bursts:
FAINT_LIKENESS = 0.02
ALIKE_FROM = 0.2  # squared correlation beyond chance
TRAVELLING_FROM = 0.4  # of a part is found again on the next traces, and half as much more than without a lag
LEAST_POWER = 1e-30


def usual(values: Tensor) -> Tensor:
    """The median over the traces around, which follows any steady rise or fall. NaN marks values to leave out."""
    return running_median(values, REACH, 0) + LEAST_POWER


def band_gain(spectra: Tensor, reference: Tensor) -> Tensor:
    """Each trace's power over the reference's, (traces,), as far as it is raised in the quiet traces' own band."""
    quiet = spectra.nanquantile(0.25, dim=0).nan_to_num(0)
    ratios, order = (spectra / reference).nan_to_num(0).sort(1)
    below = quiet[order].cumsum(1)
    return ratios.gather(1, (below < (1 - OWN_BAND) * below[:, -1:]).sum(1, keepdim=True))[:, 0]


def _is_arrival(data: Tensor) -> Tensor:
    """Whether the middle half of a trace's energy comes within one frame, or early and within a quarter of the record."""
    below, quarter = data.square().cumsum(1), data.shape[1] / 4
    start, middle, end = ((below < share * below[:, -1:]).sum(1).float() for share in (0.25, 0.5, 0.75))
    is_early = middle <= usual(middle.masked_fill(below[:, -1] == 0, torch.nan)).clamp(min=quarter)
    return end - start < torch.where(is_early, quarter, 0).clamp(min=min(FRAME, quarter))


def _decay_from(is_source: Tensor, spectra: Tensor) -> Tensor:
    """The most power that can have come from a source earlier in the array, never rising on its way."""
    # One weak or dead trace doesn't end the decay.
    passed = torch.fmax(spectra, torch.cat([spectra[1:], spectra[-1:]])).nan_to_num(torch.inf)
    reached = torch.where(is_source[:, None], spectra, 0)
    step = 1
    while step < len(spectra):
        reached = torch.maximum(reached, torch.minimum(passed, F.pad(reached[:-step], (0, 0, step, 0))))
        passed = torch.minimum(passed, F.pad(passed[:-step], (0, 0, step, 0)))
        step *= 2
    return reached


def source_gain(data: Tensor, spectra: Tensor) -> Tensor:
    """The gain of traces that an arrival makes loud in the quiet traces' own band, as beside a source; else 0.

    `spectra` hold the whole traces' power, (traces, bands), and NaN on dead ones.
    """
    gain = band_gain(spectra, usual(spectra))
    return gain * ((gain > LOUD) & _is_arrival(data))


def from_sources(is_source: Tensor, spectra: Tensor) -> Tensor:
    """Which of the `spectra` are raised by a source, from which each band's power falls whatever its moveout."""
    decay = torch.maximum(_decay_from(is_source, spectra), _decay_from(is_source.flip(0), spectra.flip(0)).flip(0))
    reference = usual(spectra)
    return (spectra - reference <= SOURCE_SCATTER * (decay - reference)) & (decay > reference)


def _padded_spectra(data: Tensor) -> Tensor:
    return torch.fft.rfft(data, 2 * (data.shape[1] // 2 + LONGEST_LAG))


def _at_lags(cross_spectra: Tensor) -> Tensor:
    """Cross-correlations at every half sample of lag, with zero in the middle."""
    fine = 2 * torch.fft.irfft(cross_spectra, 4 * (cross_spectra.shape[1] - 1))
    return fine.roll(2 * LONGEST_LAG, 1)[:, : 4 * LONGEST_LAG + 1]


def _likeness(spectra: Tensor, others: Tensor) -> tuple[Tensor, Tensor]:
    """The largest squared correlation of traces with unit energy, less what chance gives, and its doubt."""
    squares = _at_lags(spectra * others.conj()).square()
    chance = CHANCE * squares.mean(1)
    return (squares.amax(1) - chance).clamp(min=0), (chance / 3).clamp(LEAST_POWER, FAINT_LIKENESS)


def signal_gain(data: Tensor, live: Tensor) -> Tensor:
    """How many times the usual power each trace's signal may have, (traces,); at least 1.

    Added noise that multiplies a trace's energy by E divides its squared correlation with the quiet traces
    by E. A gain doesn't. Where even the quiet traces are unlike each other, all the energy counts as gain.
    """
    power = data.square().sum(1) / live.sum(1)
    ratio = power / usual(power)
    quiet, loud = (ratio <= 1).nonzero()[:, 0], (ratio > LOUD).nonzero()[:, 0]
    gain = ratio.nan_to_num(1)
    if len(loud) and len(quiet) > 1:
        spectra = _padded_spectra(F.normalize(data, dim=1, eps=LEAST_POWER))
        after = torch.searchsorted(quiet, loud)
        own, theirs = [], []
        for rank in ((after - 1).clamp(min=0), after.clamp(max=len(quiet) - 1)):
            partner = quiet[rank]
            # The quiet traces are compared at the same distance, since likeness fades with it.
            distance = (partner - loud).abs()
            miss = ((quiet - partner[:, None]).abs() - distance[:, None]).abs()
            second = quiet[miss.masked_fill(quiet == partner[:, None], len(data)).argmin(1)]
            own.append(_likeness(spectra[loud], spectra[partner])[0])
            theirs.append(torch.stack(_likeness(spectra[second], spectra[partner])))
        likeness, doubt = torch.stack(theirs).mean(0)
        kept = torch.stack(own).amax(0) / (likeness + doubt) + (doubt / (likeness + doubt)).square()
        # Loud channels also amplify the noise that they share, so a gain beyond that of receivers needs better evidence.
        gain[loud] = torch.where(
            kept > KEPT_BY_GAIN, ratio[loud] * kept, (ratio[loud] * kept).clamp(max=SOURCE_SCATTER) ** kept.clamp(max=1)
        )
    return gain.clamp(min=1)


def travels(part: Tensor, data: Tensor) -> Tensor:
    """On which traces this `part` of the data recurs on the next traces with a steady delay, as an event does."""
    own, whole = _padded_spectra(part), _padded_spectra(data)
    recurring = box_mean(_at_lags(own[:-1].conj() * whole[1:] + whole[:-1].conj() * own[1:]), 2, 0)
    energy = (part * data).sum(1, keepdim=True).abs()
    shares = recurring / (box_mean(energy[:-1] + energy[1:], 2, 0) + LEAST_POWER)
    best = shares.amax(1)
    is_pair = (best > TRAVELLING_FROM) & (best - shares[:, 2 * LONGEST_LAG].clamp(min=0) > TRAVELLING_FROM / 2)
    return F.pad(is_pair, (0, 1)) | F.pad(is_pair, (1, 0))


def is_alike(first: Tensor, second: Tensor) -> Tensor:
    """Whether each trace is largely a shifted and scaled copy of the other's."""
    return _likeness(*(_padded_spectra(F.normalize(part, dim=1, eps=LEAST_POWER)) for part in (first, second)))[0] > ALIKE_FROM


def beside_source(data: Tensor, live: Tensor) -> Tensor:
    """The traces, (traces, 1), that a source makes loud. `data` is in true amplitudes."""
    data = data * live / ((data * live).abs().max() + LEAST_POWER)
    spectra = cell_power(analyse(data), live_share(live)).nanmean(1)
    energy = spectra.sum(1, keepdim=True)
    return from_sources(source_gain(data, spectra) > 0, energy) & (energy > LOUD * usual(energy))


def best_aligned(others: Tensor, data: Tensor) -> Tensor:
    """Each trace of `others`, shifted by the whole number of samples that makes it most like that of `data`."""
    lags = _at_lags(_padded_spectra(data) * _padded_spectra(others).conj())[:, ::2].abs().argmax(1, keepdim=True)
    place = torch.arange(data.shape[1], device=data.device) + 2 * LONGEST_LAG - lags
    return F.pad(others, (LONGEST_LAG, LONGEST_LAG)).gather(1, place)
