"""`s2swtv.denoise` on ordinary data and on bad input."""

import json

import numpy as np
import pytest

from helpers import QUICK, clean_section, gain, noisy_cube, rms, with_noise
from s2swtv import DataWarning, InputError, denoise

CLEAN = clean_section((32, 40))
NOISY = with_noise(CLEAN)
# The masked prediction alone, from trained weights, so that a switch of the masks shows in full.
MASKED = {"preset": "fast", "refine": False, "repair": False, "niter": 0, "nsample": 8}
# The least gain in dB, about 1 under what is measured.
SIZES = {(33, 31): 8.5, (100, 5): 6, (5, 100): 8, (20, 1500): 10.5, (3, 4): 1}


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """The same for the paper's network, which has to learn first. It gains about 3 dB on NOISY."""
    weights = tmp_path_factory.mktemp("paper") / "weights.npz"
    denoise(NOISY, preset="paper", niter=100, nsample=1, save=weights)
    return {"preset": "paper", "load": weights, "niter": 0, "nsample": 8}


@pytest.fixture(params=["fast", "paper"])
def masked(request):
    return MASKED if request.param == "fast" else request.getfixturevalue("paper")


def gain_with(parameters, **change):
    return gain(denoise(NOISY, **parameters | change), NOISY, CLEAN)


def roughness_with(parameters, **change):
    """Of the output from trace to trace."""
    return rms(np.diff(denoise(NOISY, **parameters | change), axis=0))


@pytest.mark.parametrize("shape", SIZES, ids=str)
@pytest.mark.parametrize("preset", ["fast", "best"])
def test_any_size_is_denoised(shape, preset):
    clean = clean_section(shape)
    output = denoise(with_noise(clean), preset=preset, niter=2, nsample=1)
    assert output.shape == shape and output.dtype == np.float32 and gain(output, with_noise(clean), clean) > SIZES[shape]


@pytest.mark.parametrize("shape", SIZES, ids=str)
def test_the_papers_network_follows_the_signal_at_any_size(shape, paper):
    # Flat events, since a network so briefly trained knows no other geology.
    clean = np.tile(np.resize(CLEAN[16], shape[1]), (shape[0], 1))
    output = denoise(with_noise(clean, 0.5 * clean.std()), **paper | {"niter": 1, "nsample": 1 if clean.size > 1e4 else 8})
    assert output.shape == shape and output.dtype == np.float32 and np.corrcoef(output.ravel(), clean.ravel())[0, 1] > 0.4


@pytest.fixture(scope="module")
def usual():
    return denoise(NOISY, **QUICK)


@pytest.mark.parametrize("scale", [1e-12, 1e12, 1e-30, 1e30])
def test_the_output_scales_with_the_input(scale, usual):
    assert rms(denoise(NOISY * np.float32(scale), **QUICK) / scale - usual) < 0.01


def test_two_threads_give_the_result_of_one_up_to_rounding():
    one, two = (denoise(NOISY, preset="best", niter=0, threads=count) for count in (1, 2))
    assert rms(one - two) < 0.01


def test_an_offset_passes_through(usual):
    assert rms(denoise(NOISY + 100, **QUICK) - 100 - usual) < 0.01


def test_the_seed_fixes_the_output_and_the_input_is_left_alone(usual):
    noisy = NOISY.copy()
    assert np.array_equal(denoise(noisy, **QUICK), usual)
    assert 0 < rms(usual - denoise(noisy, seed=1, **QUICK)) < 0.05
    assert np.array_equal(noisy, NOISY)


def test_gamma_smooths_the_estimate_and_weights_spare_its_events():
    base = {"preset": "fast", "niter": 0, "slope": False}
    none = roughness_with(base, gamma=0)
    assert roughness_with(base, gamma=10, reg="none") == none
    assert roughness_with(base, gamma=10) < 0.8 * none
    assert roughness_with(base, gamma=0.3, reg="tv") < 0.8 * none < roughness_with(base, gamma=0.3) < 0.99 * none


def test_smoothing_along_the_slope_keeps_dipping_events():
    clean = np.stack([np.roll(clean_section((1, 64))[0], trace) for trace in range(32)])
    noisy = with_noise(clean)
    along, level = (gain(denoise(noisy, preset="fast", niter=0, gamma=10, slope=slope), noisy, clean) for slope in (True, False))
    assert along > 10 and level < 6


def test_training_smooths_only_if_gamma_and_mu_are_both_large(masked):
    base = masked | {"niter": 8, "nsample": 4, "slope": False, "gamma": 100, "mu": 100}
    none = roughness_with(base, reg="none")
    assert roughness_with(base) < 0.9 * none
    assert [roughness_with(base, mu=1e-6), roughness_with(base, gamma=1e-4)] == pytest.approx([none, none], rel=0.01)
    assert roughness_with(base, gamma=0.05, reg="tv") < 0.98 * roughness_with(base, gamma=0.05)


def test_a_prediction_is_blind_to_what_its_masks_hide():
    def passed(masking):
        """The share that reaches the output of a change to one trace, and to one row."""
        before, shares = denoise(NOISY, masking=masking, **MASKED), []
        for place in (np.s_[16], np.s_[:, 20]):
            changed = NOISY.copy()
            changed[place] += 0.3
            shares.append(abs((denoise(changed, masking=masking, **MASKED) - before)[place].mean()) / 0.3)
        return shares

    trace, row, element = map(passed, ("trace", "row", "element"))
    assert trace[0] < element[0] / 3 and row[1] < element[1] / 3 and min(trace[1], element[1]) > 0.15


