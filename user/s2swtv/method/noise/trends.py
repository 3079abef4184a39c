"""Trends in the level that the first reading missed. Once the spectrum is known, the quiet cells measure them well."""

import torch
from torch import Tensor

from ...dsp.filters import box_means
from ...dsp.spectra import TINY
from ...dsp.windows import Windows
from ...hardware.transfers import is_known_false
from .model import NoiseModel
from .spectrum import through_taper

WINDOW = 24, 32  # traces, samples: the narrowest that leaves quiet cells beside steep signal
TOLERANCE = 0.2  # in log variance: the trend that signal alone causes on generated sections
ROUNDS = 4  # flat in `benchmark constants`


def cells_over_model(windows: Windows, spectrum: Tensor, level: Tensor, data: Tensor, has_data: Tensor) -> tuple[Tensor, Tensor]:
    """The power of each window's cells over the model's, and how much each cell counts: those of a stop band don't."""
    expected = torch.fft.fftshift(through_taper(spectrum, windows.size), 0)
    power = windows.powers(data * has_data / (level + TINY)).div_(windows.mean(has_data)[..., None, None] + TINY)
    return power.div_(expected), (expected / (expected + 0.3 * expected.mean())) ** 2


def window_variances(relative: Tensor, heard: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of the quiet cells around each window, and its relative error. Cells count as `heard`, and windows by `share`."""
    near = box_means(relative.clamp(max=1e4).mul_(heard), (2, 2)) / (box_means(heard, (2, 2)) + TINY)
    relative, near, heard, variance = relative.flatten(3), near.flatten(3), heard.flatten(), torch.ones_like(share)
    other = near.flip(0)
    for _ in range(ROUNDS):
        # Each part of a window picks the cells for the other, whose noise is independent of the choice.
        # An event can be all even or all odd, so a part is also judged by itself, where noise alone never reaches.
        usual = variance[..., None]
        excess = (other - usual).relu_().add_((near - 2.5 * usual).relu_(), alpha=0.5)
        weights = excess.mul_(-4 / usual).clamp_(min=-60).exp_()
        count, total = box_means(torch.stack([weights @ heard, weights.mul_(relative) @ heard]).sum(1) * share, (1, 1))
        variance = total / (count + 1e-35) + TINY
    return variance, (2 / (count + 1e-3)).sqrt()


def filled(trend: Tensor) -> Tensor:
    """The nearest known value in place of each NaN."""
    values = trend.flatten()
    places = torch.arange(len(values), device=values.device)
    distances = (places[:, None] - places).abs().masked_fill(values.isnan(), len(values))
    return values[distances.argmin(1)].view_as(trend)


def _trends(spectrum: Tensor, level: Tensor, data: Tensor, live: Tensor) -> Tensor:
    """The logarithm of a factor on the level: those trends in time or by trace, and quiet patches, that stand out."""
    windows = Windows(data, WINDOW)
    share, has_data = windows.mean(live), (live > 0).float()
    # A narrower window has no cells that steep or jittered signal leaves quiet, so the trend would be the signal's.
    if is_known_false(is_measurable := (has_data.amax(1).sum() >= WINDOW[0]) & (share.max() > 0.1)):
        return torch.zeros_like(data)
    relative, heard = cells_over_model(windows, spectrum, level, data, has_data)
    variance, error = window_variances(relative, heard, share)
    log_variance, error = (each.masked_fill(share < 0.5 * share.max(), torch.nan) for each in (variance.log(), error))
    log_variance, fitted = log_variance - log_variance.nanmedian(), torch.zeros_like(variance)
    for dim in (0, 1):
        trend = (log_variance - fitted).nanmedian(dim, keepdim=True).values
        chance = TOLERANCE**2 + 3 * error.nanmedian() ** 2 / fitted.shape[dim]
        fitted = fitted + filled(trend) * (1 - chance / (trend.square().nanmean() + TINY)).clamp(min=0)
    # Signal can raise a window, but nothing lowers one except weaker noise.
    rest = (log_variance - fitted).nan_to_num(0).clamp(max=0)
    chance = TOLERANCE**2 + (3 * error.nan_to_num(1)) ** 2
    fitted = fitted + rest * (1 - chance / (rest.square() + TINY)).clamp(min=0)
    return windows.spread(fitted.where(is_measurable, 0)).clamp(-6, 6) / 2


def missed_trends(noise: NoiseModel, data: Tensor, live: Tensor) -> Tensor:
    """A factor on the level, which is exactly 1 where nothing was missed."""
    return noise.by_zone(_trends, data, live).exp()
