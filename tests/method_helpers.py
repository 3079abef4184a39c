"""The method's inside, set up as the pipeline does it."""

import numpy as np
import torch

from helpers import finer
from s2swtv.dsp.axes import Axis
from s2swtv.method.block import Block, Start
from s2swtv.method.condition.conditioned import to_unit_size
from s2swtv.method.condition.samples import classify
from s2swtv.method.estimate.start import network_from, starting_weights
from s2swtv.method.noise.model import NoiseModel
from s2swtv.method.noise_estimator.slab import estimate_block_noise
from s2swtv.method.pipeline import denoise
from s2swtv.method.state import Context, State
from s2swtv.runtime.parameters import resolve
from stand_in import white

CPU = torch.device("cpu")


def denoised_with(estimator, noisy, **parameters):
    """Under preset=fast, with another estimator of the noise."""
    settings, block = resolve({"preset": "fast"} | parameters)[0], Block(noisy, 0, (Axis(),) * noisy.ndim)
    return denoise(block, settings, Start(starting_weights(settings, noisy.ndim)), lambda share: None, estimator).clean


def white_at(level, noisy):
    """An estimator that reads white noise. The method's unit is the size that 99% of the samples stay under."""
    return lambda data, gain, live: NoiseModel.uniform(level * gain / float(np.quantile(abs(noisy), 0.99)))


def state_for(block, **parameters):
    settings = resolve(parameters)[0]
    scaled = to_unit_size(classify(block, settings.fill), CPU)
    context = Context(settings, (Axis(),) * block.ndim, (0,), estimate_block_noise, lambda share: None, False, None)
    network = network_from(starting_weights(settings, min(block.ndim, 3)), settings, CPU, block.ndim)
    return State.begin(context, network, scaled.data, scaled.live, scaled.gaps)


def recorded(noisy, factor):
    """With an instrument's noise floor above the band."""
    fine = finer(noisy, factor)
    return fine + 0.05 * white(*fine.shape, seed=5) if factor > 1 else fine
