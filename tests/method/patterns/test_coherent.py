"""Ground roll and interference go when they are named, and only then."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import gain, packed, read_segy, rms, run, sfs2swtv, share_kept, with_noise, write_segy
from s2swtv import DataWarning, InputError, denoise, process
from s2swtv.method.patterns.fan import find_waves
from s2swtv.method.patterns.slant_stack import Fan
from s2swtv.programs.coherent import ground_roll, interference
from s2swtv.runtime.parameters import resolve

FAST = {"preset": "fast", "niter": 0, "dt": 0.004}
PLACES, TIME = np.arange(48.0), np.arange(256)


def wavelet(arrivals, peak=0.09):
    phase = (np.pi * peak * (TIME - arrivals[:, None])) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def reflections(offsets):
    pairs = zip(range(30, 250, 22), np.random.default_rng(0).choice([-1, 1], 10), strict=True)
    return sum(size * wavelet(np.hypot(top, 1.2 * offsets)) for top, size in pairs)


def roll(offsets, seed=0):
    return 1.5 * ground_roll(np.random.default_rng(seed), offsets, len(TIME))


def waves_in(data, places=PLACES, fan=(2.4, 7.5, (1, -1))):
    data = torch.tensor(data, dtype=torch.float32)
    return find_waves(data, (data != 0).float(), places, Fan(*fan)).numpy()


CLEAN = with_noise(reflections(PLACES + 3), 0.02)


@pytest.mark.parametrize("source", [-3, 23.4], ids=["end-on", "split"])
def test_ground_roll_goes_with_reject_and_stays_without(source):
    clean, noise = reflections(PLACES - source), roll(PLACES - source)
    noisy = with_noise(clean + noise, 0.03)
    output = denoise(noisy, reject="33:105", dx=1, **FAST)
    assert gain(output, noisy, clean) > 18 and share_kept(clean, output) > 0.93
    assert share_kept(noise, denoise(noisy, **FAST) - clean) > 0.97


def test_an_aliased_linear_wave_goes_and_one_of_another_velocity_or_direction_stays():
    named, slower, backward = (3 * wavelet(start + dip * PLACES) for start, dip in ((-20, 6), (-100, 13), (250, -6)))
    found = waves_in(CLEAN + named + slower + backward, fan=(4, 8, (1,)))
    assert share_kept(named, found) > 0.9 and max(share_kept(each, found) for each in (backward, CLEAN)) < 0.05
    assert share_kept(slower, found) < 0.3  # some of its aliases are those of the fan


def test_nothing_goes_outside_the_cone_or_where_there_is_no_such_wave():
    assert rms(waves_in(CLEAN)) < 0.05 * rms(CLEAN)
    is_ahead = 2.4 * PLACES[:, None] - 30 > TIME
    assert rms(waves_in(CLEAN + roll(PLACES + 3))[is_ahead]) < 0.1 * rms(CLEAN)


def test_no_flat_event_is_made_up_under_the_cone():
    noise = roll(PLACES + 3)
    assert rms((noise - waves_in(noise)).mean(0)) < 0.02 * rms(noise)


def test_dead_traces_and_mutes_keep_their_zeros():
    live = (PLACES[:, None] < TIME) & (PLACES % 9 != 4)[:, None]
    noisy = (CLEAN + roll(PLACES + 3)) * live
    output = denoise(noisy, reject=(33, 105), dx=1, **FAST)
    assert not output[~live].any() and gain(output, noisy, CLEAN * live) > 15


def test_too_few_traces_are_named():
    with pytest.warns(DataWarning, match="fewer than 6 live traces can't show a velocity"):
        denoise(CLEAN[:5], reject="33:105", dx=1, **FAST)


def test_segy_goes_by_its_true_offsets_beside_a_source():
    along = np.cumsum(np.random.default_rng(1).uniform(10, 40, 48))
    offsets = np.hypot(along - 500, 150).round()
    clean = reflections(offsets / 25)
    noisy = with_noise(clean + roll(offsets / 25), 0.03)
    write_segy("shot.sgy", noisy, {37: offsets.astype(int), 9: np.ones(48, int)})
    assert not run("s2swtv", "segyin=shot.sgy", "segyout=out.sgy", "reject=825:2625", "preset=fast", "niter=0").code
    assert gain(output := read_segy("out.sgy"), noisy, clean) > 18
    assert rms(denoise(noisy, reject="825:2625", offsets=offsets, **FAST) - output) < 1e-3 * rms(clean)


def test_velocities_are_in_the_unit_of_axis_2_a_second():
    noisy = (CLEAN + roll(PLACES + 3)).astype("f4")
    output = sfs2swtv("reject=0.825:2.625", stdin=packed(noisy, 'd1=4 unit1="ms" d2=0.025 unit2="km"')).data
    assert gain(output, noisy, CLEAN) > 15


def test_the_controls_the_error_and_a_checkpoint_work_with_a_fan():
    noisy, parameters = CLEAN + roll(PLACES + 3), {"reject": "33:105", "dx": 1, "checkpoint": "state", **FAST}
    whole, half = process(noisy, **parameters), process(noisy, addback=0.5, **parameters)
    assert np.allclose(half.removed, whole.removed / 2, atol=1e-5) and (whole.error > 0).all()
    with pytest.raises(InputError, match="other data"):
        denoise(noisy, **parameters | {"dx": 1.1})


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"reject": "30:100"}, "needs the distance between traces"),
        ({"reject": "30:100", "dx": 1, "dt": None}, "needs the sample interval"),
        ({"reject": "30:1e5", "dx": 1}, "would take nearly all of the data"),
        ({"reject": "100:30"}, "lower velocity first"),
        ({"reject": "30"}, "not of the form V1:V2"),
        ({"reject": "30:100", "offsets": [1, 2]}, "one number for each of the 48 traces"),
        ({"reject": "30:100", "preset": "paper"}, "reject= needs another preset"),
        ({"remove": "interference"}, "at least 4 gathers, and this one has 1 gather"),
    ],
)
def test_what_cannot_be_done_is_named(parameters, cause):
    with pytest.raises(InputError, match=cause):
        denoise(CLEAN, **FAST | parameters)


@settings(derandomize=True, max_examples=200)
@given(st.text("0123456789:,+-.e ", min_size=1, max_size=12))
def test_any_fan_is_refused_or_is_read_the_same_again(text):
    try:
        fan = resolve({"reject": text})[0]
    except InputError:
        return
    assert resolve({"reject": fan.reject})[0] == fan and 0 <= fan.velocities.low < fan.velocities.high


def line_of(count):
    """The source moves through a fixed spread, and each shot has a size of its own."""
    rng = np.random.default_rng(2)
    shots = [reflections(PLACES - 12 - 2 * shot) + 2 * wavelet(5 + 3 * abs(PLACES - 12 - 2 * shot)) for shot in range(count)]
    clean = np.exp(rng.normal(0, 0.3, (count, 1, 1))) * shots
    return with_noise(clean, 0.02), 0.7 * np.stack([interference(rng, 48, 256, -1.5) for _ in range(count)])


@pytest.mark.parametrize(("count", "dims", "least"), [(5, 2, 5), (11, "auto", 9)])
def test_interference_goes_and_the_gathers_keep_their_own_arrivals(count, dims, least):
    clean, noise = line_of(count)
    output = denoise(clean + noise, remove="interference", dims=dims, **FAST)
    assert gain(output, clean + noise, clean) > least and min(map(share_kept, clean, output)) > 0.9


def test_a_line_without_interference_loses_little_to_it(method):
    clean = line_of(10)[0]
    denoise(clean, remove="interference", dims=2)
    assert len(method.blocks) == 10 and max(rms(block.interference) for block in method.blocks) < 0.08 * rms(clean)


def test_each_line_is_compared_by_itself(method):
    clean, noise = line_of(5)
    denoise(np.stack([clean + noise, 100 * clean[:, ::-1]]), remove="interference", dims=2)
    found = np.stack([block.interference for block in method.blocks])
    assert share_kept(noise, found[:5]) > 0.6 and rms(found[5:]) < 8 * rms(clean)
