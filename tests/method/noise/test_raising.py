"""A model of the noise that reads too low is raised: by the network, or by `width=`."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from helpers import clean_section, gain, noise_of, rms, with_noise
from method_helpers import denoised_with, state_for, white_at
from s2swtv import denoise
from s2swtv.method.noise import raising
from s2swtv.method.noise.estimator import estimate_noise
from s2swtv.method.steps import conditioning, modelling

pytestmark = pytest.mark.long
CLEAN = clean_section((96, 128))
WHITE = with_noise(np.zeros((160, 192)), 1)


def reading(share):
    return lambda data, gain, live: estimate_noise(data, gain, live).times(share)


def test_the_noise_estimator_can_be_swapped():
    noisy = with_noise(CLEAN)
    assert rms(denoised_with(white_at(1e-6, noisy), noisy, niter=0, repair=False) - noisy) < 1e-3


def test_width_removes_shared_noise_that_the_estimate_missed(monkeypatch):
    """The shipped estimator finds such noise by itself, and leaves `width=` nothing to add. So others stand in for it."""
    noisy = CLEAN + 0.3 * (WHITE[:96, :128] + WHITE[1:97, :128] + WHITE[2:98, :128])
    assert all(gain(denoise(noisy, preset="fast", width=width, niter=0), noisy, CLEAN) > 9 for width in (1, 3))
    monkeypatch.setattr(modelling, "RAISING_ROUNDS", 0)
    # `width=` sets the noise's shape, and not its size, so it adds little to a model with a third of the true power.
    for level, least in ((0.3, 0.3), (0.3 * 3**0.5, 1.5)):
        blind, told = (denoised_with(white_at(level, noisy), noisy, width=width, niter=0) for width in (1, 3))
        assert gain(told, noisy, CLEAN) > gain(blind, noisy, CLEAN) + least


def test_a_model_that_reads_low_is_raised(monkeypatch):
    noisy = CLEAN + 0.5 * noise_of("criss-cross", CLEAN.shape)
    raised = gain(denoised_with(reading(0.8), noisy, niter=0), noisy, CLEAN)
    monkeypatch.setattr(modelling, "RAISING_ROUNDS", 0)
    assert raised > gain(denoised_with(reading(0.8), noisy, niter=0), noisy, CLEAN) + 1


def raised_by(monkeypatch, levels, by_trace=1.0):
    """The level and the greatest trace level that the filters are told, over the estimator's, if the rounds raise them so."""
    factors, told = iter(levels), []

    def raised(noise, trace_level, data, *_):
        return noise.times(next(factors)), trace_level * torch.ones_like(data).index_fill(0, torch.tensor([5]), by_trace)

    def raise_and_note(state, raise_to_removed=modelling.raise_to_removed):
        told.extend([state, raise_to_removed(state)])
        return told[-1]

    monkeypatch.setattr(modelling, "raised", raised)
    monkeypatch.setattr(modelling, "raise_to_removed", raise_and_note)
    denoise(CLEAN[:48] + 0.3 * WHITE[:48, :128], preset="fast", niter=0)
    return float(told[1].noise.level.sum() / told[0].noise.level.sum()), float(told[1].trace_level.max())


def test_a_raising_that_never_settles_stops_where_it_was_slowest(monkeypatch):
    assert raised_by(monkeypatch, [1.1, 1.04, 1.05, 1.06, 1.07, 1.08, 1.09])[0] == pytest.approx(1.1 * 1.04)


def test_one_trace_is_not_raised_without_end(monkeypatch):
    assert raised_by(monkeypatch, [1.1] * 6 + [1], by_trace=1.4)[1] == pytest.approx(modelling.MOST_GROWTH**0.5)


@pytest.mark.parametrize(("share", "is_whole"), [(1, False), (0.8, True)])
def test_a_large_section_is_raised_as_a_whole_only_if_its_probe_reads_low(share, is_whole, monkeypatch):
    def raised(noise, trace_level, data, *others):
        sizes.append(data.numel())
        return raising.raised(noise, trace_level, data, *others)

    sizes = []
    monkeypatch.setattr(modelling, "raised", raised)
    monkeypatch.setattr(modelling, "PROBE_SAMPLES", 9000)
    denoised_with(reading(share), clean_section((96, 256)) + 0.5 * noise_of("white", (96, 256)), niter=0)
    assert sizes[0] < 9000 and (96 * 256 in sizes) == is_whole


def test_no_zone_of_a_shot_is_raised_if_the_noise_of_one_was_read_in_its_coda(monkeypatch):
    monkeypatch.setattr(modelling, "_in_coda", lambda state, noise: torch.arange(len(noise.shares)).clamp(max=1).float())
    state = conditioning.balance(state_for(with_noise(clean_section((96, 640))), preset="fast"))
    state = replace(state, noise=reading(0.7)(state.data, state.gain, state.live))
    assert len(state.noise.shares) > 1 and modelling.raise_to_removed(state) is state
