"""Whether torch has the method's operations on Apple's GPUs (MPS), where each release adds some."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ..messages.errors import InputError

_FALLBACK = "PYTORCH_ENABLE_MPS_FALLBACK"
_SERVING_MPS = ("MPS", "CompositeExplicitAutograd", "CompositeImplicitAutograd")


class _Recorder(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.operations: set[str] = set()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.operations.add(func.name())
        return func(*args, **(kwargs or {}))


def has_kernel(operation: str, key: str) -> bool:
    """Look in the table by which torch dispatches."""
    return torch._C._dispatch_has_kernel_for_dispatch_key(operation, key)


def check_operations_of(work: Callable[[], object]) -> None:
    """Run `work` on the CPU, and refuse MPS unless it has every operation that was used."""
    if os.environ.get(_FALLBACK, "0") != "0":
        return
    with _Recorder() as recorder:
        work()
    # One that has no kernel for the CPU either is made of other operations.
    needed = (name for name in recorder.operations if has_kernel(name, "CPU"))
    if missing := [name for name in needed if not any(has_kernel(name, key) for key in _SERVING_MPS)]:
        raise _refusal(missing)


@contextmanager
def missing_operation_named() -> Iterator[None]:
    """For what a trial can't see: an operation inside another, or one that only some data need."""
    try:
        yield
    except NotImplementedError as error:
        if named := re.search(r"operator '(.+?)' is not current\w* implemented for the MPS device", str(error)):
            raise _refusal([named[1]]) from None
        raise


def _refusal(operations: Iterable[str]) -> InputError:
    names = ", ".join(sorted(name.removeprefix("aten::") for name in operations))
    return InputError(f"device=mps lacks {names} in torch {torch.__version__}: use device=cpu, or set {_FALLBACK}=1")
