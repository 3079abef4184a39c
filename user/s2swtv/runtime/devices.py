"""Using a device: choosing one that works, its precision, what to do when it fails, and moving tensors to it."""

import gc
import os
import re
import shutil
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import TypeVar

import torch
from torch import Tensor, nn

from .lanes import served
from .messages import DataWarning, InputError, first_line, is_out_of_memory
from .self_test import BFLOAT16, NEEDED, fault_in

Result = TypeVar("Result")
Network = TypeVar("Network", bound=nn.Module)
HOST = torch.device("cpu")
CPU_BATCH, GPU_BATCH = 1 << 18, 1 << 24  # 1 MiB of floats, for a core's cache; 64 MiB, to outweigh a launch
BATCH_BYTES = 4096  # of a GPU's memory, for each sample of a batch: block matching needs up to half of that
_SHRINKING = 8  # a design limit: two repetitions then lead from a GPU's batch to a CPU's
_GET_CUDA = "install a build with CUDA, as https://pytorch.org/get-started/locally/ says"
# Only torch's own allocator has a class for a lack of memory. These are the libraries' words for having no room to work in.
_SHORTAGE = re.compile(
    r"out of memory|(CU|HIP)\w+_(ALLOC_FAILED|ALLOCATION_FAILED|NOT_INITIALIZED|INTERNAL_ERROR)"
    r"|unable to find an engine|Unable to find a valid cuDNN algorithm"
)
_working: set[torch.device] = set()  # only a success is kept, so a GPU that was busy is tried again
_gpu_batches: dict[torch.device, int] = {}


class _Stacked(threading.local):
    count = 1  # of the pieces of work that each operation of this thread now stands for


STACKED = _Stacked()


def choose_device(name: str) -> torch.device:
    """`auto` takes the first CUDA GPU that works, or else the CPU, with a warning if there was a GPU."""
    device, complaint = find_device(name)
    if complaint:
        warnings.warn(complaint, DataWarning, stacklevel=2)
    return device


def find_device(name: str, turn: int = 0) -> tuple[torch.device, str | None]:
    """The device, and why it is the CPU if `auto` found GPUs and none that works. Processes take the GPUs by their `turn`."""
    count = torch.cuda.device_count()
    if name != "auto":
        check_present(name)
        device = torch.device("cuda", turn % count) if name == "cuda" and turn else torch.device(name)
        if device.type == "cuda" and (fault := _fault_of(device)):
            raise InputError(f"device={name} doesn't work with torch {torch.__version__}: {fault}")
        return device, None
    if _is_built_without_cuda() and shutil.which("nvidia-smi") and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1"):
        return HOST, f"using the CPU, since torch {torch.__version__} is built without CUDA: {_GET_CUDA}, or give device=cpu"
    # MPS is left out because the method has never been run on it.
    complaint = None
    for index in range(turn, turn + count):
        device = torch.device("cuda", index % count)
        if not (fault := _fault_of(device)):
            return device, None
        complaint = complaint or f"using the CPU, since the GPU doesn't work with torch {torch.__version__}: {fault}"
    return HOST, complaint


def _is_built_without_cuda() -> bool:
    return not (torch.cuda.device_count() or torch.backends.cuda.is_built())


