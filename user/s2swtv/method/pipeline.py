"""The default method, as a list of stages."""

from dataclasses import replace
from functools import partial

from torch import Tensor

from ..config.parameters import Settings
from .condition.amplitudes import balancing_gain, to_unit_size
from .condition.samples import Samples
from .estimate.learning.budget import plan
from .estimate.learning.learner import Learner
from .estimate.learning.loop import finite
from .estimate.learning.signature import distance, signature_of
from .noise.estimator import Estimator, estimate_noise
from .state import Origin, Result, Stage
from .steps import conditioning as preparing
from .steps import estimating as denoising
from .steps import modelling, repairing


def stages_for(settings: Settings, estimator: Estimator, is_random: bool, axes: int = 2) -> list[Stage]:
    """A block of a slab has had its patterns, bursts and alignment from `prepare_slab`."""
    refine, repair, is_slice = settings.refine and settings.strength > 0, settings.repair, axes == 2
    every: list[tuple[Stage, bool]] = [
        (preparing.remove_patterns, is_slice and bool(settings.patterns)),
        (preparing.remove_bursts, is_slice and repair),
        (preparing.align_traces, is_slice),
        (preparing.balance, True),
        (partial(modelling.model_noise, estimator=estimator), True),
        (modelling.widen_masks, True),
        (denoising.learn_from_masks, True),
        (repairing.predict_and_repair if is_slice else repairing.repair_suspects, repair),
        (denoising.predict_hidden, is_slice and not repair),
        (repairing.fill_gaps, not is_slice),
        (denoising.keep_data, settings.refine and not refine),
        (partial(modelling.model_repaired_noise, estimator=estimator), refine),
        (modelling.measure_trace_levels, refine and is_slice),
        (preparing.even_out_noise, refine and settings.balance),
        (modelling.raise_to_removed if is_slice else modelling.raise_in_part, refine and not is_random),
        (modelling.apply_strength, refine),
        (denoising.learn_by_recorruption, refine),
        (denoising.predict_shown, refine),
        (denoising.filter_by_wiener, refine and settings.wiener),
        (denoising.smooth_by_wtv, refine and settings.wiener),
        (repairing.interpolate_gaps, settings.fill and not is_slice),
        (modelling.judge_removal, True),
    ]
    return [stage for stage, is_wanted in every if is_wanted]


def run_stages(
    learner: Learner, origin: Origin, data: Tensor, live: Tensor, intact: Tensor, estimator: Estimator
) -> tuple[Tensor, list[float], float]:
    """The estimate of a slice or block, its signature, and the share of what was removed that looks like signal."""
    signature = signature_of(data * balancing_gain(data, live), live)
    drift = None if origin.signature is None else distance(signature, origin.signature)
    budget = plan(learner.settings, learner.recipe, int(live.count_nonzero()), drift, origin.is_random)
    state = replace(preparing.begin(learner, budget, data, live), intact=intact)
    for stage in stages_for(learner.settings, estimator, origin.is_random, data.ndim):
        state = stage(state)
    return finite(preparing.restore(state)), signature, state.leak


def denoise(samples: Samples, learner: Learner, origin: Origin, estimator: Estimator = estimate_noise) -> Result:
    scaled = to_unit_size(samples, learner.generator.device)
    estimate, signature, leak = run_stages(learner, origin, scaled.data, scaled.usable, scaled.usable, estimator)
    clean = scaled.restore(estimate)
    return Result(clean if learner.settings.repair else scaled.with_corrupt_samples(clean), signature, leak)
