"""Trends of the noise's level that its network missed, as it may under rough layers. It has no spectrum to go by."""

import torch
from torch import Tensor

from ...dsp.filters import box_means, ramped
from ...dsp.frames import Windows
from ...dsp.spectra import TINY
from ...runtime.batches import is_known_false
from .model import NoiseModel
from .spectrum import through_taper

TREND_WINDOW = 24, 32  # traces, samples: the narrowest that leaves quiet cells beside steep signal
TREND_TOLERANCE = 0.2  # in log variance: the trend that signal alone causes on generated sections
STRAIGHT = 1.0, 2.0  # the variance that a plane explains, over that which it leaves
TREND_ROUNDS = 4  # flat in `benchmark constants`


def _cells_over_model(windows: Windows, spectrum: Tensor, level: Tensor, data: Tensor, has_data: Tensor) -> tuple[Tensor, Tensor]:
    """The power of each window's cells over the model's, and how much each cell counts: those of a stop band don't."""
    expected = torch.fft.fftshift(through_taper(spectrum, windows.size), 0)
    power = windows.powers(data * has_data / (level + TINY)).div_(windows.mean(has_data)[..., None, None] + TINY)
    return power.div_(expected), (expected / (expected + 0.3 * expected.mean())) ** 2


def _window_variances(relative: Tensor, heard: Tensor, share: Tensor) -> Tensor:
    """The mean of the quiet cells around each window. Cells count as `heard`, and windows by `share`."""
    near = box_means(relative.clamp(max=1e4).mul_(heard), (2, 2)) / (box_means(heard, (2, 2)) + TINY)
    relative, near, heard, variance = relative.flatten(3), near.flatten(3), heard.flatten(), torch.ones_like(share)
    other = near.flip(0)
    for _ in range(TREND_ROUNDS):
        # Each part of a window picks the cells for the other, whose noise is independent of the choice.
        # An event can be all even or all odd, so a part is also judged by itself, where noise alone never reaches.
        usual = variance[..., None]
        excess = (other - usual).relu_().add_((near - 2.5 * usual).relu_(), alpha=0.5)
        weights = excess.mul_(-4 / usual).clamp_min_(-60).exp_()
        count, total = box_means(torch.stack([weights @ heard, weights.mul_(relative) @ heard]).sum(1) * share, (1, 1))
        variance = total / (count + 1e-35) + TINY
    return variance


def _trends(spectrum: Tensor, level: Tensor, data: Tensor, live: Tensor) -> Tensor:
    """The logarithm of a factor on the level. Only a straight trend counts: arrivals and noisy edges make curved ones."""
    windows = Windows(data, TREND_WINDOW)
    share, has_data = windows.mean(live), (live > 0).float()
    # A narrower window has no cells that steep or jittered signal leaves quiet, so the trend would be the signal's.
    if is_known_false(is_measurable := (has_data.amax(1).sum() >= TREND_WINDOW[0]) & (share.max() > 0.1)):
        return torch.zeros_like(data)
    logs = _window_variances(*_cells_over_model(windows, spectrum, level, data, has_data), share).log()
    logs = logs.masked_fill(share < 0.5 * share.max(), torch.nan)
    logs, plane = logs - logs.nanmean(), torch.zeros_like(logs)
    for axis, centres in enumerate(windows.centres):
        places = centres.view(-1, *[1] * (1 - axis)) + 0 * logs
        places = places - places.nanmean()
        slope = ((logs - plane) * places).nanmean() / (places.square().nanmean() + TINY)
        plane = plane + slope * (centres - centres.mean()).view(-1, *[1] * (1 - axis))
    explained, rest = plane.square().mean(), (logs - plane).square().nanmean()
    belief = (1 - TREND_TOLERANCE**2 / (explained + TINY)).clamp(min=0) * ramped(explained / (rest + TINY), *STRAIGHT)
    return windows.spread((belief * plane).nan_to_num(0).where(is_measurable, 0)).clamp(-6, 6) / 2


def missed_trends(noise: NoiseModel, data: Tensor, live: Tensor) -> Tensor:
    """A factor on the level, exactly 1 where nothing was missed. With the spectrum known, quiet cells measure trends well."""
    return noise.by_zone(_trends, data, live).exp()
