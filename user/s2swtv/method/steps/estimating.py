"""The stages that train the network and make the estimate."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ...dsp.spectra import thinned
from ..condition.amplitudes import SPAN_OF_UNIT_DEVIATION
from ..estimate.guesses import GUESS_WINDOWS, noise_in_windows
from ..estimate.learning.crops import random_crops
from ..estimate.learning.loop import Adam, Objective, finite, mean_square, one_cycle, train
from ..estimate.learning.masked import average_hidden, masked_fit
from ..estimate.learning.recorruption import Recorruption, average_mirrors
from ..estimate.learning.wtv import SLIGHT, Admm, BothWays, lateral_regularizer
from ..estimate.wiener.blend import BLENDS, wiener_blend
from ..state import State

MOST_DEVIATIONS = 5.0  # of the noise, by which a filter may change the estimate


def _regularizer(state: State) -> Admm | BothWays | None:
    return lateral_regularizer(state.learner.settings, state.live, SPAN_OF_UNIT_DEVIATION, state.estimate)


def _train(state: State, objective: Objective, steps: int) -> None:
    budget, learner, recipe = state.budget, state.learner, state.learner.recipe
    batches = random_crops(state.live.cpu().numpy() > 0, recipe.crop, recipe.samples_per_step, learner.rng)
    optimizer, rates = Adam(learner.network.parameters(), budget.beta2), one_cycle(budget.learning_rate, steps)
    train(optimizer, objective, _regularizer(state), batches, rates, partial(learner.count_step, budget.steps))


def learn_from_masks(state: State) -> State:
    """S2S-WTV itself: the network learns to predict hidden traces."""
    if steps := state.budget.masked_steps:
        _train(state, partial(masked_fit, state.learner, state.data, state.trusted), steps)
    return state


def predict_hidden(state: State) -> State:
    """The prediction also stands in for what is no data."""
    settings = state.learner.settings
    predicted = finite(average_hidden(state.learner, state.data, state.trusted, 1 if settings.refine else settings.nsample))
    return replace(state, data=torch.lerp(predicted, state.data, state.trusted), estimate=predicted)


def keep_data(state: State) -> State:
    return replace(state, estimate=state.data)


def learn_by_recorruption(state: State) -> State:
    """The network sees every trusted trace, and learns to take out noise like the model's."""
    if steps := state.budget.refined_steps:
        _train(state, Recorruption(state.learner, state.data, state.trusted, state.noise.times(state.trace_level)), steps)
    return state


def predict_shown(state: State) -> State:
    noise, mirrors = state.noise.times(state.trace_level), 1 if state.needs_little_network else state.learner.recipe.mirrors
    if state.spares_network:
        window = thinned(GUESS_WINDOWS[3][0], state.data)
        return replace(state, estimate=state.data - noise_in_windows(noise.spectrum, noise.level, state.data, window))
    return replace(state, estimate=finite(average_mirrors(state.learner, state.data, state.trusted, noise, mirrors)))


def _within_noise(state: State, estimate: Tensor) -> State:
    """Beside far stronger samples, a filter's own rounding can exceed faint noise."""
    reach = torch.where(state.trusted > 0, MOST_DEVIATIONS * state.noise.level * state.trace_level, torch.inf)
    return replace(state, estimate=estimate.clamp(state.estimate - reach, state.estimate + reach))


def filter_by_wiener(state: State) -> State:
    # The filters take the noise to be even from trace to trace, so that of loud traces is turned down first.
    evened = torch.lerp(state.estimate, state.data, state.trusted / state.trace_level.clamp(min=1))
    blend = BLENDS[state.data.ndim][state.learner.recipe.wiener]
    filtered = wiener_blend(evened, state.estimate, state.noise.times(state.trace_level.clamp(max=1)), blend)
    return _within_noise(state, filtered)


def smooth_by_wtv(state: State) -> State:
    """The Wiener filters bring back some of what WTV took out."""
    if state.learner.settings.gamma >= SLIGHT and (admm := _regularizer(state)):
        smoothed = admm.smooth(state.estimate, mean_square(state.estimate - state.data, state.trusted))
        # Only the weighted penalty is meant to scale with the noise.
        return _within_noise(state, smoothed) if admm.reweighted else replace(state, estimate=smoothed)
    return state
