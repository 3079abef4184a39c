"""A model of the noise: a level for each sample, and an f-k spectrum for each zone of the slice."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..tiles import Tile, blend, tiles_of
from ..windows import TINY
from .spectrum import GRID, averaged_over, draw, variance

ZONE, ZONE_OVERLAP = 320, 48  # a zone holds a few hundred windows, enough to tell noise from signal
FULL_WIDTH = 96  # traces; narrower zones are made longer


def zones_of(like: Tensor) -> list[Tile]:
    return tiles_of(like, (ZONE, round(ZONE * min(max(FULL_WIDTH / len(like), 1), 3))), ZONE_OVERLAP)


@dataclass(frozen=True)
class NoiseModel:
    level: Tensor  # the deviation at each sample
    spectra: Tensor  # one for each of `zones_of(level)`, with a variance of 1

    @classmethod
    def uniform(cls, level: Tensor, spectrum: Tensor | None = None) -> "NoiseModel":
        """With one spectrum everywhere; white if none is given."""
        return cls(level, (level.new_ones(GRID) if spectrum is None else spectrum).expand(len(zones_of(level)), -1, -1))

    @classmethod
    def scaled(cls, level: Tensor, spectra: Tensor) -> "NoiseModel":
        """From spectra of any variance, which goes into the level."""
        spectra = spectra + TINY**2
        variances = variance(spectra)
        return cls(level * blend(zones_of(level), variances, level).sqrt(), spectra / variances[:, None, None])

    @property
    def spectrum(self) -> Tensor:
        """The mean over the zones."""
        return self.spectra.mean(0)

    def times(self, factor: Tensor | float) -> "NoiseModel":
        return replace(self, level=self.level * factor)

    def shared_by(self, width: int) -> "NoiseModel":
        """With the low wavenumbers raised to those of noise that is averaged over `width` traces."""
        shape = averaged_over(width, self.level.device)[:, None]
        is_heard = shape > 0.3  # elsewhere such noise is too weak to be measured
        size = (self.spectra * is_heard / shape.clamp(min=0.3)).sum(1, keepdim=True) / is_heard.sum()
        return self.scaled(self.level, torch.maximum(self.spectra, size * shape))

    def by_zone(self, work: Callable[..., Tensor], *sections: Tensor, channels: tuple[int, ...] = ()) -> Tensor:
        """Blend `work(spectrum, level, *sections)` of each zone. Its result may have `channels` in front."""
        zones = zones_of(self.level)
        parts = (
            work(spectrum, *(each[zone.place] for each in (self.level, *sections)))
            for zone, spectrum in zip(zones, self.spectra, strict=True)
        )
        return blend(zones, parts, self.level.expand(*channels, -1, -1))

    def draw(self, generator: torch.Generator | None) -> Tensor:
        """New noise like the slice's own."""
        total, power = torch.zeros(2, *self.level.shape, device=self.level.device)
        for zone, spectrum in zip(zones_of(self.level), self.spectra, strict=True):
            weight = zone.weight
            total[zone.place] += weight.sqrt() * draw(spectrum, weight.shape, generator)
            power[zone.place] += weight
        return self.level * total * power.rsqrt()
