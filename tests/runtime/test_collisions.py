"""Runs that write the same files. The first is held mid-run by its input, so nothing depends on timing."""

import errno
import fcntl
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from helpers import COMMAND, QUICK, QUICK_WORDS, needs_madagascar, noisy_cube, packed, read_rsf, read_segy, run, sfs2swtv
from s2swtv import InputError, denoise
from s2swtv.runtime import drafts, locks

CUBE = noisy_cube()
PIPE = subprocess.PIPE


@contextmanager
def held(program, *arguments, stdout=os.devnull):
    """A run that has opened its outputs, and waits for the last sample."""
    is_denoiser = program == "s2swtv"
    data = packed(CUBE if is_denoiser else large_cube())
    command = [*COMMAND, program, *arguments, *([*QUICK_WORDS, "verb=y"] if is_denoiser else ["sigma=0"])]
    with open(stdout, "wb") as sink, subprocess.Popen(command, stdin=PIPE, stdout=sink, stderr=PIPE) as process:
        process.stdin.write(data[:-4])
        process.stdin.flush()
        if is_denoiser:
            next(line for line in process.stderr if b"slice 1 of" in line)
        process.finish = lambda: (process.communicate(data[-4:])[1].decode(), process.returncode)
        try:
            yield process
        finally:
            process.kill()


def large_cube():
    """More than a pipe holds, so the program has taken slices once it is all sent."""
    return np.arange(2**20, dtype="f4").reshape(16, 256, 256)


def copy(*arguments, stdout):
    return run("s2snoise", "sigma=0", *arguments, stdin=packed(large_cube()), stdout=stdout)


def files():
    return {str(path) for path in Path().rglob("*") if path.is_file() and path.parts[0] != "home"}


NAMED = ["segyout=out.sgy", "noise=n.rsf", "save=w.npz", "qc=qc.png", "log=log", "checkpoint=state"]
WRITTEN = {"out.sgy", "n.rsf", "n.rsf@", "w.npz", "qc.png", "log", "state/state.json", "state/plan.jsonl", "state/weights.npz"}
WRITTEN |= {f"state/000/{index:09d}.npz" for index in range(3)}


@pytest.mark.long
def test_each_named_output_refuses_a_second_run_and_the_first_is_unharmed():
    with held("s2swtv", *NAMED) as first:
        for argument in NAMED:
            sfs2swtv(argument, stdin=packed(CUBE)).assert_refused(f"another run is writing {argument}")
        with pytest.raises(InputError, match="another run is writing save"):
            denoise(CUBE, save="w.npz")
        assert first.finish()[1] == 0
    clean = read_segy("out.sgy").reshape(CUBE.shape)
    assert np.array_equal(clean, denoise(CUBE, **QUICK)) and np.array_equal(read_rsf("n.rsf")[0], CUBE - clean)
    assert files() == WRITTEN and "slice 1 of" in Path("log").read_text() and "\0" not in Path("log").read_text()


@pytest.mark.long
def test_after_a_kill_the_same_command_runs_and_clears_what_was_left():
    named = [each for each in NAMED if each != "qc=qc.png"]  # which is slow to draw
    with held("s2swtv", *named):
        pass
    assert not files() & {"out.sgy", "n.rsf", "n.rsf@"} and len(files() - WRITTEN) > 3
    assert sfs2swtv(*named, stdin=packed(CUBE)).code == 0
    assert files() == WRITTEN - {"qc.png"}
    assert np.array_equal(read_segy("out.sgy").reshape(CUBE.shape), denoise(CUBE, **QUICK))


REDIRECTED = [
    ("out.rsf", "io=builtin"),
    pytest.param("out.rsf", "io=m8r", marks=needs_madagascar),
    ("sub/out.rsf", "io=builtin"),
    ("out.rsf", "--out=stdout"),
    ("out.sgy", "io=builtin"),
]


def samples_in(name):
    return (read_segy(name) if name.endswith(".sgy") else read_rsf(name)[0]).ravel()


@pytest.mark.parametrize(("name", "argument"), REDIRECTED)
def test_a_redirected_output_is_whole_though_a_second_runs_shell_empties_it(name, argument):
    Path("sub").mkdir()
    with held("s2snoise", argument, stdout=name) as first:
        with open(name, "wb") as emptied:
            command = [*COMMAND, "s2snoise", argument]
            second = subprocess.run(command, input=packed(CUBE), stdout=emptied, stderr=PIPE)
        assert second.returncode == 1 and second.stderr.count(b"\n") == 1 and b"another run is writing out." in second.stderr
        assert first.finish() == ("", 0)
    assert np.array_equal(samples_in(name), large_cube().ravel())


