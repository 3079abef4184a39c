"""Dask, with real schedulers and workers on loopback."""

import errno
import random
import socket
import subprocess
import sys
import threading
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import torch
from distributed import LocalCluster, get_worker

from helpers import COMMAND, QUICK, QUICK_WORDS, noisy_cube, read_rsf, write_rsf
from s2swtv import DataWarning, InputError, denoise
from s2swtv.survey import cluster, plan
from stand_in import ERROR, piped, surveyed

CUBE = noisy_cube((9, 20, 32))


def own_cluster(workers, **options):
    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options)


def cluster_in_this_process(workers):
    """Its workers needn't load torch."""
    return own_cluster(workers, processes=False, protocol="tcp://")


def test_local_workers_give_the_serial_output_even_if_one_is_killed():
    command = [*COMMAND, *QUICK_WORDS, "niter2=20", "workers=2", "threads=1", "verb=y", "checkpoint=state"]
    with (
        write_rsf("in.rsf", CUBE).open() as stdin,
        open("out.rsf", "w") as stdout,
        subprocess.Popen(command, stdin=stdin, stdout=stdout, stderr=subprocess.PIPE, text=True) as process,
    ):
        next(line for line in process.stderr if "slice 3 of" in line)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        assert {each.laddr.ip for member in family for each in member.net_connections()} == {"127.0.0.1"}
        workers = [member for member in family if "spawn_main" in " ".join(member.cmdline())]
        assert len(workers) == 2
        workers[0].kill()
        said = process.stderr.read()
    assert process.returncode == 0 and all(line.startswith(("sfs2swtv: slice", "sfs2swtv: 2-D")) for line in said.splitlines()), (
        said
    )
    assert np.array_equal(read_rsf("out.rsf")[0], denoise(CUBE, **QUICK | {"niter2": 20}))


def test_a_running_scheduler_is_joined_with_few_slices_in_flight_and_left_running(monkeypatch):
    monkeypatch.setattr("s2swtv.runtime.parallel.MOST_IN_STEP", 1)  # as for large slices
    taken = []
    with cluster_in_this_process(1) as running:
        sections, options = (
            (taken.append(0) or section for section in CUBE),
            {"scheduler": running.scheduler_address, "threads": 1},
        )
        with piped(None, sections, CUBE.shape, **QUICK | options) as (_, finished):
            done = [(len(taken), each.clean) for each in finished]
        assert len(running.scheduler.workers) == 1
    assert max(count - index for index, (count, _) in enumerate(done)) == 2
    assert np.array_equal([clean for _, clean in done], denoise(CUBE, **QUICK))


def test_the_workers_of_one_machine_take_different_gpus(method, monkeypatch):
    turns = set()

    def find_device(name, turn):
        turns.add((get_worker().address, turn))
        return torch.device("cpu"), None

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(cluster, "find_device", find_device)
    with cluster_in_this_process(2) as running:
        denoise(CUBE, dims=2, scheduler=running.scheduler_address)
        assert turns <= {(address, turn) for turn, address in enumerate(sorted(running.scheduler.workers))}
        with running.get_client() as client:
            each = [client.submit(cluster._turn_on_node, workers=[address], pure=False) for address in running.scheduler.workers]
            assert turns and sorted(client.gather(each)) == [0, 1]


def test_blocks_of_four_axes_come_back_with_their_errors(method, monkeypatch):
    monkeypatch.setattr(plan, "MOST_SAMPLES", 1)
    blocks, data = method.blocks, np.stack([CUBE] * 2)
    with cluster_in_this_process(2) as running:
        finished, _ = surveyed(method, data, [CUBE[0]] * 18, wants_error=True, dims=4, scheduler=running.scheduler_address)
    assert len(blocks) == 3 and all(np.array_equal(block.noise_only, CUBE[0]) for block in blocks)
    assert np.array_equal([each.error for each in finished], np.full((18, 20, 32), ERROR))


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as unanswered, pytest.raises(InputError, match="no Dask scheduler answers"):
        unanswered.bind(("127.0.0.1", 0))
        denoise(CUBE, scheduler=f"127.0.0.1:{unanswered.getsockname()[1]}")


def test_a_worker_without_the_package_is_named_and_lives_on():
    with own_cluster(1, preload=["import sys; sys.modules['s2swtv'] = None"]) as running:
        before = set(running.scheduler.workers)
        with pytest.raises(InputError, match="a worker can't import s2swtv"):
            denoise(CUBE, scheduler=running.scheduler_address)
        assert set(running.scheduler.workers) == before


def test_an_empty_cluster_is_waited_for_and_a_large_slice_draws_no_warning(monkeypatch, recwarn):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.2)
    with cluster_in_this_process(0) as running, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1kB"}):
        threading.Timer(1, running.scale, [1]).start()
        clean = denoise(CUBE[0], **QUICK, scheduler=running.scheduler_address)
    assert np.array_equal(clean, denoise(CUBE[0], **QUICK))
    said = [str(each.message) for each in recwarn if each.category is DataWarning or "graph" in str(each.message)]
    assert set(said) == {"the cluster has no workers; waiting for one"}


def test_a_scheduler_that_goes_away_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "1s"})
    with impatient, own_cluster(0) as running, pytest.raises(InputError, match="lost the Dask scheduler"):
        threading.Timer(1, running.sync, [running.scheduler.close]).start()
        denoise(CUBE, scheduler=running.scheduler_address)


def test_a_script_that_starts_workers_unguarded_is_told_what_to_add():
    Path("script.py").write_text("import numpy, s2swtv\ns2swtv.denoise(numpy.eye(8), workers=1)")
    said = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=100).stderr
    assert any("InputError: workers=1 could not start" in line and "__main__" in line for line in said.splitlines())


def count_gpus_that_do_not_work():
    torch.cuda.device_count = lambda: 1


def fail_to_read(*_):
    raise OSError(errno.ESTALE, "Stale file handle", "/scratch/torch")


def break_the_workers_disk():
    cluster.run_tasks = fail_to_read


def test_a_workers_own_troubles_are_named():
    with own_cluster(1) as running, running.get_client() as client:
        client.run(count_gpus_that_do_not_work)
        with pytest.warns(DataWarning, match="a worker is using the CPU, since the GPU doesn't work with torch .+: .") as said:
            clean = denoise(CUBE[:3], **QUICK, scheduler=running.scheduler_address)
        assert [each.category for each in said].count(DataWarning) == 1 and np.array_equal(clean, denoise(CUBE[:3], **QUICK))
        with pytest.raises(InputError, match="device=cuda doesn't work"):
            denoise(CUBE, device="cuda", scheduler=running.scheduler_address)
        client.run(break_the_workers_disk)
        with pytest.raises(InputError, match=r"^slice 1 failed on its worker: .*Stale file handle: '/scratch/torch'$"):
            denoise(CUBE, scheduler=running.scheduler_address)


def test_local_workers_try_a_gpu_that_is_asked_for_before_any_slice(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    with pytest.raises(InputError, match="device=cuda is not on this machine"):
        denoise(CUBE, device="cuda", workers=1, checkpoint="state")
    assert not Path("state").exists()


def test_local_workers_leave_pythons_random_generator_as_it_was():
    before = random.getstate()
    assert np.array_equal(denoise(CUBE[:2], workers=1, **QUICK), denoise(CUBE[:2], **QUICK)) and random.getstate() == before
