"""A container's CPU quota, and running out of memory."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch

from helpers import QUICK, QUICK_WORDS, noisy_cube, packed
from s2swtv import denoise
from s2swtv.runtime import process
from s2swtv.runtime.parallel import threads

V2, V1 = "/ cg rw - cgroup2 cgroup2 rw", "/ cg rw shared:9 - cgroup cgroup rw,cpu,cpuacct"
V1_GROUPS = "5:cpuset:/other\n4:cpu,cpuacct:/job"
PERIODS = {"cpu.cfs_period_us": 100000, "job/cpu.cfs_period_us": 100000, "other/cpu.cfs_period_us": 100000}
SHORTAGES = [
    "[enforce fail at alloc_cpu.cpp:114] data. DefaultCPUAllocator: not enough memory: you tried to allocate 4096 bytes.",
    "[enforce fail at alloc_cpu.cpp:117] err == 0. DefaultCPUAllocator: can't allocate memory: you tried to allocate 4096 bytes.",
]


@pytest.fixture
def container(monkeypatch):
    """Lays out a /proc and a cgroup tree of our own."""

    def make(limits, groups="0::/", mount=V2):
        files = {"proc/self/cgroup": groups, "proc/self/mountinfo": f"30 20 0:26 {mount}"}
        for name, text in (files | {f"cg/{name}": text for name, text in limits.items()}).items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{text}\n")
        monkeypatch.setattr(process, "PROC", Path("proc"))

    return make


@pytest.mark.parametrize(
    ("layout", "cores"),
    [
        (({"cpu.max": "200000 100000"},), 2),
        (({"cpu.max": "50000 100000"},), 1),
        (({"cpu.max": "max 100000"},), 6),
        (({"cpu.max": "6400000 100000"},), 6),
        (({"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000", "other/cpu.max": "1 1"}, "0::/job/step"), 3),
        ((PERIODS | {"cpu.cfs_quota_us": -1, "job/cpu.cfs_quota_us": 400000, "other/cpu.cfs_quota_us": 1}, V1_GROUPS, V1), 4),
        ((PERIODS | {"cpu.cfs_quota_us": -1, "job/cpu.cfs_quota_us": -1}, V1_GROUPS, V1), 6),
    ],
)
def test_a_quota_limits_the_threads_and_the_callers_come_back(container, layout, cores):
    container(*layout)
    with threads(6):
        with threads(None):
            assert torch.get_num_threads() == cores
        assert torch.get_num_threads() == 6


@pytest.mark.parametrize(("given", "used"), [({}, 1), ({"threads": 2}, 2)])
def test_denoising_keeps_to_the_quota_unless_threads_are_given(container, monkeypatch, given, used):
    container({"cpu.max": "100000 100000"})
    seen, transform = set(), torch.fft.rfft
    monkeypatch.setattr(torch.fft, "rfft", lambda *each, **more: seen.add(torch.get_num_threads()) or transform(*each, **more))
    with threads(4):
        denoise(noisy_cube(), **QUICK | {"dims": 3}, **given)
        assert max(seen) == used and torch.get_num_threads() == 4


def program(setup):
    code = f"{setup}\nfrom s2swtv.cli.launch import sfs2swtv\nsfs2swtv()"
    return subprocess.run([sys.executable, "-c", code, *QUICK_WORDS], input=packed(noisy_cube()[0]), capture_output=True)


@pytest.mark.long
def test_the_program_keeps_to_the_quota(container):
    container({"cpu.max": "100000 100000"})
    done = program(
        "import atexit, pathlib, sys, torch, s2swtv.runtime.process as process\n"
        "process.PROC = pathlib.Path('proc')\n"
        "torch.set_num_threads(4)\n"
        "atexit.register(lambda: print(torch.get_num_threads(), file=sys.stderr))"
    )
    assert (done.returncode, done.stderr) == (0, b"1\n")


@pytest.mark.parametrize("words", SHORTAGES)
def test_torchs_lack_of_memory_is_pythons(monkeypatch, words):
    def failing(*_, **__):
        raise RuntimeError(words)

    monkeypatch.setattr(torch.fft, "rfft", failing)
    with pytest.raises(MemoryError):
        denoise(noisy_cube()[0], **QUICK)


def test_a_lack_of_memory_anywhere_in_a_program_is_one_line():
    done = program(f"import s2swtv.Ms2swtv\ndef main(*_): raise RuntimeError({SHORTAGES[0]!r})\ns2swtv.Ms2swtv.main = main")
    assert (done.returncode, done.stderr) == (1, b"sfs2swtv: out of memory\n")