@pytest.mark.long
@pytest.mark.parametrize(("name", "argument"), REDIRECTED)
def test_killed_runs_publish_nothing_and_their_leftovers_do_not_pile_up(name, argument):
    Path("sub").mkdir()
    counts = []
    for _ in range(2):
        with held("s2snoise", argument, stdout=name):
            pass
        counts.append(len(files()))
    assert counts[0] == counts[1] and Path(name).read_bytes() == b""
    assert copy(argument, stdout=name).code == 0 and np.array_equal(samples_in(name), large_cube().ravel())
    assert [each for each in files() - {name} if not each.endswith("@")] == [] and len(files()) <= 2


def test_two_headers_cannot_share_a_binary_and_the_old_one_stays_until_the_new_is_whole():
    Path("samples").write_text("old")
    with held("s2snoise", "out=samples", stdout="a.rsf") as first:
        sfs2swtv("out=samples", stdin=packed(CUBE), stdout="b.rsf").assert_refused("another run is writing out=samples")
        assert Path("samples").read_text() == "old" and first.finish() == ("", 0)
    assert np.array_equal(read_rsf("a.rsf")[0], large_cube())


def test_a_run_whose_header_was_removed_says_so():
    with held("s2snoise", stdout="out.rsf") as first:
        Path("out.rsf").unlink()  # as scons does before it starts the command again
        said, code = first.finish()
    assert code == 1 and said.count("\n") == 1 and "was removed" in said


def test_a_file_that_is_emptied_during_the_last_copy_is_not_called_done(monkeypatch):
    def interrupted(draft, stream):
        stream.write(draft.read(3))
        stream.flush()
        Path("out").write_bytes(b"")
        stream.write(draft.read())

    monkeypatch.setattr(shutil, "copyfileobj", interrupted)
    with open("out", "wb") as file, pytest.raises(InputError, match="emptied"), drafts.open_draft_for(file.fileno(), "") as draft:
        draft.write(b"samples")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_locks_the_later_run_wins_and_the_earlier_publishes_nothing(code, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    path = Path("out")
    with pytest.raises(InputError, match="draft was removed"), locks.reserved(path, ""), drafts.open_draft(path) as earlier:
        earlier.write(b"earlier")
        with locks.reserved(path, ""), drafts.open_draft(path) as later:
            later.write(b"later")
    assert path.read_text() == "later" and files() == {"out"}


def test_a_lock_never_has_two_holders():
    holders, counts = [], []

    def compete(_):
        for _ in range(300):
            try:
                with locks.locked(Path("out"), "out"):
                    holders.append(0)
                    os.sched_yield()
                    counts.append(len(holders))
                    holders.pop()
            except InputError:
                pass

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(compete, range(4)))
    assert set(counts) == {1} and not files()


def test_what_a_killed_run_left_in_a_checkpoint_is_cleared():
    Path("state").mkdir()
    Path("state/state.json.1a2b3c4d.part").write_text("{")
    whole = denoise(CUBE, checkpoint="state", **QUICK)
    complete = files()
    Path("state/000/000000002.npz").rename("state/000/000000002.npz.1a2b3c4d.part")
    assert np.array_equal(denoise(CUBE, checkpoint="state", **QUICK), whole)
    assert files() == complete == {name for name in WRITTEN if name.startswith("state")}


def test_a_finished_checkpoint_is_read_where_no_lock_can_be_made():
    whole = denoise(CUBE, checkpoint="state", **QUICK)
    locks.lock_of(Path("state/state.json")).mkdir()  # unlike a read-only folder, this stops root too
    assert np.array_equal(denoise(CUBE, checkpoint="state", **QUICK), whole)


@pytest.mark.parametrize("save", ["w.npz", "./sub/../w.npz", "soft", "hard"])
def test_weights_are_not_saved_over_those_that_are_loaded(save):
    denoise(CUBE[0], save="w.npz", **QUICK)
    before = Path("w.npz").read_bytes()
    Path("sub").mkdir()
    os.symlink("w.npz", "soft")
    os.link("w.npz", "hard")
    sfs2swtv("load=w.npz", f"save={save}", stdin=packed(CUBE)).assert_refused(f"save={save} would overwrite load=w.npz")
    with pytest.raises(InputError, match="would overwrite load="):
        denoise(CUBE, load=Path("w.npz"), save=Path(save), **QUICK)
    assert Path("w.npz").read_bytes() == before


def test_an_input_is_protected_though_it_is_opened_after_the_output():
    claims = drafts.Claims()
    claims.write(Path("a.rsf"), "noise=a.rsf")
    with pytest.raises(InputError, match=r"^noise=a\.rsf would overwrite the mask$"):
        claims.read(Path("a.rsf").absolute(), "the mask")


def test_a_mistyped_folder_is_not_made():
    with pytest.raises(InputError, match="cannot write gone"):
        denoise(CUBE, save="gone/w.npz")
    assert not Path("gone").exists()


def test_a_replaced_file_keeps_its_permissions_and_its_link():
    Path("private").touch(0o600)
    Path("link").symlink_to("private")
    with drafts.open_draft(Path("link")) as file:
        file.write(b"new")
    assert Path("private").read_text() == "new" and Path("private").stat().st_mode & 0o777 == 0o600
