"""The noise of a shot record. What comes and goes with the shot is none, however little its neighbours predict of it.

Once it is balanced, a raw record's coda looks like noise that traces share.
Only the true amplitudes of whole traces tell, so those are read before a block is cut into parts. The times at which nothing
has arrived yet are too few to sway a model of the whole record, so their noise is found apart.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean, box_means, local_mean, nanmedian, nanquantile, ramped, running_median
from ...dsp.frames import box_of, in_stretches
from ...dsp.resampling import pooled, stretched
from ...dsp.spectra import TINY
from ...runtime.batches import batched
from ...runtime.parameters import Settings
from .model import zones_of
from .steady import TRACES, steady_noise

STRETCH = 16  # samples: about a period, so that the short silence ahead of a near first break shows
# Design limits, in log power.
ONSET = 3.5, 5.5  # 15 to 24 dB from silence to the peak, on a quarter of the traces, make a record a shot
FALL = 2.5, 4.5  # 11 to 20 dB under the peak is its coda
UNDER_QUIET = -1.0, 0.0  # over the quiet before the onset
IN_CODA = 0.2, 0.6  # of the noise that matters in a zone
MOVEOUT = 0.1, 0.2  # samples a trace. A stack's top is flatter, and behind so flat a break the coda is far wider than noise
OVER_QUIETEST = 1.8  # times the amplitude of its quietest three periods, which noise in a narrow band can reach
MATTERS_WITHIN = 24  # samples to each side, for the share of the data that is noise

# Ahead of the first breaks.
RISE, SURE_RISE = 2.0, 3.5  # in log power, over what the trace has had so far: 9 and 15 dB
SHORTEST_QUIET, QUIET_FRAME = 32, 48  # samples to measure the noise in, and of the filter: ambient noise has narrow bands
WITNESSES = 0.25, 0.5  # of the traces around, that are as quiet: on fewer, an event can't be told from noise
MOSTLY_NOISE, AROUND = (0.3, 0.6), (12, 48)  # of the energy, within so many traces and samples


class Shot(NamedTuple):
    coda: Tensor  # from 0 to 1, (*lateral, stretches)
    times: range  # the samples that are meant

    def within(self, place: tuple[slice, ...]) -> "Shot":
        return Shot(box_of(self.coda, (*place[:-1], slice(None))), self.times[place[-1]])

    def at_samples(self, like: Tensor) -> Tensor:
        fine = stretched(self.coda, STRETCH * self.coda.shape[-1])
        return fine[..., self.times.start : self.times.stop].reshape(like.shape)


def _coda(power: Tensor, has_data: Tensor) -> Tensor:
    """A mute counts as silence here. What is weaker than the usual trace was before its onset has nothing of the shot in it."""
    logs = (power + TINY**2).log()
    peak, at = logs.max(-1, keepdim=True)
    before, smooth = logs.cummin(-1).values.gather(-1, at).where(has_data, torch.nan), box_mean(logs, 2, -1)
    onset = (logs.cummax(-1).values < peak - ONSET[0]).sum(-1, keepdim=True).where(has_data, torch.nan)
    moveout = STRETCH * (nanquantile(onset, 0.9, -2) - nanquantile(onset, 0.1, -2) + 1) / has_data.sum(-2, keepdim=True)
    is_shot = (ramped(nanquantile(peak - before, 0.75, -2), *ONSET) * ramped(moveout, *MOVEOUT)).nan_to_num(0)
    is_heard = ramped(smooth - nanquantile(before, 0.25, -2).nan_to_num(0), *UNDER_QUIET)
    return is_shot * is_heard * ramped(logs.cummax(-1).values - smooth, *FALL)


@batched
def read_shot(data: Tensor, live: Tensor) -> Shot:
    """From data in true amplitudes."""
    energy, count = (in_stretches(each, STRETCH).sum(-1) for each in (data.square() * live, live))
    return Shot(_coda(energy / count.clamp(min=1), count.sum(-1, keepdim=True) > 0), range(data.shape[-1]))


def coda_weights(level: Tensor, data: Tensor, live: Tensor, coda: Tensor) -> Tensor:
    """For each zone, from 0 to 1: how far its noise was read in the coda, where what traces share is scattered from the shot."""
    matters = live * (level.square() / (local_mean(data.square(), live, (MATTERS_WITHIN,)) + TINY)).clamp(max=1)
    shares = [(zone.of(matters) * zone.of(coda)).sum() / (zone.of(matters).sum() + TINY) for zone in zones_of(data)]
    return ramped(torch.stack(shares), *IN_CODA)


def lasting_share(level: Tensor, data: Tensor, live: Tensor, coda: Tensor) -> Tensor:
    """A factor on the level of a shot's noise, in true amplitudes. Aliased arrivals look like noise, but they come and go.

    Noise is there before them or after them, whatever gain has raised one end of the trace.
    """
    energy, present, noise = (pooled(each, -(-2 * data.shape[-1] // STRETCH)) for each in (data.square() * live, live, level))
    logs = (box_mean(energy, 2, -1) / (box_mean(present, 2, -1) + TINY) + TINY**2).log().where(present > 0.5, torch.inf)
    quiet = logs.cummin(-1).values.maximum(logs.flip(-1).cummin(-1).values.flip(-1))
    excess = ((noise + TINY).log() - quiet / 2 - math.log(OVER_QUIETEST)).relu()
    is_shot = coda.reshape(*data.shape[:-2], -1).amax(-1)[..., None, None]
    return stretched((-box_means(excess, (1, 1)) * is_shot).exp(), data.shape[-1])


@batched
def ahead_of_first_breaks(data: Tensor, live: Tensor) -> Tensor:
    """From 0 to 1, for a line in true amplitudes. It is 0 throughout unless the line is a shot."""
    time, heard = torch.arange(data.shape[1], device=data.device), live.cumsum(1)
    waves = data - nanmedian(data.where(live * (heard <= SHORTEST_QUIET) > 0, torch.nan)).nan_to_num(0)[:, None]
    logs = (box_mean(waves.square() * live, STRETCH // 2, 1) / (box_mean(live, STRETCH // 2, 1) + TINY) + TINY**2).log()
    so_far = (logs * live).cumsum(1) / heard.clamp(min=1)
    quiet = so_far.minimum(so_far.masked_fill(heard < SHORTEST_QUIET, torch.inf).cummin(1).values)
    rise = (logs - quiet) * live
    first, sure = (time.where(rise > each, len(time)).amin(1, keepdim=True).float() for each in (RISE, SURE_RISE))
    # A gust ends the quiet of one trace, and a first break that of its neighbours too.
    onset = running_median(first, 2, 0).minimum(sure).clamp(max=len(time) - 1)
    peak = logs.masked_fill((time < onset) | (live == 0), -torch.inf).amax(1, keepdim=True)
    # Noise is steady. What dies away before the onset was an event.
    fall = ((logs.masked_fill(live == 0, -torch.inf).cummax(1).values - logs).where(live * (time < onset) > 0, 0)).amax(1, True)
    jump = (peak - so_far.gather(1, onset.long())).clamp(min=0) * (fall < FALL[1])
    is_in_line = (sure - running_median(sure, 2, 0)).abs() < STRETCH
    is_shot = ramped(nanmedian((jump * is_in_line)[:, 0].where(live.any(1), torch.nan)).nan_to_num(0), *ONSET)
    # Beside the source a trace begins with its arrival, and nothing louder follows.
    has_break = ramped(jump, RISE, SURE_RISE) * (heard.gather(1, onset.long()) >= SHORTEST_QUIET)
    ahead = has_break * live * ramped(onset - time, 0, STRETCH)
    around = box_mean(F.pad((ahead > 0).float(), (0, 0, TRACES // 2, TRACES // 2)), TRACES // 2, 0)[TRACES // 2 : -TRACES // 2]
    return is_shot * ahead * ramped(around, *WITNESSES)


@batched
def noise_ahead(waves: Tensor, weights: Tensor, decimation: float, settings: Settings) -> Tensor:
    """Where events make up most of what is there, as above a far louder reflector, the rest may be their fine detail."""
    early = waves - (waves * weights).sum(1, keepdim=True) / (weights.sum(1, keepdim=True) + TINY)  # a channel's bias stays
    frame, around = 2 * round(QUIET_FRAME * decimation / 2), (AROUND[0], round(AROUND[1] * decimation))
    # A burst there may be an early arrival.
    noise = steady_noise(early, weights, torch.ones_like(early), frame, 0, replace(settings, repair=False))
    loudness = (early * weights).square().sum(1, keepdim=True) + TINY**2
    found, whole = box_means(torch.stack([noise, early * weights.square()]).square() / loudness, around)
    return noise * ramped(found / (whole + TINY**2), *MOSTLY_NOISE)
