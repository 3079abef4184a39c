"""Algorithm 1 of Xu, Luo, Wu and Meng (2022, arXiv:2212.13523), for one slice Y:

    minimize  |(Y - f(M Y)) (1 - M)|^2 + gamma |W D f(M Y)|_1

The loop over slices, which gives each later one the first one's weights, is in `survey/run.py`.
"""

import operator

import torch
from torch import Tensor

from .method.block import Block, Report, Result, Start
from .method.condition.conditioned import by_gain, to_unit_range, to_unit_size
from .method.condition.gains import balancing_gain
from .method.condition.samples import classify
from .method.estimate.budget import signature_of
from .method.estimate.start import network_from, weights_of
from .method.estimate.training import Adam, Learner, average_all, finite, masked_fit
from .method.estimate.wtv import admm_for, random_crops
from .method.leakage import find_leaks
from .runtime.devices import choose_device
from .runtime.graphs import repeated
from .runtime.parameters import Settings


@torch.enable_grad()
def learn(learner: Learner, data: Tensor, live: Tensor, steps: int, report: Report) -> None:
    recipe = learner.settings.recipe_for(2)
    batches = random_crops(live.cpu().numpy() > 0, recipe.crop, recipe.samples_per_step, learner.rng)
    admm = admm_for(learner.settings, live, span=1.0, structure=data)  # L = 0, W = 1
    adam = Adam(learner.network.parameters())

    def take_step() -> None:
        fit = masked_fit(learner, data, live, crops := next(batches))  # a new mask M, and f(M Y)
        loss = fit.misfit
        if admm:
            differences = admm.differences(crops, fit.estimate)  # D f
            weights = admm.update_weights(crops, differences, fit.mean_square_error)  # W, if it is due
            gap = admm.gap(crops, differences, weights)  # V, by the soft threshold
            admm.update_multipliers(crops, gap)  # L
            loss = loss + admm.penalty(gap)
        adam.step(loss, recipe.learning_rate)  # the network's weights

    taken = repeated(take_step, learner.generator, is_steady=all(map(operator.le, data.shape, recipe.crop)))
    for step in range(steps):
        if admm:
            admm.begin_step(step)  # W is due every 100 steps until 3000
        next(taken)
        report((step + 1) / (steps + 1))


def denoise(block: Block, settings: Settings, start: Start, report: Report) -> Result:
    device, recipe = choose_device(settings.device), settings.recipe_for(2)
    asked, usual = (settings.niter, recipe.steps) if start.signature is None else (settings.niter2, recipe.later_steps)
    steps = usual if asked is None else asked
    scaled = to_unit_size(classify(block.values, settings.fill, settings.fill_value), device)
    live, gaps, gain = scaled.live, scaled.gaps, balancing_gain(scaled.data, scaled.live)
    balanced = by_gain(scaled.data, gain if settings.balance else gain.new_ones(()))
    ranged = to_unit_range(balanced.data, live)

    learner = Learner.seeded(network_from(start.weights, settings, device), settings, (block.first,), settings.width)
    learn(learner, ranged.data, live, steps, report)
    estimate = finite(average_all(learner, ranged.data, live, settings.nsample))  # equation 20

    estimate = balanced.restored(scaled.data, gaps, ranged.restored(balanced.data, gaps, estimate))
    weights = weights_of(learner.network, signature_of(ranged.data, live))
    return Result(
        scaled.restored(estimate, live, gaps),
        weights,
        steps,
        find_leaks(block.first, block.axes[-1], scaled.data, estimate, live),
    )
