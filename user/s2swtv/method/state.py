"""What a method is given, what it returns, and what the default's stages hand from one to the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from .estimate.learning.budget import Budget
from .estimate.learning.learner import Learner
from .noise.model import NoiseModel
from .noise.spectrum import sharedness


@dataclass(frozen=True)
class Origin:
    """Where the learner's weights come from."""

    is_random: bool
    signature: list[float] | None  # for a later slice, that of the slice they were adapted to


@dataclass(frozen=True)
class Result:
    clean: NDArray[np.float64]
    signature: list[float]
    leak: float  # the share of what was removed that looks like signal


@dataclass(frozen=True)
class State:
    """Tensors are ([slices,] traces, time), in the amplitudes and times that the stages so far have brought the data to."""

    learner: Learner
    budget: Budget
    live: Tensor  # 1 where there are data
    data: Tensor  # once repaired, it holds a prediction where it is not trusted
    estimate: Tensor  # the best so far
    trusted: Tensor  # 1 on the samples that are fit to be shown to the network
    intact: Tensor  # 1 where the noise is as it was recorded, and near 0 where a burst was taken out with it
    gain: Tensor  # the smooth gain that has been applied
    noise: NoiseModel
    trace_level: Tensor  # each sample's noise over the model's
    leak: float = 0.0
    ways_back: tuple[Callable[[Tensor], Tensor], ...] = ()  # for the estimate, one for each change of amplitudes or times

    @property
    def needs_little_network(self) -> bool:
        """In a slab with independent noise, a plain local f-k filter is a pilot within 0.2 dB of it."""
        return self.data.ndim > 2 and self.learner.settings.preset != "best" and sharedness(self.noise.spectrum) == 0

    @property
    def spares_network(self) -> bool:
        """Weights that were asked for are used."""
        settings = self.learner.settings
        is_asked_for = settings.niter or settings.niter2 or settings.load
        return self.learner.recipe.spares_network and not is_asked_for and self.needs_little_network


Stage = Callable[[State], State]
