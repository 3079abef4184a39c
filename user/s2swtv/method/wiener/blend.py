"""The blend of the two filters.

The network sees a few wavelengths around a sample. These add what lies further off: long coherent events,
and patches that look alike. They err differently from it and from each other, so a blend beats each.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..noise.model import NoiseModel
from .fk import in_fk_windows
from .groups import Grouping, in_groups

FK_WINDOWS = 32, 64


class Blend(NamedTuple):
    groupings: tuple[Grouping, ...]
    fk_share: float
    groups_share: float  # the pilot has the rest


_USUAL = Grouping((8, 24), (6, 12), (4, 2), 16, 80)
_OTHERS = (
    Grouping((4, 40), (3, 12), (4, 1), 24, 100),
    Grouping((16, 16), (6, 8), (2, 2), 20, 100),
    Grouping((12, 40), (6, 12), (3, 1), 28, 128),
)
QUICK, THOROUGH = Blend((_USUAL,), 0.25, 0.7), Blend((_USUAL, *_OTHERS), 0.08, 0.92)


def wiener_blend(data: Tensor, pilot: Tensor, noise: NoiseModel, blend: Blend) -> Tensor:
    def blended(spectrum: Tensor, *zone: Tensor) -> Tensor:
        level, data, pilot = (part.contiguous() for part in zone)
        fk = torch.stack([in_fk_windows(data, pilot, level, spectrum, side) for side in FK_WINDOWS]).mean(0)
        groups = torch.stack([in_groups(data, pilot, level, spectrum, grouping) for grouping in blend.groupings]).mean(0)
        return pilot + blend.fk_share * (fk - pilot) + blend.groups_share * (groups - pilot)

    return noise.by_zone(blended, data, pilot)
