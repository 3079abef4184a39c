"""The noise's level by trace and time, from the floor of small windows' f-k spectra."""

import torch
from torch import Tensor

from ..filters import box_mean
from ..windows import TINY, Windows, through_taper
from .colour import audible, quietness

LEVEL_WINDOW = 24, 32  # traces, samples
TREND_TOLERANCE, LOCAL_TOLERANCE = 0.2, 0.5  # in log variance: what signal alone can cause


def _pooled(values: Tensor) -> Tensor:
    return box_mean(box_mean(values, 1, 0), 1, 1)


def _window_variances(windows: Windows, powers: Tensor, live: Tensor, spectrum: Tensor) -> tuple[Tensor, Tensor]:
    """The noise variance around each window, and the relative error of that figure."""
    expected = through_taper(spectrum, windows.taper[0])
    relative, heard = powers / expected, audible(expected)
    variance, cells = torch.ones_like(relative[0, :, :, 0]), (0, 3)
    for _ in range(4):
        weights = quietness(relative / box_mean(variance, 1, -1)[:, :, None])
        count = _pooled(weights.sum(cells) * live[..., None])
        variance = _pooled((weights * relative).sum(cells) * live[..., None]) / (count + 1e-35) + TINY
    # The weighted median over frequency stands firm where the noise changes its colour.
    variance, order = variance.sort(-1)
    middle = (heard[order].cumsum(-1) < heard.sum() / 2).sum(-1, keepdim=True)
    return variance.gather(-1, middle)[..., 0], (2 / ((count * heard).sum(-1) + 1e-3)).sqrt()


def _filled(trend: Tensor, dim: int) -> Tensor:
    """The nearest known value in place of each NaN."""
    values = trend.flatten()
    places = torch.arange(len(values), device=values.device)
    known = places[~values.isnan()]
    return values[known[(places[:, None] - known).abs().argmin(1)]].view_as(trend)


def _simplified(log_variance: Tensor, error: Tensor) -> Tensor:
    """A constant, plus those trends in time, trends across traces and local changes that stand out from chance.

    NaN marks windows without data.
    """
    fitted = log_variance.nanmedian().expand_as(log_variance)
    for dim in (0, 1):
        trend = (log_variance - fitted).nanmedian(dim, keepdim=True).values
        spread = (trend - trend.nanmedian()).square().nanmean()
        chance = TREND_TOLERANCE**2 + 3 * error.nanmedian() ** 2 / fitted.shape[dim]
        fitted = fitted + _filled(trend, 1 - dim) * (1 - chance / (spread + TINY)).clamp(min=0)
    rest = (log_variance - fitted).nan_to_num(0)
    chance = LOCAL_TOLERANCE**2 + (3 * error.nan_to_num(1)) ** 2
    return fitted + rest * (1 - chance / (rest.square() + TINY)).clamp(min=0)


def smooth_level(data: Tensor, gain: Tensor, smooth: Tensor, loudness: Tensor, spectrum: Tensor, lateral: Tensor) -> Tensor:
    """A better `smooth`. It is simplified in the input's amplitudes, where noise is most often even."""
    windows = Windows(data, LEVEL_WINDOW)
    live = windows.mean((loudness > 0).float())
    variance, error = _window_variances(windows, windows.powers(data, smooth * loudness, lateral), live, spectrum)
    log_variance = variance.log() + 2 * windows.mean((smooth / gain).log())
    is_empty = live < 0.2 * live.max()
    fitted = _simplified(log_variance.masked_fill(is_empty, torch.nan), error.masked_fill(is_empty, torch.nan))
    return gain * torch.exp(windows.spread(fitted) / 2)
