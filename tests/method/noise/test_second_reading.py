"""What the floors miss is found in what the denoiser takes out, or is given by `width=`."""

import numpy as np
import pytest
import torch

from helpers import clean_section, gain, noise_of, rms, share_kept, with_noise
from method_helpers import CPU, denoised_with, white_at
from s2swtv import denoise
from s2swtv.method.noise_estimator import section
from s2swtv.programs import synthetic
from s2swtv.programs.baselines import estimated_noise

pytestmark = pytest.mark.long
CLEAN = clean_section((96, 128))
WHITE = with_noise(np.zeros((160, 192)), 1)


@torch.no_grad()
def read_once(data, gain, live):
    return section.first_reading(section.shipped_estimator(CPU), data, gain, live)


def test_the_noise_estimator_can_be_swapped():
    noisy = with_noise(CLEAN)
    assert rms(denoised_with(white_at(1e-6, noisy), noisy, niter=0, repair=False) - noisy) < 1e-3


def test_width_removes_shared_noise_that_the_estimate_missed():
    """The shipped estimator finds such noise by itself, and leaves `width=` nothing to add. So others stand in for it."""
    noisy = CLEAN + 0.3 * (WHITE[:96, :128] + WHITE[1:97, :128] + WHITE[2:98, :128])
    assert all(gain(denoise(noisy, preset="fast", width=width, niter=0), noisy, CLEAN) > 9 for width in (1, 3))
    # `width=` sets the noise's shape, and not its size, so it adds little to a model with a third of the true power.
    for level, least in ((0.3, 0.3), (0.3 * 3**0.5, 1.5)):
        blind, told = (denoised_with(white_at(level, noisy), noisy, width=width, niter=0) for width in (1, 3))
        assert gain(told, noisy, CLEAN) > gain(blind, noisy, CLEAN) + least


def test_a_first_reading_that_is_too_low_is_made_good(monkeypatch):
    def low(data, gain, live):
        return read_once(data, gain, live).times(0.7)

    noisy, first_reading = CLEAN + 0.5 * noise_of("criss-cross", CLEAN.shape), section.first_reading
    once = gain(denoised_with(low, noisy, niter=0), noisy, CLEAN)
    monkeypatch.setattr(section, "first_reading", lambda *given: first_reading(*given).times(0.7))
    assert gain(denoised_with(section.estimate_noise, noisy, niter=0), noisy, CLEAN) > once + 1


@pytest.mark.parametrize("kind", ["band", "mixed"])
def test_noise_that_passes_over_a_few_traces_of_a_narrow_gather_goes(kind):
    clean, level = clean_section((32, 256)), 1 + 5 * np.exp(-(((np.arange(32)[:, None] - 7 - np.arange(256) / 16) / 3) ** 2))
    noisy = clean + 0.3 * level * noise_of(kind, clean.shape)
    assert gain(denoise(noisy, preset="fast", niter=0), noisy, clean) > 6


def test_gathers_of_a_dozen_traces_lose_shared_noise_and_keep_their_crossing_events():
    clean = np.stack([synthetic.section((12, 200), seed, "gather", 0.08) for seed in range(64)])
    noisy = clean + np.stack([noise_of("mixed", (24, 200), seed)[:12] for seed in range(64)]) / 1.5
    output = denoise(noisy, dims=2, niter=0, niter2=0)
    assert min(map(share_kept, clean, output)) > 0.8 and gain(output, noisy, clean) > 4


def test_ambient_waves_under_the_band_of_the_signal_go():
    clean, k, f = clean_section((32, 384)), np.fft.fftfreq(64)[:, None], np.fft.rfftfreq(384)
    shape = np.exp(-(((f - 0.015) / 0.01) ** 2) - ((k - 2 * f) / 0.08) ** 2)
    waves = np.fft.irfft2(np.fft.rfft2(noise_of("white", (64, 384))) * shape)[:32]
    noisy = clean + 0.7 * waves / waves.std()
    assert gain(denoise(noisy, preset="fast", niter=0), noisy, clean) > 6


def test_fine_detail_that_is_as_loud_as_its_layers_is_no_noise():
    clean = clean_section((96, 256)) * (1 + 0.9 * np.sin(np.arange(256) / 14))
    envelope = np.sqrt(np.convolve(np.mean(clean**2, 0), np.ones(15) / 15, "same"))
    rock = clean + 0.25 * envelope * noise_of("mixed", clean.shape)
    level = estimated_noise(torch.tensor(rock + 0.05 * noise_of("white", clean.shape, 1)).float()).level
    assert rms(level.numpy()) < 0.4 * rms(rock - clean)
