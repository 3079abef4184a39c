"""A model of the noise: a level for each sample, and an f-k spectrum for each zone. A block of a slab is one zone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...dsp.spectra import TINY
from ...dsp.tiles import Tile, blend, tiles_of
from .spectrum import GRID, averaged_over, draw, grid_for, variance

ZONE, ZONE_OVERLAP = 320, 48  # a zone holds a few hundred windows, enough to tell noise from signal
FULL_WIDTH = 96  # traces; narrower zones are made longer, to hold about as many windows


def zones_of(like: Tensor) -> list[Tile]:
    if like.ndim > 2:
        return tiles_of(like, like.shape, 0)
    tiles = tiles_of(like, (ZONE, round(ZONE * min(max(FULL_WIDTH / len(like), 1), 3))), ZONE_OVERLAP)
    # Tiles hand over in the middle of their overlap, and zones take all of it.
    return [tile._replace(fades=tuple(fade.sqrt() for fade in tile.fades)) for tile in tiles]


def _by_zone(spectra: Tensor, factors: Tensor) -> Tensor:
    return spectra * factors.view(-1, *[1] * (spectra.ndim - 1))


@dataclass(frozen=True)
class NoiseModel:
    level: Tensor  # the deviation at each sample
    spectra: Tensor  # one for each of `zones_of(level)`, with a variance of 1
    shares: Tensor  # each zone's variance, up to one factor; where zones overlap, it says whose noise the level is

    @classmethod
    def uniform(cls, level: Tensor, spectrum: Tensor | None = None) -> "NoiseModel":
        """With one spectrum everywhere; white if none is given."""
        count = len(zones_of(level))
        spectrum = level.new_ones(grid_for(level.ndim)) if spectrum is None else spectrum
        return cls(level, spectrum.expand(count, *spectrum.shape), level.new_ones(count))

    @classmethod
    def silent(cls, device: torch.device) -> "NoiseModel":
        """No noise, for data of any shape."""
        return cls(torch.zeros((), device=device), torch.ones(1, *GRID, device=device), torch.ones(1, device=device))

    @classmethod
    def scaled(cls, level: Tensor, spectra: Tensor) -> "NoiseModel":
        """From spectra of any variance, which goes into the level."""
        spectra = spectra + TINY**2
        variances = variance(spectra, level.ndim)
        return cls(level * blend(zones_of(level), variances, level).sqrt(), _by_zone(spectra, 1 / variances), variances)

    def _level_for_unit_share(self) -> Tensor:
        return self.level * blend(zones_of(self.level), self.shares, self.level).rsqrt()

    @property
    def spectrum(self) -> Tensor:
        """The mean over the zones."""
        return _by_zone(self.spectra, self.shares / self.shares.sum()).sum(0)

    def times(self, factor: Tensor | float) -> "NoiseModel":
        return replace(self, level=self.level * factor)

    def with_spectra(self, spectra: Tensor) -> "NoiseModel":
        """With these in place of its own. Their variance goes into the level."""
        return self.scaled(self._level_for_unit_share(), _by_zone(spectra, self.shares))

    def shared_by(self, width: int) -> "NoiseModel":
        """With the low wavenumbers raised to those of noise that is averaged over `width` traces."""
        shape = averaged_over(width, self.level.device)[:, None]
        is_heard = shape > 0.3  # elsewhere such noise is too weak to be measured
        size = (self.spectra * is_heard / shape.clamp(min=0.3)).sum(-2, keepdim=True) / is_heard.sum()
        return self.with_spectra(torch.maximum(self.spectra, size * shape))

    def by_zone(self, work: Callable[..., Tensor], *sections: Tensor, channels: tuple[int, ...] = ()) -> Tensor:
        """Blend `work(spectrum, the zone's own level, *sections)` of each zone. Its result may have `channels` in front."""
        if len(self.spectra) == 1:
            return work(self.spectra[0], self.level, *sections)
        zones, level = zones_of(self.level), self._level_for_unit_share()
        parts = (
            work(spectrum, zone.of(level) * share.sqrt(), *map(zone.of, sections))
            for zone, spectrum, share in zip(zones, self.spectra, self.shares, strict=True)
        )
        return blend(zones, parts, self.level.expand(*channels, -1, -1))

    def draw(self, generator: torch.Generator | None) -> Tensor:
        """New noise like the slice's own."""
        total, power = torch.zeros(2, *self.level.shape, device=self.level.device)
        for zone, spectrum, share in zip(zones_of(self.level), self.spectra, self.shares, strict=True):
            weight = zone.weight * share
            zone.of(total).add_(weight.sqrt() * draw(spectrum, weight.shape, generator))
            zone.of(power).add_(weight)
        return self.level * total * power.rsqrt()
