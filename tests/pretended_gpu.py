"""A GPU that is only pretended, to test and count without one.

Tensors stay on the CPU, but the memory of those that were sent to `cuda` is marked, and so is all that is made from them.
What CUDA would refuse then raises, and what would make it wait is counted. Kernels, speed and memory are not imitated.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from s2swtv.runtime import batches, devices
from s2swtv.runtime.devices import HOST
from s2swtv.survey import runners

GPU = torch.device("cuda", 0)
MOST_REFLECTED = 65535  # rows: the largest grid of CUDA's second and third axis, which torch 2.4 to 2.9 pad them along
# These give the host a value, a size that depends on values, or a solver's status.
READ_BACK = {"item", "tolist", "equal", "allclose", "__bool__", "__float__", "__int__", "__index__", "__contains__"}
READ_BACK |= {"nonzero", "argwhere", "masked_select", "unique", "unique_consecutive", "bincount", "repeat_interleave"}
READ_BACK |= {f"linalg_{name}" for name in ("eigh", "eigvalsh", "svd", "solve", "inv", "cholesky", "lstsq", "pinv")}
NOT_COMPUTING = {"__set__", "_parse_to", "device", "__len__", "numel", "dim", "size"}
SHAPED_BY_SECOND = {"view_as", "expand_as", "reshape_as", "_has_compatible_shallow_copy_type"}


class _Generator(torch.Generator):
    is_on_gpu = False

    def __new__(cls, device: Any = "cpu") -> "_Generator":
        return super().__new__(cls)

    def __init__(self, device: Any = "cpu") -> None:
        self.is_on_gpu = _names_gpu(device)


def _names_gpu(value: object) -> bool:
    return isinstance(value, (torch.device, str)) and str(value).startswith("cuda")


def _leaves(value: Any) -> list[Any]:
    return [leaf for each in value for leaf in _leaves(each)] if isinstance(value, (tuple, list)) else [value]


def _memory_of(tensor: Tensor) -> torch.UntypedStorage:
    """A row of a batch has that of its stack."""
    return torch.func.debug_unwrap(tensor).untyped_storage()


def _is_on_gpu(tensor: Tensor) -> bool:
    return hasattr(_memory_of(tensor), "is_on_gpu")


def _is_hermitian(name: str, spectra: Tensor, *args: Any, **kwargs: Any) -> bool:
    """Then each trace is real at zero frequency and at Nyquist's."""
    waves = getattr(torch.fft, name.removeprefix("fft_"))(spectra, *args, **kwargs)
    axes = (
        1
        if name == "fft_irfft"
        else 2
        if name == "fft_irfft2"
        else len(args[1] if len(args) > 1 else kwargs.get("dim", spectra.shape))
    )
    ends = spectra[..., :: waves.shape[-1] // 2] if waves.shape[-1] % 2 == 0 else spectra[..., :1]
    ends = torch.fft.ifftn(ends, dim=tuple(range(-axes, -1))) if axes > 1 else ends
    return not ends.is_complex() or bool(torch.func.debug_unwrap(ends.imag.abs().max() <= 1e-4 * spectra.abs().max()).all())


class PretendedGpu(TorchFunctionMode):
    """`counts` has the "copies" from the host and the "synchronisations"."""

    def __init__(self) -> None:
        super().__init__()
        self.counts = Counter[str]()

    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = func.__name__, kwargs or {}
        if name == "__get__" and func.__self__.__name__ == "device":  # type: ignore[attr-defined]
            return GPU if _is_on_gpu(args[0]) else func(*args)
        if name in NOT_COMPUTING or (name == "__get__" and not isinstance(func(*args), Tensor)):
            return func(*args, **kwargs)
        given = _leaves([args[:1] if name in SHAPED_BY_SECOND else args, *kwargs.values()])
        tensors, is_named = [each for each in given if isinstance(each, Tensor)], any(map(_names_gpu, given))
        if not is_named and not any(map(_is_on_gpu, tensors)):
            self._check_generator(name, kwargs, False)
            return func(*args, **kwargs)
        goes_to_gpu = is_named or not (name == "cpu" or any(each == HOST for each in given if isinstance(each, torch.device)))
        if name in ("to", "copy_") and len(tensors) == 2:
            goes_to_gpu = _is_on_gpu(tensors[name == "to"])
        kwargs = {key: HOST if _names_gpu(each) else each for key, each in kwargs.items()}
        args = [HOST if _names_gpu(each) else each for each in args]
        if name in ("to", "cpu", "copy_", "tensor", "as_tensor", "new_tensor"):
            result = self._moved(name, func(*args, **kwargs), args[name in ("copy_", "new_tensor")], goes_to_gpu)
        else:
            self._check(name, args, kwargs, tensors)
            result = func(*args, **kwargs)
        for each in _leaves(result) if goes_to_gpu else ():
            if isinstance(each, Tensor):
                _memory_of(each).is_on_gpu = True  # type: ignore[attr-defined]
        return result

    def count(self, kind: str) -> None:
        self.counts[kind] += 1

    def _moved(self, name: str, result: Tensor, source: object, goes_to_gpu: bool) -> Tensor:
        if (isinstance(source, Tensor) and _is_on_gpu(source)) == goes_to_gpu:
            return result
        self.count("copies" if goes_to_gpu else "synchronisations")
        return result if name == "copy_" else result.clone()

    def _check_generator(self, name: str, kwargs: dict[str, Any], is_on_gpu: bool) -> None:
        if kwargs.get("generator") and getattr(kwargs["generator"], "is_on_gpu", False) != is_on_gpu:
            raise RuntimeError(f"{name} was given a generator of another device")

    def _check(self, name: str, args: list[Any], kwargs: dict[str, Any], tensors: list[Tensor]) -> None:
        self._check_generator(name, kwargs, True)
        if name in ("numpy", "__array__"):
            raise TypeError("NumPy can't read a tensor on the GPU")
        if name.startswith("fft_irfft") and not _is_hermitian(name, *args, **kwargs):
            raise RuntimeError("cuFFT leaves the result undefined on a GPU, unless the spectrum is Hermitian")
        if name == "take":
            raise RuntimeError("an Apple GPU has no take")
        if name == "pad" and "reflect" in (*args[2:], kwargs.get("mode")):
            if math.prod(args[0].shape[: -(len(args[1]) // 2)]) > MOST_REFLECTED:
                raise RuntimeError("CUDA error: invalid configuration argument")
        elif name in ("__getitem__", "__setitem__") and _is_on_gpu(args[0]):
            self._count_indices(args[1] if isinstance(args[1], tuple) else (args[1],))
            tensors = [each for each in args[2:] if isinstance(each, Tensor)]
        elif name in READ_BACK or (name == "where" and len(args) == 1):
            self.count("synchronisations")
        if not all(map(_is_on_gpu, tensors)):  # CUDA lets a single number stay on the host, but only in some operations
            raise RuntimeError(f"{name} expected all tensors to be on the same device")

    def _count_indices(self, indices: tuple[Any, ...]) -> None:
        for index in indices:
            if isinstance(index, list) or (isinstance(index, Tensor) and index.ndim and not _is_on_gpu(index)):
                self.count("copies")
            for each in (index.start, index.stop) if isinstance(index, slice) else (index,):
                if isinstance(each, Tensor) and _is_on_gpu(each) and (each.dtype == torch.bool or not each.ndim):
                    self.count("synchronisations")


def _within(gpu: PretendedGpu, function: Callable[..., Any], *arguments: Any) -> Any:
    with gpu:
        return function(*arguments)


@contextmanager
def pretended_gpu() -> Iterator[PretendedGpu]:
    """Within this, the machine has one GPU, which has passed the trial, and has no bfloat16."""
    with ExitStack() as undo:
        gpu = undo.enter_context(PretendedGpu())
        undo.enter_context(patch.object(torch.cuda, "device_count", lambda: 1))
        undo.enter_context(patch.object(torch, "Generator", _Generator))
        undo.enter_context(patch.object(torch.cuda, "get_device_capability", lambda device: (7, 0)))
        undo.enter_context(patch.object(devices, "_working", {GPU, torch.device("cuda")}))
        undo.enter_context(patch.object(devices, "_gpu_batches", {GPU: devices.GPU_BATCH}))
        # torch leaves a mode while it looks into a stack.
        undo.enter_context(patch.object(batches._Whole, "forward", partial(_within, gpu, batches._Whole.forward)))
        # Each thread has modes of its own.
        undo.enter_context(patch.object(runners, "team_of", lambda *_: ThreadPoolExecutor(1, initializer=gpu.__enter__)))
        yield gpu
