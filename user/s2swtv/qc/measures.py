"""Measures that need no clean answer, for sections shaped (traces, time): removed energy, local similarity, spectra, an AGC."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.axes import Array

# Choices for the display alone.
FK_WINDOW = 48, 96  # traces, samples: 48 by 49 cells, a few pixels each in the report, and small enough to average many
AGC_REACH = 3, 40  # traces, samples: few traces, since first breaks are steep, and a few periods of a wavelet
COHERENT_OVER, MOST_LAG = 21, 4  # samples
UNEVEN = 30  # the loudest hundredth over the quietest quarter, from which one clip can't show both
FAINTEST = 1e-4  # of the loudest: the tails of noise-free events are no quiet data


def removed_percent(estimate: Array, noisy: Array) -> float:
    energy = np.square(noisy, dtype=np.float64).sum()
    return float(100 * np.square(noisy - estimate, dtype=np.float64).sum() / energy) if energy else 0.0


def convolved(data: Array, kernel: Array, axis: int) -> Array:
    return np.asarray(sliding_window_view(data, len(kernel), axis) @ kernel)


def _triangle(data: Array, radii: tuple[int, int]) -> Array:
    """Triangle smoothing with mirrored edges. It is its own adjoint."""
    for axis, radius in enumerate(radii):
        padding = [(radius - 1, radius - 1) if each == axis else (0, 0) for each in range(2)]
        kernel = (radius - abs(np.arange(1 - radius, radius))) / radius**2
        data = convolved(np.pad(data, padding, "symmetric"), kernel, axis)
    return data


def _smooth_ratio(numerator: Array, denominator: Array, radii: tuple[int, int], iterations: int) -> Array:
    """Division under shaping regularization: c = H p, where (I + H (B^2 - I) H) p = H B a, by conjugate gradients."""
    scale = np.sqrt(np.mean(denominator**2))
    ratio = np.zeros_like(numerator)
    if scale == 0:
        return ratio
    excess = (denominator / scale) ** 2 - 1
    direction = residual = _triangle(numerator * denominator / scale**2, radii)
    size = first_size = np.sum(residual**2)
    for _ in range(iterations):
        if size <= 1e-12 * first_size:
            break
        shaped = _triangle(direction, radii)
        applied = direction + _triangle(excess * shaped, radii)
        step = size / np.sum(direction * applied)
        ratio, residual = ratio + step * shaped, residual - step * applied
        size, before = np.sum(residual**2), size
        direction = residual + size / before * direction
    return ratio


def local_similarity(
    first: Array, second: Array, radii: tuple[int, int] = (5, 5), iterations: int = 20, form: str = "plain"
) -> Array:
    """Fomel's (2007) measure, p = sqrt(|c1 c2|), from the smooth ratios first / second and second / first.

    The `plain` form is p, which is 0 for unrelated signals. The `madagascar` form is that of `sfsimilarity`,
    ((1 + p) / 2)^4 with p signed, which is 1/16 for them.
    """
    a, b = first.astype(np.float64), second.astype(np.float64)
    forward, backward = _smooth_ratio(a, b, radii, iterations), _smooth_ratio(b, a, radii, iterations)
    similarity = np.sqrt(abs(forward * backward))
    if form == "plain":
        return np.asarray(similarity)
    is_opposed = (forward * backward < 0) & (abs(backward) >= abs(forward))
    return np.asarray(((1 + np.where(is_opposed, -similarity, similarity)) / 2) ** 4)


def _fk_power(section: Array) -> Array:
    """The mean over tapered windows, (wavenumber from -0.5, frequency from 0)."""
    size = [min(pair) for pair in zip(FK_WINDOW, section.shape, strict=True)]
    taper = np.outer(*(np.hanning(length + 2)[1:-1] for length in size))
    columns = sliding_window_view(section, size)[:: -(-size[0] // 2), :: -(-size[1] // 2)]
    power = np.mean([np.mean(abs(np.fft.rfft2(windows * taper)) ** 2, 0) for windows in columns], 0)
    return np.fft.fftshift(power, 0)


def _trace_power(section: Array) -> Array:
    return np.mean(abs(np.fft.rfft(section * np.hanning(section.shape[1] + 2)[1:-1])) ** 2, 0)


class Spectra(NamedTuple):
    frequencies: Array  # of `of_traces`, in cycles a sample
    of_traces: Array  # the power of the input, the output and what was removed
    fk: Array  # of the input and what was removed

    @classmethod
    def summed(cls, tiles: Iterable[tuple[Array, Array]], samples: int) -> "Spectra":
        """Over tiles of the output and what was removed, all of one shape, and so many `samples` long."""
        powers, planes = np.zeros(()), np.zeros(())
        for clean, removed in tiles:
            given = clean + removed
            powers = powers + np.array([_trace_power(part) for part in (given, clean, removed)])
            planes = planes + np.array([_fk_power(part) for part in (given, removed)])
        return cls(np.fft.rfftfreq(samples), powers, planes)


def envelope(section: Array) -> Array:
    """The mean size of the live samples around each."""
    live = _triangle((section != 0).astype(float), AGC_REACH)
    return _triangle(abs(section).astype(float), AGC_REACH) / np.maximum(live, 1e-9)


def coherence(section: Array) -> Array:
    """Of each trace with the next, over about a period, at the dip that suits best. Faults and noise read low."""
    section = section.astype(np.float32) / (abs(section).max() or 1)
    samples, kernel = section.shape[1], np.hanning(COHERENT_OVER + 2)[1:-1].astype(np.float32)

    def local(values: Array) -> Array:
        return convolved(np.pad(values, ((0, 0), (COHERENT_OVER // 2,) * 2)), kernel, 1)

    later, energy, best = np.pad(section[1:], ((0, 0), (MOST_LAG,) * 2)), local(section[:-1] ** 2), np.zeros_like(section[1:])
    for lag in range(2 * MOST_LAG + 1):
        other = later[:, lag : lag + samples]
        best = np.maximum(best, 2 * local(section[:-1] * other) / (energy + local(other**2) + 1e-30))
    return np.vstack([best, best[-1:]])


def display_gain(section: Array) -> Array | None:
    """An AGC, without which a raw gather shows nothing but its first breaks. None where the amplitudes are even enough."""
    if not section.any():
        return None
    size = envelope(section)
    quiet, loud = np.percentile(size[section != 0], [25, 99])
    return None if loud < UNEVEN * quiet else 1 / np.maximum(size, FAINTEST * loud)


def for_display(clean: Array, removed: Array) -> tuple[Array, Array, str]:
    """Both parts under the input's gain, and what a title should say of it."""
    gain = display_gain(clean + removed)
    return (clean, removed, "") if gain is None else (clean * gain, removed * gain, ", with AGC")
