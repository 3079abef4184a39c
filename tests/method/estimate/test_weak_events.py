"""A reflector that the filters dimmed gets its size back, and noise does not."""

import numpy as np
import pytest
import torch

from helpers import NOISES, clean_cube, clean_section, noise_of, rms, share_kept, with_noise
from s2swtv import denoise
from s2swtv.method.estimate.weak_events import local_events, long_events
from s2swtv.method.noise.model import NoiseModel

SHAPE = 96, 128
TRACE, TIME = np.ogrid[:96, :128]
PHASE = (np.pi * 0.08 * (TIME - 50 - TRACE / 8)) ** 2
REFLECTOR, WHITE = (1 - 2 * PHASE) * np.exp(-PHASE), noise_of("white", SHAPE)


def local_event(shape):
    event = np.zeros(shape)
    event[(slice(4, 8),) * (len(shape) - 1)] = REFLECTOR[0, 2 : 2 + shape[-1]]
    return event


def given_back(removed, estimate):
    fields = (torch.tensor(each, dtype=torch.float32) for each in (removed, estimate))
    return long_events(*fields, NoiseModel.uniform(torch.ones(SHAPE))).numpy()


def test_a_dimmed_reflector_is_raised_and_a_whole_one_is_not():
    dimmed, whole = (
        share + share_kept(REFLECTOR, given_back(WHITE + (1 - share) * REFLECTOR, share * REFLECTOR)) for share in (0.75, 1)
    )
    assert dimmed > 0.83 and whole == pytest.approx(1, abs=0.03)


def test_noise_that_was_only_dimmed_stays_so():
    assert rms(given_back(0.7 * WHITE, 0.3 * WHITE)) < 0.01


@pytest.mark.parametrize("kind", NOISES)
def test_a_reflector_as_weak_as_the_noise_keeps_most_of_what_the_input_has_of_it(kind):
    noisy = (clean := clean_section((96, 256))[:, :128]) + 0.5 * noise_of(kind, SHAPE)
    had, has = (share_kept(clean[:, 32:64], each[:, 32:64]) for each in (noisy, denoise(noisy)))
    assert has > 0.85 * had


@pytest.mark.parametrize("shape", [(16, 32, 96), (10, 10, 12, 96)])
def test_an_event_four_traces_wide_is_given_back_and_little_noise_with_it(shape):
    event, (noise, signal) = 1.3 * local_event(shape), np.random.default_rng(0).standard_normal((2, *shape))
    signal = np.apply_along_axis(np.convolve, -1, signal, REFLECTOR[0, 38:63], "same")

    def found(removed):
        return local_events(*(torch.tensor(each, dtype=torch.float32) for each in (removed, signal)), torch.ones(shape)).numpy()

    assert share_kept(event, found(noise + event)) > 0.7 and rms(found(noise)) < 0.03


@pytest.mark.long
def test_such_an_event_at_twice_the_noise_comes_through_a_cube():
    clean, event = clean_cube((16, 32, 96)), local_event((16, 32, 96))
    assert share_kept(event, denoise(with_noise(clean + event), dims=3) - clean) > 0.75
