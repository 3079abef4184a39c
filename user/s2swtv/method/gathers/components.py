"""The principal components of an axis along which little changes, as that of angle after NMO.

The first is about the stack, and the second the AVO gradient. Each is a section with the noise of one trace and the
signal of many, so a gradient that is too weak for any one gather stands out along the line.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.filters import box_means, ramp
from ...dsp.spectra import TINY

# The effective number of components, (sum of energies)^2 / sum of their squares. On generated gathers the sections do
# 2 dB better than the slab at 1.3, and as well at 2.
FEW, MANY = 2.0, 2.5
MISSED = 1.0  # times one trace's noise, along the whole axis; the noise that a slab's estimate keeps is about half of it
NEAR = 2, 6  # traces and samples to each side: about a wavelet
FEWEST_ALONG = 16  # traces of a component: the noise estimator's narrowest window


class Components(NamedTuple):
    axis: int
    basis: Tensor  # (components, places along the axis), orthonormal
    share: float  # how far their estimates are to replace the slab's

    def of(self, values: Tensor) -> Tensor:
        return torch.tensordot(self.basis, values, ([1], [self.axis]))

    def joined(self, sections: Tensor) -> Tensor:
        return torch.tensordot(self.basis, sections, ([0], [0])).movedim(0, self.axis)

    def trust(self, estimate: Tensor, level: Tensor) -> Tensor:
        """`share`, but less where the components miss much of the estimate, as at a local anomaly, which they would dim."""
        missed, noise = (estimate - self.joined(self.of(estimate))).square().sum(self.axis), level.square().mean(self.axis)
        return self.share / (1 + (box_means(missed, NEAR) / (MISSED * noise + TINY**2)) ** 2)


def _along(estimate: Tensor, axis: int) -> tuple[float, int, Tensor]:
    rows = estimate.movedim(axis, 0).flatten(1)
    energies, vectors = torch.linalg.eigh((rows @ rows.T).cpu().double())
    return float((energies.sum().square() + TINY * len(rows)) / (energies.square().sum() + TINY)), axis, vectors.flip(1).T


def leading_components(estimate: Tensor) -> Components | None:
    """Of a slab's estimate, along the axis that has the fewest. None if both have many."""
    axes = [axis for axis in (0, 1) if estimate.shape[1 - axis] >= FEWEST_ALONG]
    if not axes:
        return None
    count, axis, vectors = min((_along(estimate, axis) for axis in axes), key=lambda each: each[0])
    share = 1 - ramp(count, FEW, MANY)
    return Components(axis, vectors[: round(2 * count)].to(estimate), share) if share else None
