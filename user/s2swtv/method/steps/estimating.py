"""The steps that train the network and make the estimate."""

import copy
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ...dsp.filters import ramp
from ...runtime.batches import batched
from ...runtime.devices import HOST, moved, read
from ..condition.gains import SPAN_OF_UNIT_DEVIATION, balancing_gain
from ..estimate.budget import distance, plan, signature_of
from ..estimate.gathers import estimate_signal
from ..estimate.networks import GUESS_WINDOWS, noise_in_windows
from ..estimate.training import (
    Adam,
    Learner,
    Objective,
    Recorruption,
    average_hidden,
    average_mirrors,
    finite,
    masked_fit,
    mean_square,
    one_cycle,
    predict_unseen,
    train,
)
from ..estimate.weak_events import local_events, long_events
from ..estimate.wiener import BLENDS, NUDGE, carried_across, weighed, wiener_estimates
from ..estimate.wtv import SLIGHT, Regularizer, random_crops, regularizer
from ..noise.model import NoiseModel
from ..noise.shot import coda_weights
from ..noise.spectrum import shared_traces
from ..noise_estimator.slab import estimate_separable_noise
from ..state import State, in_batches

MOST_DEVIATIONS = 5.0  # of the noise, by which a filter may change the estimate; Gaussian noise passes it once in two million
LEAST_INTACT = 0.995  # of the noise, to train at all; chosen with the public data in view
WIDEST_MASK = 4  # traces: one more than pre-training ever hid together


@batched
def _counts(live: Tensor, intact: Tensor, noise: NoiseModel) -> Tensor:
    return torch.stack([live.sum(), intact.sum(), shared_traces(noise.spectrum)])


