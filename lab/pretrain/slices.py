"""Generated slices for the estimator of shared noise, each with the noise's true level and spectrum."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.filters import box_mean, filter_time, mean_power
from s2swtv.method.condition.gains import balancing_gain
from s2swtv.method.noise.spectrum import FREQUENCIES, GRID, WAVENUMBERS, draw, variance
from s2swtv.programs.wavelets import log_uniform

from .bank import SHAPE, random_cut
from .noises import ambient_spectrum, changing_level, random_level, random_spectrum, smooth_field, textured, with_jitter
from .records import as_in_field, reflections
from .resumable import generator_from

SHARED_NOISE = 0.5  # the share of slices with noise that neighbouring traces share
ONE_SIDED, AMBIENT, TAPERED = 0.3, 0.3, 0.18  # of those whose level changes


class NoisySlice(NamedTuple):
    """In the amplitudes that `gain` has equalized."""

    noisy: Tensor
    clean: Tensor
    level: Tensor
    gain: Tensor
    live: Tensor
    spectrum: Tensor


def usual_shape(rng: Generator) -> tuple[int, int]:
    traces = rng.choice([log_uniform(rng, 2, 24), rng.uniform(24, 100), rng.uniform(100, 260)], p=[0.22, 0.4, 0.38])
    samples = log_uniform(rng, 12, 100) if rng.random() < 0.15 else rng.uniform(100, 330)
    return min(round(traces), SHAPE[0]), min(round(samples), SHAPE[1])


def _live(rng: Generator, shape: tuple[int, int]) -> Tensor:
    """A top mute, dead traces, both or neither."""
    live = torch.ones(shape)
    if rng.random() < 0.15:
        live *= torch.linspace(0, 1, shape[1]) > torch.linspace(rng.uniform(-0.3, 0.7), rng.uniform(-0.3, 0.7), shape[0])[:, None]
    if rng.random() < 0.1 and shape[0] > 8:
        live *= torch.from_numpy(rng.random((shape[0], 1)) > rng.uniform(0, 0.15))
    return live


def wide_shape(rng: Generator) -> tuple[int, int]:
    return round(log_uniform(rng, 20, 160)), round(log_uniform(rng, 100, 450))


def awkward_shape(rng: Generator) -> tuple[int, int]:
    return round(log_uniform(rng, 2, 48)), min(round(log_uniform(rng, 32, 400)), SHAPE[1])


def small_shape(rng: Generator) -> tuple[int, int]:
    return round(log_uniform(rng, 3, 32)), round(log_uniform(rng, 4, 80))


def _recorded(rng: Generator, clean: Tensor, level: Tensor, live: Tensor, spectrum: Tensor) -> NoisySlice:
    noisy = (clean + level * draw(spectrum, clean.shape, generator_from(rng))) * live
    gain = balancing_gain(noisy, live)
    return NoisySlice(noisy * gain, clean * gain, level * gain, gain, live, spectrum)


def _high_cut(rng: Generator, peak: float) -> Tensor:
    """In power. Often there is none; otherwise it leaves nothing above it, or a recorder's floor."""
    if rng.random() < 0.6:
        return torch.ones_like(FREQUENCIES)
    cut = min(max(peak * rng.uniform(1.3, 5), 0.06), 0.46)
    return torch.sigmoid((cut - FREQUENCIES) / log_uniform(rng, 0.001, 0.02)) + log_uniform(rng, 1e-9, 1e-4)


def _through(passed: Tensor, spectrum: Tensor) -> Tensor:
    return spectrum * passed / variance(spectrum * passed)


def random_slice(rng: Generator, sections: np.ndarray, shape: tuple[int, int], noise_free: float) -> NoisySlice:
    clean = random_cut(rng, sections, shape)
    if rng.random() < 0.05:  # flat events, as after moveout
        clean = clean[int(clean.std(1).argmax())] * (1 + rng.choice([0, 0.2]) * smooth_field(rng, shape, (2, 8)))
    clean = with_jitter(rng, clean, 0.03, 2.0) if rng.random() < 0.12 else clean
    spectrum, level = random_spectrum(rng, clean, SHARED_NOISE), random_level(rng, shape)
    if rng.random() < 0.25:
        decay = torch.linspace(0, -rng.uniform(0, 6), shape[1]) + rng.choice([0, 0.7]) * smooth_field(rng, shape, (3, 2))
        decay = decay.exp() / (2 * decay.mean()).exp().sqrt()
        clean, level = clean * decay, level * decay ** rng.choice([0, 0, 1, 1, 0.5])
    deviation = log_uniform(rng, 0.2, 3) if rng.random() < 0.65 else log_uniform(rng, 0.01, 0.2)
    level, live = level * (0 if rng.random() < noise_free else deviation), _live(rng, shape)
    return _recorded(rng, clean, level, live, spectrum)


