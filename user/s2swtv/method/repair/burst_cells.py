"""Which cells of the short-time spectra bursts spoil."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import local_mean, running_max
from ...dsp.spectra import power_of
from .loud_signal import LEAST_POWER, band_gain, from_sources, signal_gain, source_gain, usual
from .spectrogram import FRAME, are_inside

# Chosen on generated shots, sections and bursts. The first four are ratios of power to the usual.
CORE_FROM = 5.0  # throughout three cells in a row
FRINGE_FROM = 2.5
CORE_BAND_FROM = 2.5  # the same two, for the whole trace at that frequency
FRINGE_BAND_FROM = 1.3
SHORTEST = 4.0  # frames; an impulse fills 2, and a wavelet with a period of 50 samples about 3
FAINTEST = 0.01  # of the mean over all frequencies; noise-free data have no other floor
WEAKEST = 1e-4  # of the loudest time; nothing weaker is raised further
TAIL_FROM = 1e-4  # of a trace's peak power: a mistake below it costs about 1% of the trace
PASSES = 6


def find_bursts(data: Tensor, live: Tensor, spectra: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """Which cells of `power` are spoiled, and the power that they would have had.

    A burst lasts, and stands out from the traces around both at its own time and in the whole trace's spectrum,
    which moveout doesn't change. Bursts that are found leave the reference, which uncovers those that they hid.
    """
    # Undoing the decay that all traces share lets late times count in the whole trace's spectrum.
    bands = _over(power, power.mean(2, keepdim=True).sqrt().nanmean(0, keepdim=True), 2).nanmean(1)
    is_from_source = _from_source(data, power, bands)
    decay = local_mean(data.abs().sum(0, keepdim=True) / live.sum(0).clamp(min=1), live.amax(0, keepdim=True), (0, FRAME // 2))
    alike_gain = signal_gain(_over(data, decay, 1), live)[:, None]
    lasting = -F.max_pool2d(-F.pad(power.nan_to_num(0), (0, 0, 1, 1)), (3, 1), 1) * (_duration(spectra, data.shape[1]) > SHORTEST)

    is_burst, reference = torch.zeros_like(power, dtype=torch.bool), torch.full_like(power, torch.nan)
    for _ in range(PASSES):
        band_reference = _with_floor(_usual_without(bands, is_burst.any(1)))
        band_excess = (bands / band_reference)[:, None] * ~is_from_source
        gain = band_gain(bands, band_reference)[:, None].clamp(min=1).minimum(alike_gain)[..., None]
        # A gain raises the signal's band more than the whole spectrum, where the noise is not raised too.
        most_gain = alike_gain[..., None].minimum(2 * gain)
        is_suspect = band_excess > CORE_BAND_FROM * most_gain
        if not is_suspect.any():
            break
        is_stale = is_burst.any(0) | reference.isnan().all(0)
        reference[:, is_stale] = _usual_without(power[:, is_stale], is_burst[:, is_stale])
        floored = _with_floor(reference)
        is_core = is_suspect & (lasting > CORE_FROM * most_gain * floored)
        is_fringe = (band_excess > FRINGE_BAND_FROM * gain) & (power > FRINGE_FROM * gain * floored)
        is_burst, before = _grow(is_burst | is_core, is_fringe), is_burst
        if torch.equal(is_burst, before):
            break
    return is_burst & reference.isfinite(), reference.nan_to_num(0)


def _from_source(data: Tensor, power: Tensor, bands: Tensor) -> Tensor:
    """The cells that a source explains. The faint ones count only in `bands`, and must fit its decay there too."""
    spectra = power.nanmean(1)
    gain = source_gain(data, spectra)
    is_nearest = (gain > 0) & (gain == running_max(gain, 3))
    is_strong = power > TAIL_FROM * power.nan_to_num(0).amax((1, 2), keepdim=True)
    return from_sources(gain > 0, spectra)[:, None] & (is_strong | from_sources(is_nearest, bands)[:, None])


def _over(values: Tensor, decay: Tensor, exponent: int) -> Tensor:
    return values / decay.clamp(min=WEAKEST * decay.nan_to_num(0).max()) ** exponent


def _duration(spectra: Tensor, samples: int) -> Tensor:
    """Over how many frames the energy around each cell is spread: (sum P)^2 / sum P^2."""
    power = F.avg_pool2d(power_of(spectra), (1, 3), (1, 2), (0, 1))
    # The mirror image beyond the ends would make one arrival two.
    power = power * are_inside(spectra, samples)
    power = power / (power.amax(1, keepdim=True) + LEAST_POWER)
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
