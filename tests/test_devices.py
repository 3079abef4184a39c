import numpy as np
import pytest
import torch

import s2swtv
from helpers import clean_section, gain, with_noise
from s2swtv.method import hardware
from s2swtv.method.learning.crops import random_crops
from s2swtv.method.learning.learner import Learner
from s2swtv.method.learning.loop import Adam, train
from s2swtv.method.learning.masked import average_hidden, masked_fit
from s2swtv.method.learning.recorruption import Refinement
from s2swtv.method.learning.wtv import Admm, local_slope
from s2swtv.method.network.start import build_network
from s2swtv.method.noise.model import NoiseModel
from s2swtv.method.wiener.blend import QUICK, wiener_blend
from s2swtv.parameters import resolve
from s2swtv.survey.local_cluster import worker_environments


@pytest.mark.parametrize(("gpus", "has_mps", "chosen"), [(2, True, "cuda"), (0, True, "mps"), (0, False, "cpu")])
def test_auto_takes_cuda_then_mps_then_the_cpu(monkeypatch, gpus, has_mps, chosen):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: has_mps)
    assert hardware.choose_device("auto").type == chosen


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_training_and_prediction_stay_on_the_device_and_read_nothing_back(preset):
    # A meta tensor raises if its value is read, or if it meets a tensor from another device.
    meta, settings, rng = torch.device("meta"), resolve({"preset": preset, "dropout": 0.3})[0], np.random.default_rng(0)
    learner = Learner(build_network(settings.recipe.network, "mgr", 0, meta), settings, rng, None)
    data, live = torch.zeros(40, 40, device=meta), torch.ones(40, 40, device=meta)
    objectives, predictions = [lambda crops: masked_fit(learner, data, live, crops)], [average_hidden(learner, data, live, 1)]
    if settings.refine:
        refinement = Refinement(learner, data, live, NoiseModel(live, *torch.ones(2, 65, device=meta)))
        objectives.append(refinement.fit)
        predictions.append(wiener_blend(data, refinement.predict(2), refinement.noise, QUICK))
    for objective in objectives:
        admm, batches = (
            Admm(live, 0.01, 0.1, True, 1.0, local_slope(data)),
            random_crops(np.ones((40, 40), bool), (32, 32), 1, rng),
        )
        train(Adam(learner.network.parameters()), objective, admm, batches, [1e-3], lambda: None)
    assert {prediction.device for prediction in predictions} == {meta}


def test_a_cpu_without_bfloat16_gives_the_same_quality(monkeypatch):
    clean = clean_section()
    noisy = with_noise(clean)
    native = gain(s2swtv.denoise(noisy, niter=5), noisy, clean)
    monkeypatch.setattr(hardware, "has_bfloat16", lambda device: False)
    assert gain(s2swtv.denoise(noisy, niter=5), noisy, clean) == pytest.approx(native, abs=0.2)


def test_each_worker_is_shown_one_of_the_jobs_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6")
    assert [each["CUDA_VISIBLE_DEVICES"] for each in worker_environments(3, "auto", 2)] == ["4", "6", "4"]
    assert worker_environments(2, "cpu", 2) == [{}, {}]


@pytest.mark.skipif(hardware.choose_device("auto").type == "cpu", reason="there is no GPU")
def test_a_gpu_denoises_as_well_as_the_cpu():
    clean = clean_section((128, 128))
    noisy = with_noise(clean)
    on_gpu, on_cpu = (gain(s2swtv.denoise(noisy, device=device), noisy, clean) for device in ("auto", "cpu"))
    assert on_gpu == pytest.approx(on_cpu, abs=0.5)
