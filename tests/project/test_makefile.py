"""How `make` installs torch, with a stand-in for Python that installs nothing."""

import shutil
import subprocess
from pathlib import Path

import pytest

from helpers import ROOT

STAND_IN = """#!/bin/sh
case "$*" in
  "-m venv"*) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
  *"{failing}"*) exit 1 ;;
  *) echo "$*" >> done ;;
esac
"""


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize(
    ("failing", "done"),
    [("nothing", ["torch==", "-r requirements", "demo"]), ("torch==", ["-r requirements", "demo"]), ("-r req", ["torch=="])],
)
def test_the_demo_does_without_the_pinned_torch_but_not_without_the_rest(failing, done):
    for name in ("Makefile", "setup.py", "requirements-dev.txt"):
        shutil.copy(ROOT / name, name)
    Path("python").write_text(STAND_IN.format(failing=failing))
    Path("python").chmod(0o755)
    made = subprocess.run(["make", "demo", "PYTHON=./python", "VENV=.venv"], capture_output=True)
    assert all(words in line for words, line in zip(done, Path("done").read_text().splitlines(), strict=True))
    assert (made.returncode == 0) == Path(".venv/ready").exists() == ("demo" in done)
    assert "torch==" not in Path("requirements-dev.txt").read_text()
