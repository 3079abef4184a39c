"""Generated records, with signal that is easily taken for trace noise: it is loud, local, aliased or jittered."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.axes import Shape
from s2swtv.dsp.filters import box_mean, mean_power
from s2swtv.method.noise.spectrum import draw, in_time
from s2swtv.method.trace_noise.cells import frame_means
from s2swtv.programs.wavelets import log_uniform

from .bank import SHAPE, random_cut
from .noises import changing_level, random_level, random_spectrum, smooth_field, textured, with_jitter
from .resumable import generator_from
from .trace_noises import Noise, blending, expected_power, land_noises, noise_bands, packets, swell, trace_noises

PLAIN = 0.36  # of the records are stacks or gathers with nothing odd in them
NEAR_SOURCE, SHOTS, POORLY_COUPLED = 0.25, 0.55, 0.3  # of the others
BLENDED = 0.15  # of those with trace noise
DOUBTFUL = {"faults": 0.12, "faint": 0.17, "ringing": 0.15, "rattle": 0.14, "bands": 0.21, "swell": 0.21}  # and their shares


class Record(NamedTuple):
    noisy: Tensor
    clean: Tensor
    live: Tensor
    noise_power: Tensor  # (trace, frame, frequency)
    even_power: Tensor  # the part of it that is no trace noise


def _delayed(waves: Tensor, delays: Tensor, samples: int) -> Tensor:
    """Each trace starts at its delay, with silence before."""
    length = 2 * max(samples, waves.shape[1])
    phases = torch.exp(-2j * torch.pi * torch.fft.rfftfreq(length) * delays) * (delays < samples) * (delays > -waves.shape[1])
    return torch.fft.irfft(torch.fft.rfft(waves, length) * phases)[:, :samples]


def _wave_train(rng: Generator, count: int, peak: float, periods: float) -> Tensor:
    """(count, samples): ringing that sets in at once and dies away over so many periods."""
    time, frequency = torch.arange(SHAPE[1]), torch.fft.rfftfreq(SHAPE[1])
    onset = (time * peak - 1.5).clamp(min=0)
    spikes = torch.randn(count, SHAPE[1], generator=generator_from(rng)) * (onset > 0) * torch.exp(-onset / periods)
    waves = torch.fft.irfft(torch.fft.rfft(spikes) * (frequency / peak) ** 2 * torch.exp(-((frequency / peak) ** 2)))
    return waves / (waves.abs().max() + 1e-9)


def anomaly(rng: Generator, shape: Shape, peak: float, width: float | None = None) -> Tensor:
    """A bright spot, a shadow of low frequency, or slow strain, over about `width` traces. Its peak is 1."""
    trace, time = torch.arange(shape[0])[:, None] - rng.uniform(0.1, 0.9) * shape[0], torch.arange(shape[1])
    across, kind = trace / ((width or log_uniform(rng, 3.5, 40)) / 2), rng.choice(3, p=[0.5, 0.3, 0.2])
    delay = rng.choice([0, 1, 1]) * (rng.normal(0, 0.6) * trace + rng.normal(0, 3) * across.clamp(-2, 2) ** 2)
    start = rng.uniform(0.1, 0.8) * shape[1]
    if kind == 0:
        train = _wave_train(rng, 1, peak * log_uniform(rng, 0.25, 1.2), log_uniform(rng, 0.2, 4))
        waves = _delayed(train, delay + start - 20, shape[1])
    elif kind == 1:
        cycles = min(peak * log_uniform(rng, 0.15, 0.8), 0.1) * (time - delay) + rng.random()
        waves = torch.sin(2 * torch.pi * cycles) * torch.exp(-(((time - start) / log_uniform(rng, 20, 150)) ** 2))
    else:
        history = smooth_field(rng, (1, shape[1]), (1, int(rng.integers(2, 6))))
        waves = (history - history[0, 0]) * (torch.tanh(across * rng.uniform(1, 4)) if rng.random() < 0.5 else 1)
    waves = waves * torch.exp(-(across.abs() ** rng.choice([2, 2, 4, 20])))
    return waves / (waves.abs().max() + 1e-9)


def _steep_event(rng: Generator, shape: Shape, peak: float) -> Tensor:
    """So slow that it may be on one trace at a time, as an air wave is."""
    distance = torch.arange(shape[0])[:, None] - rng.uniform(0, shape[0])
    distance = distance.abs() if rng.random() < 0.3 else distance * rng.choice([-1, 1])
    train = _wave_train(rng, 1, min(peak * log_uniform(rng, 0.25, 1.5), 0.3), log_uniform(rng, 0.05, 1.2))
    return _delayed(train, rng.uniform(-0.2, 0.7) * shape[1] + rng.uniform(4, 36) * distance, shape[1])


def _column(rng: Generator, shape: Shape, peak: float) -> Tensor:
    """Like scatterers, one above the other, as in a pipe. Each trace of it is a filtered copy of the others."""
    trace, time = torch.arange(shape[0])[:, None] - int(rng.integers(shape[0])), torch.arange(shape[1]) - shape[1] // 2
    across, along, cycles = trace / rng.uniform(2, 7), time * peak / rng.uniform(0.5, 1.5), rng.uniform(0.3, 1.5)
    radius = torch.hypot(across * rng.choice([0.3, 1]), along)
    scatterer = torch.cos(2 * torch.pi * cycles * radius) * torch.exp(-(across**2) - along**2)
    sizes = torch.from_numpy(rng.standard_normal(shape[1]) * (rng.random(shape[1]) < log_uniform(rng, 0.02, 0.2))).float()
    return torch.fft.irfft(torch.fft.rfft(scatterer) * torch.fft.rfft(sizes), shape[1])


def _coda(rng: Generator, since: Tensor, peak: float) -> Tensor:
    """Scattered waves that no two receivers share. They set in with the shot, `since` so many samples, and die away."""
    frequency = torch.fft.rfftfreq(2 * since.shape[1]) / min(peak * log_uniform(rng, 0.4, 2), 0.3)
    white = torch.randn(len(since), 2 * since.shape[1], generator=generator_from(rng))
    waves = torch.fft.irfft(torch.fft.rfft(white) * frequency**2 * torch.exp(-(frequency**2)))[:, : since.shape[1]]
    since = since.clamp(min=0)
    return waves / waves.std() * torch.tanh(since / log_uniform(rng, 3, 40)) * torch.exp(-since / log_uniform(rng, 20, 150))


def _resonant(rng: Generator, waves: Tensor, peak: float) -> Tensor:
    """Some receivers, or all, ring at a frequency of their own, as they do where they are loosely planted."""
    draws, frequency = torch.from_numpy(rng.random((3, len(waves), 1), np.float32)), torch.fft.rfftfreq(2 * waves.shape[1])
    over = frequency / (peak * log_uniform(rng, 0.8, 3) * 2 ** (draws[0] - 0.5))
    response = 1 / (1 - over**2 + 1j * over / (0.8 + log_uniform(rng, 0.5, 6) * draws[1]))
    response = response.where(draws[2] < rng.choice([1, rng.uniform(0.05, 0.4)]), 1)
    return torch.fft.irfft(torch.fft.rfft(waves, 2 * waves.shape[1]) * response)[:, : waves.shape[1]]


def _as_shot(rng: Generator, later: Tensor, peak: float) -> Tensor:
    """With silence before first breaks, slow waves, and scattered ones beside the source. All fade with distance."""
    (traces, samples), time = later.shape, torch.arange(later.shape[1])
    offset = (torch.arange(traces)[:, None] - traces * rng.choice([rng.uniform(0, 1), rng.uniform(-0.5, 0)])).abs()
    slowness, start = log_uniform(rng, 0.5, 9), rng.choice([0, rng.uniform(0, 0.6)]) * samples
    breaks = start + slowness * (offset - offset.min()) ** rng.uniform(0.8, 1)
    rough = torch.from_numpy(rng.standard_normal((2, traces, 1), np.float32))
    shot = later * torch.sigmoid((time - breaks) * peak * 3 - 6) * (1 + (time - breaks).clamp(min=0) / 40) ** -rng.uniform(0, 1.5)
    for speed, band, chance in ((1, 1, 0.9), (rng.uniform(0.2, 0.6), 0.5, 0.5)):
        if rng.random() < chance:
            trains = _wave_train(rng, traces + 1, peak * band * log_uniform(rng, 0.6, 1.5), log_uniform(rng, 0.3, 10))
            scatter = rng.choice([0, rng.uniform(0, 0.7), log_uniform(rng, 0.5, 3)]) + rng.choice([0, 2]) * torch.exp(
                -offset / log_uniform(rng, 1, 10)
            )
            delays = start + (breaks - start) / speed + rough[0] * rng.choice([0, rng.uniform(0, 0.2)]) / peak
            shot = shot + log_uniform(rng, 2, 40) * _delayed(trains[:1] + scatter * trains[1:], delays, samples)
    if rng.random() < 0.4:
        since = time - start - (breaks - start) * rng.choice([1, rng.uniform(1, 3)])
        shot = shot + log_uniform(rng, 0.5, 10) * _coda(rng, since, peak) * torch.exp(-offset / log_uniform(rng, 3, 100))
    fading = (1 + offset / log_uniform(rng, 0.5, 10)) ** -rng.choice([0, rng.uniform(0.3, 2.2)])
    return shot * fading / fading.median() * torch.exp(rng.choice([0, 0.3, 0.6]) * rough[1])


def _near_source(rng: Generator, shape: Shape, peak: float) -> Tensor:
    """The top of a split spread: crowded, aliased hyperbolas that die away fast, on unevenly coupled receivers."""
    offset = torch.arange(shape[0])[:, None] - rng.uniform(0.1, 0.9) * shape[0]
    slowness, top, decay = log_uniform(rng, 1.5, 8), rng.choice([0, 0, rng.uniform(0, 0.4) * shape[1]]), log_uniform(rng, 25, 150)
    starts, peak = np.sort(rng.uniform(3, 3 * decay, int(rng.integers(6, 20)))), min(peak * log_uniform(rng, 0.8, 2), 0.25)
    trains, waves = _wave_train(rng, len(starts), peak, log_uniform(rng, 0.2, 2)), torch.zeros(shape)
    for start, train in zip(starts.tolist(), trains, strict=True):
        arrival = torch.hypot(torch.tensor(start), offset * slowness / (1 + start / decay * rng.uniform(0, 0.7)))
        ripple = torch.exp(rng.uniform(0, 0.7) * smooth_field(rng, (shape[0], 1), (shape[0] // 3 + 1, 1)))
        waves += _delayed(train[None], top + arrival - 1.5 / peak, shape[1]) * ripple * torch.exp(-arrival / decay)
    waves = waves / (waves.abs().max() + 1e-9)
    if rng.random() < 0.5:
        coda = _coda(rng, torch.arange(shape[1]) - top - offset.abs() * slowness, peak)
        waves += log_uniform(rng, 0.03, 0.4) * coda * torch.exp(-offset.abs() * slowness / decay * rng.uniform(1, 4))
    return with_jitter(rng, waves, 0.05, 0.15 / peak)


def reflections(rng: Generator, sections: np.ndarray, shape: Shape) -> tuple[Tensor, float]:
    """With a typical size of 1, and its peak frequency."""
    step = min(int(rng.choice([1, 1, 1, 1, 2, 3, 4])), SHAPE[0] // shape[0])
    length = round(shape[1] / rng.choice([1, 1, rng.uniform(1, 3)]))  # the rest is made by finer sampling
    clean = random_cut(rng, sections, (shape[0] * step, min(length, SHAPE[1])))[::step]
    clean = torch.cat([clean, clean.flip(1), -clean], 1)[:, :length]
    clean = torch.fft.irfft(torch.fft.rfft(torch.cat([clean, clean.flip(1)], 1)), 2 * shape[1])[:, : shape[1]] * shape[1] / length
    power = mean_power(clean, 65)[0]
    peak = float(power @ torch.linspace(0, 0.5, 65) / (power.sum() + 1e-12)) + 0.01
    return clean, peak


def as_in_field(rng: Generator, clean: Tensor, peak: float) -> Tensor:
    shape = clean.shape
    if rng.random() < NEAR_SOURCE:
        clean = clean * rng.choice([0.3, 1]) + log_uniform(rng, 8, 100) * _near_source(rng, shape, peak)
    elif rng.random() < SHOTS:
        clean = _as_shot(rng, clean, peak)
    elif rng.random() < 0.2:
        clean = clean * torch.linspace(1, -1, shape[1]).mul(rng.uniform(0, 3)).exp()
    for _ in range(rng.choice(5, p=[0.6, 0.16, 0.08, 0.08, 0.08])):
        clean = clean + log_uniform(rng, 2, 40) * _steep_event(rng, shape, peak)
    if rng.random() < 0.15:
        clean = clean * rng.choice([0.1, 1]) + sum(
            log_uniform(rng, 1, 8) * _column(rng, shape, peak) for _ in range(rng.integers(1, 6))
        )
    clean = _resonant(rng, clean, peak) if rng.random() < 0.25 else clean
    clean = with_jitter(rng, clean, 0.2, 8.0) if rng.random() < 0.35 else clean
    if rng.random() < 0.1:
        factors = rng.choice([-1, -1, 0.4, 2, 3], (shape[0], 1))
        clean = clean * torch.from_numpy(np.where(rng.random((shape[0], 1)) < 0.05, factors, 1)).float()
    for _ in range(rng.choice(3, p=[0.6, 0.25, 0.15])):
        local = log_uniform(rng, 2, 30) * anomaly(rng, shape, peak)
        clean = clean + (with_jitter(rng, local, 0.1, 1.0) if rng.random() < 0.1 else local)
    return clean * (rng.random() > 0.03)


def _coupling(rng: Generator, traces: int) -> Tensor:
    """Runs of receivers hear next to nothing, and so leave a few others with no neighbour."""
    coupling, place, longest = torch.ones(traces, 1), 0, log_uniform(rng, 1.5, 80)
    is_poor, between = bool(rng.random() < 0.4), log_uniform(rng, 4, 60)
    while place < traces:
        length = 1 + int(rng.random() * (longest if is_poor else between))
        coupling[place : place + length] = log_uniform(rng, 1e-3, 0.15) if is_poor else 1
        place, is_poor = place + length, not is_poor
    return coupling / coupling.max()


def random_record(rng: Generator, sections: np.ndarray, shape: Shape, chance: float = 0.7) -> Record:
    """It has trace noise with about that `chance`, and nearly always some that is even."""
    (clean, peak), coupling = reflections(rng, sections, shape), torch.ones(shape[0], 1)
    if rng.random() > PLAIN:
        clean = as_in_field(rng, clean, peak)
        coupling = _coupling(rng, shape[0]) if rng.random() < POORLY_COUPLED else coupling
    elif rng.random() < 0.3:
        clean = with_jitter(rng, clean, 0.05, rng.choice([0.5, 6]))
    has_trace_noise = rng.random() < chance
    spectrum = random_spectrum(rng, clean + 1e-6, 0.4)
    deviation = log_uniform(rng, 0.01, 1) if has_trace_noise else log_uniform(rng, 0.02, 2.5)
    level = deviation * random_level(rng, shape) * (rng.random() > 0.15) * coupling ** rng.choice([0, 0.5, 1])
    noise, clean = level * draw(spectrum, shape, generator_from(rng)), clean * coupling
    power = even = expected_power(level, in_time(spectrum).expand(shape[0], -1))
    kinds = [*trace_noises(rng, shape, 1.0, peak)] if has_trace_noise else []
    if has_trace_noise and rng.random() < BLENDED:
        kinds = [blending(rng, clean), *kinds[: rng.choice([0, 0, 1])]]
    for each in kinds:
        noise, power = noise + each.waves, power + each.power
    # Receivers differ in gain, and merged surveys in scale. Both act on the noise too, and so does a gain that was taken off.
    gains = torch.ones(shape)
    gains *= torch.exp(rng.choice([0, 0.3], p=[0.9, 0.1]) * torch.from_numpy(rng.standard_normal((shape[0], 1), np.float32)))
    gains *= torch.where(torch.arange(shape[0])[:, None] > rng.uniform(0, 25 * shape[0]), log_uniform(rng, 0.03, 30), 1)
    gains *= torch.linspace(1, -1, shape[1]).mul(rng.uniform(0.5, 3.5) * (rng.random() < 0.25)).exp()
    on_noise = gains * changing_level(rng, shape) if rng.random() < 0.3 else gains
    clean, noise, by_frame = clean * gains, noise * on_noise, frame_means(on_noise.square())
    return _with_mutes(rng, clean, noise, power * by_frame, even * by_frame)


def _with_mutes(rng: Generator, clean: Tensor, noise: Tensor, power: Tensor, even: Tensor) -> Record:
    live = torch.ones(shape := clean.shape)
    if rng.random() < 0.15:
        live *= torch.linspace(0, 1, shape[1]) > torch.linspace(rng.uniform(-0.3, 0.6), rng.uniform(-0.3, 0.6), shape[0])[:, None]
    if rng.random() < 0.15 and shape[0] > 8:
        live *= torch.from_numpy(rng.random((shape[0], 1)) > rng.uniform(0, 0.25))
    return Record((clean + noise) * live, clean * live, live, power, even)


def _land_signal(rng: Generator, clean: Tensor, peak: float) -> Tensor:
    """Mostly a shot, whose first arrivals may be only a little louder than the rest, on receivers that all differ."""
    if (kind := rng.random()) < 0.45:
        early = _near_source(rng, clean.shape, peak)
        has_arrived = (early.square().cumsum(1) / (0.02 * early.square().sum(1, keepdim=True) + 1e-20)).clamp(max=1)
        clean = clean * has_arrived ** rng.choice([0, 1, 1]) + log_uniform(rng, 3, 60) * early
    elif kind < 0.85:
        clean = _as_shot(rng, clean, peak)
    clean = _resonant(rng, clean, peak) if rng.random() < 0.5 else clean
    return with_jitter(rng, clean, 0.1, 2.0) if rng.random() < 0.5 else clean


def land_record(rng: Generator, sections: np.ndarray, shape: Shape) -> Record:
    """Arrivals that no neighbour predicts, under noise on most receivers. It may have had a gain."""
    clean, peak = reflections(rng, sections, shape)
    clean, spectrum = _land_signal(rng, clean, peak), random_spectrum(rng, clean + 1e-6, 0.4)
    clean = clean * _coupling(rng, shape[0]) if rng.random() < 0.12 else clean
    level = log_uniform(rng, 0.01, 0.7) * random_level(rng, shape)
    noise = level * draw(spectrum, shape, generator_from(rng))
    power = even = expected_power(level, in_time(spectrum).expand(shape[0], -1))
    kinds = [*land_noises(rng, shape, peak)] if rng.random() < 0.85 else []
    for each in kinds + ([*trace_noises(rng, shape, 1.0, peak)] if rng.random() < 0.2 else []):
        noise, power = noise + each.waves, power + each.power
    coupling = torch.from_numpy(rng.laplace(0, rng.uniform(0, 0.45), (shape[0], 1))).float().exp()
    clean, gains = clean * coupling, torch.ones(shape)
    if rng.random() < 0.35:
        gains = gains * torch.linspace(log_uniform(rng, 0.02, 0.5), 1, shape[1]) ** rng.uniform(0.5, 2)
    if rng.random() < 0.3:  # each trace was brought to one size
        gains = gains / ((gains * (clean + noise)).std(1, keepdim=True) + 1e-6)
    on_noise = gains * coupling ** rng.choice([0, 1])
    by_frame = frame_means(on_noise.square())
    return _with_mutes(rng, clean * gains, noise * on_noise, power * by_frame, even * by_frame)


def _faulted(rng: Generator, sections: np.ndarray, clean: Tensor, peak: float) -> Tensor:
    """Faults so steep that a trace lies in their plane for a while, and holds what neither neighbour does."""
    shape, trace, frequency = clean.shape, torch.arange(len(clean))[:, None], torch.fft.rfftfreq(2 * clean.shape[1]) / peak
    for _ in range(rng.integers(1, 4)):
        slope = rng.choice([-1, 1]) * log_uniform(rng, 0.005, 0.3)
        plane = rng.uniform(0, shape[0]) + slope * (torch.arange(shape[1]) - shape[1] * rng.random())
        plane = plane + rng.uniform(0, 1.5) * smooth_field(rng, (1, shape[1]), (1, 2 + shape[1] // int(rng.integers(8, 100))))
        side = torch.sigmoid((trace - plane) / log_uniform(rng, 0.01, 0.4))
        other = clean.roll(int(rng.integers(-40, 40)), 1) if rng.random() < 0.6 else reflections(rng, sections, shape)[0]
        contrasts = side.diff(dim=1, prepend=side[:, :1]) * smooth_field(rng, shape, (2, 2 + shape[1] // 20))
        echo = torch.fft.irfft(torch.fft.rfft(contrasts, 2 * shape[1]) * frequency**2 * torch.exp(-(frequency**2)))[:, : shape[1]]
        clean = clean.lerp(other, side) + rng.choice([0, 1, 1]) * rng.uniform(1, 5) * echo / (echo.abs().max() + 1e-3)
    return clean


def _distorted(rng: Generator, clean: Tensor, peak: float) -> Tensor:
    """Groups of loose receivers rattle as far as the shot shakes them."""
    rattle = _coda(rng, torch.full(clean.shape, 10.0), peak * 1.3)
    loose = smooth_field(rng, (len(clean), 1), (2 + len(clean) // int(rng.integers(1, 10)), 1)).clamp(0, 1.5)
    shaking = box_mean(box_mean(clean.square(), 10, 1), 10, 1)
    return clean + log_uniform(rng, 0.5, 3) * loose * rattle / rattle.std() * (shaking / shaking.max()).sqrt() * shaking.sqrt()


def _first_breaks(rng: Generator, shape: Shape) -> Tensor:
    offset = torch.arange(shape[0])[:, None] - shape[0] * rng.uniform(-0.3, 1.3)
    times = torch.hypot(offset * log_uniform(rng, 0.3, 4), torch.tensor(rng.uniform(3, 60)))
    return times - times.min() + rng.uniform(0, 0.4) * shape[1]


def _with_first_breaks(rng: Generator, later: Tensor, peak: float, late: Tensor) -> Tensor:
    """A marine shot, whose receivers are all alike."""
    train = _wave_train(rng, 1, peak * log_uniform(rng, 0.7, 1.5), log_uniform(rng, 0.3, 4))
    first = _delayed(train, -late[:, :1] - 1.5 / peak, later.shape[1])
    return later * torch.sigmoid(late * peak * 3 - 3) * log_uniform(rng, 0.1, 1) + log_uniform(rng, 2, 30) * first


def ringing(rng: Generator, shape: Shape, peak: float) -> Tensor:
    """A vibrator's record after gain. Waves cross the spread at all times, as steadily as noise, on receivers that all differ."""
    offset, waves = torch.arange(shape[0])[:, None] - rng.uniform(0, 1) * shape[0], torch.zeros(shape)
    frequency, width = torch.fft.rfftfreq(4 * shape[1]) / peak, rng.uniform(0.2, 0.7)
    for _ in range(rng.integers(2, 7)):
        band = torch.exp(-(((frequency - log_uniform(rng, 0.7, 1.4)) / width) ** 2))
        distance = (offset - rng.choice([0, 1]) * rng.uniform(-1, 1) * shape[0]).hypot(torch.tensor(log_uniform(rng, 2, 40)))
        delays = rng.choice([-1, 1, 1, 1]) * log_uniform(rng, 0.05, 0.7) * distance
        source = torch.fft.rfft(torch.randn(4 * shape[1], generator=generator_from(rng))) * band
        wave = torch.fft.irfft(source * torch.exp(-2j * torch.pi * frequency * delays))[:, : shape[1]]
        knots = 2 + shape[0] // int(rng.integers(8, 40)), 2 + shape[1] // int(rng.integers(60, 400))
        waves += wave / wave.std() * torch.exp(rng.uniform(0.2, 0.8) * smooth_field(rng, shape, knots))
    coupling = torch.exp(rng.uniform(0.1, 0.6) * smooth_field(rng, offset.shape, (2 + shape[0] // int(rng.integers(1, 8)), 1)))
    waves = with_jitter(rng, _resonant(rng, waves, peak) if rng.random() < 0.6 else waves, 0.2, 0.15 / peak) * coupling
    return waves / waves.std()


def doubtful_record(rng: Generator, sections: np.ndarray, shape: Shape) -> Record:
    """Signal that is on one trace alone, or noise that many share."""
    (clean, peak), kind = reflections(rng, sections, shape), rng.choice([*DOUBTFUL], p=[*DOUBTFUL.values()])
    spectrum, level = random_spectrum(rng, clean + 1e-6, 0.3), log_uniform(rng, 0.005, 0.3) * torch.ones(shape)
    if kind == "faults":
        clean, kinds = _faulted(rng, sections, clean, peak), [*trace_noises(rng, shape, 1.0, peak)] * (rng.random() < 0.25)
    elif kind == "faint":  # bursts, which barely stand out of the detail of real rock
        clean = textured(rng, _faulted(rng, sections, clean, peak) if rng.random() < 0.4 else clean)
        kinds = [packets(rng, shape, log_uniform(rng, 0.4, 3), peak)] * (rng.random() < 0.8)
    elif kind == "ringing":
        clean = ringing(rng, shape, peak) + rng.choice([0, 0.3, 1]) * _land_signal(rng, clean, peak)
        kinds = [Noise(0.3 * each.waves, 0.09 * each.power) for each in land_noises(rng, shape, peak)]
    elif kind == "rattle":
        early = _distorted(rng, _near_source(rng, shape, peak), peak)
        has_arrived = (early.square().cumsum(1) / (0.02 * early.square().sum(1, keepdim=True) + 1e-20)).clamp(max=1)
        clean, kinds = clean * has_arrived + log_uniform(rng, 4, 30) * early, [*land_noises(rng, shape, peak)]
    elif kind == "swell":  # which may set in with the first break
        late = torch.arange(shape[1]) - _first_breaks(rng, shape)
        clean = _land_signal(rng, clean, peak) if rng.random() < 0.4 else _with_first_breaks(rng, clean, peak, late)
        kinds = [swell(rng, shape)] * (rng.random() < 0.85)
    else:
        clean = _land_signal(rng, clean, peak) if rng.random() < 0.4 else clean
        kinds = [*noise_bands(rng, shape, peak), *(land_noises(rng, shape, peak) if rng.random() < 0.7 else ())]
    noise = level * draw(spectrum, shape, generator_from(rng))
    power = even = expected_power(level, in_time(spectrum).expand(shape[0], -1))
    return _with_mutes(rng, clean, sum((each.waves for each in kinds), noise), sum((each.power for each in kinds), power), even)
