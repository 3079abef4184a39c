"""Checkpoints, and surveys that change along their length."""

import itertools
import json
import re
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

from helpers import COMMAND, QUICK, QUICK_WORDS, noisy_cube, read_segy, sfs2swtv, with_noise, write_rsf
from s2swtv import DataWarning, InputError, denoise
from s2swtv.programs import synthetic
from s2swtv.survey import checkpoint, plan
from stand_in import white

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


def test_a_large_slice_has_the_same_bytes_whether_or_not_another_runs_beside_it():
    cube, options = noisy_cube((3, 130, 256)), QUICK | {"threads": 2}
    assert np.array_equal(denoise(cube[:2], **options), denoise(cube, **options)[:2])


def test_a_slow_slice_holds_up_only_its_own_core(method):
    last_has_begun, waited = threading.Event(), []

    def change(block, result):
        if block.first == 1:
            waited.append(last_has_begun.wait(30))
        if block.first == len(CUBE) - 1:
            last_has_begun.set()
        return result

    method.change = change
    assert np.array_equal(denoise(CUBE, **QUICK | {"threads": 2})[1:], CUBE[1:] / 2) and waited == [True]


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
def test_state_from_another_run_is_refused(cube, change, cause, method):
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
    Path("state/state.json").write_text(json.dumps({"version": 99}))
    with pytest.raises(InputError, match="format 99"):
        denoise(CUBE, checkpoint="state")


@pytest.fixture
def package(method, monkeypatch):
    """A copy to change, which checkpoints take for the installed one."""
    monkeypatch.setattr(checkpoint, "PACKAGE", shutil.copytree(checkpoint.PACKAGE, Path("package")))
    return checkpoint.PACKAGE


def forget(*indices):
    for index in indices:
        Path(f"state/000/{index:09d}.npz").unlink()


def resume():
    return denoise(CUBE, checkpoint="state", **QUICK)


@pytest.mark.parametrize("changed", ["method/**/*.py", "method/**/*.npz", "runtime/recipes.py", "dsp/*.py", "paper.py"])
def test_each_run_that_adds_to_another_methods_slices_says_so_once(package, changed):
    whole = resume()
    with max(package.glob(changed)).open("ab") as file:
        file.write(b"#")
    state = Path("state/state.json").read_text()
    assert np.array_equal(resume(), whole) and Path("state/state.json").read_text() == state
    for lost in ((3, 4, 5), (5,), (0,)):
        forget(*lost)
        with pytest.warns(DataWarning, match="the rest come from a newer method") as said:
            assert np.array_equal(resume(), whole)
        assert len(said) == 1
    before, after = json.loads(Path("state/state.json").read_text())["methods"]
    assert [name for name in before if before[name] != after[name]] == ["weights" if "npz" in changed else "code"]


def test_a_change_outside_the_method_draws_no_warning(package):
    whole = resume()
    (package / "runtime" / "progress.py").write_text("")
    forget(5)
    assert np.array_equal(resume(), whole)


def test_the_same_command_resumes_after_a_default_changes_or_a_parameter_is_added(method):
    whole, file = resume(), Path("state/state.json")
    state = json.loads(file.read_text())
    for part in ("run", "defaults"):
        state[part]["gamma"] = 0.7
        del state[part]["nsample"]
    file.write_text(json.dumps(state))
    assert np.array_equal(resume(), whole)
    for change, cause in (({"gamma": 0.5}, "gamma=0.7, not 0.5"), ({"nsample": 77}, "not 77")):
        with pytest.raises(InputError, match=cause):
            denoise(CUBE, checkpoint="state", **QUICK | change)


@pytest.mark.parametrize("state", ['{"version": 2, "run": {}}', '{"version": 1, "run": {"preset": []}}', "[]", ""])
def test_a_damaged_state_is_named(state):
    Path("state").mkdir()
    Path("state/state.json").write_text(state)
    with pytest.raises(InputError, match="is damaged"):
        resume()


def test_a_slice_does_not_depend_on_the_later_slices_before_it():
    changed = CUBE.copy()
    changed[1:5] *= -3
    assert np.array_equal(denoise(changed, **QUICK)[5], denoise(CUBE, **QUICK)[5])


def test_a_slice_unlike_the_first_gets_a_first_slices_training(capsys):
    near, far = synthetic.cube((2, 128, 128), 3), synthetic.section((128, 128), 1, "gather", peak=0.2)
    denoise(with_noise(np.stack([*near, far])), verb=True)
    first, alike, unlike = steps_taken(capsys.readouterr().err)
    assert alike <= first / 4 and unlike == first


@pytest.mark.parametrize("change", [{"THICKEST": 30}, {"OVERLAP": 5}, {"THICKEST": 200, "THICKEST_LAST": 200}])
def test_a_release_that_cuts_otherwise_keeps_every_finished_block(change, method, monkeypatch):
    cube, marks = white(130, 4, 8), itertools.count(1)

    def marked(block, result):
        if (mark := next(marks)) == 3:
            raise KeyboardInterrupt
        return result._replace(clean=np.full_like(result.clean, mark))

    method.change = marked
    with pytest.raises(KeyboardInterrupt):
        denoise(cube, dims=3, checkpoint="state")
    with Path("state/plan.jsonl").open("a") as file:
        file.write('\n{"name": "000000080-')  # as a kill may leave it
    for name, value in change.items():
        monkeypatch.setattr(plan, name, value)
    along = denoise(cube, dims=3, checkpoint="state")[:, 0, 0]
    assert (along[:40] == 1).all() and (along[48:80] == 2).all() and (along[88:] > 3).all()
    assert (np.diff(along[79:89]) > 0).all()
    method.blocks.clear()
    assert np.array_equal(denoise(cube, dims=3, checkpoint="state")[:, 0, 0], along) and not method.blocks
