"""The traces whose output is mostly their neighbours'."""

import torch
from torch import Tensor

from ..dsp.filters import running_median
from .outcome import Outcome

# Design limits.
STRETCH = 48  # samples: a few wavelets. Each counts alike, so that the top of a record without gain doesn't decide
REACH = 12  # traces to each side that say what is usual, so that a run of up to a dozen bad ones stands out
NEARLY_ALL = 4.0  # times the energy that is left: four fifths were removed
FAR_MORE = 9.0  # times the power that the usual trace lost: three times its noise


def _sums(values: Tensor) -> Tensor:
    whole = values.shape[-1] // STRETCH
    sums, rest = values[..., : whole * STRETCH].unflatten(-1, (whole, STRETCH)).sum(-1), values[..., whole * STRETCH :]
    return torch.cat([sums, rest.sum(-1, keepdim=True)], -1) if rest.numel() else sums


def find_replaced(outcome: Outcome) -> Tensor:
    """A flag for each trace of which most samples were filled in, or swamped by noise of its own. Named patterns are none."""
    counts, filled = _sums(outcome.live), outcome.gaps.count_nonzero(-1)
    lost = _sums((outcome.data - outcome.output).sub_(sum(outcome.patterns.values())).mul_(outcome.live).square_()) / counts
    left = _sums((outcome.output * outcome.live).square_()) / counts
    is_swamped = (lost > NEARLY_ALL * left) & (lost > FAR_MORE * running_median(lost, REACH, -2))
    return 2 * ((counts * is_swamped).sum(-1) + filled) > counts.sum(-1) + filled
