"""A blind model of the noise: its level by trace and time, and its spectrum.

In a small window, reflections fill a few cells of the f-k plane, and random noise fills all wavenumbers.
So the noise is the floor of the windows' f-k spectra. A window's even and odd parts (the real and imaginary
parts of its transform) hold independent noise but like signal: one picks the quiet cells, and the other is
averaged over them. Faults and steep dips are left out, and the choice does not bias the average.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from .filters import box_mean, filter_circular, resample, running_max
from .windows import TINY, Windows, through_taper

SPECTRUM_WINDOW, LEVEL_WINDOW = (32, 128), (24, 32)  # traces, samples
BINS = 65
STRICT, OWN_LIMIT = 4, 2.5
LEAK = 0.01  # of the signal: what the quiet cells may still hold
TREND_TOLERANCE, LOCAL_TOLERANCE = 0.2, 0.5  # in log variance: what signal alone can cause


@dataclass(frozen=True)
class NoiseModel:
    level: Tensor  # deviation at each sample
    spectrum: Tensor  # power from zero frequency to Nyquist, with mean 1
    width: int  # traces that share their noise

    def inverse_correlation(self, size: tuple[int, int]) -> list[Tensor]:
        """For a patch of this size: the inverse of the noise's correlation across traces, and that in time."""
        lags = [torch.arange(length, device=self.level.device) for length in size]
        across, down = ((lag[:, None] - lag).abs() for lag in lags)
        correlations = (1 - across / self.width).clamp(min=0), torch.fft.irfft(self.spectrum)[down]
        return [torch.linalg.inv_ex(each + 1e-3 * torch.eye(len(each), device=each.device)).inverse for each in correlations]

    def draw(self, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
        """New noise of this colour and unit level."""
        *batch, traces, samples = shape
        white = torch.randn(*batch, traces + self.width - 1, samples, generator=generator, device=self.level.device)
        return filter_circular(white.unfold(-2, self.width, 1).sum(-1) / self.width**0.5, self.spectrum.sqrt())


def _quietness(relative: Tensor) -> Tensor:
    """A weight for each cell: 1 where the other part of the window holds nothing but noise nearby."""
    near = box_mean(box_mean(relative.clamp(max=1e4), 2, -2), 2, -1)
    # An event can be all even or all odd, so a part is also judged by itself, where noise alone never reaches.
    return torch.exp(-(STRICT * (near.flip(0) - 1).clamp(min=0) + 2 * (near - OWN_LIMIT).clamp(min=0)).clamp(max=60))


def _spectrum(data: Tensor, level: Tensor, width: int) -> Tensor:
    """The floor of the power at each frequency, in units of `level`."""
    windows = Windows(data, SPECTRUM_WINDOW)
    powers, live = windows.powers(data, level, width), windows.mean((level > 0).float())[..., None, None]
    cells = (0, 1, 2, 3)
    floor = total = (powers * live).sum(cells) / live.expand_as(powers).sum(cells) + TINY
    for _ in range(8):
        weights = _quietness(powers / floor) * live
        floor = (weights * powers).sum(cells) / weights.sum(cells) + TINY
    return _without_leak(resample(floor, BINS), resample(total, BINS))


def _pooled(values: Tensor) -> Tensor:
    return box_mean(box_mean(values, 1, 0), 1, 1)


def _window_variances(windows: Windows, powers: Tensor, live: Tensor, spectrum: Tensor) -> tuple[Tensor, Tensor]:
    """The noise variance around each window, and the relative error of that figure."""
    expected = through_taper(spectrum, windows.taper[0])
    relative, heard = powers / expected, (expected / (expected + 0.1 * spectrum.mean())) ** 2
    variance, cells = torch.ones_like(live), (0, 3, 4)
    for _ in range(4):
        weights = _quietness(relative / variance[..., None, None]) * heard
        count = _pooled(weights.sum(cells) * live)
        variance = _pooled((weights * relative).sum(cells) * live) / (count + TINY) + TINY
    return variance, (1.5 / (count + 1e-3)).sqrt()


def _simplified(log_variance: Tensor, error: Tensor) -> Tensor:
    """A constant, plus those trends in time, trends across traces and local changes that stand out from chance.

    NaN marks windows without data.
    """
    typical, rest = log_variance.nanmedian(), log_variance
    fitted = typical.expand_as(rest)
    for dim in (0, 1):
        trend = (log_variance - fitted).nanmedian(dim, keepdim=True).values
        spread = (trend - trend.nanmedian()).square().nanmean()
        chance = TREND_TOLERANCE**2 + 3 * error.nanmedian() ** 2 / rest.shape[dim]
        fitted = fitted + _filled(trend, 1 - dim) * (1 - chance / (spread + TINY)).clamp(min=0)
    rest = (log_variance - fitted).nan_to_num(0)
    chance = LOCAL_TOLERANCE**2 + (3 * error.nan_to_num(1)) ** 2
    return fitted + rest * (1 - chance / (rest.square() + TINY)).clamp(min=0)


def _filled(trend: Tensor, dim: int) -> Tensor:
    """The nearest known value in place of each NaN."""
    values = trend.flatten()
    places = torch.arange(len(values), device=values.device)
    known = places[~values.isnan()]
    return values[known[(places[:, None] - known).abs().argmin(1)]].view_as(trend)


def _smooth_level(data: Tensor, gain: Tensor, smooth: Tensor, louder: Tensor, spectrum: Tensor, width: int) -> Tensor:
    """A better `smooth`. It is simplified in the input's amplitudes, where noise is most often even."""
    windows = Windows(data, LEVEL_WINDOW)
    live = windows.mean((louder > 0).float())
    variance, error = _window_variances(windows, windows.powers(data, smooth * louder, width), live, spectrum)
    log_variance = variance.log() + 2 * windows.mean((smooth / gain).log())
    is_empty = live < 0.2 * live.max()
    fitted = _simplified(log_variance.masked_fill(is_empty, torch.nan), error.masked_fill(is_empty, torch.nan))
    return gain * torch.exp(windows.spread(fitted) / 2)


def _without_leak(floor: Tensor, total: Tensor) -> Tensor:
    """Level those bumps on the floor that the signal at their frequencies can explain."""
    base = -running_max(-box_mean(floor, 1, 0), BINS // 5)
    base = torch.minimum(running_max(base, BINS // 5), floor)
    signal, bump = (total - floor).clamp(min=0), floor - base
    explained = torch.minimum(0.6 * base, 0.2 * signal) + LEAK * box_mean(signal, 2, 0)
    return base + bump * (1 - (explained / (bump + TINY)) ** 2).clamp(min=0)


def estimate_noise(data: Tensor, gain: Tensor, louder: Tensor, width: int) -> NoiseModel:
    """`data` has had `gain` applied. `louder` is each sample's noise over its neighbours', and 0 if it is no data."""
    smooth = torch.ones_like(data)
    spectrum = _spectrum(data, louder, width)
    for _ in range(2):
        smooth = _smooth_level(data, gain, smooth, louder, spectrum, width)
        spectrum = _spectrum(data, smooth * louder, width)
    return NoiseModel(smooth * spectrum.mean().sqrt(), spectrum / spectrum.mean(), width)
