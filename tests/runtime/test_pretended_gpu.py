"""The whole program on a GPU that is pretended: it must mix no devices, and give what the CPU gives."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import s2swtv
from helpers import clean_cube, clean_section, finer, noise_of, rms, with_noise
from pretended_gpu import GPU, pretended_gpu
from s2swtv.method.steps import conditioning
from s2swtv.runtime.recipes import RECIPES

pytestmark = pytest.mark.filterwarnings("ignore::s2swtv.DataWarning")


def troubled(clean):
    """With trace noise, a spike, a reversed trace, a mute and gaps."""
    noisy = with_noise(clean)
    line = noisy.reshape(-1, *noisy.shape[-2:])[0]
    line[2] = with_noise(line[2], level=6, seed=1)
    line[4, 40], line[1, 20], line[-1, :8] = 50, np.nan, 0
    line[3] *= -1
    noisy[..., -3, :] = 0
    return noisy


def gathers(shape):
    """Each is the same section, a little stronger than the last."""
    return np.linspace(1, 1.5, np.prod(shape[:-2])).reshape(*shape[:-2], 1, 1) * clean_section(shape[-2:])


SHOT = with_noise(finer(clean_section((24, 128)) * (np.arange(128) > 40 + np.arange(24)[:, None]), 3), 0.02)
RECORD = {"noisein": 0.5 * noise_of("mixed", (16, 64))}
EVERYTHING = {"remove": "stripes,hum,footprint,gains", "gamma": 0.05, "dropout": 0.3, "width": 2}
CASES = {
    "section": (troubled(clean_section((64, 64))), {"niter": 4}),
    "section with a record": (troubled(clean_section((24, 64))), {"niter": 2, **RECORD, **EVERYTHING}),
    "fine shot with a record": (SHOT, {"niter": 2, "noisein": 0.02 * noise_of("white", (24, 256))}),
    "shot with a fan": (with_noise(clean_section((24, 64))), {"niter": 0, "reject": "30:100", "dt": 0.004, "dx": 1}),
    "random weights": (troubled(clean_section((16, 64))), {"niter": 2, "refine": False, "conv": "partial", "balance": False}),
    "best": (troubled(clean_section((16, 64))), {"preset": "best", "niter": 0}),
    "paper": (troubled(clean_section((16, 64))), {"preset": "paper", "niter": 1, "nsample": 1}),
    "slab": (troubled(gathers((4, 16, 64))), {"dims": 3, "niter": 2}),
    "slab with a record": (troubled(clean_cube((12, 8, 64))), {"dims": 3, "preset": "fast", **RECORD}),
    "five axes": (troubled(gathers((2, 2, 2, 12, 48))), {"dims": 5, **RECORD}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_gpu_gives_the_cpus_output_and_error(case, monkeypatch):
    noisy, parameters = CASES[case]
    monkeypatch.setattr("s2swtv.runtime.devices.has_bfloat16", lambda device: False)
    with pretended_gpu() as gpu:
        result = s2swtv.process(noisy, fill=True, device="cuda", **parameters)
    expected = s2swtv.process(noisy, fill=True, device="cpu", **parameters)
    assert gpu.counts["copies"] and rms(result.clean - expected.clean) < 1e-3 * rms(expected.clean)
    assert case == "paper" or rms(result.error - expected.error) < 1e-2 * rms(expected.error)


def test_a_lone_section_makes_few_copies_and_waits():
    noisy = with_noise(clean_section((64, 64)))
    with pretended_gpu() as gpu:
        s2swtv.denoise(noisy, preset="fast", niter=4)
    assert 0 < max(gpu.counts.values()) <= 16  # 400 for each million samples, from 160x256 on


def test_only_parts_of_a_slab_go_to_the_gpu(monkeypatch):
    monkeypatch.setitem(RECIPES["fast"], 3, replace(RECIPES["fast"][3], part=(13, 128)))
    seen = []
    for name in ("equalize_lines", "balance"):
        step = getattr(conditioning, name)
        monkeypatch.setattr(conditioning, name, lambda state, step=step: seen.append(state.data) or step(state))
    with pretended_gpu():
        s2swtv.denoise(with_noise(clean_cube((4, 14, 32))), preset="fast", dims=3)
        assert [(each.device.type, each.shape[1]) for each in seen if each.ndim == 3] == [("cpu", 14), ("cuda", 13), ("cuda", 13)]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda there: there[1:] * 2 + torch.ones(3),
        lambda there: torch.ones(4)[there.long()],
        lambda there: torch.zeros(()).add_(there.sum()),
        lambda there: there.numpy(),
        lambda there: torch.fft.irfft(there * 1j),
        lambda there: torch.rand(4, device=there.device, generator=torch.Generator()),
        lambda there: F.pad(there.expand(70_000, 1, 4), (1, 1), mode="reflect"),
    ],
)
def test_the_pretended_gpu_refuses_what_cuda_does(mistake):
    with pretended_gpu(), pytest.raises((RuntimeError, TypeError), match=r"device|GPU|CUDA"):
        mistake(torch.ones(4, device=GPU))


def test_the_pretended_gpu_counts_copies_and_waits():
    with pretended_gpu() as gpu:
        there = torch.ones(4).to(GPU)[[0, 1]] * 2
        assert there[there > 0].cpu().numpy().sum() == float(there.sum()) == 4
    assert gpu.counts == {"copies": 2, "synchronisations": 3}
