"""The default's stages. Each is a function from one state to the next, and `default.py` gives their order."""

from dataclasses import replace
from functools import partial

import torch

from .learning.budget import plan
from .learning.crops import random_crops
from .learning.learner import Learner
from .learning.loop import Adam, Objective, finite, mean_square, one_cycle, train
from .learning.masked import average_hidden, masked_fit
from .learning.recorruption import Refinement
from .learning.signature import distance
from .learning.wtv import Admm, regularizer
from .noise.estimate import Estimator
from .noise.model import NoiseModel
from .prepare.amplitudes import Scaled, to_even_noise
from .prepare.outliers import BAD_FROM, find_spikes, trace_loudness
from .state import Origin, State
from .wiener.blend import QUICK, THOROUGH, wiener_blend


def begin(learner: Learner, scaled: Scaled, live_samples: int, signature: list[float], origin: Origin) -> State:
    recipe, data, ones = learner.settings.recipe, scaled.data, torch.ones_like(scaled.data)
    drift = None if origin.signature is None else distance(signature, origin.signature)
    budget = plan(learner.settings, live_samples, drift, origin.is_random)
    batches = random_crops(scaled.usable.cpu().numpy() > 0, recipe.crop, recipe.samples_per_step, learner.rng)
    return State(learner, budget, batches, scaled, data, data, scaled.usable, ones, ones, NoiseModel.silent(data))


def _regularizer(state: State) -> Admm | None:
    return regularizer(state.learner.settings, state.scaled.usable, state.scaled.span, state.estimate)


def _train(state: State, objective: Objective, steps: int) -> None:
    if steps:
        budget, learner = state.budget, state.learner
        optimizer, rates = Adam(learner.network.parameters(), budget.beta2), one_cycle(budget.learning_rate, steps)
        train(optimizer, objective, _regularizer(state), state.batches, rates, partial(learner.count_step, budget.steps))


def learn_from_masks(state: State) -> State:
    """S2S-WTV itself: the network learns to predict hidden traces."""
    _train(state, partial(masked_fit, state.learner, state.data, state.trusted), state.budget.masked_steps)
    return state


def predict_and_repair(state: State) -> State:
    """What can't be predicted reveals spikes, bursts and bad traces. The prediction takes their place."""
    settings, data, usable = state.learner.settings, state.data, state.trusted
    trusted = usable
    # Outliers spoil the first prediction of their neighbours, so they are judged again on the second.
    for count in (1, settings.nsample):
        predicted = finite(average_hidden(state.learner, data, trusted, count))
        steady = usable * ~find_spikes(data - predicted, usable)
        loudness = trace_loudness(data, data - predicted, steady, settings.width)
        trusted = steady * (loudness < BAD_FROM)
        if settings.refine and torch.equal(trusted, usable) and loudness.max() == 1:
            break
    repaired = torch.lerp(predicted, data, trusted)
    return replace(state, data=repaired, estimate=predicted, trusted=trusted, loudness=loudness.clamp(max=BAD_FROM))


def model_noise(state: State, estimator: Estimator) -> State:
    scaled, width = state.scaled, state.learner.settings.width
    return replace(state, noise=estimator(state.data * scaled.usable, scaled.gain, state.loudness * state.trusted, width))


def even_out_noise(state: State) -> State:
    """The network and the filters work best where the noise has one level."""
    factor = to_even_noise(state.scaled, state.data, state.noise.level)
    return replace(
        state, data=state.data * factor, estimate=state.estimate * factor, noise=state.noise.times(factor), evening=factor
    )


def apply_strength(state: State) -> State:
    return replace(state, noise=state.noise.times(state.learner.settings.strength))


def learn_by_recorruption(state: State) -> State:
    """The network sees every trusted trace, and learns to take out noise like the model's."""
    refinement = Refinement(state.learner, state.data, state.trusted, state.noise.times(state.loudness))
    _train(state, refinement.fit, state.budget.refined_steps)
    return replace(state, estimate=refinement.predict(state.learner.settings.recipe.mirrors))


def filter_by_wiener(state: State) -> State:
    # The filters take the noise to be even from trace to trace, so it is made so.
    evened = torch.lerp(state.estimate, state.data, state.trusted / state.loudness)
    blend = THOROUGH if state.learner.settings.recipe.is_thorough else QUICK
    return replace(state, estimate=wiener_blend(evened, state.estimate, state.noise, blend))


def smooth_by_wtv(state: State) -> State:
    """The Wiener filters bring back some of what WTV took out."""
    if admm := _regularizer(state):
        return replace(state, estimate=admm.smooth(state.estimate, mean_square(state.estimate - state.data, state.trusted)))
    return state
