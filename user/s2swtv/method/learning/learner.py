"""A network in training on one slice."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...parameters import Settings
from ..network.layers import Dropout
from ..network.mirrors import SYMMETRIES, mirrored
from ..network.unet import UNet, View
from .masks import bernoulli_masks


@dataclass
class Learner:
    """A network, with the settings and the random numbers of the slice that it is learning."""

    network: UNet
    settings: Settings
    rng: np.random.Generator
    generator: torch.Generator
    report: Callable[[float], None] = lambda share: None  # is told the share of the work that is done
    width: int = 1  # of a run of hidden traces
    steps_taken: int = 0

    def estimate(self, view: View, mirror: int | None = None) -> Tensor:
        """One pass with dropout, through the given symmetry or a random one of those that the recipe uses."""
        mirror = int(self.rng.integers(SYMMETRIES)) if mirror is None else mirror
        dropout = Dropout(self.settings.dropout, self.generator)
        return mirrored(self.network, view, dropout, mirror % self.settings.recipe.symmetries)

    def masks(self, like: Tensor) -> Tensor:
        return bernoulli_masks(like, self.settings.masking, self.settings.rate, self.width, self.generator)

    def count_step(self, planned: int) -> None:
        self.steps_taken += 1
        # Prediction takes about the last twentieth of the time.
        self.report(0.95 * self.steps_taken / planned)
