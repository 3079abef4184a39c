"""Gains that are undone afterwards.

Smooth ones bring a block to the amplitudes that the network works in. They can follow neither the gain of single lines,
which is signal unless footprint is named, nor a step of scale, as between merged surveys, so those are found apart.
"""

import math
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_means, local_mean, nanmedian, neighbours_median, outer, running_median
from ...dsp.frames import box_of, padded_to
from ...dsp.resampling import stretched
from ...dsp.spectra import TINY, cosine_basis
from ...runtime.batches import batched

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.

# Smooth gains.
BALANCE_RADII = (24, 20)  # traces, samples; the noise estimator was trained with these
CELL, CELL_RADII = (4, 4, 8), (4, 5, 2)  # slices, traces, samples: cheaper, over about the same box [radii flat]
WEAKEST = 1e-6  # of the strongest place; anything weaker is near the rounding of float32, and is raised no further
MOST_RAISED = 30.0  # the mean amplitude nearby, once balanced: ordinary data stay near 1
AMPLITUDE_RANGE = (0.4, 2.0)  # of the typical envelope: about what pre-training showed the networks [-0.1, 0]
FAINTEST_NOISE = 0.02  # of balanced data; weaker noise needs no equalizing [flat]
SPAN_OF_UNIT_DEVIATION = 8.0  # the range that such data typically cover: four deviations each way

# Gains of lines.
FEWEST_LINES = 6  # a limit: fewer leave under four second differences to tell a gain from a trend
SLIGHTEST_LINE_GAIN = 0.015  # in rms over the lines; generated geology alone stays under it [flat]
LOUDEST_TRACE = 4.0  # times the power of its neighbours in the line; more is no matter of gain [flat]

# Steps of scale.
STEP_SIDE = 5  # lines on each side that must agree: two odd ones don't move their median
WIDEST_GROUP = 32  # traces: about the widest that the estimator of trace noise learnt
LEAST_STEP = 2.0  # in amplitude; `line_gains` and the alignment take up smaller ones
STEP_SHARPNESS = 0.7  # of the step, which must lie between two lines. A steady decay has a fifth there


def _in_cells(values: Tensor) -> Tensor:
    """The mean along time in each cell of a slab, with the cell's traces last."""
    whole = padded_to(values, CELL[2:]) if values.shape[2] % CELL[2] else values
    means = padded_to(whole.unflatten(2, (-1, CELL[2])) @ values.new_full(CELL[2:], 1 / CELL[2]), (*CELL[:2], 1))
    return means.unfold(0, CELL[0], CELL[0]).unfold(1, CELL[1], CELL[1]).flatten(3)


def _at_samples(smooth: Tensor, like: Tensor) -> Tensor:
    if like.ndim == 2:
        return smooth
    # With time as the last and fastest channels, this is twenty times as fast as trilinear interpolation.
    in_time = stretched(smooth, CELL[2] * smooth.shape[2])[None].permute(0, 3, 1, 2)
    return box_of(F.interpolate(in_time, scale_factor=CELL[:2], mode="bilinear")[0].permute(1, 2, 0), map(slice, like.shape))


def _smoothed(values: Tensor) -> Tensor:
    return box_means(values, BALANCE_RADII if values.ndim == 2 else CELL_RADII)


def _smoother(weights: Tensor) -> Callable[[Tensor], Tensor]:
    """A `local_mean` whose weights are smoothed only once."""
    total = _smoothed(weights).clamp(min=TINY)
    return lambda values: _smoothed(values * weights) / total


def _envelope(data: Tensor, live: Tensor) -> tuple[Tensor, Tensor]:
    """The local amplitude, blind to spikes and single loud traces, and where it is known. A slab's is by cell."""
    if data.ndim == 2:
        envelope = neighbours_median(local_mean(data.square(), live, (0, 12)), live, 2).sqrt()
    else:
        shares = _in_cells(live)
        envelope, live = nanmedian(_in_cells(data.square().mul_(live)) / shares).nan_to_num(0).sqrt(), shares.mean(3)
    return envelope + (envelope.max() == 0), live  # 1 if all is silent


def _flattening(envelope: Tensor, live: Tensor) -> Tensor:
    """A smooth gain that brings the envelope to about 1."""
    over_live = _smoother(live)
    over_heard = _smoother((power := over_live(envelope.square())).sign())

    def against(power: Tensor) -> Tensor:
        return torch.exp(-0.5 * over_heard(power.clamp(min=power.max() * WEAKEST**2).log()))

    # One pass lags behind a steep decay; the second takes up what it left.
    gain = against(power)
    gain = gain * against(over_live((envelope * gain).square()))
    # Beside silence, the mean logarithm would raise the arrivals themselves without limit.
    nearby = _smoothed(power).sqrt()
    return gain.minimum(1 / (nearby / MOST_RAISED + WEAKEST * nearby.max()))


