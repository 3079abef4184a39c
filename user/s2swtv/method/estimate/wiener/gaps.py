"""Interpolation by keeping ever weaker f-k cells, and putting the known samples back each time."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...noise.spectrum import grid_for
from .fk import in_fk_windows

# Chosen on generated cubes with a deviation of 1. A step over 1 converges sooner.
SIDE, LEVELS, STEP = 16, [3 * 0.81**step for step in range(12)], 1.5


def carried_across(estimate: Tensor, live: Tensor) -> Tensor:
    """With the events continued where `live` is 0."""
    # What lies beyond the edges is unknown too, and not zero.
    margins = (0, 0, *[SIDE // 2] * (2 * estimate.ndim - 2))
    estimate, live = F.pad(estimate, margins), F.pad(live, margins)
    filled, white = estimate, estimate.new_ones(grid_for(estimate.ndim))
    for level in LEVELS:
        kept = in_fk_windows(filled, filled, torch.full_like(filled, level), white, (SIDE,) * estimate.ndim)
        filled = torch.lerp(torch.lerp(filled, kept, STEP), estimate, live)
    return F.pad(filled, [-each for each in margins])