def small_slice(rng: Generator, sections: np.ndarray, shape: tuple[int, int]) -> NoisySlice:
    """A line of a small cube, say. Its few samples show little more than the size of a plain noise."""
    clean = random_cut(rng, sections, shape)
    spectrum = torch.ones(GRID) if rng.random() < 0.6 else random_spectrum(rng, clean, 0.2)
    return _recorded(rng, clean, torch.full(shape, log_uniform(rng, 0.1, 2)), torch.ones(shape), spectrum)


def awkward_slice(rng: Generator, sections: np.ndarray, shape: tuple[int, int]) -> NoisySlice:
    """A few raw traces with steep dips, statics and little noise. Their signal is the most easily taken for noise."""
    step = int(rng.integers(1, 5))
    clean = random_cut(rng, sections, (shape[0] * step, shape[1]))[::step]
    if rng.random() < 0.4:  # a few events that cross, at any dip
        count, trace = round(log_uniform(rng, 2, 30)), torch.arange(shape[0])[:, None] - shape[0] / 2
        peak, (times, dips, sizes) = log_uniform(rng, 0.04, 0.2), torch.rand(3, count, 1, 1, generator=generator_from(rng))
        phase = (torch.pi * (peak * (torch.arange(shape[1]) - times * shape[1]) - rng.random() * (dips - 0.5) * trace)) ** 2
        clean = ((sizes - 0.5) * (1 - 2 * phase) * torch.exp(-phase)).sum(0)
        clean = clean / (clean.std() + 1e-9)
    clean = with_jitter(rng, clean, 0.3, 4.0) if rng.random() < 0.65 else clean
    decay = torch.linspace(0, -rng.choice([0, rng.uniform(0, 6)]), shape[1]).exp()
    spectrum, live = random_spectrum(rng, clean, 0.3), _live(rng, shape)
    deviation = 0 if rng.random() < 0.25 else log_uniform(rng, 0.01, 1.5)
    level = deviation * (decay if rng.random() < 0.5 else decay.mean()) * torch.ones(shape)
    return _recorded(rng, clean * decay, level, live, spectrum)


def _crossing(rng: Generator, clean: Tensor) -> Tensor:
    """The spectrum of migration noise that decorrelates only after about ten traces, often beside noise of another kind."""
    dip, width = log_uniform(rng, 0.8, 9), log_uniform(rng, 0.024, 0.07)
    sides = [torch.exp(-(((WAVENUMBERS[:, None] + side * dip * FREQUENCIES) / width) ** 2)) for side in (-1, 1)]
    by_dip = sides[0] + sides[1] * (1 if rng.random() < 0.8 else log_uniform(rng, 0.3, 3)) + log_uniform(rng, 0.003, 0.1)
    power = by_dip * box_mean(mean_power(clean, GRID[1])[0] + 1e-12, int(rng.integers(5)), 0) + 1e-20
    other = log_uniform(rng, 0.3, 2) if rng.random() < 0.45 else log_uniform(rng, 1e-4, 0.1)
    power = power / variance(power) + other * random_spectrum(rng, clean, 0.3)
    return power / variance(power)


def _trains(rng: Generator, shape: tuple[int, int], peak: float) -> Tensor:
    """Waves that cross all traces at all times, one way or both, as in a VSP. They are as steady as noise."""
    frequency, trace = torch.fft.rfftfreq(4 * shape[1]), torch.arange(shape[0])[:, None]
    moveout = log_uniform(rng, 0.5, 5) * (trace + rng.uniform(0, 0.08) * shape[0] * smooth_field(rng, trace.shape, (3, 1)))
    band, waves = (frequency / peak) ** 2 * torch.exp(-((frequency / peak) ** 2)), torch.zeros(shape)
    for side, size in ((1, 1), (-1, rng.choice([0, 1, 1]) * log_uniform(rng, 0.15, 1))):
        source = torch.fft.rfft(torch.randn(4 * shape[1], generator=generator_from(rng))) * band
        waves += size * torch.fft.irfft(source * torch.exp(2j * torch.pi * side * frequency * moveout))[:, : shape[1]]
    return waves / waves.std()


