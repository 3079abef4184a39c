"""Dask, with real worker processes on loopback."""

import socket
import subprocess
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from helpers import COMMAND, QUICK, QUICK_WORDS, noisy_cube, read_rsf, write_rsf
from s2swtv import InputError, denoise
from s2swtv.parameters import resolve
from s2swtv.progress import Progress
from s2swtv.survey import cluster
from s2swtv.survey.run import Survey

CUBE = noisy_cube((12, 20, 32))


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
    assert process.returncode == 0 and all(line.startswith("sfs2swtv: slice") for line in said.splitlines()), said
    assert np.array_equal(read_rsf("out.rsf")[0], denoise(CUBE, **QUICK | {"niter2": 20}))


def test_a_running_scheduler_is_joined_with_few_slices_in_flight_and_left_running():
    taken = []
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as running:
        settings, job = resolve(QUICK | {"scheduler": running.scheduler_address, "threads": 1})
        with ExitStack() as cleanup:
            survey = Survey(settings, job, CUBE.shape, Progress("test", len(CUBE), 1, False, False), cleanup)
            done = [(len(taken), clean) for _, clean in survey.denoise(taken.append(0) or section for section in CUBE)]
        assert len(running.scheduler.workers) == 1
    assert max(count - index for index, (count, _) in enumerate(done)) == 2
    assert np.array_equal([clean for _, clean in done], denoise(CUBE, **QUICK))


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as unanswered, pytest.raises(InputError, match="no Dask scheduler answers"):
        unanswered.bind(("127.0.0.1", 0))
        denoise(CUBE, scheduler=f"127.0.0.1:{unanswered.getsockname()[1]}")
