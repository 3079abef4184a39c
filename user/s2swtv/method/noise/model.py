"""A model of the noise: a level for each sample, and an f-k spectrum for each zone. A block of a slab is one zone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import torch
from torch import Tensor

from ...dsp.spectra import TINY
from ...dsp.tiling import Tiling
from ...runtime.batches import Stackable, batched
from ...runtime.parallel import side_by_side
from .spectrum import GRID, averaged_over, coloured, grid_for, variance, white_noise

ZONE, ZONE_OVERLAP = 320, 48  # a zone holds a few hundred windows, enough to tell noise from signal
FULL_WIDTH = 96  # traces; narrower zones are made longer, to hold about as many windows


def zones_of(like: Tensor) -> Tiling:
    if like.ndim > 2:
        return Tiling.of(like.shape, like.shape, 0)
    length = round(ZONE * min(max(FULL_WIDTH / len(like), 1), 3))
    return Tiling.of(like.shape, (ZONE, length), ZONE_OVERLAP, is_steep=False)


def times_by_zone(spectra: Tensor, factors: Tensor) -> Tensor:
    return spectra * factors.view(-1, *[1] * (spectra.ndim - 1))


@dataclass(frozen=True)
class NoiseModel(Stackable):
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
    @cache
    def silent(cls, device: torch.device) -> "NoiseModel":
        """No noise, for data of any shape."""
        return cls(torch.zeros((), device=device), torch.ones(1, *GRID, device=device), torch.ones(1, device=device))

    @classmethod
    def scaled(cls, level: Tensor, spectra: Tensor) -> "NoiseModel":
        """From spectra of any variance, which goes into the level."""
        spectra = spectra + TINY**2
        variances = variance(spectra, level.ndim)
        return cls(level * zones_of(level).blend(variances, level).sqrt(), times_by_zone(spectra, 1 / variances), variances)

    def _level_for_unit_share(self) -> Tensor:
        return self.level * zones_of(self.level).blend(self.shares, self.level).rsqrt()

    @property
    def spectrum(self) -> Tensor:
        """The mean over the zones."""
        return times_by_zone(self.spectra, self.shares / self.shares.sum()).sum(0)

    def times(self, factor: Tensor | float) -> "NoiseModel":
        return replace(self, level=self.level * factor)

    @batched
    def with_spectra(self, spectra: Tensor) -> "NoiseModel":
        """With these in place of its own. Their variance goes into the level."""
        return self.scaled(self._level_for_unit_share(), times_by_zone(spectra, self.shares))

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

        def in_zone(number: int) -> Tensor:
            zone = zones[number]
            return together(self.spectra[number], zone.of(level) * self.shares[number].sqrt(), *map(zone.of, sections))

        together = batched(work)
        return zones.blend(side_by_side(in_zone, range(len(zones)), zones[0].of(level)), self.level.expand(*channels, -1, -1))

    def draw(self, generator: torch.Generator | None) -> Tensor:
        """New noise like the slice's own."""
        return self._coloured([white_noise(self.spectra[0], zone.shape, generator) for zone in zones_of(self.level)])

    @batched
    def _coloured(self, whites: list[Tensor]) -> Tensor:
        total, power = self.level.new_zeros(2, *self.level.shape)
        for zone, white, spectrum, share in zip(zones_of(self.level), whites, self.spectra, self.shares, strict=True):
            weight = zone.weight(self.level.device) * share
            zone.of(total).add_(weight.sqrt() * coloured(white, spectrum, weight.shape))
            zone.of(power).add_(weight)
        return self.level * total * power.rsqrt()