def wide_slice(rng: Generator, sections: np.ndarray, shape: tuple[int, int]) -> NoisySlice:
    """Narrow ridges of noise and of signal, under a level that may change fast."""
    clean, peak = reflections(rng, sections, shape)
    if rng.random() < 0.04:
        clean = rng.choice([0.1, 1]) * clean + _trains(rng, shape, peak)
    clean = with_jitter(rng, clean, 0.03, 0.7) if rng.random() < 0.12 else clean
    clean = textured(rng, clean) if rng.random() < 0.6 else clean
    spectrum = _crossing(rng, clean) if rng.random() < 0.4 else random_spectrum(rng, clean, 0.75)
    level = log_uniform(rng, 0.1, 2) * (changing_level if rng.random() < 0.5 else random_level)(rng, shape)
    passed = _high_cut(rng, peak)
    clean, spectrum = filter_time(clean, passed.sqrt()), _through(passed, spectrum)
    decay = torch.linspace(0, -rng.choice([0, 0, rng.uniform(0, 6)]), shape[1]).exp()
    return _recorded(rng, clean * decay, level * decay, _live(rng, shape), spectrum)


def _near_end(rng: Generator, traces: int) -> Tensor:
    """From 1 at the first or the last trace to 0."""
    nearness = torch.exp(-((torch.arange(traces)[:, None] / rng.uniform(10, 60)) ** rng.uniform(2, 4)))
    return nearness.flip(0) if rng.random() < 0.5 else nearness


def _one_sided(rng: Generator, noise: Tensor) -> Tensor:
    """Toward the end of a migrated line, one sign of dip fades."""
    shape = 2 * len(noise), noise.shape[1]
    side = (1 + rng.choice([-1, 1]) * torch.fft.fftfreq(shape[0])[:, None].sign()) / 2
    return noise - torch.fft.irfft2(torch.fft.rfft2(noise, shape) * side, shape)[: len(noise)] * _near_end(rng, len(noise))


def _tapers(rng: Generator, shape: tuple[int, int]) -> Tensor:
    """Processing fades signal and noise alike: under a top mute, at the end of the traces, and at the end of a line."""
    trace, time, factor = torch.arange(shape[0])[:, None], torch.arange(shape[1]), torch.ones(shape)
    mute = shape[1] * rng.choice([0, 0.12]) * (1 + smooth_field(rng, trace.shape, (3, 1)))
    for inward, longest, chance in ((time - mute, 90, 0.7), (time.flip(0), 90, 0.6), (trace, 25, 0.3)):
        if rng.random() < chance:
            factor *= ((inward + 1) / log_uniform(rng, longest / 6, longest)).clamp(0, 1) ** rng.uniform(1, 2.5)
    return factor + log_uniform(rng, 0.005, 0.1)


def _flank(rng: Generator, clean: Tensor, nearness: Tensor) -> Tensor:
    """The layers steepen where `nearness` is 1. That fills one sign of dip too, and is signal."""
    clean = clean[int(clean.std(1).argmax())].expand_as(clean) if rng.random() < 0.4 else clean
    delays = (
        rng.choice([-1, 1])
        * rng.uniform(0.5, 3)
        * (nearness * torch.exp(smooth_field(rng, nearness.shape, (4, 1)) / 2)).cumsum(0)
    )
    phases = torch.exp(-2j * torch.pi * torch.fft.rfftfreq(2 * clean.shape[1]) * delays)
    moved = torch.fft.irfft(torch.fft.rfft(torch.cat([clean, clean.flip(1)], 1)) * phases)[:, : clean.shape[1]]
    return moved / (moved.square().mean().sqrt() + 1e-6)


def _with_chaos(rng: Generator, clean: Tensor) -> Tensor:
    """Patches of chaotic layers. They are louder where the layers are, which noise is not."""
    envelope = box_mean(box_mean(clean.square(), 12, 1), 4, 0).sqrt()
    detail = draw(_crossing(rng, clean) if rng.random() < 0.3 else _scattered(rng, clean), clean.shape, generator_from(rng))
    knots = 2 + int(len(clean) / log_uniform(rng, 12, 50)), 2 + int(clean.shape[1] / log_uniform(rng, 25, 100))
    patches = torch.sigmoid(4 * (smooth_field(rng, clean.shape, knots) - rng.uniform(-1, 1.2)))
    return clean + log_uniform(rng, 0.08, 0.7) * patches * envelope * detail


def _scattered(rng: Generator, clean: Tensor) -> Tensor:
    """In the signal's band, at any dip."""
    power = torch.exp(-((WAVENUMBERS[:, None] / log_uniform(rng, 0.1, 1)) ** 2)) * (mean_power(clean, GRID[1])[0] + 1e-12)
    return power / variance(power)


