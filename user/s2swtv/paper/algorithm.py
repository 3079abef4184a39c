"""Algorithm 1 of Xu, Luo, Wu and Meng (2022, arXiv:2212.13523), for one slice Y:

    minimize  |(Y - f(M Y)) (1 - M)|^2 + gamma |W D f(M Y)|_1

The loop over slices, which gives each later one the first one's weights, is in `survey/run.py`.
"""

import torch

from ..method.condition.amplitudes import to_unit_range
from ..method.condition.samples import Samples
from ..method.estimate.learning.crops import random_crops
from ..method.estimate.learning.learner import Learner
from ..method.estimate.learning.loop import Adam, finite
from ..method.estimate.learning.masked import average_all, masked_fit
from ..method.estimate.learning.signature import signature_of
from ..method.estimate.learning.wtv import regularizer
from ..method.leakage import leaked_share_of_any
from ..method.state import Origin, Result


@torch.enable_grad()
def denoise(samples: Samples, learner: Learner, origin: Origin) -> Result:
    settings, recipe = learner.settings, learner.settings.recipe
    asked, usual = (settings.niter, recipe.steps) if origin.signature is None else (settings.niter2, recipe.later_steps)
    steps = usual if asked is None else asked
    scaled = to_unit_range(samples, learner.generator.device)
    data, live = scaled.data, scaled.usable
    batches = random_crops(samples.live, recipe.crop, recipe.samples_per_step, learner.rng)

    admm = regularizer(settings, live, span=1.0, structure=data)  # L = 0, W = 1
    adam = Adam(learner.network.parameters())
    for step, crops in zip(range(steps), batches, strict=False):
        fit = masked_fit(learner, data, live, crops)  # a new mask M, and f(M Y)
        loss = fit.misfit
        if admm:
            differences = admm.differences(crops, fit.estimate)  # D f
            weights = admm.update_weights(step, crops, differences, fit.mean_square_error)  # W, every 100 steps until 3000
            gap = admm.gap(crops, differences, weights)  # V, by the soft threshold
            admm.update_multipliers(crops, gap)  # L
            loss = loss + admm.penalty(gap)
        adam.step(loss, recipe.learning_rate)  # the network's weights
        learner.count_step(steps)

    estimate = average_all(learner, data, live, settings.nsample)
    return Result(scaled.restore(finite(estimate)), signature_of(data, live), leaked_share_of_any(data, estimate, live))
