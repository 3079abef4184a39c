"""What a GPU would pay for, counted on a CPU with a GPU's batches."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from ...api import denoise
from ...hardware import devices as hardware
from .cases import Row, clean_cube, with_noise

# These give the host a value, or a size that depends on values.
READ_BACK = {"item", "tolist", "cpu", "equal", "nonzero", "__bool__", "__float__", "__int__", "__index__", "_linalg_check_errors"}


class _Operations(TorchDispatchMode):
    """Views launch nothing."""

    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.counts["operations"] += not func.is_view
        return func(*args, **kwargs or {})


class _Transfers(TorchFunctionMode):
    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, given = func.__name__, [*args, *(kwargs or {}).values()]
        indices = (args[1] if isinstance(args[1], tuple) else [args[1]]) if name in ("__getitem__", "__setitem__") else []
        is_masked = any(getattr(index, "dtype", None) == torch.bool for index in indices)
        self.counts["synchronisations"] += name in READ_BACK or is_masked
        is_sent = name in ("to", "tensor", "as_tensor") and any(isinstance(each, torch.device) for each in given)
        self.counts["copies"] += is_sent or name == "new_tensor"
        return func(*args, **kwargs or {})


def launches(files: list[Path]) -> Iterator[Row]:
    """For each million samples. Copies are those from the host."""
    kinds, cube = ("operations", "copies", "synchronisations"), with_noise(clean_cube(files, (48, 160, 256)))
    yield "Data", *(kind.capitalize() for kind in kinds)
    for noisy in (cube, cube[0]):
        counts = Counter[str]()
        with patch.object(hardware, "CPU_BATCH", hardware.GPU_BATCH), _Transfers(counts), _Operations(counts):
            # The likeness of slices is measured on the host anyway.
            denoise(noisy, device="cpu", threads=1, dims=noisy.ndim)
        yield "x".join(map(str, noisy.shape)), *(round(counts[kind] * 1e6 / noisy.size) for kind in kinds)
