"""Generated coherent noise, with a unit rms: ground roll, and another vessel's shots."""

import numpy as np
from numpy.random import Generator

from ..dsp.axes import Array
from .wavelets import log_uniform, ricker, standardized

SLOWEST = 7.0  # samples for a unit of distance; the modes are up to 2.5 times as fast
SHORTEST_DISTANCE = 3.0  # within which a wave's spreading doesn't count


def ground_roll(rng: Generator, places: Array, samples: int, source: float = 0.0, aside: float = 0.0) -> Array:
    """Two dispersive modes and their echo from a scatterer, on receivers that differ in gain and delay.

    The source lies at the place `source`, and so far `aside` of the line.
    """
    frequency, peak, scatterer = np.fft.rfftfreq(8 * samples), log_uniform(rng, 0.035, 0.07), rng.choice(places)
    direct, spectra = np.hypot(places - source, aside)[:, None], 0j
    echo = np.hypot(scatterer - source, aside) + abs(places - scatterer)[:, None]
    for size, fastest, slowest, centre in ((1, 0.55, 0.95, peak), (rng.uniform(0.2, 0.6), 0.4, 0.6, 1.5 * peak)):
        slowness = SLOWEST * (slowest + (fastest - slowest) / (1 + (frequency / centre) ** 2))
        for share, distance in ((1, direct), (rng.uniform(0, 0.4), echo)):
            fading = np.exp(-0.02 * frequency * slowness * distance) / np.sqrt(distance + SHORTEST_DISTANCE)
            delay = 1 / centre + slowness * distance
            spectra = spectra + size * share * fading * ricker(frequency, centre) * np.exp(-2j * np.pi * frequency * delay)
    gains, delays = rng.standard_normal((2, len(places), 1)) * log_uniform(rng, 0.04, 0.2)
    waves = np.fft.irfft(spectra * np.exp(gains - 4j * np.pi * frequency * delays))[:, :samples]
    return standardized(waves)


def interference(rng: Generator, traces: int, samples: int, dip: float = 0.8) -> Array:
    """A ringing train that crosses the spread at any time, with about this dip in samples a trace."""
    frequency, time, place = np.fft.rfftfreq(4 * samples), np.arange(4 * samples), np.linspace(-0.5, 0.5, traces)[:, None]
    train = np.fft.rfft(rng.standard_normal(time.size) * np.exp(-time / rng.uniform(15, 40))) * ricker(frequency, 0.1)
    delays = rng.uniform(-0.1, 0.9) * samples + dip * traces * (place + rng.normal(0, 0.1) * place**2)
    waves = np.fft.irfft(train * np.exp(-2j * np.pi * frequency * delays))
    return np.asarray(waves[:, :samples] / np.sqrt(np.square(waves).mean() * 4))
