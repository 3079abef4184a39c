"""The blend of the two filters.

The network sees a few wavelengths around a sample. These add what lies further off: long coherent events,
and patches that look alike. They err differently from it and from each other, so a blend beats each.
"""

from typing import NamedTuple

from torch import Tensor

from ..noise.model import NoiseModel
from ..windows import Shape
from .fk import in_fk_windows
from .groups import Grouping, in_groups


class Blend(NamedTuple):
    windows: tuple[Shape, ...]
    groupings: tuple[Grouping, ...]
    fk_share: float
    groups_share: float  # the pilot has the rest


_WINDOWS, _USUAL = ((32, 32), (64, 64)), Grouping((8, 24), (6, 12), (4, 2), (16, 16), 80)
_OTHERS = (
    Grouping((4, 40), (3, 12), (4, 1), (24, 24), 100),
    Grouping((16, 16), (6, 8), (2, 2), (20, 20), 100),
    Grouping((12, 40), (6, 12), (3, 1), (28, 28), 128),
)
_IN_SLAB = Grouping((4, 4, 12), (8, 8, 12), (2, 2, 1), (4, 4, 4), 64)
# By the number of axes, and the recipe's name for it.
BLENDS = {
    2: {"usual": Blend(_WINDOWS, (_USUAL,), 0.25, 0.7), "thorough": Blend(_WINDOWS, (_USUAL, *_OTHERS), 0.08, 0.92)},
    3: {
        "quick": Blend(((24, 24, 32),), (), 0.5, 0),
        "usual": Blend(((24, 24, 32),), (), 0.5, 0),
        "thorough": Blend(((24, 24, 32),), (_IN_SLAB,), 0.3, 0.4),
    },
}


def wiener_blend(data: Tensor, pilot: Tensor, noise: NoiseModel, blend: Blend) -> Tensor:
    def blended(spectrum: Tensor, *zone: Tensor) -> Tensor:
        level, data, pilot = (part.contiguous() for part in zone)
        total = pilot * (1 - blend.fk_share - blend.groups_share)
        for side in blend.windows:
            total.add_(in_fk_windows(data, pilot, level, spectrum, side), alpha=blend.fk_share / len(blend.windows))
        for grouping in blend.groupings:
            total.add_(in_groups(data, pilot, level, spectrum, grouping), alpha=blend.groups_share / len(blend.groupings))
        return total

    return noise.by_zone(blended, data, pilot)
