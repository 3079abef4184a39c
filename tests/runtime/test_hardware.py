"""The choice of device. Only the last test needs a GPU: the others put stand-ins in torch's place."""

import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from helpers import COMMAND, QUICK, clean_section, gain, noisy_cube, packed, read_rsf, with_noise
from pretended_gpu import GPU, pretended_gpu
from s2swtv import DataWarning, InputError, denoise
from s2swtv.method import pipeline
from s2swtv.runtime import devices as hardware
from s2swtv.runtime.parallel import team_of, threads
from s2swtv.runtime.parameters import resolve
from s2swtv.survey.runners import SerialRunner

CUBE = noisy_cube()
TOO_OLD = "CUDA error: no kernel image is available for execution on the device"


@pytest.fixture
def gpus(monkeypatch):
    """Sets how many GPUs torch counts, and which of them compute."""

    def install(count, working=()):
        to = torch.Tensor.to

        def to_a_gpu(values, *where, **options):
            if not (where and isinstance(where[0], torch.device) and where[0].type == "cuda"):
                return to(values, *where, **options)
            if (where[0].index or 0) not in working:
                warnings.warn("Found GPU0 which is of cuda capability 3.5", stacklevel=2)
                raise RuntimeError(f"{TOO_OLD}\nCUDA kernel errors might be asynchronously reported")
            return values

        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
        monkeypatch.setattr(torch.Tensor, "to", to_a_gpu)
        monkeypatch.setattr(hardware, "_working", set())

    return install


@pytest.fixture
def mac(monkeypatch):
    """Its GPU is the CPU."""
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(pipeline, "choose_device", lambda name: hardware.HOST)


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


@pytest.mark.parametrize(
    ("owner", "name", "part"),
    [
        (torch, "exp", "complex arithmetic"),
        (torch.fft, "rfftn", "FFTs"),
        (torch.linalg, "eigh", "linear algebra"),
        (torch.nn.functional, "conv3d", "convolutions"),
    ],
)
def test_a_gpu_that_miscalculates_anything_is_not_used(monkeypatch, owner, name, part):
    right = getattr(owner, name)
    with pretended_gpu():
        hardware._working.clear()
        assert hardware.find_device("auto") == (GPU, None)
        hardware._working.clear()
        monkeypatch.setattr(owner, name, lambda given, *rest, **more: right(given * (1 + (given.device == GPU)), *rest, **more))
        device, complaint = hardware.find_device("auto")
    assert device == hardware.HOST and complaint.endswith(f"a self-test of {part} gave a wrong result")


def test_a_gpu_whose_bfloat16_fails_works_in_float32(monkeypatch):
    with pretended_gpu(), monkeypatch.context() as newer:
        newer.setattr(torch.cuda, "get_device_capability", lambda device: (8, 0))
        assert hardware.has_bfloat16.__wrapped__(GPU)
        newer.setattr(torch.Tensor, "bfloat16", lambda values: values * torch.nan)
        assert not hardware.has_bfloat16.__wrapped__(GPU)


def test_a_torch_without_cuda_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: False)
    with pytest.raises(InputError, match="built without CUDA: install a build with CUDA"):
        denoise(CUBE, device="cuda")
    monkeypatch.setattr(hardware.shutil, "which", lambda program: f"/usr/bin/{program}")
    assert hardware.find_device("auto") == (hardware.HOST, None)  # the tests hide all GPUs
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    with pytest.warns(DataWarning, match="^using the CPU, since torch .* is built without CUDA") as said:
        denoise(CUBE[:2], **QUICK)
    assert len(said) == 1


@pytest.mark.parametrize(
    "shortage",
    [
        torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2 GiB"),
        RuntimeError("cuFFT error: CUFFT_INTERNAL_ERROR"),
        RuntimeError("GET was unable to find an engine to execute this computation"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`\nmore"),
    ],
)
def test_smaller_batches_are_tried_before_a_lack_of_memory_is_named(method, monkeypatch, shortage):
    tried = []

    def needing_room(*given):
        tried.append(hardware.batch_samples(GPU))
        if tried[-1] > room:
            raise shortage
        return method(*given)

    monkeypatch.setattr("s2swtv.survey.run.method_for", lambda settings: needing_room)
    with pretended_gpu():
        room = 1 << 22
        denoise(CUBE[:2], dims=2, device="cuda")
        room = 0
        with pytest.raises(InputError, match=r"^the GPU ran out of memory on slice 1.*: try device=cpu$"):
            denoise(CUBE[0])
    assert tried == [1 << 24, 1 << 21, 1 << 21, 1 << 21, 1 << 18]


@pytest.mark.parametrize(
    ("name", "working", "chosen"), [("auto", {0, 1}, "0101"), ("cuda", {0, 1}, "0101"), ("auto", {0}, "0000")]
)
def test_processes_take_the_gpus_in_turn(gpus, name, working, chosen):
    gpus(2, working)
    assert "".join(str(hardware.find_device(name, turn)[0].index or 0) for turn in range(4)) == chosen


LACKING = NotImplementedError("The operator 'aten::_fft_r2c' is not currently implemented for the MPS device. If you want")


@pytest.mark.parametrize(
    ("error", "parameters", "said"),
    [
        (LACKING, {}, "lacks _fft_r2c in torch .*device=cpu, or set PYTORCH_ENABLE_MPS_FALLBACK=1"),
        (LACKING, {"workers": 2}, "lacks _fft_r2c in torch .*"),
        (TypeError("Trying to convert ComplexFloat to the MPS backend\nmore"), {}, "fails .*ComplexFloat.*use device=cpu"),
    ],
)
def test_mps_is_refused_before_any_output_in_a_line_that_names_the_cause(mac, monkeypatch, tmp_path, error, parameters, said):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr(torch.fft, "rfftn", failing)
    with pytest.raises(InputError, match=f"^device=mps {said}$"):
        denoise(CUBE, device="mps", checkpoint="state", **parameters)
    assert not (tmp_path / "state").exists()


def test_the_trial_of_mps_reaches_the_filter_of_trace_noise(mac, monkeypatch):
    def failing(*_, **__):
        raise LACKING

    monkeypatch.setattr(torch, "cholesky_solve", failing)
    with pytest.raises(InputError, match="device=mps lacks"):
        SerialRunner(resolve({"device": "mps", "preset": "fast"})[0], axes=2)


def test_mps_is_taken_if_a_small_block_can_be_denoised(mac):
    assert SerialRunner(resolve({"device": "mps", "preset": "fast"})[0], axes=2).description == "on mps"


@pytest.mark.skipif(not (torch.version.cuda or torch.version.hip), reason="this torch is built for no GPU")
def test_a_gpu_denoises_as_well_as_the_cpu(environment_with_gpus):
    clean = clean_section((128, 128))
    noisy = with_noise(clean)
    done = subprocess.run([*COMMAND, "device=cuda"], input=packed(noisy), capture_output=True, env=environment_with_gpus)
    if b"is not on this machine" in done.stderr:
        pytest.skip("there is no GPU")
    assert done.returncode == 0, done.stderr
    assert gain(read_rsf(done.stdout)[0], noisy, clean) == pytest.approx(gain(denoise(noisy), noisy, clean), abs=0.5)


def test_a_team_has_its_share_of_the_cores_and_later_threads_have_all():
    with threads(4), team_of(2, 2) as team, ThreadPoolExecutor(1) as later:
        assert {team.submit(torch.get_num_threads).result() for _ in range(6)} == {2}
        assert later.submit(torch.get_num_threads).result() == torch.get_num_threads() == 4
