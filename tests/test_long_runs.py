"""Checkpoints, and surveys that change along their length."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from helpers import COMMAND, QUICK, QUICK_WORDS, noisy_cube, read_segy, sfs2swtv, with_noise, write_rsf
from s2swtv import InputError, denoise
from s2swtv.pretrain import synthetic

CUBE = noisy_cube((6, 20, 32))


def steps_taken(said):
    return [int(steps or 0) for steps in re.findall(r"slice \d+ of \d+: (?:(\d+) steps|no training)", said)]


def test_a_killed_run_resumes_to_the_same_output():
    arguments, file = ["niter2=20", "checkpoint=state", "verb=y", "segyout=out.sgy"], write_rsf("in.rsf", CUBE)
    with (
        file.open() as stdin,
        subprocess.Popen([*COMMAND, *QUICK_WORDS, *arguments], stdin=stdin, stderr=subprocess.PIPE) as process,
    ):
        next(line for line in process.stderr if b"slice 2 of" in line)
        process.kill()
    assert not Path("out.sgy").exists()
    steps = steps_taken(sfs2swtv(*arguments, stdin=file).err)
    assert steps[:2] == [0, 0] and steps[-1] == 20
    assert np.array_equal(read_segy("out.sgy").reshape(CUBE.shape), denoise(CUBE, **QUICK | {"niter2": 20}))
    assert not list(Path().rglob("*.part"))


@pytest.mark.parametrize("damaged", ["000/000000000.npz", "000/000000003.npz", "weights.npz"])
def test_a_damaged_part_is_made_again(damaged):
    whole = denoise(CUBE, checkpoint="state", **QUICK)
    file = Path("state", damaged)
    file.write_bytes(file.read_bytes()[:100])
    assert np.array_equal(denoise(CUBE, checkpoint="state", **QUICK), whole)


@pytest.mark.parametrize(
    ("cube", "change", "cause"),
    [
        (CUBE, {"gamma": 0.5}, "gamma=0.01, not 0.5"),
        (CUBE[:3], {}, "shape="),
        (CUBE[::-1], {}, "other data"),
        (CUBE[[0, 1, 2, 3, 4, 4]], {}, "slice 6"),
    ],
)
def test_state_from_another_run_is_refused(cube, change, cause):
    denoise(CUBE, checkpoint="state", **QUICK)
    with pytest.raises(InputError, match=cause):
        denoise(cube, checkpoint="state", **QUICK | change)


def test_slices_made_from_another_first_slice_are_refused():
    denoise(CUBE, checkpoint="state", **QUICK)
    with pytest.raises(InputError, match="other data"):
        denoise(np.concatenate([CUBE[:1] * 0, CUBE[1:]]), checkpoint="state", **QUICK)


def test_a_newer_format_and_a_folder_in_use_are_refused():
    Path("state").mkdir()
    Path("state/thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        denoise(CUBE, checkpoint="state")
    Path("state/state.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match="format 2"):
        denoise(CUBE, checkpoint="state")


def test_a_slice_does_not_depend_on_the_later_slices_before_it():
    changed = CUBE.copy()
    changed[1:5] *= -3
    assert np.array_equal(denoise(changed, **QUICK)[5], denoise(CUBE, **QUICK)[5])


def test_a_slice_unlike_the_first_gets_a_first_slices_training(capsys):
    near, far = synthetic.cube((2, 96, 96), 3), synthetic.section((96, 96), 1, "gather", peak=0.2)
    denoise(with_noise(np.stack([*near, far])), preset="fast", verb=True)
    first, alike, unlike = steps_taken(capsys.readouterr().err)
    assert alike <= first / 4 and unlike == first
