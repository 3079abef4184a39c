"""Generated noise: its f-k spectra, and how its level varies. Frequencies are in cycles a sample."""

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.filters import box_mean, mean_power
from s2swtv.dsp.resampling import interpolation
from s2swtv.method.noise.spectrum import FREQUENCIES, GRID, WAVENUMBERS, grid_for, variance
from s2swtv.programs.wavelets import log_uniform

from .resumable import generator_from


def smooth_field(rng: Generator, shape: tuple[int, ...], knots: tuple[int, int]) -> Tensor:
    """A random plane of about unit size, through `knots` values on each axis."""
    values = torch.from_numpy(rng.standard_normal((1, 1, *knots), np.float32))
    return F.interpolate(values, shape, mode="bicubic", align_corners=True)[0, 0]


def _by_frequency(rng: Generator, signal: Tensor, is_migrated: bool) -> Tensor:
    """White, sloping, in any band, in the signal's band, or with the signal's own spectrum."""
    chances = [0.08, 0.07, 0.2, 0.2, 0.45] if is_migrated else [0.36, 0.1, 0.14, 0.3, 0.1]
    kind = rng.choice(["white", "sloping", "band", "signal's band", "signal's"], p=chances)
    if kind == "white":
        return torch.ones_like(signal)
    if kind == "sloping":
        return (FREQUENCIES + 0.02) ** rng.uniform(-2, 1)
    if kind == "signal's":
        return box_mean(signal, int(rng.integers(4)), 0) ** rng.choice([1, rng.uniform(0.4, 1.2)])
    middle = float((signal * FREQUENCIES).sum() / signal.sum()) * log_uniform(rng, 0.7, 1.4)
    middle, reach = (
        (rng.uniform(0.03, 0.35), log_uniform(rng, 0.02, 0.25)) if kind == "band" else (middle, log_uniform(rng, 0.02, 0.15))
    )
    power = torch.sigmoid((reach - (FREQUENCIES - middle).abs()) / log_uniform(rng, 0.002, 0.02))
    return power + (log_uniform(rng, 1e-3, 0.3) if rng.random() < 0.25 else 0)


def _by_wavenumber(rng: Generator) -> Tensor:
    """Noise that neighbouring traces share: mixed, cut off, limited in dip, or steep and crossing."""
    k, f = WAVENUMBERS[:, None], FREQUENCIES
    kind = rng.choice(["smoothed", "averaged", "decaying", "cut", "cone", "crossing"], p=[0.2, 0.07, 0.1, 0.15, 0.23, 0.25])
    if kind == "smoothed":
        power = torch.exp(-0.5 * (k / log_uniform(rng, 0.08, 0.35)) ** 2)
    elif kind == "averaged":
        power = (torch.sinc(k * int(rng.integers(2, 6))) / torch.sinc(k)) ** 2
    elif kind == "decaying":
        memory = rng.uniform(0.2, 0.8)
        power = (1 - memory) ** 2 / (1 + memory**2 - 2 * memory * torch.cos(2 * torch.pi * k))
    elif kind == "cut":
        power = 1 / (1 + (k.abs() / rng.uniform(0.15, 0.45)) ** rng.uniform(3, 14))
    elif kind == "cone":
        power = 1 / (1 + (k.abs() / (log_uniform(rng, 1.1, 5) * f + 0.005)) ** rng.uniform(3, 12))
    else:
        dip, width = log_uniform(rng, 1, 5), log_uniform(rng, 0.03, 0.12) * (1 + rng.choice([0, 4]) * f)
        sides = [torch.exp(-((((k + side * dip * f + 0.5) % 1 - 0.5) / width) ** 2)) for side in (-1, 1)]
        power = (sides[0] + sides[1] * (1 if rng.random() < 0.7 else log_uniform(rng, 0.2, 5))) * (
            1 if rng.random() < 0.5 else dip * f < 0.55
        )
        power = power + log_uniform(rng, 0.01, 0.4)
    return power + (log_uniform(rng, 1e-3, 0.3) if rng.random() < 0.3 else 1e-5)


def random_spectrum(rng: Generator, clean: Tensor, shared: float) -> Tensor:
    """With a variance of 1. Neighbouring traces share the noise with the probability `shared`."""
    signal = mean_power(clean, GRID[1])[0] + 1e-12

    def component(is_shared: bool) -> Tensor:
        power = _by_frequency(rng, signal, is_shared) * (_by_wavenumber(rng) if is_shared else torch.ones(GRID)) + 1e-20
        if rng.random() < (0.35 if is_shared else 0.12):
            knots = int(rng.integers(2, 9)) if is_shared else 1, int(rng.integers(3, 24))
            power = power * torch.exp(rng.uniform(0.2, 1) * smooth_field(rng, GRID, knots))
        return power / variance(power)

    is_shared = rng.random() < shared
    spectrum = component(is_shared)
    if rng.random() < (0.4 if is_shared else 0.1):
        spectrum = spectrum + log_uniform(rng, 0.01, 1) * component(is_shared and rng.random() < 0.3)
    return spectrum / variance(spectrum)


