"""Generated trace noise: receivers with their own levels, bands and gusts, bad traces, bursts, blending, spikes and drift.

Most kinds are stationary waves with a spectrum for each trace, times an envelope, so their power in every cell is known.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.axes import Shape
from s2swtv.dsp.filters import resample
from s2swtv.dsp.spectra import power_of
from s2swtv.method.trace_noise.cells import FRAME, analyse, frame_means, smoothed
from s2swtv.programs.wavelets import log_uniform, smeared

from .noises import smooth_field
from .resumable import generator_from

FREQUENCY = torch.linspace(0, 0.5, 2 * FRAME + 1)  # four to a frequency of a frame


class Noise(NamedTuple):
    waves: Tensor
    power: Tensor  # expected, (trace, frame, frequency)


@cache
def _leakage() -> Tensor:
    """From `FREQUENCY` to what the frequencies of a frame read."""
    response = torch.fft.fft(torch.hann_window(FRAME), 4 * FRAME).abs().square()
    fine, coarse = torch.arange(len(FREQUENCY))[:, None], 4 * torch.arange(FRAME // 2 + 1)
    both = response[(coarse - fine) % (4 * FRAME)] + response[(coarse + fine) % (4 * FRAME)]
    return both / both.sum(0)


def expected_power(envelope: Tensor, spectra: Tensor) -> Tensor:
    return frame_means(envelope.square()) * (resample(spectra, len(FREQUENCY)) @ _leakage())[:, None]


def _made(rng: Generator, envelope: Tensor, spectra: Tensor, shared: float = 0.0, reach: float = 0.0) -> Noise:
    """Neighbouring traces have the `shared` part of the power in common, over `reach` traces or a random number."""
    traces, samples = envelope.shape
    white, spectra = torch.randn(traces, 2 * samples, generator=generator_from(rng)), spectra.expand(traces, -1)
    if shared:
        dip = rng.choice([0, 0, log_uniform(rng, 0.3, 8)])
        common = smeared(rng.standard_normal(white.shape), reach or log_uniform(rng, 3, 100), dip)
        white = (1 - shared) ** 0.5 * white + shared**0.5 * torch.from_numpy(common).float()
    spectra = spectra / spectra.mean(1, keepdim=True)
    waves = torch.fft.irfft(torch.fft.rfft(white) * resample(spectra, samples + 1).sqrt())[:, :samples]
    return Noise(envelope * waves, expected_power(envelope, spectra))


def _bands(rng: Generator, count: int, peak: float) -> Tensor:
    """Spectra of one kind: white, low, around the signal's `peak`, anywhere, or ringing."""
    kind, draws = rng.choice(5, p=[0.15, 0.2, 0.3, 0.25, 0.1]), torch.from_numpy(rng.random((2, count, 1), np.float32))
    centre, width = [
        (0 * draws[0], 5 + draws[1]),
        (0.03 * draws[0] * rng.random(), log_uniform(rng, 0.01, 0.08) * (0.7 + draws[1])),
        (peak * 3 ** (draws[0] - 0.5), peak * log_uniform(rng, 0.2, 1.2) * (0.6 + draws[1])),
        (log_uniform(rng, 0.15, 0.45) * draws[0], log_uniform(rng, 0.02, 0.15) * (0.4 + draws[1])),
        (0.01 + 0.35 * draws[0] ** 2, 0.004 + 0.01 * draws[1]),
    ][kind]
    return torch.exp(-(((FREQUENCY - centre) / width) ** 2)) + log_uniform(rng, 1e-6, 3e-2)


def _by_trace(rng: Generator, traces: int) -> Tensor:
    """Random values of about unit size, (traces, 1): each trace's own, or alike in groups, or both."""
    own = torch.from_numpy(rng.standard_normal((traces, 1), np.float32))
    groups = smooth_field(rng, (traces, 1), (round(traces / log_uniform(rng, 2, 14)) + 2, 1))
    angle = rng.choice([0, rng.uniform(0, np.pi / 2)], p=[0.35, 0.65])
    return np.cos(angle) * own + np.sin(angle) * groups


