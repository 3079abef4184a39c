"""Ground roll and linear noise: the waves of a gather whose apparent velocity lies in a fan.

A slant stack finds their coherent part. The rest is a power for each trace, time and frequency, as trace noise is: what each
receiver adds to the waves, and loud packets that travel at the fan's velocities. The filter for trace noise takes that out.
"""

import math
from collections.abc import Iterable

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.axes import Array, spacing_of
from ...dsp.filters import box_mean, box_means, nanmedian, ramp, ramped, sine_bell
from ...dsp.frames import in_stretches, strided_starts
from ...dsp.resampling import stretched
from ...dsp.spectra import TINY, around, frame_powers, in_frames, power_of
from ...runtime.devices import HOST, moved
from ...runtime.parallel import on_cores
from ..condition.sampling import Bands, signal_period
from ..trace_noise.cells import HOP, analyse, smoothed, synthesise
from ..trace_noise.equalize import solved
from .slant_stack import Fan, waves_of_fan

FEWEST_TRACES = 6  # design limit: fewer tell no velocity
SLOWEST = 200.0  # samples a trace: a wave that takes longer is on one trace at a time
LONGEST_PERIOD = 24  # samples: finer data are resampled, so that a frame of trace noise holds a few periods
# These were chosen on generated shots, with public ones in view.
WINDOW, ROOM = 24, 1.35  # traces of a slant stack; and times the record's length, for waves that run out of it
LEFT_OUT = 1e-3  # of the power, at the highest frequencies
BALANCE = 0.3  # the exponent of a gain, without which first breaks outweigh all else
PRESENT = 0.03, 0.25  # of the local power, which the waves must explain to go at all, and to go whole
UNEVEN = 0.03  # of the waves' power is a receiver's own
USUAL_REACH, PACKET_REACH, OVER_USUAL = 12, 2, 2.5  # traces to each side; and times the usual power, from which a packet counts
STEEP = 6.0, 12.0  # samples a trace, from which frames tell a packet's path from a reflection's
ROUNDS = 3
FRAME = 32, 48  # traces and samples of a local f-k spectrum


def _along(power: Tensor, places: Tensor, slownesses: Iterable[float], reach: int) -> Tensor:
    """Of (traces, frames, ...) power, the greatest of the running medians across traces along these slownesses."""
    last, times, most = len(power) - 1, torch.arange(power.shape[1], device=power.device), torch.zeros_like(power)
    near = torch.arange(last + 1, device=power.device)[:, None] + torch.arange(
        -min(reach, last), min(reach, last) + 1, device=power.device
    )
    near = last - (last - near.abs()).abs()
    for slowness in slownesses:
        frames = times[:, None] + (slowness / HOP * (places[near] - places[:, None])).round().long()[:, None]
        most = most.maximum(nanmedian(power[near[:, None], frames.clamp(0, len(times) - 1)].movedim(2, -1)))
    return most


def _usual(power: Tensor, places: Tensor, fan: Fan) -> Tensor:
    """The power of what is faster than the fan, or runs the other way."""
    count = min(math.ceil(fan.low * USUAL_REACH / HOP / 2), 3)
    others = [-sign * each for sign in fan.signs if -sign not in fan.signs for each in _slownesses(fan)]
    return _along(power, places, [0.8 * fan.low * step / count for step in range(-count, count + 1)] + others, USUAL_REACH)


def _slownesses(fan: Fan) -> list[float]:
    return [fan.low * (fan.high / fan.low) ** (step / 5) for step in range(1, 6)]


