"""The standard error covers the true errors, and is large where the output is unsure."""

from functools import cache

import numpy as np
import pytest
import torch

from helpers import clean_section, rms, with_noise
from s2swtv import process
from s2swtv.method import error as regression
from s2swtv.method.noise.spectrum import GRID
from s2swtv.method.outcome import Outcome
from s2swtv.programs.gathers import binned
from s2swtv.runtime.parameters import Settings

FAST = {"preset": "fast", "niter": 0, "dt": 0.004}
LAYERS = clean_section((64, 135))
CLEAN = np.where(np.arange(64)[:, None] < 44, LAYERS[:, :128], LAYERS[:, 7:135])
NOISY = with_noise(CLEAN, np.geomspace(0.2, 0.8, 128))
NOISY[14:19], NOISY[:, :6] = np.nan, 0


@cache
def processed(**parameters):
    with pytest.warns(match="NaN"):
        return process(NOISY, **FAST, **parameters)


def coverage(result, clean, part=np.s_[:]):
    return np.mean((abs(result.clean - clean) <= 1.645 * result.error)[part])


@pytest.mark.parametrize("strength", [0, 1])
def test_it_covers_the_errors_under_weak_and_strong_noise(strength):
    for times in (slice(6, 64), slice(64, None)):
        assert 0.8 < coverage(processed(strength=strength), CLEAN, np.s_[19:, times]) < 0.97


def test_it_is_larger_at_a_fault_and_in_a_gap_and_zero_in_a_mute():
    error = processed(strength=1).error
    assert min(rms(error[43:45]), rms(error[14:19])) > 1.2 * rms(error[26:36])
    assert not error[:, :6].any() and error[:, 6:].all()


def test_asking_for_it_leaves_the_output_as_it_is():
    assert np.array_equal(processed(error=False).clean, processed(strength=1).clean)


@pytest.mark.long
def test_it_covers_the_errors_of_a_block_with_four_axes():
    clean = binned((8, 8, 10, 64), 1, 0.1, count=8, curvature=2)
    assert 0.8 < coverage(process(with_noise(clean, 1), **FAST, dims=4, repair=False), clean) < 0.97


def outcome_of(shape, scale=1.0):
    output, removed = scale * torch.randn(2, *shape, generator=torch.Generator().manual_seed(0))
    live = torch.ones(shape)
    return Outcome(output + removed, output, live, live == 0, scale * live, torch.ones(GRID), {})


@pytest.mark.parametrize("shape", [(3, 8), (1, 5, 33), (2, 1, 3, 17), (2, 3, 11, 2, 9)])
def test_it_is_finite_and_in_proportion_to_the_data_for_any_shape(shape):
    usual, faint, silent = (regression.standard_error(outcome_of(shape, scale), Settings()) for scale in (1, 1e-5, 0))
    assert usual.shape == shape and usual.min() > 0.1 and usual.max() < 10 and silent.max() < 1e-10
    assert torch.allclose(faint, 1e-5 * usual, rtol=1e-2, atol=0)


def test_an_event_a_few_traces_wide_is_given_an_error_near_its_noise():
    outcome, event = outcome_of((24, 24, 96)), torch.zeros(24, 24, 96)
    event[10:13, 10:13, 44:52] = 3 * torch.sin(torch.arange(8) * torch.pi / 4)
    output = event + torch.sin(torch.arange(96) / 2)
    error = regression.standard_error(outcome._replace(data=outcome.data - outcome.output + output, output=output), Settings())
    assert 0.4 < rms(error[10:13, 10:13, 44:52].numpy()) < 1 and rms(error[:4].numpy()) < 0.2


def test_tiles_leave_no_seam(monkeypatch):
    whole = regression.standard_error(outcome := outcome_of((48, 300)), Settings())
    monkeypatch.setattr(regression, "TILE_LENGTH", 200)
    assert (regression.standard_error(outcome, Settings()) / whole).log().mean(0)[100:200].abs().max() < 0.15
