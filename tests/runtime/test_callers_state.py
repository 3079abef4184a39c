"""`denoise` within a program that has set torch up for its own work."""

import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest
import torch

from helpers import QUICK, clean_cube, noisy_cube, with_noise
from s2swtv import InputError, denoise
from s2swtv.runtime import devices
from s2swtv.runtime.defaults import default_state

SLICES = noisy_cube((2, 20, 32))
HAS_TREE = hasattr(torch.backends, "fp32_precision")


@contextmanager
def setting(change, value, usual):
    change(value)
    try:
        yield
    finally:
        change(usual)


def attribute(owner, name, value):
    return setting(lambda new: setattr(owner, name, new), value, getattr(owner, name))


STATES = {
    "inference": torch.inference_mode,
    "no_grad": torch.no_grad,
    "autocast": lambda: torch.autocast("cpu"),
    "float64": lambda: setting(torch.set_default_dtype, torch.float64, torch.float32),
    "device": lambda: torch.device("meta"),
    "default device": lambda: setting(torch.set_default_device, "meta", None),
    "matmul": lambda: setting(torch.set_float32_matmul_precision, "medium", "highest"),
    "no mkldnn": lambda: attribute(torch.backends.mkldnn, "enabled", False),
    "anomalies": lambda: setting(torch.set_anomaly_enabled, True, False),
    "deterministic": lambda: setting(torch.use_deterministic_algorithms, True, False),
    "denormals": lambda: setting(torch.set_flush_denormal, True, False),
    "numpy": lambda: np.errstate(all="raise"),
}
if HAS_TREE:
    STATES["all precision"] = lambda: attribute(torch.backends, "fp32_precision", "tf32")
    STATES["conv precision"] = lambda: attribute(torch.backends.mkldnn.conv, "fp32_precision", "bf16")


def state():
    backends, precision = torch.backends, None
    with suppress(RuntimeError):  # where only the tree is set
        precision = torch.get_float32_matmul_precision()
    tree = (backends, backends.cuda.matmul, backends.mkldnn.matmul, backends.mkldnn.conv) if HAS_TREE else ()
    return (
        (
            torch.is_inference_mode_enabled(),
            torch.is_grad_enabled(),
            torch.is_autocast_enabled("cpu"),
            torch.is_anomaly_enabled(),
        ),
        (torch.is_autocast_cache_enabled(), torch.empty(0).dtype, torch.empty(0).device, torch.get_num_threads()),
        (
            precision,
            [each.fp32_precision for each in tree],
            backends.mkldnn.enabled,
            torch.are_deterministic_algorithms_enabled(),
        ),
        (torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), np.random.get_state()[2], random.getstate()),
        (np.geterr(), sys.float_info.min / 2 == 0),
    )


@pytest.fixture(scope="module")
def plain():
    return denoise(SLICES, **QUICK)


@pytest.mark.parametrize("name", STATES)
def test_the_callers_state_changes_no_byte_and_is_left_as_it_was(name, plain):
    with STATES[name]():
        before = state()
        assert np.array_equal(denoise(SLICES, **QUICK), plain) and state() == before
        with pytest.raises(InputError):
            denoise(SLICES, load="gone.npz")
        assert state() == before


def test_training_in_bfloat16_sees_its_own_steps_within_the_callers_autocast(monkeypatch):
    monkeypatch.setattr(devices, "has_bfloat16", lambda device: True)
    with torch.autocast("cpu"):
        within = denoise(SLICES[0], **QUICK | {"niter": 4})
    assert np.array_equal(within, denoise(SLICES[0], **QUICK | {"niter": 4}))
    assert not np.array_equal(within, denoise(SLICES[0], **QUICK | {"niter": 3}))


def test_threads_of_ours_and_random_weights_are_shielded_too():
    cube, brief = with_noise(clean_cube((58, 8, 16))), {"preset": "fast", "dims": 3, "niter": 1, "niter2": 1, "threads": 2}
    cases = [(cube, brief), (SLICES[0], QUICK | {"load": "none"})]
    with ExitStack() as states:
        for name in ("float64", "device", "matmul", "autocast", "inference"):
            states.enter_context(STATES[name]())
        before, outputs = state(), [denoise(data, **parameters) for data, parameters in cases]
        assert state() == before
    assert all(np.array_equal(output, denoise(data, **each)) for output, (data, each) in zip(outputs, cases, strict=True))


def test_the_settings_come_back_when_the_last_of_two_threads_is_done():
    has_entered, may_leave = threading.Event(), threading.Event()

    def later():
        with default_state():
            has_entered.set()
            may_leave.wait()
            return torch.get_default_dtype()

    with STATES["float64"](), ThreadPoolExecutor(1) as pool:
        with default_state():
            seen = pool.submit(later)
            has_entered.wait()
        may_leave.set()
        assert (seen.result(), torch.get_default_dtype()) == (torch.float32, torch.float64)


@pytest.mark.long
def test_a_first_call_leaves_nothing_of_that_state_in_modules_or_caches(plain):
    np.save("in.npy", SLICES)
    script = f"""
import numpy as np, s2swtv, torch
torch.set_default_dtype(torch.float64)
with torch.inference_mode(), torch.autocast("cpu"), torch.device("meta"):
    first = s2swtv.denoise(np.load("in.npy"), **{QUICK})
torch.set_default_dtype(torch.float32)
np.save("out.npy", [first, s2swtv.denoise(np.load("in.npy"), **{QUICK})])
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert np.array_equal(np.load("out.npy"), [plain, plain])


def test_a_gpu_would_convolve_in_full_precision_and_the_callers_choice_comes_back():
    def rounds():
        return torch.backends.cudnn.conv.fp32_precision == "tf32" if HAS_TREE else torch.backends.cudnn.allow_tf32

    with default_state():
        assert not rounds()
    assert rounds() and torch.backends.cudnn.allow_tf32


def test_cudnn_is_not_benchmarked_during_a_run_and_its_older_switch_can_be_read(monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    with default_state():
        assert not torch.backends.cudnn.benchmark and not torch.backends.cudnn.allow_tf32
    assert torch.backends.cudnn.benchmark and torch.backends.cudnn.allow_tf32
