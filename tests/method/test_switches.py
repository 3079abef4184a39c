"""Each parameter of the method does what it says."""

import numpy as np
import pytest

from helpers import clean_section, gain, rms, with_noise
from s2swtv import DataWarning, denoise
from s2swtv.programs import synthetic

CLEAN = clean_section((96, 128))
NOISY = with_noise(CLEAN)
WHITE = with_noise(np.zeros((160, 192)), 1)


def fast(noisy, **parameters):
    return denoise(noisy, preset="fast", **parameters)


def test_the_wiener_filters_pay():
    with_them, without = (gain(fast(NOISY, niter=0, wiener=wiener), NOISY, CLEAN) for wiener in (True, False))
    assert with_them > without + 0.15


def test_raising_gamma_smooths():
    rough, smooth = (rms(np.diff(fast(NOISY[:64, :64], gamma=gamma, niter=40, slope=False), axis=0)) for gamma in (0.01, 10))
    assert smooth < 0.9 * rough


def test_strength_removes_more_or_less():
    removed = [rms(NOISY - fast(NOISY, strength=strength, niter=2)) for strength in (0, 0.5, 1, 2)]
    assert removed[0] < 1e-4 and removed == sorted(removed)


@pytest.mark.parametrize("name", ["stripes", "hum"])
def test_a_pattern_is_pointed_out_and_goes_only_when_named(name, capsys):
    clean, phases = synthetic.section((96, 128), 1, "gather", 0.08), np.random.default_rng(0).normal(0, 0.3, (96, 1))
    noisy = with_noise(clean, 0.2) + 2 * (WHITE[0, :128] if name == "stripes" else np.sin(1.3 * np.arange(128) + phases))
    assert gain(fast(noisy, niter=0, verb=True), noisy, clean) < 3 and f"try remove={name}" in capsys.readouterr().err
    assert gain(fast(noisy, niter=0, verb=True, remove=name), noisy, clean) > 8
    assert f"remove={name}" not in capsys.readouterr().err


def test_removed_signal_gets_one_warning_with_the_slices_and_the_remedy():
    cube = np.stack([CLEAN[:48], NOISY[:48], NOISY[48:]])
    with pytest.warns(DataWarning, match="from slices 2-3 looks like signal: try strength=") as said:
        fast(cube, strength=9, niter=0, niter2=0)
    assert len(said) == 1
