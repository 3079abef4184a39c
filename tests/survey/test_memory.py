"""Runs that can't fit are refused before they allocate."""

import re
import shlex
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from helpers import COMMAND, QUICK_WORDS, clean_cube, noisy_cube, packed, with_noise
from s2swtv import InputError, denoise
from s2swtv.method.condition.samples import classify
from s2swtv.runtime import process as system
from s2swtv.runtime.parameters import resolve
from s2swtv.survey import memory

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(str(text))


@pytest.fixture
def container(monkeypatch):
    """Lays out a /proc and a cgroup tree of our own."""

    def make(limits, group="0::/", mount="/ cg rw - cgroup2 cgroup2 rw"):
        write("proc/self/cgroup", f"5:cpu:/other\n{group}\n")
        write("proc/self/mountinfo", f"20 1 8:1 / / rw - ext4 /dev/sda rw\n30 20 0:26 {mount}\n")
        for name, most in limits.items():
            write(f"cg/{name}", f"{most}\n")
        monkeypatch.setattr(system, "PROC", Path("proc"))

    return make


V1 = "cg rw shared:9 - cgroup cgroup rw,memory"


@pytest.mark.parametrize(
    "layout",
    [
        ({"memory.max": 5000},),
        ({"job/memory.max": 5000, "job/step/memory.max": "max", "other/memory.max": 1}, "0::/job/step"),
        ({"memory.limit_in_bytes": 2**63, "job/memory.limit_in_bytes": 5000}, "4:memory:/job", f"/ {V1}"),
        ({"memory.limit_in_bytes": 5000}, "4:blkio,memory:/docker/abc", f"/docker/abc {V1}"),
        ({"memory.limit_in_bytes": 5000}, "4:memory:/elsewhere", f"/docker/abc {V1}"),
    ],
)
def test_a_containers_or_jobs_limit_is_found(container, layout):
    container(*layout)
    assert min(limit.most for limit in system.memory_limits()) == 5000


def test_with_no_proc_the_machine_is_the_limit(monkeypatch):
    monkeypatch.setattr(system, "PROC", Path("gone"))
    assert [limit.name for limit in system.memory_limits() if limit.is_shared] == ["the machine"]


def test_a_slice_that_cannot_fit_is_refused_with_both_figures_before_anything_is_written(container):
    container({"memory.max": 4 * 10**9})
    with pytest.raises(InputError, match=r"^a slice of 16000 .* about [\d.]+ GB .* container or job allows 4.00 GB: cut it up"):
        denoise(np.broadcast_to(np.float32(1), (16000, 16000)), checkpoint="state")
    assert not Path("state").exists()


def test_a_long_record_fits_where_its_panels_do(monkeypatch):
    monkeypatch.setattr(memory, "memory_limits", lambda: [system.Limit("the machine", 2 * 10**9, 0, True)])
    memory.Memory(*resolve({})).check_slices((1, 2000, 10000))
    with pytest.raises(InputError, match="a slice of 2000 traces"):
        memory.Memory(*resolve({"preset": "paper"})).check_slices((1, 2000, 10000))


def test_a_long_record_is_classified_in_a_few_copies():
    record = 3000 * np.random.default_rng(0).standard_normal((400, 2500), np.float32)
    record[:50, :200] = -999.25
    tracemalloc.start()
    found = classify(record, False).is_fill_value.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == 50 * 200 and peak < 28 * record.size


def test_the_result_counts_too(container):
    container({"memory.max": 8 * 10**9})
    with pytest.raises(InputError, match="pass fewer slices at a time"):
        denoise(np.broadcast_to(np.float32(1), (10**6, 64, 64)))


def test_slabs_are_refused_only_where_slices_would_make_them(monkeypatch):
    monkeypatch.setattr("s2swtv.runtime.parallel.MOST_IN_STEP", 1)  # as for large slices
    cube = with_noise(clean_cube((8, 32, 48), 3))
    needs = [need(resolve({})[0], cube.shape, 0).work for need in (memory.slice_need, memory.slab_need)]
    monkeypatch.setattr(memory, "memory_limits", lambda: [system.Limit("the machine", sum(needs) // 2, 0, True)])
    with pytest.raises(InputError, match=r"^slabs .* try dims=2"):
        denoise(cube)
    unrelated = np.random.default_rng(0).normal(size=cube.shape)
    assert denoise(unrelated, niter=0, niter2=0, nsample=1, wiener=False).std() < unrelated.std() / 2


def test_a_batch_of_small_slices_counts_and_fewer_threads_are_named_as_the_remedy(monkeypatch):
    monkeypatch.setattr(memory, "memory_limits", lambda: [system.Limit("the machine", 5 * 10**8, 0, True)])
    memory.Memory(*resolve({"threads": 1})).check_slices((600, 12, 200))
    memory.Memory(*resolve({"threads": 2})).check_slices((5, 12, 200))
    with pytest.raises(InputError, match="give fewer threads="):
        memory.Memory(*resolve({"threads": 2})).check_slices((600, 12, 200))


def test_local_workers_multiply_the_need_and_a_cluster_elsewhere_takes_it_away(monkeypatch):
    monkeypatch.setattr(memory, "memory_limits", lambda: [system.Limit("the machine", 10**9, 0, True)])
    memory.Memory(*resolve({})).check_slices((9, 1000, 1000))
    with pytest.raises(InputError, match=r"on 4 workers.* use fewer workers="):
        memory.Memory(*resolve({"workers": 4})).check_slices((9, 1000, 1000))
    memory.Memory(*resolve({"scheduler": "unused"})).check_slices((9, 4000, 4000))


def capped(kilobytes, data):
    command = f"ulimit -v {kilobytes} && exec {shlex.join([*COMMAND, *QUICK_WORDS])}"
    return subprocess.run(["bash", "-c", command], input=data, capture_output=True)


@on_linux
def test_under_a_cap_a_large_slice_is_refused_from_its_header():
    done = capped(8_000_000, packed(noisy_cube(), "n1=16000 n2=16000"))
    assert (done.returncode, done.stdout) == (1, b"")
    assert re.fullmatch(r"sfs2swtv: a slice .* GB of memory, but ulimit -v allows 8.19 GB: .*\n", done.stderr.decode())


@on_linux
def test_a_cap_that_leaves_no_room_for_torch_is_named():
    done = capped(300_000, packed(noisy_cube()))
    assert done.returncode == 1 and done.stderr.count(b"\n") == 1 and b"ulimit -v allows 0.31 GB" in done.stderr


@on_linux
def test_the_estimate_is_near_the_peak_of_a_real_run():
    script = """
from s2swtv.runtime.process import prepare_program
prepare_program()
import re, numpy as np, s2swtv, s2swtv.survey.run
size = lambda name: int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024
data = np.sin(np.arange(320, dtype="f4") / 3) + np.random.default_rng(0).standard_normal((24, 160, 320), "f4")
before = size("VmRSS")
s2swtv.denoise(data, preset="fast", dims=3)
print(size("VmHWM") - before)
"""
    peak = int(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)
    assert memory.slab_need(resolve({"preset": "fast"})[0], (24, 160, 320), 0).work == pytest.approx(peak, rel=0.3)
