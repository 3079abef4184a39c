"""Weighted total variation, gamma |W D f|_1, and the ADMM that minimizes it (Sections III-B and III-D).

A step of training looks at a few crops of the data, and updates only the part of ADMM's variables that they cover.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.filters import box_means
from ...dsp.frames import box_of
from ...runtime.parameters import Settings

REWEIGHT_EVERY, FROZEN_FROM = 100, 3000  # steps, as in the paper
WEIGHT_FLOOR = 0.01  # added to |D f| in the weight update, for data in [0, 1], as in the authors' demo
STEEPEST = 4.0  # samples a trace: half a period of typical data, beyond which a slope is aliased
SLIGHT = 0.02  # a gamma under this changes a finished estimate by less than 0.01 dB


@dataclass(frozen=True)
class Crops:
    """The windows of a slice or slab that one training step looks at."""

    corners: list[Shape]
    shape: Shape

    def _windows(self, section: Tensor, narrower: int) -> Iterator[Tensor]:
        shape = *self.shape[:-2], self.shape[-2] - narrower, self.shape[-1]
        for corner in self.corners:
            yield box_of(section, (slice(start, start + size) for start, size in zip(corner, shape, strict=True)))

    def take(self, section: Tensor, narrower: int = 0) -> Tensor:
        """The windows as (batch, channels, *shape). Differences of traces are `narrower` by one."""
        return torch.stack(list(self._windows(section if section.ndim > len(self.shape) else section[None], narrower)))

    def put(self, section: Tensor, batch: Tensor) -> None:
        for window, values in zip(self._windows(section, self.shape[-2] - batch.shape[-2]), batch, strict=True):
            window.copy_(values[0])

    def turned(self, axis: int) -> "Crops":
        """Those of a block in which this axis and that of the traces have changed places."""
        order = list(range(len(self.shape)))
        order[axis], order[-2] = order[-2], order[axis]
        shape, *corners = (tuple(each[place] for place in order) for each in (self.shape, *self.corners))
        return Crops(corners, shape)


def random_crops(live: NDArray[np.bool_], largest: Shape, samples_per_step: int, rng: np.random.Generator) -> Iterator[Crops]:
    """Endless batches of windows centred on live samples. They are drawn on the host, so a GPU never waits."""
    shape = tuple(map(min, largest, live.shape))
    size = math.prod(shape)
    count = max(min(samples_per_step // size, -(-live.size // size)), 1)
    centres = np.flatnonzero(live)
    while True:
        middle = np.stack(np.unravel_index(rng.choice(centres, count), live.shape), 1)
        corners = (middle - np.array(shape) // 2).clip(0, np.subtract(live.shape, shape))
        yield Crops([tuple(corner) for corner in corners.tolist()], shape)


def _delayed(traces: Tensor, delay: Tensor) -> Tensor:
    """The traces read at t + delay, by linear interpolation."""
    last = traces.shape[-1] - 1
    time = (torch.arange(last + 1, device=traces.device) + delay).clamp(0, last)
    before = time.long()
    return torch.lerp(traces.gather(-1, before), traces.gather(-1, (before + 1).clamp(max=last)), time - before)


def _pairs(data: Tensor, slope: Tensor | None) -> tuple[Tensor, Tensor]:
    left, right = data[..., :-1, :], data[..., 1:, :]
    return (left, right) if slope is None else (_delayed(left, -slope / 2), _delayed(right, slope / 2))


def difference(data: Tensor, slope: Tensor | None = None) -> Tensor:
    """(D f)(x, t) = f(x + 1, t + p/2) - f(x, t - p/2) for a slope p; equation 8 when there is none."""
    left, right = _pairs(data, slope)
    return right - left


def local_slope(section: Tensor, rounds: int = 4) -> Tensor:
    """The slope between each pair of traces that makes D f locally least, by Gauss-Newton steps."""
    if section.shape[-1] < 3:
        return torch.zeros_like(section[..., 1:, :])
    derivative = torch.gradient(section, dim=-1)[0]

    def smooth(values: Tensor) -> Tensor:
        return box_means(values, (2, 5))

    def improved(slope: Tensor | None) -> Tensor:
        gradient = torch.lerp(*_pairs(derivative, slope), 0.5)
        energy = smooth(gradient.square())
        pull = smooth(gradient * ((0 if slope is None else gradient * slope) - difference(section, slope)))
        return (pull / (energy + 1e-3 * energy.mean() + 1e-20)).nan_to_num(0).clamp(-STEEPEST, STEEPEST)

    slope = improved(None)
    for _ in range(rounds - 1):
        slope = improved(slope)
    return slope


def soft_threshold(values: Tensor, threshold: Tensor) -> Tensor:
    """The v that minimizes (values - v)^2 / 2 + threshold |v|."""
    return values.sign() * (values.abs() - threshold).clamp(min=0)


def updated_weights(mean_square_error: Tensor, differences: Tensor, floor: float) -> Tensor:
    """W = |Y - f|^2 / (2 H W (|D f| + floor)): small at edges, large where the estimate is smooth."""
    return mean_square_error / (2 * (differences.abs() + floor))


def smoothed(section: Tensor, penalty: Tensor, slope: Tensor | None, steps: int = 20) -> Tensor:
    """The x that minimizes |x - section|^2 + |penalty D x|_1, by projected gradients on the dual problem."""
    dual, estimate = torch.zeros_like(penalty), section
    with torch.enable_grad():
        probe = torch.zeros_like(section, requires_grad=True)
        linear = difference(probe, slope)
    for _ in range(steps):
        dual = (dual + difference(estimate, slope) / 4).clamp(-penalty / 2, penalty / 2)
        with torch.enable_grad():
            # Given the dual as `grad_outputs`, torch would spend a second importing SymPy.
            estimate = section - torch.autograd.grad((linear * dual).sum(), probe, retain_graph=True)[0]
    return estimate


class Admm:
    """The multipliers and weights for one slice, or for one direction of a slab. A step updates the part that its crops cover.

    `span` is the range of amplitudes that the paper maps to [0, 1], so gamma and mu keep their meaning.
    """

    def __init__(self, live: Tensor, gamma: float, mu: float, reweighted: bool, span: float, slope: Tensor | None) -> None:
        self.gamma, self.mu, self.reweighted, self.span, self.slope = gamma, mu, reweighted, span, slope
        self.pairs = live[..., 1:, :] * live[..., :-1, :]
        self.multipliers = torch.zeros_like(self.pairs)
        self.weights = torch.full_like(self.pairs, span)
        self.is_stale = torch.zeros_like(self.pairs, dtype=torch.bool)

    def differences(self, crops: Crops, estimate: Tensor) -> Tensor:
        """D f, between live traces."""
        slope = None if self.slope is None else crops.take(self.slope, 1)
        return difference(estimate, slope) * crops.take(self.pairs, 1)

    def begin_step(self, index: int) -> None:
        if index % REWEIGHT_EVERY == 0 and index < FROZEN_FROM:
            self.is_stale.fill_(True)

    @torch.no_grad()
    def update_weights(self, crops: Crops, differences: Tensor, mean_square_error: Tensor) -> Tensor:
        """W. A weight is renewed the first time a crop covers it, which spares a pass over the whole section."""
        weights = crops.take(self.weights, 1)
        if not self.reweighted:
            return weights
        is_stale = crops.take(self.is_stale, 1)
        weights = torch.where(is_stale, updated_weights(mean_square_error, differences, WEIGHT_FLOOR * self.span), weights)
        crops.put(self.weights, weights)
        crops.put(self.is_stale, torch.zeros_like(is_stale))
        return weights

    def gap(self, crops: Crops, differences: Tensor, weights: Tensor) -> Tensor:
        """D f + L / mu - V, where V is the soft threshold of D f + L / mu."""
        shifted = differences + crops.take(self.multipliers, 1) / self.mu
        return shifted - soft_threshold(shifted.detach(), self.gamma * weights / self.mu)

    def penalty(self, gap: Tensor) -> Tensor:
        return self.mu / 2 * gap.square().sum()

    def update_multipliers(self, crops: Crops, gap: Tensor) -> None:
        """L + mu (D f - V)"""
        crops.put(self.multipliers, self.mu * gap.detach())

    def step(self, index: int, crops: Crops, estimate: Tensor, mean_square_error: Tensor) -> Tensor:
        """Update W, V and the multipliers, and return the network's penalty."""
        self.begin_step(index)
        differences = self.differences(crops, estimate)
        gap = self.gap(crops, differences, self.update_weights(crops, differences, mean_square_error))
        self.update_multipliers(crops, gap)
        return self.penalty(gap)

    def smooth(self, estimate: Tensor, mean_square_error: Tensor) -> Tensor:
        """Apply the penalty to a finished estimate."""
        floor = WEIGHT_FLOOR * self.span
        weights = updated_weights(mean_square_error, difference(estimate, self.slope), floor) if self.reweighted else self.span
        return smoothed(estimate, self.gamma * weights * self.pairs, self.slope)


