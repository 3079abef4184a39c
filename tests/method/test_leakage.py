"""The warning about removed signal sees all that was removed, says where, and spares what is noise."""

import re

import numpy as np
import pytest
import torch

from helpers import NOISES, clean_cube, clean_section, noise_of, packed, run, with_noise
from s2swtv import DataWarning, denoise
from s2swtv.dsp.axes import Axis
from s2swtv.method.leakage import find_leaks
from s2swtv.method.noise.spectrum import FREQUENCIES, WAVENUMBERS, draw, variance
from s2swtv.programs import synthetic

pytestmark = pytest.mark.filterwarnings("error:what was removed")
TRACE, TIME = np.ogrid[:96, :256]
CLEAN, WHITE = clean_section((96, 256)), 0.1 * noise_of("white", (96, 256))
POCKET = np.exp(-(((TRACE - 60) / 25) ** 4) - ((TIME - 150) / 30) ** 4)
UPGOING = 0.5 * np.sin(0.5 * (TIME + TRACE)) * np.exp(-(((TIME + TRACE - 180) / 40) ** 2))


def leaks_of(removed, output=CLEAN, named=None):
    data, output = (torch.tensor(each, dtype=torch.float32) for each in (output + removed, output))
    return find_leaks(100, Axis(1, 0.004, "s"), data, output, torch.ones_like(data), named)


def test_a_local_loss_is_found_in_any_line_of_a_slab_and_located():
    removed, output = np.stack([WHITE] * 9), np.stack([CLEAN] * 9)
    removed[7], output[7] = WHITE + 0.75 * POCKET * CLEAN, (1 - 0.75 * POCKET) * CLEAN
    (leak,) = leaks_of(removed, output)
    assert leak.slice == 107 and leak.size > 0.1
    assert 30 < leak.traces[0] < 60 < leak.traces[1] < 90 and 1.4 < leak.times[0] < 1.6 < leak.times[1] < 1.8


def test_a_long_event_that_went_whole_is_found_unless_it_was_named():
    assert len(leaks_of(WHITE + UPGOING)) == 1
    assert leaks_of(WHITE + UPGOING, named=torch.tensor(UPGOING, dtype=torch.float32)) == ()


def test_a_loss_in_the_quiet_part_of_a_record_without_gain_is_found():
    decay, is_late = np.geomspace(1e3, 1, 256), TIME > 128
    (leak,) = leaks_of(decay * (WHITE + 0.3 * is_late * CLEAN), decay * (1 - 0.3 * is_late) * CLEAN)
    assert leak.times[0] > 1.4


def test_the_noise_of_single_traces_is_no_leak_however_loud():
    low = np.fft.irfft(np.fft.rfft(noise_of("white", CLEAN.shape, 1)) * (np.fft.rfftfreq(256) < 0.04))
    removed = WHITE + 30 * low * np.exp(-(((TRACE - 60) / 6) ** 2) - ((TIME - 150) / 25) ** 2)
    removed[20] *= 30
    removed[5, 5] = 1e3
    assert leaks_of(removed) == ()


def test_noise_that_a_few_traces_share_at_all_times_is_no_leak():
    assert leaks_of(WHITE + 5 * WHITE[0] * (abs(TRACE - 50) < 5)) == ()


def test_noise_that_all_traces_of_narrow_gathers_share_is_no_leak_and_dimmed_reflectors_are():
    removed = 0.7 * (WHITE + WHITE[::8].repeat(8, 0)).reshape(2, 6, 8, 256)
    output = CLEAN.reshape(removed.shape)
    assert leaks_of(removed, output) == ()
    removed[1, 2] += 0.3 * output[1, 2]
    assert [leak.slice for leak in leaks_of(removed, output)] == [108]


def test_noise_in_narrow_bands_of_dip_is_no_leak():
    bands = torch.exp(-(((WAVENUMBERS[:, None].abs() - 2 * FREQUENCIES) / 0.03) ** 2)) * (FREQUENCIES < 0.2)
    removed = 0.1 * draw(bands / variance(bands), (16, *CLEAN.shape), torch.Generator().manual_seed(0)).numpy()
    assert leaks_of(removed, np.stack([CLEAN] * 16)) == ()


def test_lines_are_numbered_across_batches(monkeypatch):
    monkeypatch.setattr("s2swtv.method.leakage.batch_samples", lambda device: 2 * 128 * 288)
    removed = np.stack([WHITE + 0.3 * CLEAN, WHITE, WHITE + 0.3 * CLEAN])
    assert [leak.slice for leak in leaks_of(removed, np.stack([CLEAN] * 3))] == [100, 102]


def test_a_fan_that_holds_reflectors_draws_a_warning():
    curved = np.stack([np.interp(TIME[0] - place**2 / 200, TIME[0], CLEAN[0]) for place in range(96)])
    with pytest.warns(DataWarning, match="looks like signal: try a lower second velocity in reject=30:700"):
        denoise(with_noise(curved, 0.1), preset="fast", niter=0, reject="30:700", dt=0.004, dx=1)


def test_twice_the_strength_draws_a_warning_where_it_erases_reflectors():
    clean = clean_section((64, 128), 1)
    with pytest.warns(DataWarning, match="looks like signal: try strength=1"):
        output = denoise(with_noise(clean, 2), preset="fast", niter=0, strength=2)
    assert np.vdot(output, clean) < 0.8 * np.vdot(clean, clean)


@pytest.mark.parametrize("kind", NOISES)
def test_ordinary_noise_draws_no_warning(kind, recwarn):
    denoise(CLEAN[:, :128] + 0.5 * noise_of(kind, (96, 128)), preset="fast", niter=0)
    assert not recwarn


def test_layers_that_go_as_stripes_draw_a_warning_and_true_stripes_do_not():
    with pytest.warns(DataWarning, match="looks like signal: try without remove=stripes"):
        denoise(with_noise(clean_section((96, 128), 1), 0.1), preset="fast", niter=0, remove="stripes")
    gather = synthetic.section((96, 128), 2, "gather", 0.08)
    denoise(with_noise(gather, 0.2) + 20 * WHITE[0, :128], preset="fast", niter=0, remove="stripes")


@pytest.mark.parametrize("dims", [2, 3])
def test_the_place_is_given_in_the_headers_units_and_a_resumed_run_says_it_again(dims):
    noisy = packed(with_noise(clean_cube((6, 32, 64), 3)), 'o1=2 d1=0.004 unit1="s"')
    first, resumed = (
        run(
            "s2swtv",
            "preset=fast",
            "niter=0",
            "niter2=0",
            "repair=n",
            f"dims={dims}",
            "strength=10",
            "checkpoint=state",
            stdin=noisy,
        )
        for _ in "12"
    )
    assert re.fullmatch(r".* from slices 1.*6 looks like .* See slice \d, traces \d+-\d+, 2[.\d]* to 2\.\d+ s\n", first.err)
    assert resumed.err == first.err
