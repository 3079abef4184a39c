"""What the method has to achieve, on generated data."""

import numpy as np
import pytest
import torch

from helpers import SHARED, clean_section, gain, needs_shared, rms, with_noise
from s2swtv import denoise
from s2swtv.method.noise.estimate import estimate_noise
from s2swtv.method.prepare.outliers import BAD_FROM, trace_loudness
from s2swtv.pretrain import synthetic

CLEAN = clean_section((96, 128))
NOISY = with_noise(CLEAN)
WHITE = with_noise(np.zeros((160, 192)), 1)


def fast(noisy, **parameters):
    return denoise(noisy, preset="fast", **parameters)


def band_passed(noise):
    frequency = np.fft.rfftfreq(noise.shape[1])
    band = np.fft.irfft(np.fft.rfft(noise) * ((frequency > 0.05) & (frequency < 0.15)))
    return band / band.std()


def noise_model(data, width=1):
    data = torch.tensor(data, dtype=torch.float32)
    return estimate_noise(data, torch.ones_like(data), torch.ones_like(data), width)


def test_refinement_beats_masking_alone_and_removes_no_signal():
    refined = fast(NOISY)
    assert gain(refined, NOISY, CLEAN) > max(gain(fast(NOISY, refine=False), NOISY, CLEAN), 10)
    assert abs(np.corrcoef((NOISY - refined).ravel(), CLEAN.ravel())[0, 1]) < 0.05


def test_the_paper_preset_learns():
    noisy, clean = NOISY[:32, :32], CLEAN[:32, :32]
    before, after = (rms(denoise(noisy, preset="paper", niter=steps, nsample=10) - clean) for steps in (0, 250))
    assert after < 0.8 * before


def test_a_warm_start_beats_a_cold_one_at_equal_steps():
    clean = synthetic.cube((2, 64, 64), 3)
    noisy = with_noise(clean)
    warm, cold = fast(noisy, load="none", niter=150, niter2=15)[1], fast(noisy[1], load="none", niter=15)
    assert gain(warm, noisy[1], clean[1]) > gain(cold, noisy[1], clean[1]) + 1


def test_raising_gamma_smooths():
    rough, smooth = (rms(np.diff(fast(NOISY[:64, :64], gamma=gamma, niter=40, slope=False), axis=0)) for gamma in (0.01, 3))
    assert smooth < 0.9 * rough


def test_strength_removes_more_or_less():
    removed = [rms(NOISY - fast(NOISY, strength=strength, niter=2)) for strength in (0, 0.5, 1, 2)]
    assert removed[0] < 1e-4 and removed == sorted(removed)


@pytest.mark.parametrize("level", [0, 0.01])
def test_nearly_clean_data_comes_back_nearly_unchanged(level):
    assert rms(fast(with_noise(CLEAN, level)) - CLEAN) < 0.025


def test_bad_traces_and_spikes_are_removed():
    noisy = with_noise(CLEAN, 0.2)
    noisy[[11, 40, 70]] += 4 * WHITE[:3, :128]
    noisy[[20, 55], [30, 90]] += 12
    error = fast(noisy) - CLEAN
    assert rms(error[[11, 40, 70]]) < 0.25 and abs(error[[20, 55], [30, 90]]).max() < 0.5


def test_an_ungained_gather_is_cleaned_late_too_and_keeps_its_amplitudes():
    decay = np.geomspace(1, 1e-3, 128)
    late = np.s_[:, -32:]
    output = fast(NOISY * decay) / decay
    assert gain(output[late], NOISY[late], CLEAN[late]) > 8
    assert (output[late] * CLEAN[late]).sum() / (CLEAN[late] ** 2).sum() == pytest.approx(1, abs=0.08)


def test_width_removes_noise_that_neighbouring_traces_share():
    noisy = CLEAN + 0.3 * (WHITE[:96, :128] + WHITE[1:97, :128] + WHITE[2:98, :128])
    assert gain(fast(noisy, width=3), noisy, CLEAN) > gain(fast(noisy), noisy, CLEAN) + 2


@pytest.mark.parametrize("kind", ["layers", "gather"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [WHITE, band_passed(WHITE)], ids=["white", "band"])
def test_the_noise_level_is_not_inflated_by_structure(noise, seed, kind):
    model = noise_model(synthetic.section(WHITE.shape, seed, kind, peak=0.08) + 0.3 * noise)
    assert rms(model.level.numpy()) == pytest.approx(0.3, rel=0.12)


def test_noise_that_lacks_the_high_wavenumbers_is_still_found():
    limited = np.fft.irfft(np.fft.rfft(WHITE, axis=0) * (np.fft.rfftfreq(160) < 0.35)[:, None], axis=0)
    model = noise_model(clean_section(WHITE.shape) + 0.5 * limited)
    assert rms(model.level.numpy()) == pytest.approx(0.5, rel=0.15) and model.lateral[-5:].max() < 0.2


def test_a_strong_nearest_offset_is_no_bad_trace():
    data = torch.tensor(NOISY)
    residual = torch.tensor(NOISY - CLEAN)
    data[-1] += 2 * residual[-1]
    data[40] += 2 * residual[40]
    residual[[40, -1]] *= 3
    louder = trace_loudness(data, residual, torch.ones_like(data), 1)
    assert louder[40].min() > BAD_FROM > louder[-1].max()


def test_a_vertical_fault_stays_sharp():
    flat = np.tile(clean_section((1, 150)), (64, 1))
    clean = np.where(np.arange(64)[:, None] < 30, flat[:, :128], flat[:, 7:135])
    assert rms((fast(with_noise(clean, 0.2)) - clean)[29:31]) < 0.15


def test_the_noise_model_follows_trace_time_and_frequency():
    level = np.linspace(0.2, 0.8, 160)[:, None] * np.linspace(1.5, 0.5, 192)
    model = noise_model(clean_section(WHITE.shape) + level * band_passed(WHITE))
    assert rms(np.log(model.level.numpy() / level)) < 0.15
    assert model.spectrum[5:22].sum() > 0.95 * model.spectrum.sum()


@needs_shared
def test_training_from_random_weights_does_not_collapse_on_steep_faulted_layers():
    clean = np.load(SHARED / "data" / "clean_marmousi2_imp_conv.npy")[380:636, 150:406]
    clean = clean * 0.147 / clean.std()
    noisy = with_noise(clean, 0.1, seed=2)
    assert gain(denoise(noisy, refine=False, conv="plain", slope=False), noisy, clean) > 3
