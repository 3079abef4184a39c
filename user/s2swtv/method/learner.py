"""The network in training, as both stages use it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..parameters import Settings
from .layers import Dropout
from .masks import bernoulli_masks
from .network import UNet, View
from .prediction import mirrored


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