class Regularizer:
    """The penalty along every lateral axis. Each axis takes its turn in the place of the traces."""

    def __init__(self, by_axis: dict[int, Admm]) -> None:
        self.by_axis = by_axis

    def step(self, index: int, crops: Crops, estimate: Tensor, mean_square_error: Tensor) -> Tensor:
        turns = self.by_axis.items()
        return torch.stack(
            [admm.step(index, crops.turned(axis), estimate.transpose(axis, -2), mean_square_error) for axis, admm in turns]
        ).sum()

    def smooth(self, estimate: Tensor, mean_square_error: Tensor) -> Tensor:
        for axis, admm in self.by_axis.items():
            estimate = admm.smooth(estimate.transpose(axis, -2), mean_square_error).transpose(axis, -2)
        return estimate


def admm_for(settings: Settings, live: Tensor, span: float, structure: Tensor) -> Admm | None:
    """The penalty between traces that `settings` ask for, with any slopes read from `structure`."""
    if settings.reg == "none" or settings.gamma == 0:
        return None
    slope = local_slope(structure, 1 if settings.gamma < SLIGHT else 4) if settings.slope else None
    return Admm(live, settings.gamma, settings.mu, settings.reg == "wtv", span, slope)


def regularizer(settings: Settings, live: Tensor, span: float, structure: Tensor) -> Regularizer | None:
    axes = range(-2, -live.ndim - 1, -1)
    by_axis = {axis: admm_for(settings, live.transpose(axis, -2), span, structure.transpose(axis, -2)) for axis in axes}
    wanted = {axis: admm for axis, admm in by_axis.items() if admm}
    return Regularizer(wanted) if wanted else None