def test_the_papers_network_is_steadiest_under_the_masks_that_it_learnt_from(paper):
    def scatter(**change):
        outputs = [denoise(NOISY, **paper | change, dropout=0, seed=seed) for seed in range(3)]
        return rms(np.std(outputs, 0))

    assert min(scatter(masking="row"), scatter(width=8)) > 1.5 * scatter()


def test_hiding_more_traces_predicts_worse(masked):
    """With so many passes that both rates go through every symmetry."""
    assert gain_with(masked, rate=0.25, nsample=32) > gain_with(masked, rate=0.9, nsample=32) + 0.1


def test_wide_masks_keep_out_noise_that_neighbours_share():
    shared = np.zeros_like(NOISY)
    # A run of 8 hidden traces can part only one of these pairs.
    for first, sign in ((3, 1), (12, -1), (21, 1)):
        shared[first : first + 2] = 0.2 * sign * CLEAN[first, ::-1]

    def passed(width):
        change = denoise(NOISY + shared, width=width, **MASKED) - denoise(NOISY, width=width, **MASKED)
        return (change * shared).sum() / (shared**2).sum()

    assert abs(passed(8)) < 0.6 * passed(1)


def test_dropout_scatters_the_predictions_and_their_average_is_steadier(masked):
    def scatter(dropout, nsample):
        parameters = masked | {"dropout": dropout, "nsample": nsample}
        return rms(np.subtract(*(denoise(NOISY, **parameters, seed=seed) for seed in (1, 2))))

    # Under more, the default's predictions grow beyond their input, and are cut back.
    rate = 0.8 if masked is not MASKED else 0.4
    few = scatter(rate, 4)
    # Four times as many independent predictions halve it.
    assert scatter(0, 4) < few / 2 and scatter(rate, 16) == pytest.approx(few / 2, rel=0.3)


def test_averaging_more_predictions_gains(masked):
    assert gain_with(masked, nsample=16) > gain_with(masked, nsample=1) + 0.2


def test_each_convolution_is_a_network_of_its_own_that_learns():
    outputs = []
    for conv in ("mgr", "partial", "plain"):
        outputs.append(denoise(NOISY, **MASKED | {"conv": conv, "load": "none", "niter": 30, "save": "w.npz"}))
        with np.load("w.npz") as saved:
            assert json.loads(saved["about.json"])["conv"] == conv
            assert any("gate" in name for name in saved.files) == (conv == "mgr")
        assert gain(outputs[-1], NOISY, CLEAN) > 1  # untrained, each loses 6 dB
    assert rms(outputs[1] - outputs[2]) > 0.02


def test_dead_traces_and_mutes_stay_zero_and_do_not_pull_their_neighbours_down():
    clean = clean_section() + 3
    live = np.arange(64) > np.arange(64)[:, None] // 2
    live[[10, 30, 31]] = False
    output = denoise(with_noise(clean) * live, preset="fast")
    assert not output[~live].any()
    assert gain(output[live], with_noise(clean)[live], clean[live]) > 6


def test_a_chance_zero_at_the_end_of_a_trace_is_no_mute(usual):
    noisy = NOISY.copy()
    noisy[7, 0] = 0
    output = denoise(noisy, **QUICK)[7, 0]
    assert output != 0 and output == pytest.approx(usual[7, 0], abs=0.1)


def test_fill_interpolates_dead_traces_but_not_the_mute():
    clean = clean_section()
    noisy = with_noise(clean, 0.2)
    noisy[:, :10] = noisy[[10, 30, 31]] = 0
    output = denoise(noisy, preset="fast", fill=True)
    assert rms((output - clean)[[10, 30, 31], 10:]) < 0.3 and not output[:, :10].any()


def test_flat_first_slices_pass_through_and_the_next_one_trains():
    cube, clean = np.stack([np.zeros((64, 64)), np.full((64, 64), 7.5), with_noise(clean_section())]), clean_section()
    output, alone = denoise(cube, preset="fast", niter=4, niter2=0), denoise(cube[2], preset="fast", niter=4)
    assert np.array_equal(output[:2], cube[:2]) and gain(output[2], cube[2], clean) > 9
    # From random weights, only a slice that takes the steps of niter= can gain.
    cold = denoise(cube, **MASKED | {"load": "none", "niter": 30, "niter2": 0})
    assert rms(output[2] - alone) < 0.02 and gain(cold[2], cube[2], clean) > 1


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


@pytest.mark.parametrize("kind", ["sparse", "ramp", "flat-events", "tiny-island"])
def test_odd_sections_without_noise_pass_through(kind):
    data = np.zeros((40, 60), np.float32)
    if kind == "sparse":
        data[::5, 30] = np.arange(1, 9)
    elif kind == "ramp":
        data += np.arange(60)
    elif kind == "flat-events":
        data += clean_section((1, 60))
    else:
        data[3:6, 10:13] = NOISY[:3, :3]
    assert rms(denoise(data, **QUICK) - data) < 0.01 * rms(data)


def test_noise_of_two_values_is_removed():
    assert rms(denoise(np.sign(with_noise(np.zeros((40, 60)))), **QUICK)) < 0.15


def test_unusual_arrays_give_the_result_of_a_plain_one():
    whole = np.rint(noisy_cube((2, 20, 32)) * 1000)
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


def test_an_unknown_parameter_warns_with_the_nearest(usual):
    with pytest.warns(DataWarning, match="gama= .*gamma="):
        output = denoise(NOISY, gama=1, **QUICK)
    assert np.array_equal(output, usual)
