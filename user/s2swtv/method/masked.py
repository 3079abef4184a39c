"""The S2S-WTV stage: hide traces, and learn to predict them from the others (Section III-A)."""

from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..parameters import Settings
from .crops import Crops
from .layers import Dropout
from .masks import bernoulli_masks, covering_masks
from .network import UNet, View
from .prediction import SAMPLES_PER_PASS, in_tiles, mirrored
from .training import Fit

ROBUST_FROM = 2.0  # errors beyond this many deviations of the data count linearly


@dataclass
class Learner:
    """A network, with the settings and the random numbers of the slice that it is learning."""

    network: UNet
    settings: Settings
    rng: np.random.Generator
    generator: torch.Generator

    @property
    def is_paper(self) -> bool:
        return self.network.size == "paper"

    def estimate(self, view: View, mirror: int | None = None) -> Tensor:
        """One pass with dropout, through the given symmetry or a random one. The paper uses none."""
        mirror = int(self.rng.integers(8)) if mirror is None else mirror
        return mirrored(self.network, view, Dropout(self.settings.dropout, self.generator), 0 if self.is_paper else mirror)

    def masks(self, like: Tensor) -> Tensor:
        return bernoulli_masks(like, self.settings.masking, self.settings.rate, self.settings.width, self.generator)


def mean_square(error: Tensor, counted: Tensor) -> Tensor:
    return (error.detach().square() * counted).sum() / counted.sum().clamp(min=1)


def masked_fit(learner: Learner, section: Tensor, live: Tensor, crops: Crops) -> Fit:
    """|(Y - f(M Y)) (1 - M)|^2 over the live samples (equation 5)."""
    data, counted = crops.take(section), crops.take(live)
    shown = learner.masks(data)
    estimate = learner.estimate(View(data, shown * counted))
    # The paper's data lie in [0, 1], where this loss is the plain square.
    errors = 2 * F.huber_loss(estimate, data, reduction="none", delta=ROBUST_FROM)
    return Fit(estimate, (errors * counted * (1 - shown)).sum(), mean_square(estimate - data, counted))


def predict_masked(learner: Learner, section: Tensor, visible: Tensor, count: int) -> Tensor:
    """The average of about `count` predictions under new masks and dropout."""
    average = _average_all if learner.is_paper else _average_hidden
    return in_tiles(lambda data, shown: average(learner, data, shown, count), section, visible)


def _average_all(learner: Learner, data: Tensor, visible: Tensor, count: int) -> Tensor:
    """Equation 20. Only heavy dropout makes the prediction of a shown trace worth averaging."""
    total = torch.zeros_like(data)
    for batch in data.expand(count, -1, -1, -1).split(max(SAMPLES_PER_PASS // 4 // data.numel(), 1)):
        total += learner.estimate(View(batch, learner.masks(batch) * visible)).sum(0)
    return total / count


def _average_hidden(learner: Learner, data: Tensor, visible: Tensor, count: int) -> Tensor:
    """Average each sample over the passes that hid it, so that its own noise never reaches it."""
    settings = learner.settings
    passes = min(max(round(1 / settings.rate), 2), 16)
    rounds = -(-count // passes)
    total = torch.zeros_like(data)
    for mirror in range(rounds):
        masks = covering_masks(data, settings.masking, passes, settings.width, learner.generator)
        for shown in masks.split(max(SAMPLES_PER_PASS // data.numel(), 1)):
            total += (learner.estimate(View(data.expand_as(shown), shown * visible), mirror) * (1 - shown)).sum(0)
    return total / rounds
