"""Generated clean sections: folded and faulted layers, gathers, and chaotic facies.

Arrays are (traces, time) with unit deviation. Frequencies are in cycles per sample.
"""

import numpy as np
from numpy.random import Generator

from ..dsp.annotations import Array
from .shots import shot
from .wavelets import MARGIN, OVERSAMPLING, Wavelet, convolve, log_uniform, random_wavelet, spikes_at, standardized

Shape = tuple[int, int]
LINE_SPACING = 2.0  # between the slices of a cube, in trace spacings: as in bins of 12.5 by 25 m


def _undulation(rng: Generator, along: Array, wavelength: float, sideways: Array | float = 0.0) -> Array:
    """A smooth random function of about unit size."""
    total = np.zeros(np.broadcast_shapes(np.shape(along), np.shape(sideways)))
    for _ in range(3):
        position = along * log_uniform(rng, 0.5, 2) + sideways * rng.normal()
        total += np.sin(2 * np.pi * position / wavelength + rng.uniform(0, 2 * np.pi))
    return total / 1.2


def _geological_time(rng: Generator, x: Array, t: Array, line: float, steepness: float) -> Array:
    """The age of the layer at each sample, after folding and faulting."""
    traces, samples = x.size, t.size
    for _ in range(rng.poisson(rng.choice([0, 1, 3]) * traces / 128)):
        depth = t - rng.uniform(0, samples)
        plane = rng.uniform(0, traces) + line * rng.normal(0, 0.3) + depth * rng.normal(0, 0.45)
        plane = plane + depth**2 * rng.normal(0, 0.1) / samples
        throw = rng.normal(0, log_uniform(rng, 3, 25)) * np.exp(-((depth / (samples * log_uniform(rng, 0.4, 4))) ** 2))
        side = 0.5 + 0.5 * np.tanh((x - plane) / log_uniform(rng, 0.05, 1.5))
        t = t + side * (throw + (x - traces / 2) * rng.normal(0, 0.15 * steepness))
    wavelength = log_uniform(rng, 80, 500)
    fold = _undulation(rng, x, wavelength, line + t * rng.uniform(0, 0.4)) * wavelength / 12
    ripple_length = log_uniform(rng, 12, 60)
    ripple = _undulation(rng, x, ripple_length, line + t * rng.uniform(0, 1)) * ripple_length * rng.uniform(0, 0.16) ** 2
    return t + steepness * (rng.normal() * x + rng.uniform(0, 1) * fold) + ripple


def _strata(rng: Generator, x: Array, t: Array, line: float, peak: float, steepness: float) -> tuple[Array, Array]:
    """An impedance model of blocky layers, and the age at each of its samples."""
    age = _geological_time(rng, x, t, line, steepness)
    thickness, tail = log_uniform(rng, 0.08, 1.2) / peak, rng.uniform(0, 1.1)
    count = 4096
    tops = np.cumsum(rng.exponential(thickness, count) + 0.5)
    position = (age + tops[-1] / 2) % tops[-1]
    values = rng.normal(size=(2, count + 1)) * np.exp(tail * rng.normal(size=count + 1))
    values += rng.choice([0, 0.5]) * np.cumsum(values[0])
    # A model on a grid has stair steps; a ramp one sample wide has none.
    ramp = 1e-3 if rng.random() < 0.4 else 0.49
    edges = np.stack([tops - ramp / 2, tops + ramp / 2], 1).ravel()
    first, second = (np.interp(position, edges, np.repeat(series, 2)[1:-1]) for series in values)
    blend = rng.choice([0, 0.15, 0.5]) * _undulation(rng, x, log_uniform(rng, 40, 400), line + age)
    return first + blend * (second - first), age


def layers(rng: Generator, shape: Shape, wavelet: Wavelet, peak: float, line: float = 0.0) -> Array:
    """A stacked section. `line` moves across the same geology, in trace spacings."""
    x, t = np.arange(shape[0], dtype=float)[:, None], np.arange(shape[1] + 2 * MARGIN, dtype=float)[None]
    steepness = min(rng.choice([0.1, 0.3, 0.7, 1.8]), 0.2 / peak)
    impedance, age = _strata(rng, x, t, line, peak, steepness)
    if rng.random() < 0.4:
        # Warping a finished trace gives a migrated look: no stair steps, and no echo from fault planes.
        count = 4 * 2048
        spikes = rng.normal(size=count) * (rng.random(count) < peak * log_uniform(rng, 0.1, 2))
        traces = convolve(spikes * np.exp(rng.uniform(0, 1) * rng.normal(size=(2, count))), wavelet, 4)
        first, second = (np.interp(4 * age, np.arange(count), trace, period=count) for trace in traces)
        blend = rng.choice([0.1, 0.5]) * _undulation(rng, x, log_uniform(rng, 30, 300), line + age)
        return (first + blend * second)[:, MARGIN:-MARGIN]
    reflectivity = np.diff(impedance, axis=1, prepend=impedance[:, :1])
    if rng.random() < 0.35:
        cover, cover_age = _strata(rng, x, t, line, peak, steepness * rng.uniform(0.1, 1))
        depth = cover_age - np.quantile(cover_age, rng.uniform(0.3, 0.7))
        unconformity = rng.normal(0, 2) * impedance.std() * np.maximum(1 - abs(depth), 0)
        reflectivity = np.where(depth < 0, np.diff(cover, axis=1, prepend=cover[:, :1]), reflectivity) + unconformity
    return convolve(reflectivity, wavelet)[:, MARGIN:-MARGIN]


