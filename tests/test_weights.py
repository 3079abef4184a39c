import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch

from helpers import QUICK, noisy_cube
from s2swtv import InputError, denoise
from s2swtv.method.network.weights import SHIPPED, read_weights
from s2swtv.pretrain.denoiser import pretrain

CUBE = noisy_cube()


def write_archive(about, **arrays):
    np.savez("w.npz", **arrays)
    with zipfile.ZipFile("w.npz", "a") as archive:
        archive.writestr("about.json", json.dumps({"size": "compact", "conv": "mgr", "signature": [], **about}))


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size <= 1_500_000


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="pre-training needs torch 2.9 or later")
def test_pretraining_is_fixed_by_its_seed_and_makes_what_is_shipped():
    first, second = (pretrain(steps=2, count=3, seed=0, device=torch.device("cpu")).arrays for _ in range(2))
    assert all(np.array_equal(first[name], second[name]) for name in read_weights(SHIPPED).arrays)


def test_loaded_weights_stand_in_for_the_first_slice():
    whole = denoise(CUBE, save="w.npz", **QUICK)
    assert np.array_equal(denoise(CUBE, load="w.npz", preset="fast", niter2=1)[1:], whole[1:])


def test_format_1_as_documented_opens():
    write_archive({"version": 1}, **read_weights(SHIPPED).arrays)
    assert np.array_equal(denoise(CUBE, load="w.npz", **QUICK), denoise(CUBE, **QUICK))


def test_weights_that_overflow_end_in_one_line():
    write_archive({"version": 1}, **{name: array * 1e20 for name, array in read_weights(SHIPPED).arrays.items()})
    with pytest.raises(InputError, match="diverged"):
        denoise(CUBE, load="w.npz", **QUICK)


class Runs:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize(
    ("about", "arrays", "cause"),
    [
        ({"version": 2}, {}, "weights format 2"),
        ({"version": 1}, {"a": np.array([Runs()])}, "not a weights file"),
        ({"version": 1}, {"a": np.array([np.nan])}, "damaged"),
        ({"version": 1, "signature": [-1]}, {}, "damaged"),
        ({"version": 1}, {"a": np.ones(3)}, "don't fit the network"),
        ({"version": 1, "size": "paper"}, {}, "holds the paper network"),
    ],
)
def test_unfit_weights_are_refused_and_run_no_code(about, arrays, cause):
    write_archive(about, **arrays)
    with pytest.raises(InputError, match=cause):
        denoise(CUBE, load="w.npz")
    assert not Path("ran").exists()
