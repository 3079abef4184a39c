"""The pre-training makes weights like those shipped, learns, and resumes."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

from helpers import clean_section, gain, with_noise
from lab.pretrain import denoiser, estimator, resumable, trace_estimator
from lab.pretrain.bank import cubes_in, sections_in
from lab.pretrain.records import doubtful_record, land_record, random_record
from lab.pretrain.resumable import started
from s2swtv import InputError, denoise
from s2swtv.method.estimate.start import build_network, network_from
from s2swtv.method.noise_estimator.section import EstimatorNets
from s2swtv.method.trace_noise.cells import cell_power, to_cells
from s2swtv.method.trace_noise.network import TraceNoiseNet
from s2swtv.method.weights import SHIPPED, SHIPPED_CUBE, SHIPPED_ESTIMATOR, SHIPPED_TRACE_NOISE, read_weights, save_weights
from s2swtv.runtime.parameters import Settings

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="pre-training needs torch 2.9 or later"),
]
CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def sections(tmp_path_factory):
    return sections_in(tmp_path_factory.mktemp("sections"), 8, 0)


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(denoiser, "SLICES", denoiser.SLICES._replace(crop=(24, 32), batch=3))
    monkeypatch.setattr(resumable, "WARM_UP", 5)
    monkeypatch.setattr(estimator, "GROUP", 8)
    monkeypatch.setattr(estimator, "SPECTRUM_BATCH", 16)
    monkeypatch.setattr(trace_estimator, "GROUP", 4)
    monkeypatch.setattr(trace_estimator, "_shape", lambda rng: (24, 128))
    # Muon orthogonalizes in bfloat16, which most CPUs only emulate, many times slower.
    monkeypatch.setattr(torch.Tensor, "bfloat16", lambda tensor: tensor.clone())


def shapes(weights):
    return weights.size, weights.conv, {name: array.shape for name, array in weights.arrays.items()}


def trained(sections, steps, folder):
    Path(folder).mkdir(exist_ok=True)
    return denoiser.pretrain_denoiser(sections, None, 90, steps, 0, Path(folder), CPU)


def test_pretraining_makes_weights_that_stand_in_for_the_shipped_ones_and_denoise(sections):
    save_weights(weights := trained(sections, 30, "state"), Path("w.npz"))
    assert shapes(weights) == shapes(read_weights(SHIPPED))
    clean = clean_section()
    noisy = with_noise(clean)
    before, after = (
        gain(denoise(noisy, load=file, niter=0, wiener=False, repair=False), noisy, clean) for file in ("none", "w.npz")
    )
    assert after > max(before + 1, 6)


def test_weights_halfway_are_the_mean_of_both_and_stay_as_small():
    first = read_weights(SHIPPED_ESTIMATOR)
    mean = resumable.halfway(first, replace(first, arrays={name: np.float16(3 * each) for name, each in first.arrays.items()}))
    for name, each in first.arrays.items():
        assert mean.arrays[name].dtype == np.float16 and np.allclose(mean.arrays[name], 2 * each, 2e-3, 1e-6)


def test_a_killed_pretraining_resumes_to_the_same_weights(sections, monkeypatch):
    whole, loss, calls = trained(sections, 4, "whole"), denoiser._loss, []

    def killed_at_the_fourth(*arguments):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return loss(*arguments)

    monkeypatch.setattr(resumable, "SAVE_EVERY", 2)
    monkeypatch.setattr(denoiser, "_loss", killed_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        trained(sections, 4, "broken")
    resumed = trained(sections, 4, "broken")
    assert len(calls) == 6 and all(np.array_equal(resumed.arrays[name], array) for name, array in whole.arrays.items())
    with pytest.raises(InputError, match="another run"):
        trained(sections, 5, "broken")


def test_the_network_for_slabs_learns_and_is_like_the_shipped_one(monkeypatch):
    monkeypatch.setattr(denoiser, "SLABS", denoiser.SLABS._replace(crop=(12, 12, 16), batch=3))
    cubes, before = cubes_in(Path(), 2, 0), build_network("cube", "mgr", 0, CPU)
    weights = denoiser.pretrain_denoiser(cubes, None, 20, 12, 0, Path(), CPU)
    after = network_from(weights, Settings(), CPU, axes=3)
    pool = torch.load("cube-0-0.pt")
    losses = [
        sum(denoiser._loss(each, denoiser.SLABS, pool, np.random.default_rng([0, step])).item() for step in range(6))
        for each in (before, after)
    ]
    assert shapes(weights) == shapes(read_weights(SHIPPED_CUBE)) and losses[1] < losses[0]


def test_the_noise_estimator_learns_and_is_like_the_shipped_one(sections):
    weights = estimator.pretrain_estimator(sections, None, 16, 72, 0, Path(), CPU)
    assert shapes(weights) == shapes(read_weights(SHIPPED_ESTIMATOR))
    groups, network = torch.load("spectrum-0-0.pt"), EstimatorNets()
    before = estimator._spectrum_loss(network.spectrum, groups, np.random.default_rng(0))
    network.load_state_dict(weights.state_dict)
    after = estimator._spectrum_loss(network.spectrum, groups, np.random.default_rng(0))
    assert after < 0.8 * before


def test_a_network_that_has_gained_inputs_begins_as_the_earlier_one():
    shipped = read_weights(SHIPPED_ESTIMATOR)
    earlier = {name: each for name, each in shipped.arrays.items() if not name.startswith("fine.")}
    earlier["spectrum.stem.weight"] = earlier["spectrum.stem.weight"][:, :40]
    stem = started(EstimatorNets, replace(shipped, arrays=earlier), 0, CPU).spectrum.stem.weight.detach().numpy()
    assert np.array_equal(stem[:, :40], earlier["spectrum.stem.weight"]) and not stem[:, 40:].any()


@pytest.mark.parametrize("record_of", [partial(random_record, chance=1), land_record, doubtful_record])
def test_generated_records_state_the_power_of_their_noise(record_of, sections):
    records = [record_of(np.random.default_rng(seed), sections, (40, 400)) for seed in range(20)]
    ratios = [cell_power(each.noisy - each.clean).sum() / to_cells(each.noise_power).sum() for each in records if each.live.all()]
    assert np.nanmedian(ratios) == pytest.approx(1, abs=0.1)


def test_the_estimator_of_trace_noise_learns_and_is_like_the_shipped_one(sections):
    weights = trace_estimator.pretrain_trace_noise(sections, None, 4, 40, 0, Path(), CPU)
    assert shapes(weights) == shapes(read_weights(SHIPPED_TRACE_NOISE))
    groups, network = [torch.load("trace-0-0.pt")], TraceNoiseNet()
    before = trace_estimator._loss(network, groups, np.random.default_rng(0))
    network.load_state_dict(weights.state_dict)
    assert trace_estimator._loss(network, groups, np.random.default_rng(0)) < 0.8 * before
