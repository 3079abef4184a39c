"""The lines of a block: its (traces, time) sections. A slice is one line."""

from typing import TypeVar

import numpy as np
from torch import Tensor

Values = TypeVar("Values", Tensor, np.ndarray)


def lines_of(block: Values) -> Values:
    """(lines, traces, time), and a view if the block is contiguous."""
    return block.reshape(-1, *block.shape[-2:])


def fullest_lines(live: Tensor, count: int) -> list[int]:
    """Up to `count` lines, evenly spread over those that have at least half as much data as any."""
    if live.ndim == 2:
        return [0]
    sizes = lines_of(live).sum((1, 2))
    full = (sizes >= sizes.max() / 2).nonzero()[:, 0].tolist()
    return sorted({full[(2 * part + 1) * len(full) // (2 * count)] for part in range(count)})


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
