"""One slice from end to end: scale, masked stage, noise model, refinement, and back."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..errors import InputError
from ..parameters import Settings
from .amplitudes import Scaled, to_even_noise, to_unit_deviation, to_unit_range
from .budget import Budget, plan
from .crops import random_crops
from .hardware import choose_device
from .learner import Learner
from .masked import masked_fit, predict_masked
from .noise import estimate_noise
from .outliers import BAD_FROM, find_spikes, loudness
from .refined import Refinement
from .samples import Samples
from .signature import distance, signature_of
from .start import network_from, weights_of
from .training import Adam, Objective, mean_square, one_cycle, train
from .weights import Weights
from .wiener import QUICK, THOROUGH, wiener_blend
from .wtv import Admm, local_slope


@dataclass(frozen=True)
class Denoised:
    clean: NDArray[np.float64]
    weights: Weights
    steps: int


def _finite(estimate: Tensor) -> Tensor:
    if not estimate.square().sum().isfinite():
        raise FloatingPointError
    return estimate


class _Run:
    """The stages for one slice, in the network's amplitudes."""

    def __init__(self, learner: Learner, scaled: Scaled, budget: Budget, report: Callable[[float], None]) -> None:
        self.learner, self.settings, self.scaled, self.budget = learner, learner.settings, scaled, budget
        self.report, self.done = report, itertools.count(1)
        recipe = self.settings.recipe
        self.batches = random_crops(scaled.usable.cpu().numpy() > 0, recipe.crop, recipe.samples_per_step, learner.rng)

    def estimate(self) -> Tensor:
        data, usable = self.scaled.data, self.scaled.usable
        self._train(partial(masked_fit, self.learner, data, usable), self.budget.masked_steps, data)
        if self.learner.is_paper:
            return predict_masked(self.learner, data, usable, self.settings.nsample)
        predicted, trusted, louder = self._predict_without_outliers()
        if not self.settings.refine:
            return predicted
        return self._refine(predicted, trusted, louder)

    def _refine(self, predicted: Tensor, trusted: Tensor, louder: Tensor) -> Tensor:
        settings, repaired = self.settings, torch.lerp(predicted, self.scaled.data, trusted)
        noise = estimate_noise(repaired * self.scaled.usable, self.scaled.gain, louder * trusted, settings.width)
        factor = to_even_noise(self.scaled, repaired, noise.level) if settings.balance else torch.ones_like(repaired)
        data, noise = repaired * factor, replace(noise, level=noise.level * factor * settings.strength)
        refinement = Refinement(self.learner, data, trusted, replace(noise, level=noise.level * louder))
        self._train(refinement.fit, self.budget.refined_steps, predicted * factor)
        refined = refinement.predict(settings.recipe.mirrors)
        if settings.wiener:
            # The filters take the noise to be even from trace to trace, so it is made so.
            evened = torch.lerp(refined, data, trusted / louder)
            refined = wiener_blend(evened, refined, noise, THOROUGH if settings.recipe.is_thorough else QUICK)
            # They also bring back some of what WTV took out.
            if admm := self._admm(refined):
                refined = admm.smooth(refined, mean_square(refined - data, trusted))
        return refined / factor

    def _predict_without_outliers(self) -> tuple[Tensor, Tensor, Tensor]:
        """The masked prediction, the samples that are fit to be shown, and each trace's loudness."""
        data, usable = self.scaled.data, self.scaled.usable
        trusted = usable
        # Outliers spoil the first prediction of their neighbours, so they are judged again on the second.
        for count in (1, self.settings.nsample):
            predicted = _finite(predict_masked(self.learner, data, trusted, count))
            steady = usable * ~find_spikes(data - predicted, usable)
            louder = loudness(data, data - predicted, steady, self.settings.width)
            trusted = steady * (louder < BAD_FROM)
            if self.settings.refine and torch.equal(trusted, usable) and louder.max() == 1:
                break
        return predicted, trusted, louder.clamp(max=BAD_FROM)

    def _admm(self, structure: Tensor) -> Admm | None:
        settings = self.settings
        if settings.reg == "none" or settings.gamma == 0:
            return None
        slope = local_slope(structure) if settings.slope else None
        return Admm(self.scaled.usable, settings.gamma, settings.mu, settings.reg == "wtv", self.scaled.span, slope)

    def _train(self, objective: Objective, steps: int, structure: Tensor) -> None:
        if steps == 0:
            return
        peak = self.budget.learning_rate
        rates = [peak] * steps if self.learner.is_paper else one_cycle(peak, steps)
        optimizer = Adam(self.learner.network.parameters(), self.budget.beta2)
        train(optimizer, objective, self._admm(structure), self.batches, rates, self._tick)

    def _tick(self) -> None:
        # Prediction takes about the last twentieth of the time.
        self.report(0.95 * next(self.done) / self.budget.steps)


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
    learner = Learner(network_from(start, settings, device), settings, rng, generator)
    scaled = to_unit_range(samples, device) if learner.is_paper else to_unit_deviation(samples, settings.balance, device)
    signature = signature_of((scaled.data - scaled.data.sum() / scaled.usable.sum()) * scaled.usable)
    drift = distance(signature, start.signature) if is_later and start else None
    budget = plan(settings, int(samples.live.sum()), drift, is_cold=start is None)
    try:
        estimate = _finite(_Run(learner, scaled, budget, report).estimate())
    except FloatingPointError:
        raise InputError(f"training diverged on slice {index + 1}: lower gamma=, mu= or strength=, or check load=") from None
    clean = np.where(samples.wanted, scaled.restore(estimate), 0)
    return Denoised(clean, weights_of(learner.network, signature), budget.steps)
