"""A blind model of the noise: its level by trace and time, and its spectrum.

In a small window, reflections fill a few cells of the f-k plane, and random noise fills all wavenumbers.
So the noise is the floor of the windows' f-k spectra. A window's even and odd parts (the real and imaginary
parts of its transform) hold independent noise but like signal: one picks the quiet cells, and the other is
averaged over them. Faults and steep dips are left out, and the choice does not bias the average.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from .filters import box_mean, local_mean, resample, running_max
from .windows import TINY, Windows, at_wavenumbers, through_taper

SPECTRUM_WINDOW, LEVEL_WINDOW = (32, 128), (24, 32)  # traces, samples
BINS = 65
STRICT, OWN_LIMIT = 4, 2.5
LEAK = 0.01  # of the signal: what the quiet cells may still hold
UNEVEN_FROM, STEADY_FROM = 2.0, 0.2
TREND_TOLERANCE, LOCAL_TOLERANCE = 0.2, 0.5  # in log variance: what signal alone can cause


@dataclass(frozen=True)
class NoiseModel:
    level: Tensor  # deviation at each sample
    spectrum: Tensor  # power from zero frequency to Nyquist, with mean 1
    across: Tensor  # power from zero wavenumber to Nyquist, with a peak of 1

    def inverse_correlation(self, size: tuple[int, int]) -> list[Tensor]:
        """For a patch of this size: the inverse of the noise's correlation across traces, and that in time."""
        inverses = []
        for length, power in zip(size, (self.across, self.spectrum), strict=True):
            lag = torch.arange(length, device=power.device)
            correlation = torch.fft.irfft(power + 1e-3)[(lag[:, None] - lag).abs()]
            inverses.append(torch.linalg.inv_ex(correlation).inverse)
        return inverses

    def draw(self, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
        """New noise of this colour and unit level. The number of samples is even."""
        white = torch.randn(shape, generator=generator, device=self.level.device)
        power = at_wavenumbers(self.across, shape[-2])[:, None] * resample(self.spectrum, shape[-1] // 2 + 1)
        return torch.fft.irfft2(torch.fft.rfft2(white) * power.sqrt())


def _quietness(relative: Tensor) -> Tensor:
    """A weight for each cell: 1 where the other part of the window holds nothing but noise nearby."""
    near = box_mean(box_mean(relative.clamp(max=1e4), 2, -2), 2, -1)
    # An event can be all even or all odd, so a part is also judged by itself, where noise alone never reaches.
    return torch.exp(-(STRICT * (near.flip(0) - 1).clamp(min=0) + 2 * (near - OWN_LIMIT).clamp(min=0)).clamp(max=60))


def _floor(powers: Tensor, weights: Tensor, over: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """The mean of the quiet cells `over` these axes, and the mean of all."""

    def mean(weights: Tensor) -> Tensor:
        return (weights * powers).sum(over, keepdim=True) / (weights.sum(over, keepdim=True) + 1e-35) + TINY

    floor = total = mean(weights.expand_as(powers))
    for _ in range(6):
        floor = mean(_quietness(powers / floor) * weights)
    return floor.flatten(), total.flatten()


def _spectra(data: Tensor, level: Tensor, across: Tensor) -> tuple[Tensor, Tensor]:
    windows = Windows(data, SPECTRUM_WINDOW)
    return windows.powers(data, level, across), windows.mean((level > 0).float())[..., None, None]


def _spectrum(data: Tensor, level: Tensor, across: Tensor) -> Tensor:
    """The floor of the power at each frequency, in units of `level`."""
    floor, total = _floor(*_spectra(data, level, across), over=(0, 1, 2, 3))
    return _without_leak(resample(floor, BINS), resample(total, BINS))


def _across(data: Tensor, level: Tensor) -> Tensor:
    """Migration and trace mixing take noise out of the high wavenumbers, so that they read far below its true floor.

    That floor is taken at the median wavenumber, if it is well above the lowest, and steady as signal is not.
    """
    flat = _shared(1, data.device)
    powers, live = _spectra(data, level, flat)
    traces, expected = powers.shape[-2], _floor(powers, live, (0, 1, 2, 3))[0]
    if traces < SPECTRUM_WINDOW[0]:
        return flat
    heard = (expected / (expected + 0.1 * expected.mean())) ** 2
    floors, totals = (
        part[1:].minimum(part[1:].flip(0))[traces // 2 - 1 :] for part in _floor(powers / expected, live * heard, (0, 1, 2, 4))
    )
    typical, middle = floors.median(0)
    if typical < UNEVEN_FROM * floors.min() or typical < STEADY_FROM * totals[middle]:
        return flat
    return resample((floors / typical).clamp(max=1), BINS)


def _shared(width: int, device: torch.device) -> Tensor:
    """The spectrum of white noise that is averaged over `width` neighbouring traces."""
    wavenumber = torch.linspace(0, 0.5, BINS, device=device)
    return (torch.sinc(wavenumber * width) / torch.sinc(wavenumber)) ** 2


def _pooled(values: Tensor) -> Tensor:
    return box_mean(box_mean(values, 1, 0), 1, 1)


def _window_variances(windows: Windows, powers: Tensor, live: Tensor, spectrum: Tensor) -> tuple[Tensor, Tensor]:
    """The noise variance around each window, and the relative error of that figure."""
    expected = through_taper(spectrum, windows.taper[0])
    relative, heard = powers / expected, (expected / (expected + 0.1 * spectrum.mean())) ** 2
    variance, cells = torch.ones_like(relative[0, :, :, 0]), (0, 3)
    for _ in range(4):
        weights = _quietness(relative / box_mean(variance, 1, -1)[:, :, None])
        count = _pooled(weights.sum(cells) * live[..., None])
        variance = _pooled((weights * relative).sum(cells) * live[..., None]) / (count + 1e-35) + TINY
    # The weighted median over frequency stands firm where the noise changes its colour.
    variance, order = variance.sort(-1)
    middle = (heard[order].cumsum(-1) < heard.sum() / 2).sum(-1, keepdim=True)
    return variance.gather(-1, middle)[..., 0], (2 / ((count * heard).sum(-1) + 1e-3)).sqrt()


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


def _smooth_level(data: Tensor, gain: Tensor, smooth: Tensor, louder: Tensor, spectrum: Tensor, across: Tensor) -> Tensor:
    """A better `smooth`. It is simplified in the input's amplitudes, where noise is most often even."""
    windows = Windows(data, LEVEL_WINDOW)
    live = windows.mean((louder > 0).float())
    variance, error = _window_variances(windows, windows.powers(data, smooth * louder, across), live, spectrum)
    log_variance = variance.log() + 2 * windows.mean((smooth / gain).log())
    is_empty = live < 0.2 * live.max()
    fitted = _simplified(log_variance.masked_fill(is_empty, torch.nan), error.masked_fill(is_empty, torch.nan))
    return gain * torch.exp(windows.spread(fitted) / 2)


def _without_leak(floor: Tensor, total: Tensor) -> Tensor:
    """Level those bumps on the floor that the signal at their frequencies can explain."""
    base = -running_max(-box_mean(floor, 1, 0), BINS // 5)
    base = torch.minimum(running_max(base, BINS // 5), floor)
    signal, bump = (total - floor).clamp(min=0), floor - base
    explained = torch.minimum(0.6 * base, 0.2 * signal) + torch.minimum(LEAK * box_mean(signal, 2, 0), 50 * base)
    return base + bump * (1 - (explained / (bump + TINY)) ** 2).clamp(min=0)


def estimate_noise(data: Tensor, gain: Tensor, louder: Tensor, width: int) -> NoiseModel:
    """`data` has had `gain` applied. `louder` is each sample's noise over its neighbours', and 0 if it is no data."""
    smooth, across = torch.ones_like(data), _shared(width, data.device) if width > 1 else _across(data, louder)
    spectrum = _spectrum(data, louder, across)
    local_power = local_mean(data.square(), (louder > 0).float(), (6, 16))
    for _ in range(2):
        smooth = _smooth_level(data, gain, smooth, louder, spectrum, across)
        # Trends overshoot in quiet zones, such as that above a first arrival.
        most = (2 * local_power / (spectrum.mean() * across.mean())).sqrt()
        smooth = torch.minimum(smooth, most.clamp(min=1e-3 * smooth.median()).masked_fill(louder == 0, most.max()))
        spectrum = _spectrum(data, smooth * louder, across)
    return NoiseModel(smooth * spectrum.mean().sqrt(), spectrum / spectrum.mean(), across)
