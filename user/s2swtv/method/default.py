"""The default method, as a list of stages."""

from functools import partial

from ..parameters import Settings
from .learning.budget import plan
from .learning.learner import Learner
from .learning.loop import finite
from .learning.signature import distance, signature_of
from .noise.estimate import Estimator, estimate_noise
from .prepare.amplitudes import balancing_gain, to_unit_size
from .prepare.samples import Samples
from .stages import denoising, modelling, preparing, repairing
from .state import Origin, Result, Stage


def stages_for(settings: Settings, estimator: Estimator, is_random: bool) -> list[Stage]:
    refine, repair = settings.refine and settings.strength > 0, settings.repair
    every: list[tuple[Stage, bool]] = [
        (preparing.remove_patterns, bool(settings.patterns)),
        (preparing.remove_bursts, repair),
        (preparing.align_traces, True),
        (preparing.balance, True),
        (partial(modelling.model_noise, estimator=estimator), True),
        (modelling.widen_masks, True),
        (denoising.learn_from_masks, True),
        (repairing.predict_and_repair if repair else denoising.predict_hidden, True),
        (denoising.keep_data, settings.refine and not refine),
        (partial(modelling.model_repaired_noise, estimator=estimator), refine),
        (modelling.measure_loudness, refine),
        (preparing.even_out_noise, refine and settings.balance),
        (modelling.raise_to_removed, refine and not is_random),
        (modelling.apply_strength, refine),
        (denoising.learn_by_recorruption, refine),
        (denoising.predict_shown, refine),
        (denoising.filter_by_wiener, refine and settings.wiener),
        (denoising.smooth_by_wtv, refine and settings.wiener),
        (modelling.judge_removal, True),
    ]
    return [stage for stage, is_wanted in every if is_wanted]


def denoise(samples: Samples, learner: Learner, origin: Origin, estimator: Estimator = estimate_noise) -> Result:
    scaled = to_unit_size(samples, learner.generator.device)
    signature = signature_of(scaled.data * balancing_gain(scaled.data, scaled.usable), scaled.usable)
    drift = None if origin.signature is None else distance(signature, origin.signature)
    budget = plan(learner.settings, int(samples.live.sum()), drift, origin.is_random)
    state = preparing.begin(learner, budget, scaled.data, scaled.usable)
    for stage in stages_for(learner.settings, estimator, origin.is_random):
        state = stage(state)
    clean = scaled.restore(finite(preparing.restore(state)))
    return Result(clean if learner.settings.repair else scaled.with_corrupt_samples(clean), signature, state.leak)
