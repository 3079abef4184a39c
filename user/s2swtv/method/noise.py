"""A blind model of the noise: its level by trace and time, and its spectrum.

In a small window, reflections fill a few cells of the f-k plane, and random noise fills all wavenumbers.
So the noise is the floor of the windows' f-k spectra. A window's even and odd parts (the real and imaginary
parts of its transform) hold independent noise but like signal: one picks the quiet cells, and the other is
averaged over them. Faults and steep dips are left out, and the choice does not bias the average.
"""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from .filters import box_mean, filter_time, resample, running_median

SPECTRUM_WINDOW, LEVEL_WINDOW = (32, 128), (24, 32)  # traces, samples
BINS = 65
TINY = 1e-12


@dataclass(frozen=True)
class NoiseModel:
    level: Tensor  # deviation at each sample
    spectrum: Tensor  # power from zero frequency to Nyquist, with mean 1
    width: int  # traces that share their noise

    def draw(self, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
        """New noise of this colour and unit level."""
        *batch, traces, samples = shape
        white = torch.randn(*batch, traces + self.width - 1, 2 * samples, generator=generator, device=self.level.device)
        shared = white.unfold(-2, self.width, 1).sum(-1) / self.width**0.5
        return filter_time(shared, self.spectrum.sqrt())[..., samples // 2 : samples // 2 + samples]


def _window_starts(length: int, size: int, device: torch.device) -> Tensor:
    count = -(-2 * (length - size) // size) + 1
    return torch.linspace(0, length - size, count, device=device).round().long()


class _Windows:
    """Overlapping tapered windows of a section, indexed (across, down, trace, sample)."""

    def __init__(self, section: Tensor, size: tuple[int, int]) -> None:
        self.size = [min(wanted, length) for wanted, length in zip(size, section.shape, strict=True)]
        self.starts = [_window_starts(*pair, section.device) for pair in zip(section.shape, self.size, strict=True)]
        self.offsets = [torch.arange(length, device=section.device) for length in self.size]
        across, down = (torch.sin(torch.pi * (offset + 0.5) / len(offset)) for offset in self.offsets)
        self.taper = across[:, None] ** 1.5 * down**2

    def cut(self, section: Tensor) -> Tensor:
        traces, samples = (start[:, None] + offset for start, offset in zip(self.starts, self.offsets, strict=True))
        return section[traces[:, None, :, None], samples[None, :, None, :]] * self.taper

    def powers(self, section: Tensor, shape: Tensor, width: int) -> tuple[Tensor, Tensor]:
        """Even and odd f-k power, (2, across, down, k, f), in units of `shape`; and each window's live share."""
        wavenumber = torch.fft.fftshift(torch.fft.fftfreq(self.size[0], device=section.device))[:, None]
        frequency = torch.fft.rfftfreq(self.size[1], device=section.device)
        to_centre = torch.exp(1j * torch.pi * (wavenumber * (self.size[0] - 1) + frequency * (self.size[1] - 1)))
        spectra = torch.fft.fftshift(torch.fft.rfft2(self.cut(section)), -2) * to_centre
        energy = self.cut(shape).square().sum((2, 3), keepdim=True)
        powers = 2 * torch.stack([spectra.real, spectra.imag]).square() / (energy + TINY)
        response = width * (torch.sinc(wavenumber * width) / torch.sinc(wavenumber)) ** 2
        heard = (response > 0.3 * width)[:, 0]
        live_share = self.cut((shape > 0).float()).square().sum((2, 3), keepdim=True) / self.taper.square().sum()
        return powers[..., heard, :] / response[heard], live_share

    def spread(self, values: Tensor, shape: torch.Size) -> Tensor:
        """Interpolate one value a window to every sample, and extend it linearly to the edges."""
        for dim, (starts, size, length) in enumerate(zip(self.starts, self.size, shape, strict=True)):
            last = len(starts) - 1
            place = (torch.arange(length, device=values.device) - (size - 1) / 2) * last / max(length - size, 1)
            before = place.floor().clamp(0, max(last - 1, 0)).long()
            share = (place - before).unsqueeze(1 - dim)
            values = values.index_select(dim, before).lerp(values.index_select(dim, (before + 1).clamp(max=last)), share)
        return values


def _quietness(relative: Tensor) -> Tensor:
    """A weight for each cell: 1 where the other part of the window holds nothing but noise nearby."""
    other = relative.flip(0).clamp(max=1e4)
    near = box_mean(box_mean(other, 2, -2), 2, -1)
    return torch.exp(-4 * (near - 1).clamp(0, 15))


def _spectrum(data: Tensor, shape: Tensor, width: int) -> Tensor:
    powers, live_share = _Windows(data, SPECTRUM_WINDOW).powers(data, shape, width)
    cells = (0, 1, 2, 3)
    spectrum = (powers * live_share).sum(cells) / live_share.expand_as(powers).sum(cells) + TINY
    for _ in range(8):
        weights = _quietness(powers / spectrum) * live_share
        spectrum = (weights * powers).sum(cells) / weights.sum(cells) + TINY
    return resample(spectrum, BINS)


def _level(data: Tensor, shape: Tensor, spectrum: Tensor, width: int) -> Tensor:
    windows = _Windows(data, LEVEL_WINDOW)
    whitening = (spectrum / (spectrum + 0.1) ** 2).sqrt()
    powers, live_share = windows.powers(filter_time(data, whitening), shape, width)
    return powers


def estimate_noise(data: Tensor, shape: Tensor, width: int) -> NoiseModel:
    spectrum = _spectrum(data, shape, width)
    return NoiseModel(shape * spectrum.mean().sqrt(), spectrum / spectrum.mean(), width)