def plan_training(state: State) -> State:
    """How long to train, and how wide the masks must be for a hidden trace's noise to be unpredictable."""
    settings, context = state.settings, state.context
    signature = signature_of(state.data if settings.balance else state.data * balancing_gain(state.data, state.live), state.live)
    drift = None if context.adapted_to is None else distance(signature, context.adapted_to)
    samples, intact, sharing = moved([_counts(state.live, state.intact, state.noise)], HOST)[0].tolist()
    if settings.refine and not context.is_random:
        # Where trace noise was taken out, the rest is not as the model has it, and training would learn to keep it.
        samples = round(samples * ramp(intact / max(samples, 1), LEAST_INTACT, 1))
        # Under independent noise a slab gains nothing from it: 0.00 dB on average, over generated cubes and shots.
        samples *= not state.needs_little_network
    budget = plan(settings, state.recipe, round(samples), drift, context.is_random)
    width = max(min(round(sharing), WIDEST_MASK, state.data.shape[-2] // 8), 1)
    width = settings.width if settings.width > 1 else width
    return replace(state, signature=tuple(signature), budget=budget, mask_width=width)


def _regularizer(state: State) -> Regularizer | None:
    return regularizer(state.settings, state.live, SPAN_OF_UNIT_DEVIATION, state.estimate)


def _trained(state: State, purpose: str, objective_for: Callable[[Learner], Objective], steps: int) -> State:
    if not steps:
        return state
    state = replace(state, network=copy.deepcopy(state.network))
    learner, budget = state.learner(purpose), state.budget
    batches = random_crops(state.live.cpu().numpy() > 0, state.recipe.crop, state.recipe.samples_per_step, learner.rng)
    optimizer, rates = Adam(state.network.trainable(budget.trains_encoder), budget.beta2), one_cycle(budget.learning_rate, steps)
    for taken in train(optimizer, objective_for(learner), _regularizer(state), batches, rates):
        state.context.report((state.steps_taken + taken) / (budget.steps + 1))
    return replace(state, steps_taken=state.steps_taken + steps)


def learn_from_masks(state: State) -> State:
    """S2S-WTV itself: the network learns to predict hidden traces."""
    return _trained(
        state, "masks", lambda learner: partial(masked_fit, learner, state.data, state.live), state.budget.masked_steps
    )


def predict_gaps(state: State) -> State:
    """The filters need a prediction in the place of what is no data."""
    if read(state.live.min()) == 1:
        return state
    predicted = finite(predict_unseen(state.learner("gaps"), state.data, state.live))
    return state.with_data(torch.lerp(predicted, state.data, state.live))


def predict_hidden(state: State) -> State:
    """Each trace as the others predict it."""
    return replace(
        state, estimate=finite(average_hidden(state.learner("hidden"), state.data, state.live, state.settings.nsample))
    )


def learn_by_recorruption(state: State) -> State:
    """The network sees every trace, and learns to take out noise like the model's."""
    objective_for = partial(Recorruption, data=state.data, live=state.live, noise=state.noise_to_remove)
    return _trained(state, "recorruption", objective_for, state.budget.refined_steps)


def predict_shown(state: State) -> State:
    settings, noise, mirrors = state.settings, state.noise_to_remove, 1 if state.needs_little_network else state.budget.mirrors
    # Weights that were asked for are used.
    if state.recipe.spares_network and state.needs_little_network and not (settings.niter or settings.niter2 or settings.load):
        return replace(state, estimate=state.data - noise_in_windows(state.data, noise, GUESS_WINDOWS[state.data.ndim][0]))
    return replace(state, estimate=finite(average_mirrors(state.learner("shown"), state.data, state.live, noise, mirrors)))


def _within_noise(state: State, estimate: Tensor) -> State:
    """Beside far stronger samples, a filter's own rounding can exceed faint noise."""
    reach = torch.where(state.live > 0, MOST_DEVIATIONS * state.noise_to_remove.level, torch.inf)
    return replace(state, estimate=estimate.clamp(state.estimate - reach, state.estimate + reach))


def _wiener_estimates(state: State) -> Iterator[Tensor]:
    # The filters take the noise to be even from trace to trace, so that of loud traces is turned down first.
    excess = state.trace_level.clamp(min=1)
    equalized, noise = torch.lerp(state.estimate, state.data, state.live / excess), state.noise_to_remove.times(1 / excess)
    return wiener_estimates(equalized, state.estimate, noise, BLENDS[state.data.ndim][state.budget.wiener])


@in_batches
def _blend_filters(state: State) -> State:
    return _within_noise(state, deque(_wiener_estimates(state), maxlen=1).pop())


def filter_by_wiener(state: State) -> State:
    if not state.recipe.weighs_filters:
        return _blend_filters(state)
    draw = state.noise_to_remove.draw(state.learner("weighing").generator) * state.live
    nudged, counted = predict_shown(state.with_data(state.data + NUDGE * draw)), state.intact / state.trace_level.clamp(min=1)
    return _within_noise(state, weighed(_wiener_estimates(state), _wiener_estimates(nudged), state.data, draw, counted))


@in_batches
def restore_weak_events(state: State) -> State:
    excess = state.trace_level.clamp(min=1)
    removed, noise = (state.data - state.estimate) * state.live / excess, state.noise_to_remove.times(1 / excess)
    lost = (
        long_events(removed, state.estimate, noise) if removed.ndim == 2 else local_events(removed, state.estimate, noise.level)
    )
    return _within_noise(state, state.estimate + lost * state.live)


def smooth_by_wtv(state: State) -> State:
    """The Wiener filters bring back some of what WTV took out."""
    if state.settings.gamma >= SLIGHT and (penalty := _regularizer(state)):
        smoothed = penalty.smooth(state.estimate, mean_square(state.estimate - state.data, state.live))
        # Only the weighted penalty is meant to scale with the noise.
        return _within_noise(state, smoothed) if state.settings.reg == "wtv" else replace(state, estimate=smoothed)
    return state


def interpolate_gaps(state: State) -> State:
    """The network's prediction in a wide gap is too faint."""
    return replace(state, estimate=carried_across(state.estimate, state.live)) if state.gaps.any() else state


def filter_along_all_axes(state: State) -> State:
    """In place of the steps above, for four and five axes. With so many neighbours, no network is needed."""
    data, live, intact = moved([state.data, state.live, state.intact], state.network.device)
    noise = estimate_separable_noise(data, intact, state.context.estimator, state.context.measured)
    if state.shot and state.context.measured is None:
        (coda,) = moved([state.shot.coda], data.device)
        noise = noise.without_shot(coda_weights(noise.level, data, live, state.shot._replace(coda=coda).at_samples(data))[0])
    noise = noise.shared_by(state.settings.width) if state.settings.width > 1 else noise
    generator, strength, by_line = state.learner("axes").generator, state.settings.strength, noise.by_line
    estimate = estimate_signal(data, live, noise, strength, state.recipe.wiener, generator)
    estimate = estimate + local_events((data - estimate) * live, estimate, noise.level) * live
    estimate, *model = moved([estimate, by_line.level, by_line.spectra[0]], HOST)
    return replace(state, estimate=estimate, noise=NoiseModel.uniform(*model), trace_level=estimate.new_ones(()))