def _slant_stacked(data: Tensor, live: Tensor, places: Tensor, fan: Fan) -> Tensor:
    samples, size = data.shape[1], min(WINDOW, len(data))
    usual = _usual(box_mean(in_stretches(data.square(), HOP).mean(2), 1, 1), places, fan)
    usual = box_means((usual / (usual[usual > 0].median().nan_to_num(1)) + 1).log(), (2, 2))
    gain, length = (-BALANCE * stretched(usual, HOP * usual.shape[1])[:, :samples]).exp(), 16 * math.ceil(samples * ROOM / 16)
    gained, known = (F.pad(each, (0, length - samples)) for each in (data * gain, live))
    spectrum = power_of(torch.fft.rfft(gained))
    below = (spectrum / (spectrum.sum(1, keepdim=True) + TINY**2)).mean(0).cumsum(0)
    middle, count = (max(int((below < share * below[-1]).sum()), 4) for share in (0.5, 1 - LEFT_OUT))
    parts = [slice(start, start + size) for start in strided_starts(len(data), size, 2 * size // 3)]
    found = on_cores(
        lambda part: waves_of_fan(gained[part], known[part], places[part], fan, count, length / middle), parts, data.device
    )
    bell, waves, cover = sine_bell(size, data.device).square()[:, None], torch.zeros_like(data), data.new_zeros(len(data), 1)
    for part, each in zip(parts, found, strict=True):
        waves[part] += bell * each[:, :samples]
        cover[part] += bell
    return waves / (cover * gain) * live


def _sharpened(data: Tensor, waves: Tensor, fan: Fan) -> Tensor:
    """Whole traces can't say when a reflection passes. Local f-k spectra can, and it gets back what the waves took of it."""
    wavenumber = torch.fft.fftfreq(FRAME[0], device=data.device)[:, None]
    is_fast = ramped(fan.low * torch.fft.rfftfreq(FRAME[1], device=data.device) - wavenumber.abs(), -1 / FRAME[0], 1 / FRAME[0])
    rest = data - waves
    kept, taken = (frame_powers(each, FRAME) for each in (rest, waves))
    back = in_frames(lambda _: is_fast * kept / (kept + around(taken) + TINY**2), FRAME, waves)
    return waves - back + in_frames(lambda _: (1 - is_fast) * taken / (taken + around(kept) + TINY**2), FRAME, rest)


def _with_incoherent(data: Tensor, waves: Tensor, places: Tensor, fan: Fan) -> Tensor:
    spectra, found = analyse(data), analyse(waves)
    before, after = (box_mean(smoothed(power_of(each)), 1, 0) for each in (spectra, spectra - found))
    found = found * ramped(1 - after / (before + TINY**2), *PRESENT)
    rest = spectra - found
    power, coherent = smoothed(power_of(rest)), smoothed(power_of(found))
    usual = _usual(power, places, fan)
    excess, packets = (power - OVER_USUAL * usual).clamp(min=0), torch.zeros_like(power)
    for slowness in _slownesses(fan):
        if weight := ramp(slowness, *STEEP):
            along = _along(excess + coherent, places, [sign * slowness for sign in fan.signs], PACKET_REACH)
            packets = packets.maximum(2 * weight * along)
    noise = UNEVEN * coherent + excess.minimum(packets)
    pilot, is_wanted = rest * usual / (usual + noise + TINY**2), noise > 0.02 * power
    for _ in range(ROUNDS):
        pilot = rest - noise * solved(rest, pilot, noise, is_wanted, False)[0]
    return synthesise(spectra - pilot, data.shape[1])


def _waves_in(data: Tensor, live: Tensor, places: Tensor, fan: Fan) -> Tensor:
    waves = _sharpened(data, _with_incoherent(data, _slant_stacked(data, live, places, fan), places, fan), fan) * live
    # A frame is too long to keep the waves out of the silence ahead of a first break.
    before, after = (box_mean(each.square(), LONGEST_PERIOD // 4, 1) for each in (data, data - waves))
    return waves * box_mean(1 - ramped(after / (before + TINY**2), 2, 5), LONGEST_PERIOD // 8, 1)


def find_waves(data: Tensor, live: Tensor, places: Array, fan: Fan, device: torch.device = HOST) -> Tensor:
    """Those of the fan, in a (traces, time) gather on the host, whose traces lie at these `places`. NaN is no place."""
    used, found = torch.from_numpy(np.flatnonzero(live.any(1).numpy() & np.isfinite(places))), torch.zeros_like(data)
    if len(used) < FEWEST_TRACES or not (spacing := spacing_of(places := places[used.numpy()])):
        return found
    data, live, even = data[used], live[used], torch.tensor((places - places.min()) / spacing, dtype=data.dtype)
    bands = Bands.of(data.shape[1], max(min(signal_period(data, live) / LONGEST_PERIOD, data.shape[1] / 128), 1))
    lower, present = bands.working(data, live)
    low, high = (min(each * spacing / bands.decimation, SLOWEST) for each in (fan.low, fan.high))
    if low >= high:
        return found
    there = moved([lower, present, even], device)
    (waves,) = moved([_waves_in(there[0], there[1], there[2], Fan(low, high, fan.signs))], HOST)
    return found.index_copy_(0, used, (waves if lower is data else bands.from_lower(waves, present)) * live)
