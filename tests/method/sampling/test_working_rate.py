"""The result doesn't depend on the sample interval."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import clean_cube, clean_section, finer, gain, rms, share_kept, with_noise
from method_helpers import recorded
from s2swtv import denoise, process
from s2swtv.method.condition.sampling import Bands, decimation_for, signal_period
from s2swtv.method.weights import read_weights
from s2swtv.programs.gathers import binned
from stand_in import white

FAST = {"preset": "fast", "niter": 0}
CLEAN = clean_section((48, 128))
FINE = finer(CLEAN, 4)
TRACE, TIME = np.ogrid[:48, :512]


def period_of(data):
    return signal_period(torch.tensor(data), torch.ones(data.shape))


@pytest.mark.long
@pytest.mark.parametrize("axes", [3, 4, 5])
def test_blocks_of_more_axes_gain_the_same_at_a_finer_sampling_and_their_error_is_honest(axes):
    clean = binned(shape, 1, 0.09) if (shape := {4: (6, 6, 12, 80), 5: (4, 4, 4, 8, 80)}.get(axes)) else clean_cube((12, 24, 80))
    noisy = with_noise(clean := clean / clean.std())
    result = process(fine := recorded(noisy, 6), dims=axes, **FAST)
    assert gain(result.clean, fine, finer(clean, 6)) > gain(denoise(noisy, dims=axes, **FAST), noisy, clean) - 1
    assert 0.8 < np.mean(abs(result.clean - finer(clean, 6)) < 1.645 * result.error) < 0.99


@pytest.mark.parametrize("factor", [2, 4, 16])
def test_the_period_grows_with_the_sampling(factor):
    noisy = with_noise(CLEAN)
    assert period_of(recorded(noisy, factor)) == pytest.approx(factor * period_of(noisy), rel=0.1)


@pytest.mark.parametrize("kind", ["swell", "white", "shared"])
def test_loud_noise_does_not_move_the_period(kind):
    noises = {
        "swell": 30 * np.sin(TIME / 60 + 9 * white(48, 1)) * (TRACE % 4 == 0),
        "white": 2 * white(48, 512),
        "shared": sum(np.roll(white(48, 512), shift, 0) for shift in range(4)) / 2,
    }
    assert period_of(FINE + noises[kind].astype("f4")) == pytest.approx(period_of(FINE), rel=0.25)


def test_coarse_data_and_noise_alone_stay_as_they_are_sampled():
    for data in (clean_section((48, 512))[:, ::2].copy(), white(48, 512)):
        assert decimation_for(torch.tensor(data), torch.ones(data.shape)) == 1


def test_a_high_cut_shortens_the_working_period_and_a_floor_does_not():
    noisy = finer(with_noise(clean_section((48, 384))[:, ::3].copy()), 4)
    cut, floored = (decimation_for(torch.tensor(each), torch.ones(48, 512)) for each in (noisy, with_noise(noisy, 0.05)))
    assert floored <= 2 < cut < 4 * 0.85


def test_a_mute_does_not_hide_a_high_cut():
    noisy, live = torch.tensor(finer(with_noise(clean_section((48, 768))[:, ::3].copy()), 4)), torch.ones(48, 1024)
    whole = decimation_for(noisy, live)
    live[torch.arange(1024) < 5 * torch.arange(48)[:, None]] = 0
    assert decimation_for(noisy.where(live > 0, torch.nan), live) == whole


def test_like_slices_share_one_choice_and_saved_weights_keep_it():
    own = decimation_for(data := torch.tensor(with_noise(FINE, 0.1)), live := torch.ones(FINE.shape))
    assert decimation_for(data, live, 1.3 * own) == 1.3 * own and decimation_for(data, live, own / 2) == own
    denoise(with_noise(FINE, 0.1), save="w.npz", **FAST)
    assert read_weights(Path("w.npz")).decimation == own > 3


@settings(max_examples=25, derandomize=True, database=None, deadline=None)
@given(st.integers(64, 400), st.floats(1.2, 9))
def test_the_two_bands_add_up_to_the_data(samples, decimation):
    bands, data = Bands.of(samples, decimation), torch.tensor(white(3, samples))
    lower = bands.lower(data)
    assert torch.allclose(bands.from_lower(lower, torch.ones_like(lower)) + bands.from_upper(bands.upper(data)), data, atol=1e-4)


def test_the_noise_above_the_band_goes_and_the_error_is_honest():
    result = process(noisy := with_noise(FINE, 1), **FAST)
    assert gain(result.clean, noisy, FINE) > 15 and 0.82 < np.mean(abs(result.clean - FINE) < 1.645 * result.error) < 0.96


def test_so_does_noise_that_channels_share_there():
    shared = np.diff(sum(np.roll(white(48, 514), shift, 0) for shift in range(4)), 2) / 5
    assert gain(denoise(FINE + shared, **FAST), FINE + shared, FINE) > 20


def test_spikes_go_whole_unless_repair_is_off():
    noisy, spikes = with_noise(FINE, 0.2), 20 * white(48, 512, seed=1) * (white(48, 512, seed=2) > 3)
    assert rms(denoise(noisy + spikes, **FAST) - FINE) < 1.1 * rms(denoise(noisy, **FAST) - FINE)
    assert rms(denoise(noisy + spikes, repair=False, **FAST) - FINE) > 0.8 * rms(spikes)


def test_no_strength_and_no_repair_return_the_input():
    noisy = with_noise(FINE)
    assert np.allclose(denoise(noisy, strength=0, repair=False, **FAST), noisy, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*NaN or Inf samples")
@pytest.mark.parametrize("null", [0, -999.25])
def test_mutes_and_fill_values_keep_their_bytes_and_gaps_are_filled(null):
    is_muted, noisy = TIME < 41 + 3 * TRACE, with_noise(FINE, 0.2)
    noisy[is_muted], noisy[20, 300:], noisy[::5, 333] = null, np.nan, np.nan
    output = denoise(noisy, **FAST)
    assert (output[is_muted] == np.float32(null)).all() and rms((output - FINE)[np.isnan(noisy)]) < 0.3
    assert rms((output - FINE)[~is_muted & np.roll(is_muted, 12, 1)]) < 0.1


def test_weak_reflections_above_the_band_of_ground_roll_stay():
    def ricker(time, peak):
        return (1 - 2 * (np.pi * peak * time) ** 2) * np.exp(-((np.pi * peak * time) ** 2))

    roll = sum(20 * ricker(TIME - 60 - dip * TRACE, peak) for dip, peak in ((5, 0.015), (8, 0.01)))
    reflections = sum(ricker(TIME - np.hypot(apex, 2 * TRACE), 0.08) for apex in range(100, 500, 70))
    noisy = with_noise(roll + reflections, 0.2)
    assert period_of(noisy) > 40 and share_kept(reflections, denoise(noisy, **FAST) - roll) > 0.9


DIPPING = recorded(with_noise(np.stack([np.roll(CLEAN[:24], 2 * line, 1) for line in range(8)]), 0.3), 4)


def dims_of(**parameters):
    return {each["dims"] for each in process(DIPPING, error=False, **FAST, **parameters).stats["slices"]}


def test_finely_sampled_slices_are_seen_to_be_alike():
    assert dims_of() == {3}


def test_a_checkpoint_of_format_5_goes_on_slice_by_slice_as_it_began():
    """That release compared slices at the recorded sampling, where these seem unrelated."""
    begun = denoise(DIPPING, dims=2, checkpoint="state", **FAST)
    stored = json.loads(Path("state/state.json").read_text())
    Path("state/state.json").write_text(json.dumps(stored | {"version": 5, "begun": 5, "run": stored["run"] | {"dims": "auto"}}))
    shutil.copytree("state", "kept")
    assert np.array_equal(denoise(DIPPING, checkpoint="state", **FAST), begun) and dims_of(checkpoint="kept") == {2}
