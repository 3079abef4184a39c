"""Noise that was recorded alone, and noise that one model for a section can't follow."""

import numpy as np
import pytest
import torch

from helpers import clean_section, noise_of
from s2swtv import denoise
from s2swtv.method.noise.measured import measured_spectrum
from s2swtv.method.noise.spectrum import GRID, variance
from s2swtv.method.steps import redoing
from s2swtv.method.steps.redoing import loud_edges
from s2swtv.programs.baselines import estimated_noise

FAST = {"preset": "fast", "niter": 0}
TRACE, TIME = np.ogrid[:72, :128]
CLEAN = np.sin(0.6 * (TIME - 3 * np.sin(TRACE / 25))) * np.sin(TIME / 9) * 2


def shaped(seed, response, shape=CLEAN.shape):
    k, f = np.fft.fftfreq(shape[-2])[:, None], np.fft.rfftfreq(shape[-1])
    noise = np.fft.irfft2(np.fft.rfft2(np.random.default_rng(seed).standard_normal(shape)) * response(k, f))
    return noise / noise.std()


def dipping(seed, shape=CLEAN.shape):
    return shaped(seed, lambda k, f: np.exp(-(((k - 2 * f) / 0.015) ** 2) - ((f - 0.1) / 0.05) ** 2), shape)


@pytest.mark.parametrize("shape", [(40, 200), (3, 20), (14, 20, 40)])
def test_a_record_reads_its_variance_whatever_its_size(shape):
    record = 3 * torch.randn(shape, generator=torch.Generator().manual_seed(0))
    spectrum = measured_spectrum(record, torch.ones(shape))
    assert spectrum.ndim == len(shape) and float(variance(spectrum, len(shape))) == pytest.approx(float(record.var()), rel=0.3)


def test_one_record_repeated_says_nothing_across_slices():
    record = torch.randn(20, 40, generator=torch.Generator().manual_seed(0)).expand(14, -1, -1)
    assert measured_spectrum(record, torch.ones_like(record)).ndim == 2


@pytest.mark.long
@pytest.mark.parametrize("outer", [(), (6,), (3, 3)])
def test_layer_like_noise_goes_with_a_sample_of_it_at_any_scale(outer):
    noisy = CLEAN + 0.7 * dipping(0, (*outer, *CLEAN.shape))
    output = denoise(1e4 * noisy, noisein=7e3 * dipping(1), dims=len(outer) + 2, repair=False, **FAST) / 1e4
    assert np.std(output - CLEAN) < 0.4 * 0.7


def test_without_a_sample_it_stays():
    noisy = CLEAN + 0.7 * dipping(0)
    assert np.std(denoise(noisy, **FAST) - noisy) < 0.3 * 0.7


@pytest.mark.long
def test_a_low_fold_edge_is_cleaned_by_a_model_of_its_own(monkeypatch):
    clean = clean_section((128, 160))
    noisy = (
        clean
        + 2 * np.exp(-np.arange(128)[:, None] / 16) * noise_of("mixed", clean.shape)
        + 0.4 * noise_of("criss-cross", clean.shape, 1)
    )
    followed = np.std((denoise(noisy, repair=False, **FAST) - clean)[:16])
    monkeypatch.setattr(redoing, "loud_edges", lambda *given: ())
    assert followed < 0.8 * np.std((denoise(noisy, repair=False, **FAST) - clean)[:16])


def edge_level(clean, noise):
    """The modelled level in the first traces over that in the last."""
    level = estimated_noise(torch.tensor(clean + noise, dtype=torch.float32)).level
    return float(level[:12].mean() / level[-40:].mean())


NEAR_EDGE = 1 / (1 + np.exp((np.arange(128)[:, None] - 36) / 6))
FALLING, RISING = (
    0.3 * shaped(seed, lambda k, f, sign=sign: (sign * k > 0) * np.exp(-(((f - 0.12) / 0.08) ** 2)), (128, 192))
    for seed, sign in enumerate((1, -1))
)


@pytest.mark.parametrize("flip", [1, -1])
def test_the_level_does_not_fall_at_an_edge_whose_noise_dips_one_way(flip):
    kept, lost = (FALLING, RISING)[::flip]
    assert edge_level(clean_section((128, 192)), kept + (1 - 0.85 * NEAR_EDGE) * lost) == pytest.approx(1, abs=0.2)


def test_a_steep_flank_at_a_quiet_edge_is_not_taken_for_such_noise():
    times = np.arange(192) + 80 * np.exp(-np.arange(128)[:, None] / 40)
    flank = np.interp(times, np.arange(280), noise_of("band", (1, 280))[0])
    assert edge_level(flank, (1 - 0.85 * NEAR_EDGE) * (FALLING + RISING)) < 0.5


def test_even_noise_has_no_loud_edge():
    data = torch.tensor(CLEAN + shaped(4, lambda k, f: 1), dtype=torch.float32)
    assert not list(loud_edges(data, torch.ones_like(data), torch.ones_like(data), torch.ones(GRID)))
