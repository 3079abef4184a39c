"""Training on the noisy data alone, one ADMM step and one Adam step at a time.

The masked stage is S2S-WTV (Section III-A): traces are hidden, and predicted from the others. A mask is 1 where a sample is
shown to the network, and 0 where it is hidden. In the refinement the network sees every trace, and learns by re-corruption.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from torch.optim.adam import adam

from ...dsp.tiling import SAMPLES_PER_PASS, in_tiles
from ...runtime.devices import read
from ...runtime.parameters import Settings
from ..noise.model import NoiseModel
from .layers import Dropout
from .networks import NO_DROPOUT, SYMMETRIES, NetworkView, NoiseView, UNet, guesses_for, mirrored
from .wtv import Crops, Regularizer

ROBUST_FROM = 2.0  # deviations, beyond which errors count linearly; flat in `benchmark constants`

RECORRUPTION = 0.3  # the factor on new noise; half and twice move `benchmark constants` by 0.02 dB at most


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
    if not math.isfinite(read(estimate.square().sum())):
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
                self.weights, gradients, self.means, self.squares, [], self.counts, fused=True, capturable=True,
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


def _runs(traces: int, axis: int, start: Tensor, width: int) -> Tensor:
    """The number of each trace's run along a lateral axis, counted from the end, in a shape that broadcasts."""
    return (torch.arange(traces, device=start.device).view(-1, *[1] * (-1 - axis)) + start) // width


