"""A sample of noise that holds signal costs no reflectors."""

import numpy as np
import pytest
import torch

from helpers import clean_section, finer, gain, noise_of, share_kept, with_noise
from s2swtv import DataWarning, denoise
from s2swtv.method.noise.measured import JUDGED_WINDOW, MISSING, measured_spectrum, share_missing, trust_in
from s2swtv.method.noise.spectrum import window_powers
from s2swtv.programs.wavelets import band_passed, smeared
from stand_in import white

FAST = {"preset": "fast", "niter": 0, "dt": 0.004}
SIGNAL = clean_section((48, 256))


def dipping(shape, seed, dips=(0, 2)):
    """Layer-like noise, in the signal's band or in a narrow one."""
    rng = np.random.default_rng(seed)
    noise = band_passed(rng.standard_normal(shape), clean_section(shape), rng.uniform(0.05, 0.4))
    return (noise := smeared(noise, rng.uniform(5, 100), rng.uniform(*dips))) / noise.std()


def trust(sample, data):
    sample, data = (torch.tensor(each, dtype=torch.float32) for each in (sample, data))
    return trust_in(measured_spectrum(sample, torch.ones_like(sample)), data, torch.ones_like(data))


def test_coherent_noise_is_not_said_to_be_missing_from_the_data():
    for seed in range(30):
        noise = dipping((48, 256), seed)
        parts = (torch.tensor(each).float() for each in (noise[:, : (32, 48, 96)[seed % 3]], noise[:, 96:] + SIGNAL[:, 96:]))
        sample, data = (window_powers(each, torch.ones_like(each), JUDGED_WINDOW)[0] for each in parts)
        assert share_missing(sample.mean(0), data) < MISSING[1], seed


def test_independent_noise_is_trusted_and_so_is_noise_at_other_dips_than_the_reflectors():
    assert trust(white(48, 64), white(48, 160, seed=1)) == 1
    assert trust((band := noise_of("band", (48, 256)))[:, :64], band + SIGNAL) == 1
    noises = (dipping((48, 352), seed, (1.5, 2.5)) for seed in range(10))
    assert np.mean([trust(noise[:, :96], noise[:, 96:] + SIGNAL) for noise in noises]) > 0.9


def test_each_kind_of_signal_is_found():
    noise, time = dipping((48, 256), 0), np.arange(256) - 30 - np.arange(48)[:, None] / 2
    data = noise[:, 96:] + SIGNAL[:, 96:]
    assert trust((noise + 20 * np.exp(-((time / 6) ** 2)) * np.cos(time / 2))[:, :96], data) == 0
    assert trust(noise[:, :96] + 3 * np.cos(2 * time[:, :96]), data) == 0
    layers = np.tile(np.sin(np.arange(256) / 2), (48, 1)) + 0.2 * white(48, 256)
    assert trust(layers[:, :96], layers[:, 96:]) == 0


@pytest.mark.long
@pytest.mark.parametrize(("end", "factor"), [(0.3, 1), (1.02, 1), (1.2, 4)])
def test_a_window_full_of_reflectors_gives_the_blind_result_and_a_warning(end, factor):
    noisy = finer(with_noise(SIGNAL, 0.3), factor)
    with pytest.warns(DataWarning, match=f"quiet=0:{end} seems to hold signal, .* in slice 1$"):
        output = denoise(noisy, quiet=f"0:{end}", **FAST)
    assert np.array_equal(output, denoise(noisy, **FAST)) and share_kept(finer(SIGNAL, factor), output) > 0.95


def test_a_record_at_another_scale_gets_one_warning_also_when_the_run_is_resumed():
    for _ in range(2):
        with pytest.warns(DataWarning, match="noisein seems to hold signal, .* in slice 1 and 1 more") as said:
            denoise(with_noise(np.stack([SIGNAL] * 2), 0.3), noisein=10 * white(48, 64), checkpoint="state", **FAST)
        assert len(said) == 1


def test_a_fair_sample_serves_at_a_finer_sampling():
    noise = dipping((48, 352), 1, (1.5, 2.5))
    noisy = finer(SIGNAL + 0.7 * noise[:, 96:], 4)
    assert gain(denoise(noisy, noisein=finer(0.7 * noise[:, :96], 4), repair=False, **FAST), noisy, finer(SIGNAL, 4)) > 6
