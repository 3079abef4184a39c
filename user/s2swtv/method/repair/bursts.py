"""Swell noise and loud or ringing traces, attenuated only at the times and frequencies that they spoil."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean, running_max
from ...dsp.spectra import power_of
from .burst_cells import find_bursts
from .loud_signal import LEAST_POWER, LOUD, band_gain, is_alike, travels
from .refill import refill
from .spectrogram import FRAME, analyse, cell_power, from_cells, live_share, synthesise

FEWEST_TRACES = 8  # with fewer, a median doesn't say what is usual
BRIEFEST = 28  # samples of effective length; a wavelet with a period of 40 samples has about as many
PLAIN_FROM = 20.0  # times the usual power, on the trace or beside it: faults and uneven receivers stay below
WIDEST_GAP = 3  # traces that the network predicts better than the refill does
HARDLY = 0.1
LEFT_IN = 16.0  # times the usual power: plain to the later repair, and harmless to the network


def attenuate_bursts(data: Tensor, live: Tensor) -> Tensor:
    """One (traces, time) slice in true amplitudes, less its bursts. Away from them it is returned exactly.

    A lone trace that is swamped throughout is only turned down, for `predict_and_repair` to replace.
    """
    unit = (data * live).abs().max()
    if live.any(1).sum() < FEWEST_TRACES or data.shape[1] < FRAME or unit == 0:
        return data
    scaled, samples = data * live / unit, data.shape[1]
    spectra, share = analyse(scaled), live_share(live)
    cells = cell_power(spectra, share)
    is_burst, reference = find_bursts(scaled, live, spectra, cells)
    if not is_burst.any():
        return data
    power = box_mean(power_of(spectra), 1, 1) + LEAST_POWER
    expected = from_cells(reference) * share
    noise = (power - expected).clamp(min=0) * (from_cells(is_burst.float()) > 0)
    noise = noise * ~_would_take_signal(scaled, spectra, noise / power, expected)[:, None, None]
    change = refill(spectra, noise.masked_fill(share < 0.1, torch.inf), 1 - noise / power) - spectra
    return data + synthesise(change * (noise > 0), samples) * _share_to_remove(cells, reference, is_burst) * live * unit


def intact_share(data: Tensor, calm: Tensor) -> Tensor:
    """How much each sample counts when the noise is measured. Where a burst was taken out, noise went with it."""
    removed, left = (box_mean(each.square(), FRAME // 4, 1) for each in (data - calm, calm))
    return torch.where(removed > left, HARDLY, 1)


def _would_take_signal(data: Tensor, spectra: Tensor, removed: Tensor, expected: Tensor) -> Tensor:
    """The traces on which this share of the spectra is an event.

    Unless it is far above the `expected` power, so is a single wavelet, and what sound traces hold there too.
    """
    samples = data.shape[1]
    part = synthesise(spectra * removed, samples)
    envelope = box_mean(F.normalize(part, dim=1, eps=LEAST_POWER).square(), 4, 1)
    is_signal = envelope.sum(1).square() < BRIEFEST * envelope.square().sum(1)
    spoiled, sound = part.any(1).nonzero()[:, 0], (data.any(1) & ~part.any(1)).nonzero()[:, 0]
    if len(spoiled) and len(sound):
        after = torch.searchsorted(sound, spoiled)
        for rank in ((after - 1).clamp(min=0), after.clamp(max=len(sound) - 1)):
            is_signal[spoiled] |= is_alike(part[spoiled], synthesise(spectra[sound[rank]] * removed[spoiled], samples))
    excess = (power_of(spectra) * removed).sum((1, 2)) / ((expected * removed).sum((1, 2)) + LEAST_POWER)
    return travels(part, data) | is_signal & (running_max(excess, 3) < PLAIN_FROM)


def _share_to_remove(power: Tensor, reference: Tensor, is_burst: Tensor) -> Tensor:
    """1 on each trace, (traces, 1), but on those that have little signal left and neighbours to predict them."""
    is_live = power.isfinite()
    is_lasting = is_burst.any(2).sum(1) > 0.5 * is_live.any(2).sum(1)
    is_broad = is_burst.sum((1, 2)) > 0.5 * is_live.sum((1, 2))
    excess = (power / reference).masked_fill(reference == 0, torch.nan).nanmedian(1).values
    is_swamped = is_lasting & (is_broad | (band_gain(power.nanmean(1), power.nanmean(1) / excess) > LOUD))
    in_wide_run = F.pad(is_swamped, (WIDEST_GAP, WIDEST_GAP)).unfold(0, WIDEST_GAP + 1, 1).all(1)
    is_lone = is_swamped & ~in_wide_run.unfold(0, WIDEST_GAP + 1, 1).any(1)
    ratio = (power.sum(2) / reference.sum(2)).nanmedian(1).values
    # A lone trace has no fringe: what grew from it into its neighbours is chance.
    is_stray = (running_max(is_lone.float(), WIDEST_GAP) > 0) & (ratio < LOUD)
    return torch.where(is_lone, 1 - (LEFT_IN / ratio).sqrt().clamp(max=1), ~is_stray)[:, None]
