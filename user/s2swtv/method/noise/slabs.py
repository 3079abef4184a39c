"""The blind estimate of the noise in a block of a slab.

The readers give its spectrum along a few slices, A(kx, f), and along a few crosslines, B(ky, f). The product
A B / (the mean of B over ky) has both of those, and assumes nothing more. In three dimensions signal leaves most
cells empty, so the block's own windows then bound it.
"""

import torch
from torch import Tensor

from ..lines import fullest_lines
from ..windows import TINY, Shape, outer, power_of, sine_bell, strided_starts
from .estimate import estimate_noise, read_spectrum, shipped_readers
from .evidence import around
from .model import NoiseModel
from .spectrum import from_transform, in_time, on_transform, sharedness, through_taper

PROBES = 3  # lines that are read in each direction
FEWEST_ACROSS = 12  # slices; with fewer, the noise is taken to be shared across them as it is along them
WINDOW, MOST_WINDOWS = (16, 16, 32), 192
QUIET = 0.3  # the quantile over windows that stands for the floor
FLOOR_OF_NOISE = 0.7  # there, pure noise reads about 0.8 of its power; the rest allows for chance


def window_powers(relative: Tensor, live: Tensor) -> tuple[Tensor, Shape]:
    """The power of some of the windows that are fullest of data, (windows, *cells), and their size."""
    side = tuple(map(min, WINDOW, relative.shape))
    starts = (strided_starts(length, size, max(size // 2, 1)) for length, size in zip(relative.shape, side, strict=True))
    corners = torch.cartesian_prod(*map(torch.tensor, starts))
    corners = corners[torch.linspace(0, len(corners) - 1, min(len(corners), MOST_WINDOWS)).long()].to(relative.device)
    taper = outer(sine_bell(size, relative.device) for size in side)

    def cut(values: Tensor) -> Tensor:
        for axis, size in enumerate(side):
            values = values.unfold(axis, size, 1)
        return values[corners.unbind(1)] * taper

    presence = cut(live > 0)
    energies = presence.square().sum((1, 2, 3))
    is_full = energies >= 0.8 * energies.max()
    powers = power_of(torch.fft.rfftn((cut(relative) * (presence > 0))[is_full], dim=(1, 2, 3)))
    return powers / (energies[is_full].view(-1, 1, 1, 1) + TINY), side


def _by_line(relative: Tensor, live: Tensor, spectrum: Tensor) -> Tensor:
    """Each line's noise over the mean of all, from the cells of their 2-D spectra that hold little else."""
    _, traces, samples = relative.shape
    tapered = (live > 0) * outer(sine_bell(length, live.device).mul(3).clamp(max=1) for length in (traces, samples))
    shares = tapered.square().sum((1, 2))
    powers = power_of(torch.fft.rfft2(relative * tapered))
    usual = around(powers.sum(0) / shares.sum()) + TINY**2
    weights = (on_transform(spectrum, traces, samples) / usual).clamp(max=1) ** 6 + 1e-20
    ratios = (powers * (weights / usual)).sum((1, 2)) / (weights.sum() * shares + TINY)
    chance = 2 * weights.square().sum() / weights.sum().square() * traces * samples / (shares + TINY)
    logs = (ratios + 1e-4).log()
    # The non-negative garrote: nothing within chance, and nearly all far beyond it.
    return (logs * (1 - (4 * chance + 0.05**2) / (logs.square() + TINY)).clamp(min=0) / 2).exp()


@torch.no_grad()
def estimate_slab_noise(data: Tensor, gain: Tensor, live: Tensor) -> NoiseModel:
    """As `estimate_noise`, for (slices, traces, time)."""
    probes = fullest_lines(live, PROBES)
    models = [estimate_noise(data[line], gain[line], live[line]) for line in probes]
    ungained = torch.stack([(model.level / gain[line] + TINY**2).log() for model, line in zip(models, probes, strict=True)])
    level, along = gain * ungained.mean(0).exp(), torch.stack([model.spectrum for model in models]).mean(0)
    by_slice = _by_line(data / level, live, along)
    level *= (by_slice / by_slice[probes].log().mean().exp())[:, None, None]
    relative, across = data / level, along
    if live.any(2).any(1).sum() >= FEWEST_ACROSS:
        reader, crosslines = shipped_readers(data.device).spectrum, fullest_lines(live.transpose(0, 1), PROBES)
        across = torch.stack([read_spectrum(reader, relative[:, line], live[:, line]) for line in crosslines]).mean(0) + TINY**2
    shape = torch.lerp(torch.ones_like(across), across / in_time(across), sharedness(across))
    spectrum = shape[:, None] * along
    powers, side = window_powers(relative, live)
    floor = around(powers, 3).kthvalue(int(QUIET * len(powers)) + 1, 0).values / FLOOR_OF_NOISE
    bound = from_transform((floor / around(through_taper(spectrum, side), 3)).clamp(max=1), side)
    return NoiseModel.scaled(level, (spectrum * bound)[None])
