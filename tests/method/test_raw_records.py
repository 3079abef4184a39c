"""Generated records of the kinds that come from the field. Their signal must come through the default preset."""

import numpy as np
import pytest
import torch

from helpers import clean_section, noise_of, rms, share_kept, with_noise
from method_helpers import denoised_with
from s2swtv import denoise
from s2swtv.dsp.filters import box_means
from s2swtv.method.noise.model import NoiseModel
from s2swtv.method.noise.shot import read_shot
from s2swtv.programs import synthetic
from stand_in import white

pytestmark = pytest.mark.filterwarnings("error:what was removed")
CLEAN = clean_section((48, 192))


def test_a_nearly_dead_trace_is_not_given_its_neighbours_signal():
    noisy = with_noise(CLEAN, 0.3)
    noisy[20] = 0.003 * white(192)
    output = denoise(noisy)
    assert (np.square(output).sum(1) < 1.1 * np.square(noisy).sum(1)).all() and rms(np.delete(output - CLEAN, 20, 0)) < 0.15


def test_louder_weaker_and_delayed_copies_keep_their_signal():
    clean = CLEAN.copy()
    clean[8], clean[18], clean[28] = 10 * clean[8], 0.02 * clean[18], -3 * clean[28]
    clean[38] = np.r_[np.zeros(25), CLEAN[38, :-25]]
    levels = np.where(np.arange(48) == 18, 0.002, 0.1)[:, None]
    output = denoise(with_noise(clean, levels))
    assert min(share_kept(clean[trace], output[trace]) for trace in (8, 18, 28, 38)) > 0.93


def test_the_noise_ahead_of_the_first_breaks_goes_though_the_record_is_full_of_signal():
    since = np.arange(512) - 40 - 4 * np.arange(48)[:, None]
    clean = 100 * clean_section((48, 512)) * np.clip(since / 8, 0, 1) * np.exp(-since.clip(0) / 200)
    output = denoise(clean + noise_of("band", clean.shape))
    assert rms(output[since < -24]) < 0.3 and share_kept(clean * (since < 20), output) > 0.99


@pytest.mark.parametrize("kind", ["layers", "gather"])
def test_weak_reflectors_above_far_louder_ones_are_no_such_noise(kind):
    is_above = np.arange(256) < 150
    clean = synthetic.section((48, 256), 1, kind, 0.08)
    clean *= np.where(is_above, 1, 30) / rms(clean[:, is_above])
    assert share_kept(clean[:, :130], denoise(with_noise(clean, 0.3), preset="fast", niter=0)[:, :130]) > 0.93


@pytest.mark.parametrize(("traces", "moveout", "is_shot"), [(400, 0, False), (400, 0.5, True), (48, 3, True)])
def test_a_stack_that_fades_in_and_decays_is_no_shot(traces, moveout, is_shot):
    since = np.arange(512) - 30 - moveout * np.arange(traces)[:, None]
    data = torch.tensor(white(traces, 512) * (np.clip(since / 30, 0, 1) * np.exp(-since.clip(0) / 80) + 1e-3)).float()
    assert read_shot(data, torch.ones_like(data)).coda.max() == is_shot


def test_a_noise_model_that_follows_a_shots_arrivals_takes_only_what_lasts():
    """On a short spread, aliased surface waves can read as noise, and the refractions ahead of them then went too."""
    late = np.arange(320) - 50 - 5 * abs(np.arange(24)[:, None] - 11.5)
    envelope = np.exp(-late.clip(0) / 25) * (late > 0)
    clean = envelope * np.sin(0.5 * late + np.random.default_rng(0).uniform(0, 7, (24, 1)))

    def following(data, gain, live):
        return NoiseModel.uniform(gain * 0.7 * box_means((data / gain).square(), (2, 12)).sqrt())

    output = denoised_with(following, with_noise(clean, 0.01), niter=0, repair=False)
    assert (output * clean).sum() > 0.97 * (clean**2).sum()
