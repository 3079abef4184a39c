"""Small slices go through the method together."""

from pathlib import Path

import numpy as np
import pytest
import torch

import s2swtv
from helpers import clean_section, finer, noise_of, rms, with_noise
from pretended_gpu import pretended_gpu
from s2swtv import denoise
from s2swtv.method.estimate import networks
from s2swtv.programs.wavelets import receiver_noise

pytestmark = [
    pytest.mark.filterwarnings("ignore::s2swtv.DataWarning"),
    pytest.mark.filterwarnings("error:There is a performance drop"),
]
QUICK = {"dims": 2, "niter": 0, "niter2": 0, "threads": 1}


def unlike_slices():
    """Two of each kind, so that every branch is taken in a batch, and no branch by all."""
    rng, clean = np.random.default_rng(0), clean_section((40, 128))
    muted = clean * (np.arange(128) > 40 + np.arange(40)[:, None])
    slices = np.stack([with_noise(clean, seed=seed) for seed in range(13)])
    slices[3:5] += 2 * clean.std() * np.stack([receiver_noise(rng, 40, 128) for _ in range(2)])
    slices[3:5, 9, 70] = 40 * clean.std()
    slices[5:7] = [with_noise(muted, 0.02, seed=seed) for seed in range(2)]
    slices[7:9] = [with_noise(finer(clean[:, :32], 4), seed=seed) for seed in range(2)]
    slices[9:11, 7] *= -1
    slices[9:11] += 5 * clean.std() * rng.normal(size=(2, 40, 1))
    slices[11:13, 20] = 0
    return slices


MORE = {"noisein": 0.1 * noise_of("mixed", (40, 128)), "width": 2, "repair": False, "strength": 0.8, "gamma": 0.05}


@pytest.mark.parametrize("parameters", [{}, MORE, {"preset": "best"}], ids=["default", "more", "best"])
def test_a_result_depends_on_its_batch_only_by_rounding(parameters, monkeypatch):
    monkeypatch.setattr("s2swtv.runtime.devices.has_bfloat16", lambda device: False)
    noisy, options = unlike_slices(), QUICK | {"fill": True} | parameters
    together = denoise(noisy, **options)
    monkeypatch.setattr("s2swtv.runtime.parallel.MOST_IN_STEP", 1)
    alone = denoise(noisy, **options)
    assert not np.array_equal(together, alone)
    assert all(rms(one - other) < 2e-3 * rms(one) for one, other in zip(together, alone, strict=True))


def test_a_gpu_takes_a_batch_as_the_cpu_does(monkeypatch):
    monkeypatch.setattr("s2swtv.runtime.devices.has_bfloat16", lambda device: False)
    monkeypatch.setattr("s2swtv.runtime.batches.WORTH_SENDING", 0)
    with pretended_gpu():
        result = s2swtv.process(unlike_slices(), fill=True, device="cuda", **QUICK)
    expected = denoise(unlike_slices(), fill=True, device="cpu", **QUICK)
    assert all(rms(one - other) < 2e-3 * rms(one) for one, other in zip(result.clean, expected, strict=True))


def test_the_network_keeps_its_mixed_precision_in_a_batch(monkeypatch):
    """Within a stack, CUDA took half of a layer in bfloat16, and then refused the rest."""
    kinds, unfolded = [], networks.unfolded
    monkeypatch.setattr("s2swtv.runtime.devices.has_bfloat16", lambda device: True)
    monkeypatch.setattr(networks, "unfolded", lambda given: kinds.append((len(given), given.dtype)) or unfolded(given))
    denoise(np.stack([with_noise(clean_section((8, 32)))] * 4), preset="fast", **QUICK)
    assert {kind for _, kind in kinds} == {torch.bfloat16} and (3, torch.bfloat16) in kinds


def test_more_slices_make_a_gpu_wait_hardly_more_often():
    waits = []
    for count in (4, 16):
        with pretended_gpu() as gpu:
            denoise(np.stack([with_noise(clean_section((16, 48)))] * count), preset="fast", **QUICK)
        waits.append(gpu.counts["synchronisations"])
    assert 0 < waits[1] < 1.25 * waits[0]


def test_a_run_that_stopped_within_a_batch_resumes_to_the_same_bytes():
    noisy = unlike_slices()[:6]
    whole = denoise(noisy, checkpoint="state", **QUICK)
    for number in (4, 5):
        Path(f"state/000/{number:09d}.npz").unlink()
    assert np.array_equal(denoise(noisy, checkpoint="state", **QUICK), whole)
