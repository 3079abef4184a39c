"""The gain of each line of a block, along each lateral axis. It is signal unless footprint is named."""

import torch
from torch import Tensor

from ...dsp.filters import running_median
from ...dsp.spectra import TINY, cosine_basis

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
FEWEST_LINES = 6  # a limit: fewer leave under four second differences to tell a gain from a trend
SLIGHTEST_GAIN = 0.015  # in rms over the lines; generated geology alone stays under it [flat]
LOUDEST_TRACE = 4.0  # times the power of its neighbours in the line; more is no matter of gain [flat]


def _roughness(profile: Tensor) -> Tensor:
    """The matrix that takes the trend out of `profile`: Wiener's, for white values on the likeliest smooth curve."""
    cosines = cosine_basis(len(profile), len(profile), profile.device)[1:]
    order, corners = torch.arange(1, len(profile), device=profile.device), torch.logspace(-0.5, 3, 40, device=profile.device)
    shapes = torch.cat([1 + (corners[:, None] / order) ** steepness for steepness in (2, 4)])
    costs = shapes.log().mean(1) + ((cosines @ profile).square() / shapes).mean(1).add(TINY).log()
    return cosines.T @ (cosines / shapes[costs.argmin(), :, None])


def _log_gains(energy: Tensor, count: Tensor) -> Tensor:
    """Of each line, from each trace's `energy` and `count` of live samples. Believed as far as the line's halves agree."""
    usual = running_median(energy.masked_fill(count == 0, torch.nan), 3, 1).nan_to_num(torch.inf)
    energy, expected = torch.minimum(energy, LOUDEST_TRACE * usual), count * (energy.sum(0) / count.sum(0).clamp(min=1))
    is_early = expected.cumsum(1) < expected.sum(1, keepdim=True) / 2
    own, reference = (torch.stack([(each * is_early).sum(1), (each * ~is_early).sum(1)]) for each in (energy, expected))
    is_known, gains = ((own > 0) & (reference > 0)).all(0), energy.new_zeros(len(energy))
    if is_known.sum() < FEWEST_LINES:
        return gains
    profile = (own.sum(0) / reference.sum(0))[is_known].log() / 2
    rough = _roughness(profile)
    stripes, halves = rough @ profile, (own / reference)[:, is_known].log() / 2
    # Second differences leave out the trends, in which the halves differ most.
    first, second = halves.diff(2)
    belief = (4 * (first * second).sum() / ((first + second).square().sum() + TINY)).clamp(min=0)
    gains[is_known] = belief * stripes
    return gains if gains.square().mean() > SLIGHTEST_GAIN**2 else 0 * gains


def line_gains(data: Tensor, live: Tensor) -> Tensor:
    """The gain of each trace, (*lateral, 1): the product of those of the lines that it lies on.

    In a slice, a line is one trace, whose two halves can't vouch for each other, so the gains are 1.
    """
    energy, count = torch.linalg.vector_norm(data, dim=-1).square(), live.sum(-1)
    gains = torch.ones_like(energy)
    for axis, lines in enumerate(energy.shape):
        own = _log_gains(*(each.movedim(axis, 0).reshape(lines, -1) for each in (energy / gains**2, count)))
        gains = gains * own.exp().view(-1, *[1] * (energy.ndim - 1 - axis))
    return (gains / gains.mean())[..., None]
