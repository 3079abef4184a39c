"""Swell noise and loud or ringing traces, attenuated only at the times and frequencies that they spoil."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..filters import box_mean, local_mean
from .loud_signal import TINY, band_gain, find_sources, from_sources, signal_gain, travels, usual
from .refill import refill
from .spectrogram import FRAME, analyse, cell_power, from_cells, live_share, power_of, synthesise

FEWEST_TRACES = 8  # with fewer, a median doesn't say what is usual
# Ratios of power to the usual, chosen on generated shots, sections and bursts.
CORE_FROM = 5.0  # throughout three cells in a row
FRINGE_FROM = 2.5
CORE_BAND_FROM = 2.5  # the same two, for the whole trace at that frequency
FRINGE_BAND_FROM = 1.3
SHORTEST = 4.0  # frames; an impulse fills 2, and a wavelet with a period of 50 samples under 3
FAINTEST = 0.01  # of the mean over all frequencies; noise-free data have no other floor
PASSES = 6


def attenuate_bursts(data: Tensor, live: Tensor) -> Tensor:
    """One (traces, time) slice in true amplitudes, less its bursts. Away from them it is returned exactly."""
    unit = (data * live).abs().max()
    if live.any(1).sum() < FEWEST_TRACES or data.shape[1] < FRAME or unit == 0:
        return data
    scaled = data * live / unit
    spectra, share = analyse(scaled), live_share(live)
    is_burst, reference = _find_bursts(scaled, live, cell_power(spectra, share), _duration(spectra))
    if not is_burst.any():
        return data
    power = box_mean(power_of(spectra), 1, 1)
    noise = (power - from_cells(reference) * share).clamp(min=0) * (from_cells(is_burst.float()) > 0)
    noise = noise * ~travels(synthesise(spectra * noise / (power + TINY), data.shape[1]), scaled)[:, None, None]
    kept = 1 - noise / (power + TINY)
    change = refill(spectra, noise.masked_fill(share < 0.1, torch.inf), kept) - spectra
    return data + synthesise(change * (noise > 0), data.shape[1]) * live * unit


def _find_bursts(data: Tensor, live: Tensor, power: Tensor, duration: Tensor) -> tuple[Tensor, Tensor]:
    """Which cells are spoiled, and the power that they would have had.

    A burst lasts, and stands out from the traces around both at its own time and in the whole trace's spectrum,
    which moveout doesn't change. Bursts that are found leave the reference, which uncovers those that they hid.
    """
    # Undoing the decay that all traces share lets late times count in the whole trace's spectrum.
    cell_decay = power.mean(2, keepdim=True).sqrt().nanmean(0, keepdim=True)
    bands = (power / cell_decay.clamp(min=1e-4 * cell_decay.nan_to_num(0).max()).square()).nanmean(1)
    sources = find_sources(data, power.nanmean(1))
    is_source = from_sources(sources, power.nanmean(1)) & from_sources(sources, bands)
    decay = local_mean(data.abs().sum(0, keepdim=True) / live.sum(0).clamp(min=1), live.amax(0, keepdim=True), (0, FRAME // 2))
    alike_gain = signal_gain(data / decay.clamp(min=1e-4 * decay.max()), live)[:, None]
    known = power.nan_to_num(0)
    lasting = -F.max_pool2d(-F.pad(known, (0, 0, 1, 1), mode="constant"), (3, 1), 1)
    is_steady = duration > SHORTEST

    is_burst, reference = torch.zeros_like(power, dtype=torch.bool), torch.full_like(power, torch.nan)
    for _ in range(PASSES):
        band_reference = _with_floor(_usual_without(bands, is_burst.any(1)))
        band_excess = (bands / band_reference).masked_fill(is_source, 0)
        fringe_gain = band_gain(bands, band_reference)[:, None].clamp(min=1).minimum(alike_gain)
        gain = alike_gain.minimum(2 * fringe_gain)
        is_suspect = band_excess > CORE_BAND_FROM * gain
        if not is_suspect.any():
            break
        is_stale = is_burst.any(0) | reference.isnan().all(0)
        reference[:, is_stale] = _usual_without(power[:, is_stale], is_burst[:, is_stale])
        floored = _with_floor(reference)
        is_core = is_suspect[:, None] & is_steady & (lasting > CORE_FROM * gain[..., None] * floored)
        is_fringe = (band_excess > FRINGE_BAND_FROM * fringe_gain)[:, None] & (
            power > FRINGE_FROM * fringe_gain[..., None] * floored
        )
        is_burst, before = _grow(is_burst | is_core, is_fringe), is_burst
        if torch.equal(is_burst, before):
            break
    return is_burst, reference.nan_to_num(0)


def _duration(spectra: Tensor) -> Tensor:
    """Over how many frames the energy around each cell is spread: (sum P)^2 / sum P^2."""
    power = F.avg_pool2d(power_of(spectra), (1, 3), (1, 2), (0, 1))
    power[:, 0] = power[:, -1] = 0
    power = power / (power.amax(1, keepdim=True) + TINY)
    total, squares = (F.avg_pool2d(values, (13, 1), (2, 1), (6, 0), divisor_override=1) for values in (power, power.square()))
    return total.square() / squares


def _usual_without(power: Tensor, is_left_out: Tensor) -> Tensor:
    return usual(power.masked_fill(is_left_out, torch.nan))


def _with_floor(reference: Tensor) -> Tensor:
    return reference + FAINTEST * reference.nanmean(-1, keepdim=True)


def _grow(region: Tensor, allowed: Tensor) -> Tensor:
    """Extend `region` by two steps along each axis, through `allowed` cells."""
    for dim in 2 * (1, 2, 0):
        moved = region.movedim(dim, -1)
        beside = F.pad(moved[..., 1:], (0, 1)) | F.pad(moved[..., :-1], (1, 0))
        region = region | (beside.movedim(-1, dim) & allowed)
    return region
