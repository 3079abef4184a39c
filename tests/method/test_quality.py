"""What the default preset has to achieve, through the public interface, on generated data of each kind."""

import numpy as np
import pytest

from helpers import NOISES, clean_cube, clean_section, finer, gain, noise_of, rms, share_kept, with_noise
from method_helpers import recorded
from s2swtv import denoise
from s2swtv.programs.gathers import midpoint_gathers
from stand_in import white

pytestmark = pytest.mark.filterwarnings("error:what was removed")
CLEAN = clean_section((96, 128))
NOISY = with_noise(CLEAN)
WHITE = with_noise(np.zeros((160, 192)), 1)


@pytest.mark.parametrize(
    ("clean", "measured"), [(clean_section((128, 160)), 12.3), (clean_cube((16, 48, 64), 3), 15.6)], ids=["section", "cube"]
)
def test_a_section_and_a_cube_gain_what_was_measured(clean, measured):
    noisy = with_noise(clean, 0.7)
    assert gain(denoise(noisy), noisy, clean) == pytest.approx(measured, abs=0.3)


def test_gathers_with_four_axes_gain():
    clean = midpoint_gathers((10, 14, 8, 64), 3, 0.1, moveout=3).clean
    noisy = with_noise(clean, 1)
    assert gain(denoise(noisy), noisy, clean) > 14


def refraction_shot():
    """24 geophones at 90 samples to a period, with sharp onsets and aliased ground roll; and the time since the first break."""
    offset, time = np.arange(1, 25)[:, None], np.arange(3000)

    def train(since, period, length):
        return np.sin(2 * np.pi * since / period) * np.exp(-abs(since) / length) * (since > 0)

    since = time - 300 - np.minimum(24 * offset, 100 + 7 * offset)
    waves = train(since, 70, 90) + 4 * train(time - 320 - 55 * offset, 110, 250) + 2 * train(time - 320 - 80 * offset, 90, 200)
    return waves / offset * np.exp(0.3 * white(24, 1)), since


def test_a_refraction_shot_keeps_its_arrivals_and_loses_the_noise_ahead_of_them():
    clean, since = refraction_shot()
    output = denoise(noisy := with_noise(clean, 0.003))
    is_ahead, is_onset = (since < 0) & (since > -100), (since > 0) & (since < 12)
    assert min(map(share_kept, clean, output)) > 0.97 and share_kept(clean * is_onset, output) > 0.97
    assert gain(output, noisy, clean) > 6 and rms(output[since < -100]) < 0.3 * 0.003
    # No trace rings louder than the noise that it had.
    assert max(rms(trace[ahead]) for trace, ahead in zip(output, is_ahead, strict=True)) < 0.003 * 1.2


def test_a_vsp_keeps_its_upgoing_waves():
    level, frequency = np.arange(72)[:, None], np.fft.rfftfreq(700)
    band = frequency**2 * np.exp(-((frequency / 0.055) ** 2))

    def train(dip, seed):
        waves = np.fft.irfft(np.fft.rfft(white(700, seed=seed)) * band * np.exp(-2j * np.pi * frequency * dip * level))
        return waves / waves.std()

    down, up = train(2.5, 1), 0.3 * train(-2.5, 2)
    scatter = sum(0.12 * train(dip, 3 + n) * np.cos(level / 2 + n) for n, dip in enumerate((-3, -1, 1.5, 3.5)))
    assert share_kept(up, denoise(with_noise(down + up + scatter, 0.05)) - down) > 0.9


@pytest.mark.parametrize("kind", NOISES[1:])
def test_noise_in_the_signals_band_goes_also_where_traces_share_it(kind):
    noisy = CLEAN + 0.5 * noise_of(kind, CLEAN.shape)
    assert gain(denoise(noisy), noisy, CLEAN) > 6


@pytest.mark.parametrize("level", [0, 0.01])
def test_nearly_clean_data_comes_back_nearly_unchanged(level):
    assert rms(denoise(with_noise(CLEAN, level)) - CLEAN) < 0.015


def test_bad_traces_and_spikes_are_removed():
    noisy = with_noise(CLEAN, 0.2)
    noisy[[11, 40, 70]] += 4 * WHITE[:3, :128]
    noisy[[20, 55], [30, 90]] += 12
    error = denoise(noisy) - CLEAN
    assert rms(error[[11, 40, 70]]) < 0.25 and abs(error[[20, 55], [30, 90]]).max() < 0.5


def test_an_ungained_gather_is_cleaned_late_too_and_keeps_its_amplitudes():
    decay = np.geomspace(1, 1e-3, 128)
    late = np.s_[:, -32:]
    output = denoise(NOISY * decay) / decay
    assert gain(output[late], NOISY[late], CLEAN[late]) > 8
    assert (output[late] * CLEAN[late]).sum() / (CLEAN[late] ** 2).sum() == pytest.approx(1, abs=0.08)


def test_swell_goes_and_the_signal_under_it_stays():
    clean, swell = clean_section((64, 320)), np.zeros((64, 320))
    waves = np.fft.irfft(np.fft.rfft(noise_of("white", (6, 320))) * (np.fft.rfftfreq(320) < 0.02))
    swell[40:46] = 8 * waves / waves.std() * np.hanning(320)
    assert rms((denoise(with_noise(clean, 0.1) + swell) - clean)[40:46]) < 0.3


def test_a_vertical_fault_stays_sharp():
    flat = np.tile(clean_section((1, 150)), (64, 1))
    clean = np.where(np.arange(64)[:, None] < 30, flat[:, :128], flat[:, 7:135])
    assert rms((denoise(with_noise(clean, 0.2)) - clean)[29:31]) < 0.15


def test_the_gain_is_the_same_at_any_sampling():
    clean = clean_section((48, 128))
    swell = np.sin(np.arange(128) / 12 + 9 * white(48, 1)) * (white(48, 1, seed=1) > 0.8)
    noisy = clean + 0.4 * noise_of("band", clean.shape) + 3 * swell
    plain, *others = (gain(denoise(data := recorded(noisy, each)), data, finer(clean, each)) for each in (1, 2, 4, 8))
    assert plain > 12 and min(others) > plain - 1