def bernoulli_masks(like: Tensor, masking: str, rate: float, width: int, generator: torch.Generator) -> Tensor:
    """Masks shaped `like` that hide each trace, row or element with probability `rate` (equation 6).

    Runs of `width` traces, in each lateral direction, share one draw. They start at a random trace.
    """
    batch, _, *lateral, samples = like.shape
    runs = [1 if masking == "row" else traces // width + 2 for traces in lateral]
    draws = torch.rand(batch, 1, *runs, 1 if masking == "trace" else samples, generator=generator, device=like.device)
    for axis in range(2 - like.ndim, -1) if masking != "row" else ():
        start = torch.randint(width, (batch, *[1] * (like.ndim - 1)), generator=generator, device=like.device)
        draws = draws.take_along_dim(_runs(like.shape[axis], axis, start, width), axis)
    return (draws >= rate).to(like.dtype).expand_as(like)


def covering_masks(like: Tensor, masking: str, count: int, width: int, generator: torch.Generator) -> Tensor:
    """`count` masks for the one slice or slab `like` that between them hide every sample exactly once.

    Hidden runs are evenly spaced, so each has its neighbours to be predicted from.
    """
    start = torch.randint(count * width, (1,), generator=generator, device=like.device)
    run, row = _runs(like.shape[-2], -2, start, width), torch.arange(like.shape[-1], device=like.device)
    if like.ndim > 4:
        run = run + count // 2 * _runs(like.shape[-3], -3, start, width)
    turn = {"trace": run, "row": row, "element": run + row * max(count // 2 - 1, 1)}[masking] % count
    turns = torch.arange(count, device=like.device).view(count, *[1] * (like.ndim - 1))
    return (turn != turns).to(like.dtype).expand(count, *like.shape[1:])


@dataclass(frozen=True)
class Learner:
    """A network, and the random numbers that it is trained or run with."""

    network: UNet
    settings: Settings
    rng: np.random.Generator
    generator: torch.Generator
    width: int = 1  # of a run of hidden traces

    @classmethod
    def seeded(cls, network: UNet, settings: Settings, place: tuple[int, ...], width: int) -> "Learner":
        """The seed and the `place` in the survey fix every random number."""
        rng = np.random.default_rng([settings.seed, *place])
        generator = torch.Generator(network.device).manual_seed(int(rng.integers(2**62)))
        return cls(network, settings, rng, generator, width)

    def estimate(self, view: NetworkView, mirror: int | None = None) -> Tensor:
        """One pass with dropout, through the given symmetry or a random one of those that the recipe uses."""
        mirror = int(self.rng.integers(SYMMETRIES)) if mirror is None else mirror
        dropout = Dropout(self.settings.dropout, self.generator) if self.settings.dropout else NO_DROPOUT
        return mirrored(self.network, view, dropout, mirror % self.settings.recipe_for(self.network.axes).symmetries)

    def masks(self, like: Tensor) -> Tensor:
        return bernoulli_masks(like, self.settings.masking, self.settings.rate, self.width, self.generator)


def masked_fit(learner: Learner, section: Tensor, live: Tensor, crops: Crops) -> Fit:
    """|(Y - f(M Y)) (1 - M)|^2 over the live samples (equation 5)."""
    data, counted = crops.take(section), crops.take(live)
    shown = learner.masks(data)
    estimate = learner.estimate(NetworkView(data, shown * counted))
    # The paper's data lie in [0, 1], where this loss is the plain square.
    errors = 2 * F.huber_loss(estimate, data, reduction="none", delta=ROBUST_FROM)
    return Fit(estimate, (errors * counted * (1 - shown)).sum(), mean_square(estimate - data, counted))


def average_all(learner: Learner, section: Tensor, visible: Tensor, count: int) -> Tensor:
    """Equation 20. Only heavy dropout makes the prediction of a shown trace worth averaging."""
    return in_tiles(partial(_average_all, learner, count=count), section, visible)


def average_hidden(learner: Learner, section: Tensor, visible: Tensor, count: int) -> Tensor:
    """Average each sample over those of about `count` passes that hid it, so that its own noise never reaches it."""
    return in_tiles(partial(_average_hidden, learner, count=count), section, visible)


def predict_unseen(learner: Learner, section: Tensor, visible: Tensor) -> Tensor:
    """One pass, which is enough where only the samples that are not `visible` are wanted."""
    return in_tiles(lambda *tile: learner.estimate(NetworkView(*tile), 0), section, visible)


def _average_all(learner: Learner, data: Tensor, visible: Tensor, count: int) -> Tensor:
    total = torch.zeros_like(data)
    for batch in data.expand(count, *data.shape[1:]).split(max(SAMPLES_PER_PASS // 4 // data.numel(), 1)):
        total += learner.estimate(NetworkView(batch, learner.masks(batch) * visible)).sum(0)
    return total / count


def _average_hidden(learner: Learner, data: Tensor, visible: Tensor, count: int) -> Tensor:
    settings = learner.settings
    passes = min(max(round(1 / settings.rate), 2), 16)
    rounds = -(-count // passes)
    total = torch.zeros_like(data)
    for mirror in range(rounds):
        masks = covering_masks(data, settings.masking, passes, learner.width, learner.generator)
        for shown in masks.split(max(SAMPLES_PER_PASS // data.numel(), 1)):
            total += (learner.estimate(NetworkView(data.expand_as(shown), shown * visible), mirror) * (1 - shown)).sum(0)
    return total / rounds


class Recorruption:
    """The objective of the refinement. `data` has a prediction in place of the samples that are not `live`.

    With new noise n like the data's own, f(y + a n) is trained toward y - n / a (Pang et al. 2021). The two noises are
    uncorrelated, so on average this is training toward the clean data.
    """

    def __init__(self, learner: Learner, data: Tensor, live: Tensor, noise: NoiseModel) -> None:
        self.learner, self.data, self.live, self.noise = learner, data, live, noise
        self.grown = noise.times((1 + RECORRUPTION**2) ** 0.5)
        self._renew()

    def _renew(self) -> None:
        """The guesses reach beyond a crop, so the whole slice is re-corrupted. That serves until the crops could cover it."""
        self.added, self.samples_left = self.noise.draw(self.learner.generator), self.data.numel()
        # Adding and subtracting the same noise cancels most of the scatter that it gives the gradient.
        self.guesses = [guesses_for(self.data + sign * RECORRUPTION * self.added, self.grown) for sign in (1, -1)]

    def __call__(self, crops: Crops) -> Fit:
        if self.samples_left <= 0:
            self._renew()
        data, live, level, added = map(crops.take, (self.data, self.live, self.grown.level, self.added))
        self.samples_left -= data.numel()
        noise = NoiseView.of(torch.cat([level, level]), torch.cat([crops.take(each) for each in self.guesses]))
        nudge = RECORRUPTION * added
        view = NetworkView(torch.cat([data + nudge, data - nudge]), torch.cat([live, live]), noise)
        estimates = self.learner.estimate(view).unflatten(0, (2, -1))
        targets = torch.stack([data - added / RECORRUPTION, data + added / RECORRUPTION])
        estimate = estimates.mean(0)
        return Fit(estimate, ((estimates - targets).square() * live).sum() / 2, mean_square(estimate - data, live))


def average_mirrors(learner: Learner, data: Tensor, live: Tensor, noise: NoiseModel, mirrors: int) -> Tensor:
    """The prediction of a network that sees every live sample, averaged over symmetries."""

    def average(data: Tensor, live: Tensor, level: Tensor, guesses: Tensor) -> Tensor:
        view = NetworkView(data, live, NoiseView.of(level, guesses))
        return reduce(torch.add, (learner.estimate(view, mirror) for mirror in range(mirrors))) / mirrors

    return in_tiles(average, data, live, noise.level, guesses_for(data, noise))
