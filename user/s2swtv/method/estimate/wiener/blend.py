"""The blend of the two filters.

The network sees a few wavelengths around a sample. These add what lies further off: long coherent events,
and patches that look alike. They err differently from it and from each other, so a blend beats each.
"""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from ....dsp.annotations import Shape
from ...noise.model import NoiseModel
from .fk import in_fk_windows
from .groups import in_groups
from .likes import Grouping

# Each filter, by its window or its grouping, with its share. The pilot has the rest, and the result is the next pilot.
# A filter with no share gets one only where the data call for it (`weighing`).
Round = dict[Shape | Grouping, float]

# Shapes and shares were searched on generated sections and cubes, for the most gain in each preset's time.
# Those hold more patches alike than real data do, so of the best, the ones that also held on public data were kept.
_THIN = Grouping((4, 28), (8, 24), (4, 4), (48, 32), 48, 22)
_STOUT = Grouping((8, 24), (10, 12), (4, 4), (40, 32), 48, 20)
_LONG = Grouping((6, 32), (6, 16), (4, 4), (48, 32), 64, 28)
_BROAD = Grouping((14, 20), (8, 16), (4, 4), (40, 32), 64, 16)
_SPARSE = Grouping((8, 24), (8, 16), (4, 4), (40, 32), 56, 20)
_SMALL = Grouping((6, 20), (6, 16), (8, 3), (40, 32), 48, 20)
_DENSE = Grouping((8, 24), (7, 12), (6, 4), (40, 32), 56, 24)
_TALL = Grouping((4, 40), (3, 12), (12, 4), (40, 32), 72, 40)
_WIDE = Grouping((16, 16), (8, 8), (5, 6), (40, 32), 72, 16)
_LARGE = Grouping((12, 36), (6, 12), (6, 4), (40, 32), 96, 36)
_RINGING = Grouping((4, 96), (3, 24), (4, 4), (40, 48), 96, 60)
_SLAB_WINDOW = 16, 16, 32
_SLAB_THIN = Grouping((3, 3, 24), (6, 6, 24), (4, 4, 1), (8, 8, 3), 48, 18)
_SLAB_STOUT = Grouping((4, 4, 20), (6, 6, 16), (4, 4, 1), (6, 6, 3), 48, 15)
_SLAB_FINE = Grouping((2, 2, 28), (5, 5, 16), (4, 4, 1), (8, 8, 3), 72, 28)
_SLAB_DENSE = Grouping((4, 4, 20), (5, 5, 12), (4, 4, 1), (8, 8, 4), 88, 18)
# By the number of axes, and the recipe's name for it.
BLENDS: dict[int, dict[str, list[Round]]] = {
    2: {
        "quick": [{_SPARSE: 0.85, (48, 48): 0.1}],
        "usual": [{_THIN: 0.75}, {_STOUT: 0.9, (64, 64): 0.1}],
        "dense": [{_THIN: 0.7}, {_LONG: 0.5, _BROAD: 0.45}],
        "thorough": [
            {_SMALL: 0.35, _SPARSE: 0.35, (32, 256): 0},
            {_DENSE: 0.25, _TALL: 0.25, _WIDE: 0.2, _LARGE: 0.25, _RINGING: 0, (64, 64): 0.05},
        ],
    },
    3: {
        "quick": [{_SLAB_WINDOW: 0.7}],
        "usual": [{_SLAB_THIN: 0.65, _SLAB_WINDOW: 0.3}, {_SLAB_STOUT: 1.0}],
        "thorough": [{_SLAB_WINDOW: 0.5}, {_SLAB_FINE: 0.8}, {_SLAB_STOUT: 0.4, _SLAB_DENSE: 0.5, (24, 24, 32): 0.1}],
    },
}


def _filtered(ways: Round, spectrum: Tensor, *zone: Tensor) -> Tensor:
    level, data, pilot = (part.contiguous() for part in zone)
    arguments = data, pilot, level, spectrum
    return torch.stack(
        [in_groups(*arguments, way) if isinstance(way, Grouping) else in_fk_windows(*arguments, way) for way in ways]
    )


def wiener_estimates(data: Tensor, pilot: Tensor, noise: NoiseModel, rounds: list[Round]) -> Iterator[Tensor]:
    """Each filter's estimate, and last their blend."""
    for shares in rounds:
        estimates = noise.by_zone(partial(_filtered, shares), data, pilot, channels=(len(shares),))
        pilot = pilot * (1 - sum(shares.values()))
        for estimate, share in zip(estimates, shares.values(), strict=True):
            pilot.add_(estimate, alpha=share)
            yield estimate
    yield pilot
