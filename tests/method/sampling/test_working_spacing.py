"""The result doesn't depend on whether traces were interpolated."""

import numpy as np
import pytest
import torch

from helpers import clean_cube, clean_section, finer, gain, noise_of, rms, share_kept, with_noise
from s2swtv import denoise, process
from s2swtv.method.condition.spacing import spacing_for
from s2swtv.programs.synthetic import KINDS, section
from stand_in import white

FAST = {"preset": "fast", "niter": 0}
CLEAN = clean_section((48, 128))
UNEVEN = CLEAN + 0.4 * np.exp(0.9 * white(48, 1, seed=3)) * white(48, 128)


def closer(data, factor, floor=0.0):
    fine = finer(data.swapaxes(-1, -2), factor).swapaxes(-1, -2)
    return (fine + floor * white(*fine.shape, seed=5)).astype("f4")


def spacing_of(data):
    return spacing_for(torch.tensor(data, dtype=torch.float32), torch.ones(data.shape))


@pytest.mark.parametrize("noisy", [UNEVEN, CLEAN + 0.5 * noise_of("band", CLEAN.shape)], ids=["uneven", "band"])
def test_the_gain_is_the_same_at_more_traces_and_the_error_is_honest(noisy):
    plain = gain(denoise(noisy, **FAST), noisy, CLEAN)
    for factor in (2, 3):
        result, clean = process(fine := closer(noisy, factor, 0.02), **FAST), closer(CLEAN, factor)
        assert gain(result.clean, fine, clean) > plain - 1 and result.stats["slices"][0]["leak"] is None
        assert 0.8 < np.mean(abs(result.clean - clean) < 1.645 * result.error) < 0.97


def test_so_it_is_in_a_slab():
    noisy = with_noise(clean := clean_cube((8, 32, 96)))
    plain = gain(denoise(noisy, dims=3, **FAST), noisy, clean)
    assert gain(denoise(fine := closer(noisy, 3), dims=3, **FAST), fine, closer(clean, 3)) > plain - 1


@pytest.mark.parametrize(("factor", "kept", "first"), [(2, 1, 0), (3, 1, 1), (5, 2, 3), (7, 1, 4)])
def test_the_recorded_traces_are_found_again(factor, kept, first):
    spacing = spacing_of(closer(UNEVEN, factor, 0.02)[first::kept])
    recorded = (24 * factor - first) / kept
    assert spacing.step == pytest.approx(factor / kept, rel=0.005)
    assert abs(((recorded - spacing.place) / spacing.step + 0.5) % 1 - 0.5) < 0.1


def with_bursts(seed):
    rng, bursts = np.random.default_rng(seed), np.zeros((48, 256))
    for trace, time in zip(rng.integers(48, size=10), rng.integers(256, size=10), strict=True):
        bursts[trace] += np.exp(-(((np.arange(256) - time) / 20) ** 2))
    return with_noise(clean_section((48, 256), seed), 0.2) + 1.5 * bursts * noise_of("band", (48, 256), seed + 1)


@pytest.mark.parametrize("in_time", [1, 4])
def test_a_few_bursts_in_even_noise_mostly_show_which_traces_were_recorded(in_time):
    spacings = [spacing_of(closer(finer(with_bursts(seed), in_time), 2)) for seed in range(10)]
    assert sum(each.step == 2 and abs(each.place) < 0.25 for each in spacings) >= 8


@pytest.mark.parametrize("kind", KINDS)
def test_smooth_signal_is_not_taken_for_interpolated_noise(kind):
    for seed, level in enumerate((0, 0.003, 0.03, 0.3) * 3):
        assert spacing_of(with_noise(section((96, 192), seed, kind), level)) is None


@pytest.mark.parametrize("seed", [469, 717, 732])
def test_nor_is_clean_signal_that_ends_steeply_in_wavenumber(seed):
    assert spacing_of(section((160, 160), seed)) is None


def test_clean_signal_that_was_interpolated_is_unharmed():
    for clean in (closer(CLEAN, 3), closer(section((48, 128), 1, "facies", 0.08), 2), np.tile(CLEAN[:1], (96, 1))):
        assert rms(denoise(clean, **FAST) - clean) < 0.03


def test_an_event_beyond_the_cliff_stays():
    trace, time = np.ogrid[:144, :128]
    phase = (np.pi * 0.12 * (time - 3 * (trace - 50))) ** 2
    noisy = closer(with_noise(CLEAN), 3, 0.02) + (event := (1 - 2 * phase) * np.exp(-phase))
    assert spacing_of(noisy) and share_kept(event, denoise(noisy, **FAST) - closer(CLEAN, 3)) > 0.9


@pytest.mark.filterwarnings("ignore:.*NaN or Inf samples")
@pytest.mark.parametrize("null", [0, -999.25])
def test_mutes_and_dead_traces_keep_their_bytes_and_gaps_are_filled(null):
    (trace, time), clean, noisy = np.ogrid[:144, :128], closer(CLEAN, 3), closer(UNEVEN, 3)
    is_dead = (time < trace // 4) | (trace < 4) | (trace == 70)
    noisy[is_dead], noisy[30, 60:], noisy[100:105, 80:] = null, np.nan, np.nan
    result, is_gap = process(noisy, **FAST), np.isnan(noisy)
    assert (result.clean[is_dead] == np.float32(null)).all() and not result.error[is_dead].any() and result.error[~is_dead].all()
    is_live = ~is_dead & ~is_gap
    assert rms((result.clean - clean)[is_gap]) < 0.3 and gain(result.clean[is_live], noisy[is_live], clean[is_live]) > 9


def test_a_swamped_trace_is_listed_where_it_lies():
    noisy = with_noise(CLEAN, 0.2) + 8 * white(48, 128, seed=2) * (np.arange(48) == 20)[:, None]
    replaced = process(closer(noisy, 2), **FAST).stats["slices"][0]["replaced"]
    assert 40 in (traces := {each["trace"] - 1 for each in replaced}) and traces <= {39, 40, 41}


def test_a_sample_of_noise_is_brought_to_the_same_spacing():
    noise = 0.5 * noise_of("band", (48, 384))
    noisy, sample = CLEAN + noise[:, :128], noise[:, 128:]
    plain = gain(denoise(noisy, noisein=sample, **FAST), noisy, CLEAN)
    assert spacing_of(fine := closer(noisy, 3))
    assert gain(denoise(fine, noisein=closer(sample, 3), **FAST), fine, closer(CLEAN, 3)) > plain - 1


def test_no_strength_and_no_repair_return_the_input():
    noisy = closer(UNEVEN, 2, 0.02)
    assert np.allclose(denoise(noisy, strength=0, repair=False, **FAST), noisy, atol=1e-5)