def ambient_spectrum(rng: Generator, peak: float) -> Tensor:
    """Wind, surf and traffic: slow waves under the signal's band, which neighbours share, often with more from one side."""
    centre, k = peak * log_uniform(rng, 0.08, 0.6), WAVENUMBERS[:, None]
    band = torch.exp(-(((FREQUENCIES - centre) / (centre * rng.uniform(0.4, 1.2) + 0.003)) ** 2))
    band = band + log_uniform(rng, 1e-4, 0.03) / (1 + (FREQUENCIES / (log_uniform(rng, 2, 10) * centre)) ** 4)
    dip, width = rng.normal(0, 2.5) * FREQUENCIES, log_uniform(rng, 0.025, 0.15) + rng.uniform(0, 2) * FREQUENCIES
    power = band * (torch.exp(-(((k - dip) / width) ** 2)) + log_uniform(rng, 1e-3, 0.1))
    return power / variance(power)


def random_level(rng: Generator, shape: tuple[int, ...]) -> Tensor:
    """With an rms of 1: even, or changing with trace, with time, in patches, or from each trace to the next."""
    log_level = torch.zeros(shape)
    if rng.random() < 0.4:
        for knots in ((int(rng.integers(2, 8)), 1), (1, int(rng.integers(2, 5))), (3, 3)):
            log_level += (rng.random() < 0.45) * rng.uniform(0.1, 0.6) * smooth_field(rng, shape, knots)
        log_level += (
            (rng.random() < 0.3) * rng.uniform(0.05, 0.3) * smooth_field(rng, shape, (shape[0] // int(rng.integers(1, 5)) + 1, 1))
        )
    level = log_level.exp()
    return level / level.square().mean().sqrt()


def changing_level(rng: Generator, shape: tuple[int, ...], narrowest: float = 3) -> Tensor:
    """With an rms of 1. It rises or falls with time, grows toward an edge, passes along the line, or lies in patches."""
    trace, time = torch.arange(shape[0])[:, None], torch.linspace(0, 1, shape[1])

    def trend() -> Tensor:
        return torch.exp(rng.uniform(-1.5, 2.5) * time ** log_uniform(rng, 0.5, 2))

    def taper() -> Tensor:
        inward = (trace if rng.random() < 0.5 else trace.flip(0)) / log_uniform(rng, 3, 40)
        return 1 + log_uniform(rng, 0.5, 6) * torch.exp(-(inward ** rng.uniform(1, 2)))

    def passing() -> Tensor:
        centre = shape[0] * (rng.random() + rng.choice([0, 1, 1]) * rng.uniform(-1, 1) * (time - 0.5))
        return 1 + log_uniform(rng, 0.7, 8) * torch.exp(
            -(((trace - centre).abs() / log_uniform(rng, narrowest, 30)) ** rng.uniform(1.5, 3))
        )

    def patches() -> Tensor:
        knots = 2 + int(shape[0] / log_uniform(rng, 12, 100)), 2 + int(shape[1] / log_uniform(rng, 50, 300))
        return torch.exp(rng.uniform(0.2, 0.8) * smooth_field(rng, shape, knots))

    level, kinds = torch.ones(shape), (trend, taper, passing, patches)
    for kind in rng.choice(len(kinds), rng.choice([1, 1, 2]), p=[0.2, 0.2, 0.4, 0.2]):
        level = level * kinds[kind]()
    return level / level.square().mean().sqrt()


def with_jitter(rng: Generator, clean: Tensor, least: float, most: float) -> Tensor:
    """Each trace with its own shift and gain, as they are recorded on land. That is signal."""
    shifts, gains = torch.from_numpy(rng.standard_normal((2, len(clean), 1), np.float32))
    shifts, gains = shifts * log_uniform(rng, least, most), gains * rng.choice([0, log_uniform(rng, 0.02, 0.3)])
    spectra = torch.fft.rfft(torch.cat([clean, clean.flip(1)], 1))
    delay = torch.exp(2j * torch.pi * torch.fft.rfftfreq(2 * clean.shape[1]) * shifts)
    return torch.fft.irfft(spectra * delay)[:, : clean.shape[1]] * gains.exp()


def textured(rng: Generator, clean: Tensor) -> Tensor:
    """Half the time with faint detail in the signal's band that neighbours hardly share, as real rock has."""
    if rng.random() < 0.5:
        return clean
    detail, envelope = torch.randn(clean.shape, generator=generator_from(rng)), box_mean(clean.square(), 16, -1)
    for axis in range(clean.ndim - 1):
        detail, envelope = detail + rng.uniform(0, 1) * detail.roll(1, axis), box_mean(envelope, 4, axis)
    colour = torch.fft.rfft(clean).abs().square().flatten(0, -2).mean(0)
    detail = torch.fft.irfft(torch.fft.rfft(detail) * box_mean(colour, 3, 0).sqrt(), clean.shape[-1])
    return clean + log_uniform(rng, 0.04, 0.35) * detail / detail.std() * envelope.sqrt()


def random_slab_spectrum(rng: Generator, clean: Tensor, shared: float) -> Tensor:
    """A slice's, turned about the frequency axis or times another across slices. Its variance is 1."""
    section = clean.flatten(0, 1)[::7]
    spectrum = random_spectrum(rng, section, shared)
    if rng.random() < 0.55:
        radius = torch.hypot(WAVENUMBERS[:, None] * rng.choice([1, log_uniform(rng, 0.4, 1.5)]), WAVENUMBERS)
        spectrum = (interpolation(WAVENUMBERS, radius.flatten()) @ spectrum).view(grid_for(3))
    else:
        across = _by_wavenumber(rng).expand(GRID) if rng.random() < 0.3 else torch.ones(GRID)
        spectrum = (across / across.mean(0))[:, None] * spectrum
        spectrum = spectrum.transpose(0, 1) if rng.random() < 0.3 else spectrum
    return spectrum / variance(spectrum, 3)
