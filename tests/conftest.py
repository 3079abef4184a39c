import os

import pytest

# Tests run side by side, and their results must not depend on the machine's cores or data path.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("DATAPATH", None)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
