"""Raising a model that reads too low. Training on one would teach the network that the rest of the noise is signal.

An ideal denoiser removes less power than the noise has: N^2 / (S + N). So wherever the network, which knows what
signal looks like, removes more than the model holds, there is more noise than the model says.
"""

import torch
from torch import Tensor

from ...dsp.filters import box_mean, local_mean, resample
from ...dsp.spectra import TINY, around
from ...dsp.windows import Windows
from .model import NoiseModel, zones_of
from .slabs import window_powers
from .spectrum import GRID, from_transform, in_time, through_taper

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
WINDOW = GRID[0] - 1, 64  # traces, samples: the spectrum's wavenumbers, and every second frequency
MOST = 2.0  # times the power, in one round [flat]
TRACE_RADIUS = 128  # samples: enough to measure a power to about a fifth
CHANCES = 1.0  # standard errors that an excess must pass [flat]


def _excess(spectrum: Tensor, relative: Tensor, live: Tensor) -> Tensor:
    """The factor on each cell of the spectrum, for removed noise in units of the level."""
    windows = Windows(relative, WINDOW, exponents=(1, 1))
    shares = windows.mean(live)
    expected = torch.fft.fftshift(through_taper(spectrum, (windows.size[0], windows.size[1])), 0) + 0.01
    ratio = (windows.powers(relative).mean(0).sum((0, 1)) / (shares.sum() + TINY) + 0.01) / expected
    ratio = resample(resample(torch.cat([ratio, ratio[:1]]).T, GRID[0]).T, GRID[1])
    # Neighbouring windows and cells are alike, so the mean has about twice as many independent values as there are windows.
    chance = (2 * shares.sum() + TINY).rsqrt()
    return (box_mean(box_mean(ratio, 1, 0), 1, 1) - CHANCES * chance).clamp(1, MOST)


def _excess_in_slab(spectrum: Tensor, relative: Tensor, live: Tensor) -> Tensor:
    powers, side = window_powers(relative, live)
    ratio = around((powers.mean(0) + 0.01) / (through_taper(spectrum, side) + 0.01), 3)
    return from_transform((ratio - CHANCES * (3 * len(powers)) ** -0.5).clamp(1, MOST), side)


def raised_spectra(noise: NoiseModel, trace_level: Tensor, removed: Tensor, live: Tensor) -> NoiseModel:
    relative = removed * live / (noise.level * trace_level + TINY)
    zones, excess = zip(zones_of(removed), noise.spectra, strict=True), _excess if live.ndim == 2 else _excess_in_slab
    return noise.with_spectra(torch.stack([each * excess(each, zone.of(relative), zone.of(live)) for zone, each in zones]))


def raised_trace_levels(noise: NoiseModel, trace_level: Tensor, removed: Tensor, live: Tensor) -> Tensor:
    power = local_mean((removed / (noise.level * trace_level + TINY)).square(), live, (0, TRACE_RADIUS))
    spectrum = in_time(noise.spectrum)
    chance = (2 * spectrum.square().mean() / min(2 * TRACE_RADIUS, removed.shape[1])).sqrt()
    return trace_level * (power - CHANCES * chance).clamp(1, MOST).sqrt()
