"""`make gpu`, as far as it goes without one."""

import subprocess
import sys
from pathlib import Path

from helpers import ROOT, clean_section
from lab.gpu import Work, data_of, on_gpu, row_of, timed
from pretended_gpu import pretended_gpu


def test_without_a_gpu_it_says_so():
    command = [sys.executable, "-m", "lab.gpu", str(Path("gpu.md").absolute())]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and ("CUDA" in done.stderr or "no GPU" in done.stderr)
    assert not Path("gpu.md").exists()


def test_a_row_sets_a_gpu_beside_the_cpu_or_names_its_failure():
    work = Work("A section", clean_section, {"preset": "fast", "niter": 0})
    with pretended_gpu():
        found = on_gpu(work, "cuda")
    line, is_alike = row_of(*found, timed(work, *data_of(work), "cpu"))
    cells = line.split("|")[1:-1]
    assert is_alike and len(cells) == 9 and float(cells[3]) > 5
    line, is_alike = row_of(*on_gpu(work, "cuda:7"), None)
    assert not is_alike and "Failed: device=cuda:7" in line
