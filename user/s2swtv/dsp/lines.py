"""The lines of a block: its (traces, time) sections. A slice is one line."""

from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..runtime.devices import HOST, moved

Values = TypeVar("Values", Tensor, np.ndarray)


def lines_of(block: Values) -> Values:
    """(lines, traces, time), and a view if the block is contiguous."""
    return block.reshape(-1, *block.shape[-2:])


def probed_lines(live: Tensor, count: int) -> Tensor:
    """Up to `count` lines, evenly spread over those that have at least half as much data as any. If few have, some come twice."""
    sizes = lines_of(live).sum((1, 2))
    ranks, count = (sizes >= sizes.max() / 2).cumsum(0), min(count, len(sizes))
    return (ranks <= torch.arange(1, 2 * count, 2, device=live.device)[:, None] * ranks[-1] // (2 * count)).sum(1)


def fullest_lines(live: Tensor, count: int) -> list[int]:
    """The same as numbers, each once."""
    return [0] if live.ndim == 2 else sorted(set(moved([probed_lines(live, count)], HOST)[0].tolist()))


def live_lines(live: Tensor) -> list[int]:
    lines: list[int] = lines_of(live).amax((1, 2)).nonzero()[:, 0].tolist()
    return lines


def with_lines(block: Tensor, changed: dict[int, Tensor]) -> Tensor:
    """A copy with these lines replaced, or the block itself if there are none."""
    if not changed:
        return block
    if len(lines_of(block)) == 1:
        return changed[0].view(block.shape)
    lines = lines_of(block).clone()
    for number, line in changed.items():
        lines[number] = line
    return lines.view(block.shape)
