"""Generated shot and midpoint gathers, by rays through a velocity that grows with depth.

Distances are in trace spacings, times in samples, and frequencies in cycles a sample.
"""

import numpy as np
from numpy.random import Generator

from ..dsp.annotations import Array
from .wavelets import MARGIN, OVERSAMPLING, Wavelet, convolve, log_uniform, ricker, spikes_at


def _reflections(rng: Generator, offset: Array, last: float, slowness: float, peak: float) -> tuple[Array, Array]:
    """Arrival times and sizes, (events, traces), of dipping layers and of point scatterers."""
    count = int(min(last * peak * log_uniform(rng, 0.1, 2.5), 250)) + 1
    top = rng.uniform(0.03, 1, (count, 1)) * last
    own = slowness / (1 + rng.uniform(0, 2) * top / last) * np.exp(rng.normal(0, rng.choice([0, 0.04, 0.15]), (count, 1)))
    dip = rng.normal(0, 0.15) + rng.normal(0, rng.choice([0, 0.05, 0.3]), (count, 1))
    layers = np.hypot(top + own * offset * np.sin(dip), own * offset * np.cos(dip))
    place = rng.uniform(-0.5, 0.5, (count, 1)) * top / own + rng.choice([0, 1]) * rng.uniform(
        offset.min(), offset.max(), (count, 1)
    )
    points = np.hypot(top / 2, own * place) + np.hypot(top / 2, own * (offset - place))
    is_point = rng.random((count, 1)) < rng.choice([0, 0.3, 0.8])
    size = rng.normal(size=(count, 1)) * np.exp(rng.uniform(0.3, 1.2) * rng.normal(size=(count, 1)))
    gradient = 1 + rng.normal(0, 0.5, (count, 1)) * np.tanh(own * abs(offset) / top) ** 2
    ripple = 1 + rng.uniform(0, 0.6) * np.sin(offset / log_uniform(rng, 4, 40) + rng.uniform(0, 7, (count, 1)))
    return np.where(is_point, points, layers), size * gradient * ripple


def _ringing(rng: Generator, wavelet: Wavelet, peak: float) -> Wavelet:
    """The wavelet with the echoes of a water layer or of a bubble."""
    echo, lag = rng.uniform(-0.7, 0.7), log_uniform(rng, 0.7, 6) / peak
    return lambda frequency: wavelet(frequency) / (1 + echo * np.exp(-2j * np.pi * frequency * lag))


def _ground_roll(rng: Generator, offset: Array, first: float, samples: int, slowness: float, peak: float) -> Array:
    """A slow, dispersive wave train, which is often aliased."""
    frequency, centre = np.fft.rfftfreq(4 * samples), peak * rng.uniform(0.3, 0.7)
    delay = (
        abs(offset)[:, None] * slowness * rng.uniform(2, 5) * (1 + rng.uniform(0, 0.4) * np.tanh(frequency / centre - 1)) - first
    )
    amplitude = ricker(frequency, centre) * (abs(delay) < 2 * samples)
    return np.fft.irfft(amplitude * np.exp(-2j * np.pi * frequency * delay))[:, :samples] / np.sqrt(1 + abs(offset)[:, None] / 8)


def shot(rng: Generator, shape: tuple[int, int], wavelet: Wavelet, peak: float, line: float = 0.0) -> Array:
    """First breaks with silence above, reflections, diffractions and echoes; on land also ground roll."""
    traces, samples = shape[0], shape[1] + 2 * MARGIN
    offset = np.arange(traces) - traces * rng.choice([rng.uniform(0.2, 0.8), rng.uniform(-0.4, 0)]) + 0.3 * line
    first = rng.choice([0, 0, rng.uniform(0, 3) * samples]) - MARGIN - rng.uniform(0, 15)
    slowness = min(log_uniform(rng, 0.6, 5), 0.7 / peak)
    arrival, size = _reflections(rng, offset, max(first, 0) + samples, slowness, peak)
    speeds = np.array([[1], [rng.uniform(1.1, 1.6)], [rng.uniform(1.6, 2.5)]])
    breaks = np.hypot(rng.uniform(1, 15), slowness * offset / speeds) + (speeds - 1) * rng.uniform(10, 60)
    strengths = np.array([[1], [0.3], [0.1]]) * size.std() * log_uniform(rng, 0.5, 12) * np.ones(traces)
    arrival, size = np.concatenate([arrival, breaks]), np.concatenate([size, strengths])
    size = size * (1 + arrival / 60) ** -rng.uniform(0, 1.5)
    source = _ringing(rng, wavelet, peak) if rng.random() < 0.6 else wavelet
    # The silence that is added keeps late echoes from wrapping to the top.
    spikes = np.pad(spikes_at(arrival - first, size, samples), ((0, 0), (0, OVERSAMPLING * 128)))
    data = convolve(spikes, source, OVERSAMPLING)[:, : OVERSAMPLING * samples : OVERSAMPLING]
    if rng.random() < 0.25:
        roll = _ground_roll(rng, offset, first, samples, slowness, peak)
        data = data + roll * log_uniform(rng, 0.2, 2) * data.std() / max(roll.std(), 1e-4)
    return data[:, MARGIN:-MARGIN]
