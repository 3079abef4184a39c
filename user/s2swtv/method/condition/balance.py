"""Smooth gains that bring a slice or slab to the amplitudes that the network works in."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_means, local_mean, nanmedian, neighbours_median
from ...dsp.frames import box_of, padded_to
from ...dsp.spectra import TINY
from ...dsp.tapers import outer

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
BALANCE_RADII = (24, 20)  # traces, samples; the noise estimator was trained with these
CELL, CELL_RADII = (4, 4, 8), (4, 5, 2)  # slices, traces, samples: cheaper, over about the same box [radii flat]
WEAKEST = 1e-6  # of the strongest place; anything weaker is near the rounding of float32, and is raised no further
MOST_RAISED = 30.0  # the mean amplitude nearby, once balanced: ordinary data stay near 1
AMPLITUDE_RANGE = (0.4, 2.0)  # of the typical envelope: about what pre-training showed the networks [-0.1, 0]
FAINTEST_NOISE = 0.02  # of balanced data; weaker noise needs no evening [flat]
SPAN_OF_UNIT_DEVIATION = 8.0  # the range that such data typically cover: four deviations each way


def _in_cells(values: Tensor) -> Tensor:
    """The mean along time in each cell of a slab, with the cell's traces last."""
    whole = padded_to(values, CELL[2:]) if values.shape[2] % CELL[2] else values
    means = padded_to(whole.unflatten(2, (-1, CELL[2])) @ values.new_full(CELL[2:], 1 / CELL[2]), (*CELL[:2], 1))
    return means.unfold(0, CELL[0], CELL[0]).unfold(1, CELL[1], CELL[1]).flatten(3)


def _at_samples(smooth: Tensor, like: Tensor) -> Tensor:
    if like.ndim == 2:
        return smooth
    # With time as the last and fastest channels, this is twenty times as fast as trilinear interpolation.
    in_time = F.interpolate(smooth, scale_factor=CELL[2], mode="linear")[None].permute(0, 3, 1, 2)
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


def overall_gain(data: Tensor, live: Tensor) -> Tensor:
    """The one gain that gives `data` a deviation of about 1."""
    return torch.ones_like(data) / _rms(*_envelope(data, live))


def balancing_gain(data: Tensor, live: Tensor) -> Tensor:
    """A smooth gain that gives `data` a deviation of about 1 everywhere."""
    envelope, live = _envelope(data, live)
    gain = _flattening(envelope, live)
    return _at_samples(gain / _rms(envelope * gain, live), data)


def evening_gain(data: Tensor, live: Tensor, noise_level: Tensor) -> Tensor:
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
