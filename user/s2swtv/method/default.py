"""The default method, as a list of stages."""

from functools import partial

from ..parameters import Settings
from . import stages
from .learning.learner import Learner
from .learning.loop import finite
from .learning.signature import signature_of
from .noise.estimate import Estimator, estimate_noise
from .prepare.amplitudes import to_unit_deviation
from .prepare.samples import Samples
from .state import Origin, Result, Stage


def stages_for(settings: Settings, estimator: Estimator) -> list[Stage]:
    refine = settings.refine
    every: list[tuple[Stage, bool]] = [
        (stages.learn_from_masks, True),
        (stages.predict_and_repair, True),
        (partial(stages.model_noise, estimator=estimator), refine),
        (stages.even_out_noise, refine and settings.balance),
        (stages.apply_strength, refine),
        (stages.learn_by_recorruption, refine),
        (stages.filter_by_wiener, refine and settings.wiener),
        (stages.smooth_by_wtv, refine and settings.wiener),
    ]
    return [stage for stage, is_wanted in every if is_wanted]


def denoise(samples: Samples, learner: Learner, origin: Origin, estimator: Estimator = estimate_noise) -> Result:
    scaled = to_unit_deviation(samples, learner.settings.balance, learner.generator.device)
    signature = signature_of(scaled.data, scaled.usable)
    state = stages.begin(learner, scaled, int(samples.live.sum()), signature, origin)
    for stage in stages_for(learner.settings, estimator):
        state = stage(state)
    return Result(scaled.restore(finite(state.estimate / state.evening)), signature)
