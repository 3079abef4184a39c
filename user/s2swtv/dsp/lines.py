"""Choosing among the lines of a slab: its slices, or its crosslines once it is transposed."""

from torch import Tensor


def fullest_lines(live: Tensor, count: int) -> list[int]:
    """Up to `count` lines, evenly spread over those that have at least half as much data as any."""
    sizes = live.flatten(1).sum(1)
    full = (sizes >= sizes.max() / 2).nonzero()[:, 0].tolist()
    return sorted({full[(2 * part + 1) * len(full) // (2 * count)] for part in range(count)})