def check_present(name: str) -> None:
    """Unlike the self-test, this takes none of a GPU's memory."""
    if name in ("auto", "cpu"):
        return
    if name.startswith("cuda") and _is_built_without_cuda():
        cause = f"torch {torch.__version__} can't see it, being built without CUDA"
        raise InputError(f"device={name} is not on this machine, or {cause}: {_GET_CUDA}")
    present = ["cpu", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    present += ["mps"] if torch.backends.mps.is_available() else []
    if ("cuda:0" if name == "cuda" else name) not in present:
        raise InputError(f"device={name} is not on this machine, which has: {', '.join(present)}")


def _fault_of(device: torch.device) -> str | None:
    """torch also counts GPUs whose driver or design is too old for it, so only a computation tells."""
    if device not in _working and (fault := fault_in(NEEDED, device)):
        return fault
    _working.add(device)
    return None


def _numbered(device: torch.device) -> torch.device:
    """As its tensors name it."""
    return device if device.type == "cpu" or device.index is not None else torch.empty(0, device=device).device


def whole_batch(device: torch.device) -> int:
    """How many values one operation should take in all."""
    if device.type != "cuda":
        return CPU_BATCH
    if (device := _numbered(device)) not in _gpu_batches:
        _gpu_batches[device] = min(torch.cuda.get_device_properties(device).total_memory // BATCH_BYTES, GPU_BATCH)
    return _gpu_batches[device]


def batch_samples(device: torch.device) -> int:
    """The same, of each piece of work that it stands for."""
    return whole_batch(device) // STACKED.count


def _shrink_batches(device: torch.device) -> bool:
    """For the rest of the process, unless they are as small as a CPU's already."""
    device = _numbered(device)
    if can_shrink := batch_samples(device) > CPU_BATCH:
        _gpu_batches[device] = batch_samples(device) // _SHRINKING
    return can_shrink


@cache
def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies bfloat16 itself, and rightly. Emulation is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8 and not fault_in(BFLOAT16, device)
    probes = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return device.type == "cpu" and any(getattr(torch.cpu, probe, bool)() for probe in probes)


def quickest_type(device: torch.device) -> torch.dtype:
    return torch.bfloat16 if has_bfloat16(device) else torch.float32


def mixed_precision(device: torch.device) -> AbstractContextManager[object]:
    return torch.autocast(device.type, torch.bfloat16) if has_bfloat16(device) else nullcontext()


@contextmanager
def missing_operation_named() -> Iterator[None]:
    """For Apple's GPUs (MPS), where each release of torch adds some of the operations that were missing."""
    try:
        yield
    except (RuntimeError, TypeError) as error:
        if named := re.search(r"operator '(?:aten::)?(.+?)' is not current\w* implemented for the MPS device", str(error)):
            advice = "use device=cpu, or set PYTORCH_ENABLE_MPS_FALLBACK=1"
            raise InputError(f"device=mps lacks {named[1]} in torch {torch.__version__}: {advice}") from None
        if re.search(r"\bMPS\b", str(error)):  # an operation that is there, but not for this type or size
            raise InputError(f"device=mps fails in torch {torch.__version__} ({first_line(error)}): use device=cpu") from None
        raise


def _release(device: torch.device) -> None:
    """The libraries allocate for themselves, and can't use what torch keeps for later."""
    gc.collect()
    if torch.cuda.is_initialized():
        torch.backends.cuda.cufft_plan_cache[device.index or 0].clear()
        torch.cuda.empty_cache()


def within_memory(work: Callable[[], Result], device: torch.device, what: str) -> Result:
    """Repeat `work` with smaller batches for as long as the device's memory runs out."""
    while True:
        try:
            return work()
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise MemoryError from None
            is_certain = isinstance(error, torch.OutOfMemoryError)
            if not (is_certain or _SHORTAGE.search(str(error))):
                raise
            if not _shrink_batches(device):
                cause = "" if is_certain else f" ({first_line(error)})"
                raise InputError(f"the GPU ran out of memory on {what}{cause}: try device=cpu") from None
        _release(device)  # only now has the error let go of the tensors


def _transfer(device: torch.device, lists: list[list[Tensor]]) -> list[list[Tensor]]:
    flat = [each.flatten() for given in lists for each in given]
    pieces = iter((torch.cat(flat) if len(flat) > 1 else flat[0]).to(device).split([len(each) for each in flat]))
    # Copies, so that each is aligned as a GPU's kernels like it.
    return [[next(pieces).view(each.shape).to(each.dtype, copy=device != HOST) for each in given] for given in lists]


def moved(tensors: Iterable[Tensor], device: torch.device) -> list[Tensor]:
    """In one transfer with those of other lanes, since each waits for the GPU. They must share a device, and fit one type."""
    given = list(tensors)
    if given[0].device.type == device.type:
        return given
    return served((moved, device, *(each.dtype for each in given)), partial(_transfer, device), given)


def read(value: Tensor) -> float:
    """A number or a flag from any device."""
    return float(moved([value], HOST)[0])


def for_solvers(matrices: Tensor) -> Tensor:
    """MPS has no complex Cholesky factors or triangular solves, and no eigenvectors, so the host takes those."""
    return matrices.cpu() if matrices.device.type == "mps" else matrices


def placed(network: Network, device: torch.device) -> Network:
    """From the host. No other lane has a turn meanwhile, so this may fill a cache or hold a lock."""
    if device != HOST:
        weights = list(network.parameters())
        for weight, values in zip(weights, _transfer(device, [[each.data for each in weights]])[0], strict=True):
            weight.data = values
    return network
