"""`s2swtv.denoise` on ordinary data and on bad input."""

import numpy as np
import pytest

from helpers import QUICK, clean_section, gain, noisy_cube, rms, with_noise
from s2swtv import DataWarning, InputError, denoise

NOISY = with_noise(clean_section((32, 40)))


@pytest.mark.parametrize("shape", [(33, 31), (100, 5), (5, 100), (48, 1500), (3, 4)])
@pytest.mark.parametrize("preset", ["fast", "best", "paper"])
def test_any_size_works(shape, preset):
    output = denoise(with_noise(clean_section(shape)), preset=preset, niter=2, nsample=1)
    assert output.shape == shape and output.dtype == np.float32 and np.isfinite(output).all()


@pytest.mark.parametrize("scale", [1e-12, 1e12, 1e-30, 1e30])
def test_the_output_scales_with_the_input(scale):
    assert rms(denoise(NOISY * np.float32(scale), **QUICK) / scale - denoise(NOISY, **QUICK)) < 0.01


def test_two_threads_give_the_result_of_one_up_to_rounding():
    noisy = with_noise(clean_section())
    one, two = (denoise(noisy, preset="best", niter=0, threads=count) for count in (1, 2))
    assert rms(one - two) < 0.01


def test_an_offset_passes_through():
    assert rms(denoise(NOISY + 100, **QUICK) - 100 - denoise(NOISY, **QUICK)) < 0.01


def test_the_seed_fixes_the_output_and_the_input_is_left_alone():
    noisy = NOISY.copy()
    assert np.array_equal(denoise(noisy, **QUICK), denoise(noisy, **QUICK))
    assert not np.array_equal(denoise(noisy, **QUICK), denoise(noisy, seed=1, **QUICK))
    assert np.array_equal(noisy, NOISY)


@pytest.mark.parametrize(
    "change",
    [{"gamma": 1}, {"mu": 5}, {"reg": "tv"}, {"reg": "none"}, {"masking": "row"}, {"masking": "element"}, {"rate": 0.6},
     {"conv": "partial"}, {"conv": "plain"}, {"dropout": 0.2}, {"width": 2}],
    ids=str,
)  # fmt: skip
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_every_switch_acts(preset, change):
    base = {"preset": preset, "niter": 6, "nsample": 2, "gamma": 1e-4}
    assert not np.array_equal(denoise(NOISY, **base), denoise(NOISY, **base | change))


@pytest.mark.parametrize("preset", ["fast", "paper"])
def test_nsample_acts_on_the_masked_prediction(preset):
    one, many = (denoise(NOISY, preset=preset, niter=0, refine=False, nsample=count) for count in (1, 9))
    assert not np.array_equal(one, many)


def test_dead_traces_and_mutes_stay_zero_and_do_not_pull_their_neighbours_down():
    clean = clean_section() + 3
    live = np.arange(64) > np.arange(64)[:, None] // 2
    live[[10, 30, 31]] = False
    output = denoise(with_noise(clean) * live, preset="fast")
    assert not output[~live].any()
    assert gain(output[live], with_noise(clean)[live], clean[live]) > 6


def test_a_chance_zero_at_the_end_of_a_trace_is_no_mute():
    noisy = NOISY.copy()
    noisy[7, 0] = 0
    assert denoise(noisy, **QUICK)[7, 0] != 0


def test_fill_interpolates_dead_traces_but_not_the_mute():
    clean = clean_section()
    noisy = with_noise(clean, 0.2)
    noisy[:, :10] = noisy[[10, 30, 31]] = 0
    output = denoise(noisy, preset="fast", fill=True)
    assert rms((output - clean)[[10, 30, 31], 10:]) < 0.3 and not output[:, :10].any()


@pytest.mark.parametrize("value", [0, 7.5])
def test_a_flat_first_slice_passes_through_and_the_next_one_trains(value):
    cube, clean = np.stack([np.full((64, 64), value), with_noise(clean_section())]), clean_section()
    output = denoise(cube, preset="fast", niter=4, niter2=0, save="kept.npz")
    assert (output[0] == value).all() and gain(output[1], cube[1], clean) > 6
    assert not np.array_equal(output[1], denoise(cube, preset="fast", niter=0, niter2=0)[1])


def test_nan_and_inf_are_filled_with_one_warning():
    clean = np.stack([clean_section()] * 2)
    noisy = with_noise(clean, 0.2)
    noisy[0, 4, 6], noisy[0, 9, 1], noisy[1, 20] = np.nan, -np.inf, np.nan
    with pytest.warns(DataWarning, match="66 NaN or Inf .* sample 7 of trace 5 in slice 1") as caught:
        output = denoise(noisy, **QUICK)
    assert len(caught) == 1 and rms((output - clean)[~np.isfinite(noisy)]) < 0.3


def test_one_corrupt_sample_spoils_nothing():
    clean = clean_section()
    corrupt = with_noise(clean)
    corrupt[20, 20] = 1e30
    assert gain(denoise(corrupt, **QUICK), with_noise(clean), clean) > 6


@pytest.mark.parametrize("kind", ["sparse", "ramp", "two-valued", "flat-events", "tiny-island"])
def test_odd_sections_give_finite_output_within_their_range(kind):
    data = np.zeros((40, 60), np.float32)
    if kind == "sparse":
        data[::5, 30] = np.arange(1, 9)
    elif kind == "ramp":
        data += np.arange(60)
    elif kind == "two-valued":
        data += np.sign(with_noise(data))
    elif kind == "flat-events":
        data += clean_section((1, 60))
    else:
        data[3:6, 10:13] = NOISY[:3, :3]
    assert abs(denoise(data, **QUICK)).max() <= 1.5 * abs(data).max()


def test_unusual_arrays_give_the_result_of_a_plain_one():
    whole = np.rint(noisy_cube() * 1000)
    plain = denoise(whole, **QUICK)
    for unusual in (np.asfortranarray(whole), whole.astype(">f4"), whole.astype(np.int16), whole[None, :, :, None]):
        assert np.array_equal(denoise(unusual, **QUICK).reshape(whole.shape), plain)


@pytest.mark.parametrize(
    ("array", "parameters", "cause"),
    [
        (NOISY[0], {}, "too few traces"),
        (NOISY[:1], {}, "too few traces"),
        (NOISY[:0], {}, "array is empty"),
        (NOISY + 1j, {}, "not real numbers"),
        (NOISY, {"gamma": -1}, "gamma=-1 is out of range"),
        (NOISY, {"gamma": float("nan")}, "gamma=nan is not a number"),
        (NOISY, {"niter": 1.5}, "niter=1.5 is not a whole number"),
        (NOISY, {"device": "cuda:99"}, "device=cuda:99 is not on this machine"),
        (NOISY, {"preset": "paper", "refine": True}, "refine=y needs another preset"),
    ],
)
def test_bad_input_is_named(array, parameters, cause):
    with pytest.raises(InputError, match=cause):
        denoise(array, **parameters)


def test_an_unknown_parameter_warns_with_the_nearest():
    with pytest.warns(DataWarning, match="gama= .*gamma="):
        denoise(NOISY, gama=1, **QUICK)
