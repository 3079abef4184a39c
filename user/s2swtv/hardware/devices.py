"""Which device runs the network, and in what precision."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cache

import torch
import torch.nn.functional as F

from ..messages.errors import DataWarning, InputError

CPU_BATCH, GPU_BATCH = 1 << 18, 1 << 24  # 1 MiB of floats, for a core's cache; 64 MiB, to outweigh a launch and fit any GPU


def choose_device(name: str) -> torch.device:
    """`auto` takes the first CUDA GPU that works, or else the CPU, with a warning if there was a GPU."""
    device, complaint = find_device(name)
    if complaint:
        warnings.warn(complaint, DataWarning, stacklevel=2)
    return device


def find_device(name: str) -> tuple[torch.device, str | None]:
    """The device, and why it is the CPU if `auto` found GPUs and none that works."""
    if name != "auto":
        check_present(name)
        device = torch.device(name)
        if device.type == "cuda" and (fault := _fault_of(device)):
            raise InputError(f"device={name} doesn't work with torch {torch.__version__}: {fault}")
        return device, None
    # MPS is left out because the method has never been run on it.
    complaint = None
    for index in range(torch.cuda.device_count()):
        device = torch.device("cuda", index)
        if not (fault := _fault_of(device)):
            return device, None
        complaint = complaint or f"using the CPU, since the GPU doesn't work with torch {torch.__version__}: {fault}"
    return torch.device("cpu"), complaint


def check_present(name: str) -> None:
    """Unlike a trial, this takes none of a GPU's memory."""
    if name in ("auto", "cpu"):
        return
    present = ["cpu", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    present += ["mps"] if torch.backends.mps.is_available() else []
    if ("cuda:0" if name == "cuda" else name) not in present:
        raise InputError(f"device={name} is not on this machine, which has: {', '.join(present)}")


def _fault_of(device: torch.device) -> str | None:
    """torch also counts GPUs whose driver or design is too old for it, so only a computation tells."""
    try:
        _try_out(device)
    except Exception as error:  # torch raises many kinds while it starts CUDA
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None


@cache  # keeps only a success, so a GPU that was busy is tried again
def _try_out(device: torch.device) -> None:
    """Use torch's own kernels and the libraries for convolutions, products and FFTs, each of which can fail alone."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torch gives the same cause in many lines
        ones = torch.ones(1, 1, 4, 4, dtype=torch.float32, device=device)
        total = torch.fft.rfft(F.conv2d(ones @ ones, ones[..., :3, :3])).real.sum().item()
    if not abs(total - 144) < 1:  # 2x2 sums of nine 4s
        raise ArithmeticError(f"a trial sum came to {total}, not 144")


def batch_samples(device: torch.device) -> int:
    """How many values one operation should take."""
    return CPU_BATCH if device.type == "cpu" else GPU_BATCH


@cache
def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies bfloat16 itself. Emulation is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_available() and torch.cuda.get_device_capability(device)[0] >= 8
    probes = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return device.type == "cpu" and any(getattr(torch.cpu, probe, bool)() for probe in probes)


def mixed_precision(device: torch.device) -> AbstractContextManager[object]:
    return torch.autocast(device.type, torch.bfloat16) if has_bfloat16(device) else nullcontext()
