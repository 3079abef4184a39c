"""The choice of device. Only the last test needs a GPU: the others put stand-ins in torch's place."""

import re
import subprocess
import warnings
from functools import cache
from importlib.resources import files

import numpy as np
import pytest
import torch
import yaml

from helpers import COMMAND, QUICK, clean_section, gain, noisy_cube, packed, read_rsf, with_noise
from s2swtv import DataWarning, InputError, denoise
from s2swtv.config.parameters import resolve
from s2swtv.hardware import devices as hardware
from s2swtv.hardware import mps
from s2swtv.method import pipeline
from s2swtv.survey.local_cluster import worker_environments
from s2swtv.survey.serial import SerialRunner

CUBE = noisy_cube()
TOO_OLD = "CUDA error: no kernel image is available for execution on the device"


@pytest.fixture
def gpus(monkeypatch):
    """Sets how many GPUs torch counts, and which of them compute."""

    def install(count, working=()):
        ones = torch.ones

        def ones_on_a_gpu(*size, device=None, **options):
            if isinstance(device, torch.device) and device.type == "cuda":
                if (device.index or 0) not in working:
                    warnings.warn("Found GPU0 which is of cuda capability 3.5", stacklevel=2)
                    raise RuntimeError(f"{TOO_OLD}\nCUDA kernel errors might be asynchronously reported")
                device = None
            return ones(*size, device=device, **options)

        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
        monkeypatch.setattr(torch, "ones", ones_on_a_gpu)

    yield install
    hardware._try_out.cache_clear()


@pytest.fixture
def mac(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.delenv("PYTORCH_ENABLE_MPS_FALLBACK", raising=False)


@pytest.mark.parametrize(("count", "working", "chosen"), [(2, {0, 1}, "cuda:0"), (2, {1}, "cuda:1"), (0, (), "cpu")])
def test_auto_takes_the_first_gpu_that_works_and_never_mps(gpus, mac, count, working, chosen):
    gpus(count, working)
    assert str(hardware.choose_device("auto")) == chosen


def test_gpus_that_do_not_work_leave_the_cpu_and_one_warning_with_the_cause(gpus):
    gpus(2)
    with pytest.warns(DataWarning, match=f"^using the CPU.*{TOO_OLD}$") as said:
        output = denoise(CUBE, **QUICK)
    assert len(said) == 1 and np.array_equal(output, denoise(CUBE, device="cpu", **QUICK))


@pytest.mark.parametrize(
    ("device", "cause"), [("cuda", f"doesn't work.*{TOO_OLD}$"), ("cuda:2", "which has: cpu, cuda:0, cuda:1")]
)
def test_a_gpu_that_is_asked_for_must_work(gpus, device, cause):
    gpus(2, working={1})
    with pytest.raises(InputError, match=cause):
        denoise(CUBE, device=device)


def test_a_gpu_that_miscalculates_is_not_used(gpus, monkeypatch):
    gpus(1, working={0})
    monkeypatch.setattr(torch.fft, "rfft", lambda values: values * torch.nan)
    with pytest.raises(InputError, match="a trial sum came to nan"):
        hardware.choose_device("cuda")


def test_each_worker_is_shown_one_of_the_jobs_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6")
    assert [each["CUDA_VISIBLE_DEVICES"] for each in worker_environments(3, "auto", 2)] == ["4", "6", "4"]
    assert worker_environments(2, "cpu", 2) == [{}, {}]


@cache
def operations_on_a_mac():
    """From the list that torch's tables are generated from. Only a build for macOS has them in its own table."""
    listed = files("torchgen").joinpath("packaged/ATen/native/native_functions.yaml").read_text()
    entries = {
        entry["func"].partition("(")[0]: entry for entry in yaml.load(listed, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    }
    return {
        f"aten::{name}"
        for name, entry in entries.items()
        if "MPS" in str([*entry.get("dispatch", {}), *entries.get(entry.get("structured_delegate"), {}).get("dispatch", {})])
    }


def set_mps_table(monkeypatch, has):
    real = mps.has_kernel
    monkeypatch.setattr(mps, "has_kernel", lambda name, key: has(name) if key == "MPS" else real(name, key))


def test_torchs_own_table_tells_what_mps_lacks(mac, monkeypatch):
    set_mps_table(monkeypatch, lambda name: name in operations_on_a_mac() - {"aten::take"})
    values = torch.ones(4, requires_grad=True)
    mps.check_operations_of(lambda: (values * 2).reshape(2, 2).sum().backward())
    with pytest.raises(InputError, match="device=mps lacks take in torch"):
        mps.check_operations_of(lambda: values.take(torch.tensor([0])) + 1)


# The network's gradients and the optimizer are seen as well.
@pytest.mark.parametrize(
    ("lacking", "parameters"),
    [("_fused_adam_", {}), ("_fft_r2c", {"workers": 2}), ("max_pool2d_with_indices_backward", {"preset": "paper"})],
)
def test_mps_is_refused_in_a_line_that_names_the_operation(mac, monkeypatch, lacking, parameters):
    set_mps_table(monkeypatch, lambda name: name != f"aten::{lacking}")
    with pytest.raises(InputError, match=f"^device=mps lacks {lacking} in torch .*device=cpu.*$"):
        denoise(CUBE, device="mps", **parameters)


@pytest.mark.parametrize("fallback", ["0", "1"])
def test_mps_is_taken_if_nothing_is_lacking_or_torch_may_fall_back(mac, monkeypatch, fallback):
    set_mps_table(monkeypatch, lambda name: fallback == "0")
    monkeypatch.setenv("PYTORCH_ENABLE_MPS_FALLBACK", fallback)
    assert SerialRunner(resolve({"device": "mps", "preset": "fast"})[0], axes=2).description == "on mps"


def test_an_operation_that_the_trial_missed_is_named_too(monkeypatch):
    def lacking(*_):
        raise NotImplementedError("The operator 'aten::nanmedian.dim_values' is not currently implemented for the MPS device. If")

    monkeypatch.setattr(pipeline, "denoise", lacking)
    with pytest.raises(InputError, match=re.escape("device=mps lacks nanmedian.dim_values in torch")):
        denoise(CUBE)


@pytest.mark.skipif(not (torch.version.cuda or torch.version.hip), reason="this torch is built for no GPU")
def test_a_gpu_denoises_as_well_as_the_cpu(environment_with_gpus):
    clean = clean_section((128, 128))
    noisy = with_noise(clean)
    done = subprocess.run([*COMMAND, "device=cuda"], input=packed(noisy), capture_output=True, env=environment_with_gpus)
    if b"is not on this machine" in done.stderr:
        pytest.skip("there is no GPU")
    assert done.returncode == 0, done.stderr
    assert gain(read_rsf(done.stdout)[0], noisy, clean) == pytest.approx(gain(denoise(noisy), noisy, clean), abs=0.5)
