"""Steps of scale, as between merged surveys. No smooth gain can follow one."""

import torch
import torch.nn.functional as F
from torch import Tensor

SIDE = 5  # lines on each side that must agree: two odd ones don't move their median
WIDEST_GROUP = 32  # traces: about the widest that the estimator of own noise learnt
LEAST_STEP = 2.0  # in amplitude; `line_gains` and the alignment take up smaller ones
SHARPNESS = 0.7  # of the step, which must lie between two lines. A steady decay has a fifth there


def _log_scales(power: Tensor, likeness: Tensor | None) -> Tensor:
    """From the typical power of each line, NaN where it has no data, and its correlation with the next."""
    scales, known = torch.zeros_like(power), (power > 0).nonzero()[:, 0]
    if len(known) < 2 * SIDE:
        return scales
    logs = power[known].log() / 2
    sides = logs.unfold(0, SIDE, 1)
    medians, spreads = sides.median(1).values, sides.amax(1) - sides.amin(1)
    steps, sharp = medians[SIDE:] - medians[:-SIDE], logs.diff()[SIDE - 1 : len(logs) - SIDE]
    is_step = (steps.abs().exp() > LEAST_STEP) & (sharp / steps > SHARPNESS) & (spreads[SIDE:] + spreads[:-SIDE] < steps.abs())
    if likeness is not None:  # a group of noisy traces begins with a step too, but they are less alike
        typical = likeness[known].unfold(0, SIDE, 1)[:, :-1].median(1).values
        is_step &= typical[SIDE:].minimum(typical[:-SIDE]) > SHARPNESS * typical[SIDE:].maximum(typical[:-SIDE]).clamp(min=0.5)
        # And that group soon ends.
        crowd = F.pad(is_step.float(), (WIDEST_GROUP, WIDEST_GROUP)).unfold(0, 2 * WIDEST_GROUP + 1, 1).sum(1)
        wide = F.pad(logs, (WIDEST_GROUP - SIDE,) * 2, value=torch.nan).unfold(0, WIDEST_GROUP, 1).nanmedian(1).values
        is_step &= (crowd == 1) & ((wide[WIDEST_GROUP:] - wide[:-WIDEST_GROUP]) / steps > 0.5)
    scales[known[SIDE : len(known) - SIDE + 1]] = torch.where(is_step, sharp, 0)
    return scales.cumsum(0)


def _likeness(data: Tensor, energy: Tensor) -> Tensor:
    """The typical correlation of each trace with the next."""
    products = (data[..., 1:, None, :] @ data[..., :-1, :, None])[..., 0, 0] / energy[..., 1:].sqrt() / energy[..., :-1].sqrt()
    return F.pad(products.reshape(-1, products.shape[-1]).nanmedian(0).values.nan_to_num(0), (0, 1))


def scale_steps(data: Tensor, live: Tensor) -> Tensor:
    """The scale of each trace, (*lateral, 1). It is constant but for lasting steps along a lateral axis."""
    power = torch.linalg.vector_norm(data, dim=-1).square() / live.sum(-1)
    logs = torch.zeros_like(power)
    for axis, lines in enumerate(power.shape):
        typical = (power / logs.mul(2).exp()).movedim(axis, 0).reshape(lines, -1).nanmedian(1).values
        likeness = _likeness(data, power * live.sum(-1)) if axis == power.ndim - 1 else None
        logs = logs + _log_scales(typical, likeness).view(-1, *[1] * (power.ndim - 1 - axis))
    return (logs - logs.median()).exp()[..., None]
