"""What a method is given, what it returns, and what the default's stages hand from one to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from .learning.budget import Budget
from .learning.crops import Crops
from .learning.learner import Learner
from .noise.model import NoiseModel
from .prepare.amplitudes import Scaled


@dataclass(frozen=True)
class Origin:
    """Where the learner's weights come from."""

    is_random: bool
    signature: list[float] | None  # for a later slice, that of the slice they were adapted to


@dataclass(frozen=True)
class Result:
    clean: NDArray[np.float64]
    signature: list[float]


@dataclass(frozen=True)
class State:
    """Tensors are (traces, time). All but `scaled` are in the same amplitudes: those of `scaled`, times `evening`."""

    learner: Learner
    budget: Budget
    batches: Iterator[Crops]
    scaled: Scaled
    data: Tensor  # once repaired, it holds a prediction where it is not trusted
    estimate: Tensor  # the best so far
    trusted: Tensor  # 1 on the samples that are fit to be shown to the network
    loudness: Tensor  # each sample's noise over its neighbours'
    evening: Tensor
    noise: NoiseModel


Stage = Callable[[State], State]
