from dataclasses import replace

import numpy as np
import pytest
import torch

import s2swtv
from helpers import clean_cube, clean_section, gain, with_noise
from s2swtv.config.parameters import resolve
from s2swtv.hardware import devices as hardware
from s2swtv.method.estimate.learning.crops import random_crops
from s2swtv.method.estimate.learning.learner import Learner
from s2swtv.method.estimate.learning.loop import Adam, train
from s2swtv.method.estimate.learning.masked import average_hidden, masked_fit
from s2swtv.method.estimate.learning.recorruption import Recorruption, average_mirrors
from s2swtv.method.estimate.learning.wtv import regularizer
from s2swtv.method.estimate.network.start import build_network
from s2swtv.method.estimate.wiener.blend import BLENDS, wiener_blend
from s2swtv.method.noise.model import NoiseModel


@pytest.mark.parametrize(("preset", "shape"), [("default", (40, 40)), ("paper", (40, 40)), ("default", (8, 16, 32))])
def test_training_and_prediction_stay_on_the_device_and_read_nothing_back(preset, shape):
    # A meta tensor raises if its value is read, or if it meets a tensor from another device.
    meta, settings, rng = torch.device("meta"), resolve({"preset": preset, "dropout": 0.3})[0], np.random.default_rng(0)
    learner = Learner(build_network(settings.recipe_for(len(shape)).network, "mgr", 0, meta), settings, rng, None)
    data, live = torch.zeros(shape, device=meta), torch.ones(shape, device=meta)
    objectives, predictions = [lambda crops: masked_fit(learner, data, live, crops)], [average_hidden(learner, data, live, 1)]
    if settings.refine:
        noise = NoiseModel.uniform(live)
        objectives.append(Recorruption(learner, data, live, noise))
        predictions.append(wiener_blend(data, average_mirrors(learner, data, live, noise, 2), noise, BLENDS[len(shape)]["usual"]))
    for objective in objectives:
        admm, batches = (
            regularizer(replace(settings, slope=True), live, 1.0, data),
            random_crops(np.ones(shape, bool), (32,) * len(shape), 1, rng),
        )
        assert list(train(Adam(learner.network.parameters()), objective, admm, batches, [1e-3])) == [1]
    assert {prediction.device for prediction in predictions} == {meta}


def test_bfloat16_and_float32_give_the_same_quality(monkeypatch):
    clean = clean_section()
    noisy, outputs = with_noise(clean), []
    for is_half in (True, False):  # a CPU without bfloat16 emulates it
        monkeypatch.setattr(hardware, "has_bfloat16", lambda device, answer=is_half: answer)
        outputs.append(s2swtv.denoise(noisy, niter=5))
    assert not np.array_equal(*outputs)
    assert gain(outputs[0], noisy, clean) == pytest.approx(gain(outputs[1], noisy, clean), abs=0.2)


def test_a_slab_of_two_slices_trains_in_bfloat16(monkeypatch):
    monkeypatch.setattr(hardware, "has_bfloat16", lambda device: True)
    clean = clean_cube((2, 16, 32), 3)
    noisy = with_noise(clean)
    before, after = (gain(s2swtv.denoise(noisy, dims=3, niter=steps), noisy, clean) for steps in (0, 3))
    assert after == pytest.approx(before, abs=0.5)
