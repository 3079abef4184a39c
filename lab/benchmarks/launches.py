"""What a GPU would pay for, counted on a pretended one."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

from torch.utils._python_dispatch import TorchDispatchMode

from s2swtv.api import denoise
from s2swtv.survey.runners import SerialRunner
from tests.pretended_gpu import pretended_gpu

from .cases import Row, clean_cube, with_noise


class _Operations(TorchDispatchMode):
    """Views launch nothing."""

    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.counts["operations"] += not func.is_view
        return func(*args, **kwargs or {})


def launches(files: list[Path]) -> Iterator[Row]:
    """For each million samples. Operations include the host's, and copies are those from the host.

    The first run also sends the small networks and the tables, which then stay on the device. The self-test is not counted.
    """
    kinds, cube = ("operations", "copies", "synchronisations"), with_noise(clean_cube(files, (64, 160, 256)))
    yield "Data", *(kind.capitalize() for kind in kinds)
    for noisy, dims, note in ((cube[0], 2, ", first run"), (cube[0], 2, ""), (cube, 2, ", slice by slice"), (cube[:48], 3, "")):
        # All in this thread, which alone is watched.
        with pretended_gpu() as gpu, patch.object(SerialRunner, "capacity", lambda *_: 1), _Operations(gpu.counts):
            denoise(noisy, device="cuda", threads=1, dims=dims)
        yield "x".join(map(str, noisy.shape)) + note, *(round(gpu.counts[kind] * 1e6 / noisy.size) for kind in kinds)