def _rms(values: Tensor, live: Tensor) -> Tensor:
    return (values.square() * live).sum().div(live.sum()).sqrt()


@batched
def overall_gain(data: Tensor, live: Tensor) -> Tensor:
    """The one gain that gives `data` a deviation of about 1."""
    return torch.ones_like(data) / _rms(*_envelope(data, live))


@batched
def balancing_gain(data: Tensor, live: Tensor) -> Tensor:
    """A smooth gain that gives `data` a deviation of about 1 everywhere."""
    envelope, live = _envelope(data, live)
    gain = _flattening(envelope, live)
    return _at_samples(gain / _rms(envelope * gain, live), data)


@batched
def equalizing_gain(data: Tensor, live: Tensor, noise_level: Tensor) -> Tensor:
    """The gain for balanced `data` that makes the noise even, as far as that leaves amplitudes within the network's range."""
    # Where a zone without noise meets one with it, the level leaps, and a gain that followed it would cut a seam.
    log_level = noise_level.expand_as(live).clamp(min=FAINTEST_NOISE).log_()
    if data.ndim == 2:
        level = _smoothed(log_level).exp()
    else:
        inside = outer(
            padded_to(live.new_ones(length), (side,)).view(-1, side).mean(1)
            for length, side in zip(live.shape, CELL, strict=True)
        )
        level = _smoother(inside)(_in_cells(log_level).mean(3) / inside).exp()
    envelope, live = _envelope(data / _at_samples(level, data), live)
    size = 1 / _flattening(envelope, live)
    return _at_samples((size / _rms(size, live)).clamp(*AMPLITUDE_RANGE) / (size * level), data)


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
    return gains if gains.square().mean() > SLIGHTEST_LINE_GAIN**2 else 0 * gains


def line_gains(data: Tensor, live: Tensor) -> Tensor:
    """The gain of each trace, (*lateral, 1): the product of those of the lines that it lies on.

    In a slice, a line is one trace, whose two halves can't vouch for each other, so the gains are 1.
    """
    if data.ndim == 2:
        return data.new_ones(len(data), 1)
    energy, count = torch.linalg.vector_norm(data, dim=-1).square(), live.sum(-1)
    gains = torch.ones_like(energy)
    for axis, lines in enumerate(energy.shape):
        own = _log_gains(*(each.movedim(axis, 0).reshape(lines, -1) for each in (energy / gains**2, count)))
        gains = gains * own.exp().view(-1, *[1] * (energy.ndim - 1 - axis))
    return (gains / gains.mean())[..., None]


def _log_scales(power: Tensor, likeness: Callable[[], Tensor] | None) -> Tensor:
    """From the typical power of each line, NaN where it has no data, and its correlation with the next."""
    scales, known = torch.zeros_like(power), (power > 0).nonzero()[:, 0]
    if len(known) < 2 * STEP_SIDE:
        return scales
    if (logs := power[known].log() / 2).diff().abs().max() <= STEP_SHARPNESS * math.log(LEAST_STEP):
        return scales
    sides = logs.unfold(0, STEP_SIDE, 1)
    medians, spreads = sides.median(1).values, sides.amax(1) - sides.amin(1)
    steps, sharp = medians[STEP_SIDE:] - medians[:-STEP_SIDE], logs.diff()[STEP_SIDE - 1 : len(logs) - STEP_SIDE]
    is_step = (
        (steps.abs().exp() > LEAST_STEP)
        & (sharp / steps > STEP_SHARPNESS)
        & (spreads[STEP_SIDE:] + spreads[:-STEP_SIDE] < steps.abs())
    )
    if likeness is not None:  # a group of noisy traces begins with a step too, but they are less alike
        typical = likeness()[known].unfold(0, STEP_SIDE, 1)[:, :-1].median(1).values
        is_step &= typical[STEP_SIDE:].minimum(typical[:-STEP_SIDE]) > STEP_SHARPNESS * typical[STEP_SIDE:].maximum(
            typical[:-STEP_SIDE]
        ).clamp(min=0.5)
        # And that group soon ends.
        crowd = F.pad(is_step.float(), (WIDEST_GROUP, WIDEST_GROUP)).unfold(0, 2 * WIDEST_GROUP + 1, 1).sum(1)
        wide = F.pad(logs, (WIDEST_GROUP - STEP_SIDE,) * 2, value=torch.nan).unfold(0, WIDEST_GROUP, 1).nanmedian(1).values
        is_step &= (crowd == 1) & ((wide[WIDEST_GROUP:] - wide[:-WIDEST_GROUP]) / steps > 0.5)
    scales[known[STEP_SIDE : len(known) - STEP_SIDE + 1]] = torch.where(is_step, sharp, 0)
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
        likeness = (lambda: _likeness(data, power * live.sum(-1))) if axis == power.ndim - 1 else None
        logs = logs + _log_scales(typical, likeness).view(-1, *[1] * (power.ndim - 1 - axis))
    return (logs - logs.median()).exp()[..., None]