def _gusts(rng: Generator, shape: Shape) -> Tensor:
    knots = -(-shape[0] // int(rng.choice([1, 1, 3, 10]))), round(shape[1] / log_uniform(rng, 25, 200)) + 1
    return torch.exp(rng.choice([0, rng.uniform(0.1, 0.8)]) * smooth_field(rng, shape, knots))


def _receivers(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    level, spectra = torch.exp(rng.uniform(0.15, 1.6) * _by_trace(rng, shape[0])), _bands(rng, rng.choice([1, shape[0]]), peak)
    knots = -(-shape[0] // int(rng.choice([1, 1, 3, 8]))), int(rng.integers(4, 30))
    spectra = spectra * torch.exp(rng.choice([0, rng.uniform(0.3, 1.5)]) * smooth_field(rng, (shape[0], len(FREQUENCY)), knots))
    envelope = level * _gusts(rng, shape)
    return _made(rng, size * envelope / envelope.square().mean().sqrt(), spectra, rng.choice([0, 0, rng.uniform(0, 0.7)]))


def _bad_traces(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    chance = _by_trace(rng, shape[0])
    is_bad = chance >= chance.quantile(1 - rng.choice([log_uniform(rng, 0.01, 0.2), rng.uniform(0.1, 0.65)]))
    level = size * is_bad * torch.exp(rng.choice([0, 0.7]) * _by_trace(rng, shape[0]))
    spectra = _bands(rng, rng.choice([1, shape[0]]), peak)
    return _made(rng, level * _gusts(rng, shape), spectra, rng.choice([0, 0, rng.uniform(0, 0.6)]))


def _bursts(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    trace, time, power = torch.arange(shape[0])[:, None], torch.arange(shape[1]), torch.zeros(shape)
    width, length = rng.choice([log_uniform(rng, 0.3, 2), rng.uniform(1, 6)]), log_uniform(rng, 30, 200)
    for _ in range(1 + int(log_uniform(rng, 0.03, 0.5) * shape[0] * shape[1] / (2 + width) / (40 + length))):
        across = (trace - int(rng.integers(shape[0]))) / (width * log_uniform(rng, 0.5, 1.6))
        along = (time - rng.uniform(0, shape[1])) / (length * log_uniform(rng, 0.6, 1.6))
        power += log_uniform(rng, 0.1, 1) * torch.exp(-2 * across**2) * torch.exp(-2 * along**2)
    spectra = (
        _bands(rng, 1, peak) if rng.random() < 0.35 else torch.exp(-((FREQUENCY / log_uniform(rng, 0.012, 0.05)) ** 2))[None]
    )
    return _made(rng, size * power.sqrt(), spectra + 1e-9, rng.choice([0, rng.uniform(0.2, 0.9), rng.uniform(0.6, 0.9)]))


def swell(rng: Generator, shape: Shape) -> Noise:
    """Many bursts under the signal's band, each on one to three traces that share little of it. Most have one size."""
    power, time = torch.zeros(shape), torch.arange(shape[1])
    length, spread = log_uniform(rng, 40, 220), rng.uniform(0.2, 0.9)
    for _ in range(1 + int(log_uniform(rng, 0.02, 0.3) * shape[0] * (shape[1] + length) / 2 / length)):
        first, along = int(rng.integers(shape[0])), (time - rng.uniform(0, shape[1])) / (length * log_uniform(rng, 0.5, 1.6))
        power[first : first + int(rng.integers(1, 4))] += (
            rng.lognormal(0, 2 * spread) * torch.cos(along.clamp(-0.5, 0.5) * torch.pi) ** 4
        )
    centres = torch.from_numpy(rng.uniform(0.005, rng.uniform(0.02, 0.05), (shape[0], 1))).float()
    spectra = torch.exp(-(((FREQUENCY - centres) / (centres * rng.uniform(0.3, 0.9) + 0.002)) ** 2)) + 1e-9
    return _made(rng, log_uniform(rng, 0.7, 25) * power.sqrt(), spectra, rng.choice([0, 0, rng.uniform(0, 0.6)]))


def _as_recorded(waves: Tensor) -> Noise:
    """Noise so brief that only its own cells say what power it has."""
    return Noise(waves, smoothed(power_of(analyse(waves))))


def packets(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    """Brief bursts at any frequency. Each is on one trace, or on two or three, which share much or all of it."""
    time, waves, length = torch.arange(shape[1]), torch.zeros(shape), log_uniform(rng, 6, 50)
    widest, shared = int(rng.choice([1, 2, 3, 3])), rng.choice([1, 1, rng.uniform(0.3, 1)])
    for _ in range(1 + int(log_uniform(rng, 0.02, 0.5) * shape[0] * shape[1] / 200)):
        rows = waves[(first := int(rng.integers(shape[0]))) : first + int(rng.integers(widest)) + 1]
        envelope = torch.exp(-(((time - rng.uniform(0, shape[1])) / (length * log_uniform(rng, 0.5, 2))) ** 2))
        centre = min(peak * log_uniform(rng, 0.4, 2), 0.25)
        band = (FREQUENCY / centre) ** 4 * torch.exp(-2 * (FREQUENCY / centre) ** 2) + 1e-9
        drawn = _made(rng, envelope.expand(len(rows) + 1, -1), band[None]).waves
        rows += size * log_uniform(rng, 0.4, 1) * (shared**0.5 * drawn[:1] + (1 - shared) ** 0.5 * drawn[1:])
    return _as_recorded(waves)


def blending(rng: Generator, clean: Tensor) -> Noise:
    """Other shots, in a gather of one receiver: traces like its own, each at a time of its own."""
    (traces, samples), waves = clean.shape, torch.zeros_like(clean)
    chance, place = rng.choice([1, rng.uniform(0.2, 1)]), torch.arange(traces)
    for side in (-1, 1)[: rng.integers(1, 3)]:
        other = clean[(place + side * int(rng.choice([1, int(rng.integers(traces))]))) % traces]
        earliest, latest = np.sort(rng.uniform(0, 0.25, 2)).tolist()
        delays = side * torch.from_numpy(rng.uniform(earliest, latest + 0.6, (traces, 1))) * samples
        source = torch.arange(samples) - delays.long()
        is_fired = torch.from_numpy(rng.random((traces, 1)) < chance)
        waves += other.gather(1, source.clamp(0, samples - 1)) * (source >= 0) * (source < samples) * is_fired
    return _as_recorded(rng.choice([1, log_uniform(rng, 0.3, 2)]) * waves)


def _source(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    """A pump or a road beside the line. It lasts, and its slow waves reach a few receivers."""
    distance = (torch.arange(shape[0])[:, None] - rng.uniform(0, shape[0])).hypot(torch.tensor(rng.uniform(0.2, 3)))
    fading = torch.exp(
        -((distance / log_uniform(rng, 1.5, 12)) ** rng.uniform(1, 4)) + 0.3 * rng.random() * _by_trace(rng, shape[0])
    )
    envelope, spectra = size * fading * _gusts(rng, (1, shape[1])), _bands(rng, 1, peak)
    scattered, share = _made(rng, envelope, spectra), log_uniform(rng, 0.03, 0.7)
    emitted = _made(rng, torch.ones(1, 2 * shape[1]), spectra).waves
    delays = torch.exp(-2j * torch.pi * torch.fft.rfftfreq(2 * shape[1]) * distance * log_uniform(rng, 1, 20))
    direct = envelope * torch.fft.irfft(torch.fft.rfft(emitted) * delays)[:, : shape[1]]
    return Noise(share**0.5 * scattered.waves + (1 - share) ** 0.5 * direct, scattered.power)


def _low_fold(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    """Where the fold tapers, a stack's noise is louder, and shared by a few traces."""
    envelope = size * torch.exp(-torch.arange(shape[0])[:, None] / log_uniform(rng, 4, 25)).expand(shape)
    spectra = torch.exp(-(((FREQUENCY - peak * log_uniform(rng, 0.7, 1.3)) / (peak * rng.uniform(0.4, 1))) ** 2))
    return _made(rng, envelope, spectra[None] + 1e-4, rng.uniform(0.3, 1), rng.uniform(1.5, 4))


def _drifts(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    """Each channel's bias, which may change slowly."""
    waves = size * smooth_field(rng, shape, (shape[0], int(rng.choice([1, 1, 2, 4]))))
    return Noise(waves, power_of(analyse(waves)))


def _spikes(rng: Generator, shape: Shape, size: float, peak: float) -> Noise:
    is_spike = rng.random(shape) < log_uniform(rng, 1e-4, 5e-3)
    spikes = torch.from_numpy(4 * size * is_spike * rng.standard_normal(shape)).float()
    return Noise(spikes, expected_power(spikes, torch.ones(shape[0], 2)))


def noise_bands(rng: Generator, shape: Shape, peak: float) -> Iterator[Noise]:
    """Wind and traffic along a spread: groups of receivers, each with a band of its own, of which neighbours share most."""
    for _ in range(1 + rng.poisson(shape[0] / 14)):
        distance = (torch.arange(shape[0])[:, None] - rng.uniform(0, shape[0])).abs() / log_uniform(rng, 2, 14)
        fading = torch.exp(-(distance ** rng.uniform(1.5, 6)) + 0.3 * rng.random() * _by_trace(rng, shape[0]))
        centre = peak * log_uniform(rng, 0.1, 1.2)
        band = torch.exp(-(((FREQUENCY - centre) / (centre * rng.uniform(0.3, 1.5))) ** 2)) + log_uniform(rng, 1e-5, 1e-2)
        envelope = log_uniform(rng, 0.3, 5) * fading * _gusts(rng, (1, shape[1])).sqrt()
        yield _made(rng, envelope, band[None], 1 - log_uniform(rng, 0.02, 0.6), log_uniform(rng, 1.5, 10))


def land_noises(rng: Generator, shape: Shape, peak: float) -> Iterator[Noise]:
    """What lasts, on many receivers of a spread, against signal of size 1."""
    for make, chance, least, most in ((_receivers, 0.7, 0.05, 2), (_bad_traces, 0.45, 0.3, 6), (_drifts, 0.15, 0.2, 3)):
        if rng.random() < chance:
            yield make(rng, shape, log_uniform(rng, least, most), peak)
    for _ in range(rng.poisson(shape[0] / 16) * (rng.random() < 0.5)):
        yield _source(rng, shape, log_uniform(rng, 0.3, 8), peak)


def trace_noises(rng: Generator, shape: Shape, size: float, peak: float) -> Iterator[Noise]:
    """One kind or several, against signal of this `size` whose `peak` frequency is given."""
    kinds = (
        (_receivers, 0.45, 0.1, 3),
        (_receivers, 0.15, 0.1, 3),
        (_bad_traces, 0.3, 0.3, 20),
        (_bursts, 0.3, 0.3, 30),
        (_bursts, 0.15, 2, 40),
        (packets, 0.35, 0.4, 15),
    )
    rarer = (
        (_spikes, 0.2, 0.5, 20),
        (_drifts, 0.06, 0.2, 10),
        (_low_fold, 0.08, 0.5, 3),
        *[(_source, 0.4, 0.2, 8)] * 4 * int(rng.random() < 0.3),
    )
    chosen = [kind for kind in (*kinds, *rarer) if rng.random() < kind[1]]
    # Alone, a faint one must be found too.
    for make, _, least, most in [chosen[rng.integers(len(chosen))]] if chosen and rng.random() < 0.35 else chosen:
        yield make(rng, shape, size * log_uniform(rng, least, most), peak)
