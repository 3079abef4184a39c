"""The way into the method: one slice, by the paper's method or by the default."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from ..errors import InputError
from ..parameters import Settings
from . import default, paper
from .hardware import choose_device
from .learning.learner import Learner
from .network.start import network_from, weights_of
from .network.weights import Weights
from .prepare.samples import Samples
from .state import Origin


@dataclass(frozen=True)
class Denoised:
    clean: NDArray[np.float64]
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
    rng = np.random.default_rng([settings.seed, index])
    generator = torch.Generator(device).manual_seed(int(rng.integers(2**62)))
    learner = Learner(network_from(start, settings, device), settings, rng, generator, report, settings.width)
    origin = Origin(is_random=start is None, signature=start.signature if is_later and start else None)
    method = paper if settings.preset == "paper" else default
    try:
        result = method.denoise(samples, learner, origin)
    except FloatingPointError:
        raise InputError(f"training diverged on slice {index + 1}: lower gamma=, mu= or strength=, or check load=") from None
    return Denoised(
        samples.completed(result.clean), weights_of(learner.network, result.signature), learner.steps_taken, result.leak
    )
