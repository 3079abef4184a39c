"""Telling jitter from error and from smooth structure, in curves that have one value for each trace."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.filters import box_mean, running_median

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
SURE = 5.0  # deviations; Gaussian errors pass it once in two million [+0.9, -3.8]
UNDERSTATED = 1.3  # neighbouring parts share some noise; generated noise in the signal's band reads 1.1 to 1.2
TREND_WIDTH = 6.0  # traces; what varies more slowly is structure, which the denoiser follows [flat]
ERROR_RADIUS = 4  # traces [flat]
TYPICAL_RADIUS = 3  # traces; the median of seven outvotes three odd ones


@dataclass(frozen=True)
class Estimates:
    values: Tensor
    variances: Tensor


def lateral_sum(values: Tensor, radius: int) -> Tensor:
    """The sum over 2 radius + 1 traces."""
    return box_mean(F.pad(values, (0, 0) * (values.ndim - 1) + (radius, radius)), radius, 0)[radius:-radius] * (2 * radius + 1)


def completed(values: Tensor, is_given: Tensor) -> Tensor:
    """From the `values` of the given traces to all. The others get what is typical of the given ones around them."""
    nearest = (is_given.cumsum(0) - 1).clamp(min=0)
    return torch.where(is_given, values[nearest], running_median(values, TYPICAL_RADIUS, 0)[nearest])


def regress(scores: list[Tensor], informations: list[Tensor]) -> Estimates:
    """Each trace's sum of scores over its sum of information, with the error that their scatter shows.

    Each pair of (traces, parts) tensors divides the same sums another way: by time, by frequency. The largest
    jackknife variance counts, so what only one time or one band says is no evidence: a fault, a burst, hum.
    """
    total = informations[0].sum(1, keepdim=True).clamp(min=1e-6)
    values = scores[0].sum(1, keepdim=True) / total
    variances = 1 / total[:, 0]
    for score, information in zip(scores, informations, strict=True):
        # With one part holding nearly everything, the jackknife would divide by nothing.
        rest = (total - information).maximum(0.1 * total)
        variances = variances.maximum((((score - values * information) / rest).square()).sum(1))
    # A few parts give a rough variance, and one that is low by chance would pass for evidence.
    return Estimates(values[:, 0], variances.maximum(running_median(variances, ERROR_RADIUS, 0)))


def trend(values: Tensor, weights: Tensor) -> Tensor:
    """Local straight lines, fitted again to what they left, so that curvature is followed too."""
    radius = round(3 * TREND_WIDTH)
    lags = torch.arange(-radius, radius + 1, device=values.device) / TREND_WIDTH

    def windows(curve: Tensor) -> Tensor:
        return F.pad(curve, (radius, radius)).unfold(0, 2 * radius + 1, 1)

    kernel = windows(weights) * torch.exp(-0.5 * lags.square())
    kernel = kernel / kernel.sum(1, keepdim=True).clamp(min=1e-20)
    centre = (kernel * lags).sum(1, keepdim=True)
    kernel = kernel * (1 - centre * (lags - centre) / ((kernel * (lags - centre).square()).sum(1, keepdim=True) + 1e-6))
    first = (kernel * windows(values)).sum(1)
    return first + (kernel * windows(values - first)).sum(1)


def without_trend(values: Tensor, weights: Tensor) -> Tensor:
    """What is left by a trend that a few outlying traces don't pull."""
    rest = values - running_median(values, round(TREND_WIDTH), 0)
    for _ in range(2):
        scale = 6 * rest[weights > 0].abs().median() + 1e-6  # as in Cleveland's LOWESS
        rest = values - trend(values, weights / (1 + (rest / scale) ** 4))
    return rest


def is_jittery(estimates: Estimates, is_known: Tensor, finest: float) -> bool:
    """Whether the curve is rougher than its errors explain, on the whole or at one place. `finest` adds to the errors."""
    values, variances = estimates.values[is_known], estimates.variances[is_known] + finest**2
    # High differences are blind to smooth structure. A short curve has room only for lower ones.
    order = 4 if len(values) >= 12 else 2
    if len(values) <= order:
        return False
    stencil = values.new_tensor([(-1) ** k * math.comb(order, k) for k in range(order + 1)])
    ratios = (values.unfold(0, order + 1, 1) @ stencil).square() / (variances.unfold(0, order + 1, 1) @ stencil.square())
    # Overlapping differences are worth about a third as many independent ones. The limit is Wilson and Hilferty's.
    spread = 2 / (9 * max(len(ratios) / 3, 1))
    return bool(ratios.max() > SURE**2 or ratios.mean() > UNDERSTATED * (1 - spread + SURE * math.sqrt(spread)) ** 3)


def shrink(estimates: Estimates, is_known: Tensor) -> Tensor:
    """Empirical Bayes: a share of the traces has Gaussian jitter and the rest none. Share and size are fitted by EM."""
    values, variances = estimates.values[is_known], estimates.variances[is_known]
    shrunk = torch.zeros_like(estimates.values)
    if not len(values):
        return shrunk
    share, power = values.new_tensor(0.5), 2 * values.square().mean() + 1e-12
    for _ in range(20):
        kept = power / (power + variances)
        odds = share.logit(1e-4) + 0.5 * (kept * values.square() / variances - torch.log1p(power / variances))
        chance = odds.sigmoid()
        share = chance.mean()
        power = (chance * ((kept * values).square() + kept * variances)).sum() / (chance.sum() + 1e-12) + 1e-12
    # A trace that more likely has none is left exactly as it is, unless most traces have some.
    shrunk[is_known] = chance * kept * values * ((chance > 0.5) | (share > 0.5))
    return shrunk
