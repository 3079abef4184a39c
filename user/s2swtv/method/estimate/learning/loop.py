"""The training loop: one ADMM step and one Adam step at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.optim.adam import adam

from .crops import Crops
from .wtv import Regularizer


class Fit(NamedTuple):
    """What a stage's objective makes of one batch of crops."""

    estimate: Tensor
    misfit: Tensor  # a sum over samples
    mean_square_error: Tensor  # of the estimate against the noisy data


Objective = Callable[[Crops], Fit]


def mean_square(error: Tensor, counted: Tensor) -> Tensor:
    return (error.detach().square() * counted).sum() / counted.sum().clamp(min=1)


def finite(estimate: Tensor) -> Tensor:
    """The estimate, unless training diverged."""
    if not estimate.square().sum().isfinite():
        raise FloatingPointError
    return estimate


class Adam:
    """torch's fused Adam kernel. The class `torch.optim.Adam` would add seconds of imports to each run."""

    def __init__(self, weights: Iterable[Tensor], beta2: float = 0.999) -> None:
        self.weights, self.beta2 = list(weights), beta2
        self.means = [torch.zeros_like(weight) for weight in self.weights]
        self.squares = [torch.zeros_like(weight) for weight in self.weights]
        self.counts = [torch.zeros((), device=weight.device) for weight in self.weights]

    def step(self, loss: Tensor, rate: float) -> None:
        loss.backward()
        gradients = [weight.grad for weight in self.weights if weight.grad is not None]
        with torch.no_grad():
            adam(
                self.weights, gradients, self.means, self.squares, [], self.counts, fused=True,
                lr=rate, beta1=0.9, beta2=self.beta2, eps=1e-8, weight_decay=0, amsgrad=False, maximize=False,
            )  # fmt: skip
        for weight in self.weights:
            weight.grad = None


def one_cycle(peak: float, steps: int) -> list[float]:
    """Learning rates that rise over the first tenth of the steps, then fall along a cosine."""
    rise = max(steps / 10, 5)
    return [peak * min((step + 1) / rise, 1) * math.cos(math.pi / 2 * step / steps) ** 2 for step in range(steps)]


def train(
    optimizer: Adam,
    objective: Objective,
    regularizer: Regularizer | None,
    batches: Iterator[Crops],
    rates: list[float],
) -> Iterator[int]:
    """Algorithm 1's inner loop, for any objective and rates. It yields the steps taken, and reads nothing from the device."""
    for index, (rate, crops) in enumerate(zip(rates, batches, strict=False)):
        with torch.enable_grad():
            fit = objective(crops)
            penalty = 0 if regularizer is None else regularizer.step(index, crops, fit.estimate, fit.mean_square_error)
            optimizer.step(fit.misfit + penalty, rate)
        yield index + 1
