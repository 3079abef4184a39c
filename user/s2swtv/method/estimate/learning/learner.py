"""A network in training on one slice, or on one block of a slab."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ....config.parameters import Recipe, Settings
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

    @classmethod
    def seeded(cls, network: UNet, settings: Settings, place: list[int], report: Callable[[float], None]) -> "Learner":
        """The seed and the `place` in the survey fix every random number."""
        rng = np.random.default_rng([settings.seed, *place])
        generator = torch.Generator(next(network.parameters()).device).manual_seed(int(rng.integers(2**62)))
        return cls(network, settings, rng, generator, report, settings.width)

    @property
    def recipe(self) -> Recipe:
        return self.settings.recipe_for(self.network.axes)

    def estimate(self, view: View, mirror: int | None = None) -> Tensor:
        """One pass with dropout, through the given symmetry or a random one of those that the recipe uses."""
        mirror = int(self.rng.integers(SYMMETRIES)) if mirror is None else mirror
        dropout = Dropout(self.settings.dropout, self.generator)
        return mirrored(self.network, view, dropout, mirror % self.recipe.symmetries)

    def masks(self, like: Tensor) -> Tensor:
        return bernoulli_masks(like, self.settings.masking, self.settings.rate, self.width, self.generator)

    def count_step(self, planned: int) -> None:
        self.steps_taken += 1
        # Prediction takes about the last twentieth of the time.
        self.report(0.95 * self.steps_taken / planned)