def _further_noises(rng: Generator, clean: Tensor, peak: float, first: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """The level and spectrum of each: a floor, another kind, ambient waves, gusts that each have their own, and faint bursts."""
    shape, size = first.shape, first.square().mean().sqrt()
    if rng.random() < 0.3:
        yield log_uniform(rng, 0.01, 0.3) * first, torch.ones(GRID)
    if rng.random() < 0.3:
        level = (first, size * torch.ones(shape), size * changing_level(rng, shape))[rng.integers(3)]
        yield log_uniform(rng, 0.05, 1.5) * level, random_spectrum(rng, clean, SHARED_NOISE)
    if rng.random() < AMBIENT:
        yield log_uniform(rng, 0.1, 2.5) * random_level(rng, shape), ambient_spectrum(rng, peak)
    for _ in range(rng.integers(2, 5) * (rng.random() < 0.15)):
        knots = 2 + int(shape[0] / log_uniform(rng, 8, 100)), 2 + int(shape[1] / log_uniform(rng, 40, 300))
        gusts = torch.exp(rng.uniform(0.2, 0.7) * smooth_field(rng, shape, knots))
        kind = random_spectrum(rng, clean, 0.8) * torch.exp(1.5 * smooth_field(rng, GRID, (6, 16)))
        yield log_uniform(rng, 0.3, 1.5) * first * gusts, kind
    if rng.random() < 0.08:
        power, time = torch.full(shape, 1e-6), torch.arange(shape[1])
        for _ in range(1 + int(log_uniform(rng, 0.05, 0.4) * shape[0])):
            packet = torch.exp(-2 * ((time - rng.uniform(0, shape[1])) / log_uniform(rng, 8, 80)) ** 2)
            power[(start := int(rng.integers(shape[0]))) : start + int(rng.integers(1, 4))] += packet
        yield log_uniform(rng, 1, 5) * size * power.sqrt(), _scattered(rng, clean)


def changing_slice(rng: Generator, sections: np.ndarray, shape: tuple[int, int]) -> NoisySlice:
    """The noise may have several kinds, each with a level of its own. The spectrum is their mean."""
    clean, peak = reflections(rng, sections, shape)
    if rng.random() < 0.18 and shape[0] > 2 and shape[1] >= 64:
        clean = as_in_field(rng, clean, peak) + 1e-4 * clean
    elif rng.random() < 0.2:
        clean = with_jitter(rng, clean, 0.03, 2.0)
    if rng.random() < 0.25:  # bright and dim zones, which the level must not follow
        clean = clean * changing_level(rng, shape)
    clean = _with_chaos(rng, clean) if rng.random() < 0.5 else textured(rng, clean)
    deviation = log_uniform(rng, 0.15, 3) if rng.random() < 0.7 else log_uniform(rng, 0.01, 0.15)
    clean = filter_time(clean, (passed := _high_cut(rng, peak)).sqrt())
    spectrum = _through(passed, _crossing(rng, clean) if rng.random() < 0.22 else random_spectrum(rng, clean, SHARED_NOISE))
    level = deviation * random_level(rng, shape) ** rng.choice([0, 1])
    level = level * changing_level(rng, shape, 2) ** rng.choice([1, 1, 1, 1, -1]) if rng.random() < 0.62 else level
    if rng.random() < 0.12:
        clean = _flank(rng, clean, nearness := _near_end(rng, shape[0]))
        level = level * (1 - rng.choice([0, 1, 1]) * rng.uniform(0.4, 0.9) * nearness)
    noise = draw(spectrum, shape, generator_from(rng))
    noise = level * (_one_sided(rng, noise) if rng.random() < ONE_SIDED else noise)
    for size, kind in _further_noises(rng, clean, peak, level):
        kind, powers = _through(passed, kind), (level.square().mean(), size.square().mean())
        noise, level = noise + size * draw(kind, shape, generator_from(rng)), level.hypot(size)
        spectrum = spectrum.lerp(kind, powers[1] / sum(powers))
    if rng.random() < 0.35:
        decay = torch.linspace(1, -1, shape[1]) * rng.uniform(0, 3) + rng.choice([0, 0, 0.7]) * smooth_field(rng, shape, (3, 2))
        on_noise = (decay * rng.choice([0, 1, 1, 0.5])).exp()
        clean, noise, level = clean * decay.exp(), noise * on_noise, level * on_noise
    if rng.random() < TAPERED:
        clean, noise, level = torch.stack([clean, noise, level]) * _tapers(rng, shape)
    live, intact = _live(rng, shape), torch.ones(shape)
    if rng.random() < 0.12:  # where trace noise was taken out, most of the rest went too
        intact = (2 * smooth_field(rng, shape, (shape[0] // 2 + 1, int(rng.integers(1, 6)))) + rng.uniform(0, 3)).clamp(0.1, 1)
    noisy = (clean + noise * intact ** rng.uniform(0.3, 1)) * live
    gain = balancing_gain(noisy, live)
    return NoisySlice(noisy * gain, clean * gain, level * gain, gain, live * intact, spectrum)