def gather(rng: Generator, shape: Shape, wavelet: Wavelet, peak: float, line: float = 0.0) -> Array:
    """Reflection and diffraction hyperbolas and straight events, which cross freely."""
    traces, samples = shape[0], shape[1] + 2 * MARGIN
    count = int(log_uniform(rng, 4, 400) * samples / 192) + 2
    x = np.arange(traces)
    slowness = min(log_uniform(rng, 0.3, 3), 0.45 / peak)
    scattered, straight = (rng.random((count, 1)) < rng.choice([0, 0.15, 0.6]) for _ in range(2))
    apex = traces * np.where(scattered, rng.uniform(-1, 2, (count, 1)), rng.uniform(-0.5, 1.5)) + 0.3 * line
    apex = apex + rng.normal(0, rng.choice([0, 10]), (count, 1))
    top = rng.uniform(-0.6, 1, (count, 1)) * samples
    depth = np.maximum(top + log_uniform(rng, 10, 600), 5)
    stretch = slowness * np.exp(rng.normal(0, rng.uniform(0, 0.3), (count, 1)))
    hyperbola = top - depth + np.hypot(depth, stretch * (x - apex))
    ramp = top + 0.3 * samples + stretch * rng.uniform(-1, 1, (count, 1)) * (x - traces / 2)
    arrival = np.where(straight, ramp, hyperbola) + rng.choice([0, 0, 1]) * _undulation(rng, x * 1.0, 80, line)
    amplitude = rng.normal(size=(count, 1)) * np.exp(rng.uniform(0, 1.2) * rng.normal(size=(count, 1)))
    reach = traces * log_uniform(rng, 0.3, 4)
    amplitude = amplitude * np.exp(-(((x - rng.uniform(0, traces, (count, 1))) / reach) ** 2))
    return convolve(spikes_at(arrival, amplitude, samples), wavelet, OVERSAMPLING)[:, ::OVERSAMPLING][:, MARGIN:-MARGIN]


def facies(rng: Generator, shape: Shape, wavelet: Wavelet, peak: float, line: float = 0.0) -> Array:
    """Short events with a spread of dips, in patches."""
    wavenumber, frequency = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    spread = np.minimum(log_uniform(rng, 0.1, 1) * frequency + 0.005, 0.1)
    response = wavelet(frequency) * np.exp(-0.5 * ((wavenumber - rng.normal(0, 0.4) * frequency) / spread) ** 2)
    field = np.fft.irfft2(np.fft.rfft2(rng.normal(size=shape)) * response, shape)
    x, t = np.arange(shape[0], dtype=float)[:, None], np.arange(shape[1], dtype=float)
    return field * np.exp(rng.uniform(0, 0.8) * _undulation(rng, t, log_uniform(rng, 50, 300), 0.3 * (x + line)))


KINDS = {"layers": layers, "gather": gather, "facies": facies, "shot": shot}
MIXED = ["layers", "gather", "facies"]  # those that a seed alone chooses from


def section(shape: Shape, seed: int, kind: str | None = None, peak: float | None = None, line: float = 0.0) -> Array:
    """One clean section. What isn't given is drawn from the seed, and then kinds are also mixed."""
    rng = np.random.default_rng(seed)
    peak = peak or log_uniform(rng, 0.03, 0.3)
    wavelet = random_wavelet(rng, peak)
    main = kind or rng.choice(MIXED, p=[0.6, 0.36, 0.04])
    data = standardized(KINDS[main](rng, shape, wavelet, peak, line))
    if kind is None and rng.random() < 0.35:
        overlay = KINDS[rng.choice(MIXED)](rng, shape, wavelet, peak, line)
        data = data + log_uniform(rng, 0.08, 0.7) * standardized(overlay)
    return standardized(data).astype(np.float32)


def cube(shape: tuple[int, int, int], seed: int, kind: str = "layers", peak: float = 0.08) -> Array:
    """Neighbouring lines, (slices, traces, time), through one piece of geology."""
    return np.stack([section(shape[1:], seed, kind, peak, line=LINE_SPACING * index) for index in range(shape[0])])
