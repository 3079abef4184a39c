"""A model of the noise: a level for each sample, and an f-k spectrum that changes smoothly with trace and time.

The spectrum is read in zones, and interpolated between their centres. A block of a slab is one zone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.spectra import TINY
from ...dsp.tiling import Tiling
from ...runtime.batches import Stackable, batched
from .spectrum import GRID, averaged_over, coloured, grid_for, through_taper, variance, white_noise

ZONE, ZONE_OVERLAP = 320, 48  # a zone holds a few hundred windows, enough to tell noise from signal
FULL_WIDTH = 96  # traces; narrower zones are made longer, to hold about as many windows


def zones_of(like: Tensor) -> Tiling:
    if like.ndim > 2:
        return Tiling.of(like.shape, like.shape, 0)
    length = round(ZONE * min(max(FULL_WIDTH / len(like), 1), 3))
    return Tiling.of(like.shape, (ZONE, length), ZONE_OVERLAP, is_steep=False)


def _times(by_zone: Tensor, factors: Tensor) -> Tensor:
    return by_zone * factors.view(-1, *[1] * (by_zone.ndim - 1))


def _between_centres(by_zone: Tensor, zones: Sequence[int], places: Sequence[int]) -> Tensor:
    """At so many evenly spread places on each axis, which come first. One zone's value holds at all, and is left to broadcast."""
    if len(by_zone) == 1:
        return by_zone[0]
    planes = F.interpolate(by_zone.reshape(1, *zones, -1).movedim(-1, 1), tuple(places), mode="bilinear")
    return planes[0].movedim(0, -1).reshape(*places, *by_zone.shape[1:])


@dataclass(frozen=True)
class NoiseModel(Stackable):
    level: Tensor  # the deviation at each sample
    spectra: Tensor  # one for each of `zones_of(level)`, with a variance of 1
    shares: Tensor  # the variance of each, up to one factor, as (zones across, zones along). A louder one reaches further

    @classmethod
    def uniform(cls, level: Tensor, spectrum: Tensor | None = None) -> "NoiseModel":
        """With one spectrum everywhere; white if none is given."""
        spectrum = level.new_ones(grid_for(level.ndim)) if spectrum is None else spectrum
        return cls(level, spectrum[None], level.new_ones(1, 1))

    @classmethod
    @cache
    def silent(cls, device: torch.device) -> "NoiseModel":
        """No noise, for data of any shape."""
        return cls.uniform(torch.zeros((), device=device), torch.ones(GRID, device=device))

    @classmethod
    def scaled(cls, level: Tensor, spectra: Tensor) -> "NoiseModel":
        """From spectra of any variance, which goes into the level."""
        spectra, across = spectra + TINY**2, len({zone.spans[0] for zone in zones_of(level)[: len(spectra)]})
        variances = variance(spectra, level.ndim)
        model = cls(level, _times(spectra, 1 / variances), variances.view(across, -1))
        return model.times(model._variances(level.shape).sqrt())

    def _variances(self, places: Sequence[int]) -> Tensor:
        return _between_centres(self.shares.flatten(), self.shares.shape, places)

    def locally(self, by_zone: Tensor, places: Sequence[int]) -> Tensor:
        """What is linear in the spectrum and known for each zone, at so many evenly spread places, as `_between_centres`."""
        if len(by_zone) == 1:
            return by_zone[0]
        total = _between_centres(_times(by_zone, self.shares), self.shares.shape, places)
        return total / self._variances(places).view(*places, *[1] * (by_zone.ndim - 1))

    def in_frames(self, side: Shape) -> Tensor:
        """The spectrum as each frame of `filter_locally` reads it."""
        frames = [-(-2 * length // size) + 1 for length, size in zip(self.level.shape, side, strict=True)]
        return self.locally(torch.stack([through_taper(each, side) for each in self.spectra]), frames)

    @property
    def spectrum(self) -> Tensor:
        """The mean over the zones."""
        return _times(self.spectra, self.shares / self.shares.sum()).sum(0)

    def times(self, factor: Tensor | float) -> "NoiseModel":
        return replace(self, level=self.level * factor)

    @batched
    def with_spectra(self, spectra: Tensor) -> "NoiseModel":
        """With these in place of its own. Their variance goes into the level."""
        return self.scaled(self.level * self._variances(self.level.shape).rsqrt(), _times(spectra, self.shares))

    def shared_by(self, width: int) -> "NoiseModel":
        """With the low wavenumbers raised to those of noise that is averaged over `width` traces."""
        shape = averaged_over(width, self.level.device)[:, None]
        is_heard = shape > 0.3  # elsewhere such noise is too weak to be measured
        size = (self.spectra * is_heard / shape.clamp(min=0.3)).sum(-2, keepdim=True) / is_heard.sum()
        return self.with_spectra(torch.maximum(self.spectra, size * shape))

    def draw(self, generator: torch.Generator | None) -> Tensor:
        """New noise like the slice's own."""
        return self._coloured([white_noise(each, self.level.shape, generator) for each in self.spectra])

    @batched
    def _coloured(self, whites: list[Tensor]) -> Tensor:
        shape, each_alone = self.level.shape, torch.eye(len(whites), device=self.level.device)
        zones = zip(each_alone, whites, self.spectra, strict=True)
        parts = (self.locally(alone, shape).sqrt() * coloured(white, spectrum, shape) for alone, white, spectrum in zones)
        return self.level * reduce(torch.add, parts)
