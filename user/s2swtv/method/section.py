"""The way into the method: one slice, by the paper's method or by the default."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..config.parameters import Settings
from ..hardware.devices import choose_device
from ..paper import algorithm as paper
from . import pipeline as default
from .condition.samples import Samples
from .estimate.learning.learner import Learner
from .estimate.network.start import network_from, weights_of
from .state import Origin
from .weights.archive import Weights


@dataclass(frozen=True)
class Denoised:
    clean: NDArray[np.floating]
    weights: Weights
    steps: int
    leak: float


def denoise_section(
    samples: Samples,
    settings: Settings,
    start: Weights | None,
    index: int,
    is_later: bool,
    report: Callable[[float], None] = lambda share: None,
) -> Denoised:
    """Train from `start` (None for random weights) and predict. `index` and the seed fix every random number."""
    device = choose_device(settings.device)
    learner = Learner.seeded(network_from(start, settings, device), settings, [index], report)
    origin = Origin(is_random=start is None, signature=start.signature if is_later and start else None)
    method = paper if settings.preset == "paper" else default
    result = method.denoise(samples, learner, origin)
    return Denoised(
        samples.completed(result.clean), weights_of(learner.network, result.signature), learner.steps_taken, result.leak
    )
