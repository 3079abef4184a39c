"""Local f-k spectra of a section, in overlapping tapered windows."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

TINY = 1e-12


def sine_bell(count: int, device: torch.device) -> Tensor:
    """A taper whose squares sum to 1 over windows that overlap by half."""
    return torch.sin(torch.pi * (torch.arange(count, device=device) + 0.5) / count)


def strided_starts(length: int, size: int, stride: int) -> list[int]:
    """Where patches of `size` start. The last one ends with the axis."""
    return sorted({*range(0, length - size, stride), length - size})


def _starts(length: int, size: int, device: torch.device) -> Tensor:
    count = -(-2 * (length - size) // size) + 1
    return torch.linspace(0, length - size, count, device=device).round().long()


class Windows:
    """Windows that overlap by half, indexed (column, row, trace, sample)."""

    def __init__(self, section: Tensor, size: tuple[int, int], exponents: tuple[float, float] = (1.5, 2)) -> None:
        self.shape = section.shape
        self.size = [min(wanted, length) for wanted, length in zip(size, section.shape, strict=True)]
        self.starts = [_starts(*pair, section.device) for pair in zip(section.shape, self.size, strict=True)]
        self.offsets = [torch.arange(length, device=section.device) for length in self.size]
        trace_bell, time_bell = (sine_bell(length, section.device) for length in self.size)
        self.taper = trace_bell[:, None] ** exponents[0] * time_bell ** exponents[1]

    def cut(self, section: Tensor) -> Tensor:
        traces, samples = (start[:, None] + offset for start, offset in zip(self.starts, self.offsets, strict=True))
        return section[traces[:, None, :, None], samples[None, :, None, :]] * self.taper

    def mean(self, section: Tensor) -> Tensor:
        """The mean in each window, weighted as its power is."""
        return (self.cut(section) * self.taper).sum((2, 3)) / self.taper.square().sum()

    def powers(self, section: Tensor) -> Tensor:
        """The power of each window's even and odd part, (2, column, row, k, f), with k = 0 in the middle.

        The two parts hold like signal but independent noise. White noise reads its variance in each.
        """
        wavenumber = torch.fft.fftshift(torch.fft.fftfreq(self.size[0], device=section.device))[:, None]
        frequency = torch.fft.rfftfreq(self.size[1], device=section.device)
        to_centre = torch.exp(1j * torch.pi * (wavenumber * (self.size[0] - 1) + frequency * (self.size[1] - 1)))
        spectra = torch.fft.fftshift(torch.fft.rfft2(self.cut(section)), -2) * to_centre
        return torch.stack([spectra.real, spectra.imag]).square() * (2 / self.taper.square().sum())

    def spread(self, values: Tensor) -> Tensor:
        """Interpolate one value a window to every sample, and extend it linearly to the edges."""
        for dim, (starts, size, length) in enumerate(zip(self.starts, self.size, self.shape, strict=True)):
            last = len(starts) - 1
            place = (torch.arange(length, device=values.device) - (size - 1) / 2) * last / max(length - size, 1)
            before = place.floor().clamp(0, max(last - 1, 0)).long()
            after, share = (before + 1).clamp(max=last), (place - before).unsqueeze(1 - dim)
            values = values.index_select(dim, before).lerp(values.index_select(dim, after), share)
        return values


def filter_locally(gains: Callable[..., Tensor], side: tuple[int, int], data: Tensor, *guides: Tensor) -> Tensor:
    """Multiply the f-k spectrum of each window of `data` by `gains(spectra, *windows of the guides)`.

    Windows have sine tapers and overlap by half, so gains of 1 return the data.
    """
    hop = side[0] // 2, side[1] // 2
    taper = sine_bell(side[0], data.device)[:, None] * sine_bell(side[1], data.device)
    padding = (hop[1], hop[1] + -data.shape[1] % hop[1], hop[0], hop[0] + -data.shape[0] % hop[0])
    own, *others = F.pad(torch.stack([data, *guides]), padding).unfold(1, side[0], hop[0]).unfold(2, side[1], hop[1]) * taper
    spectra = torch.fft.rfft2(own)
    windows = torch.fft.irfft2(spectra * gains(spectra, *others)) * taper
    halves = windows[1:, :, : hop[0]] + windows[:-1, :, hop[0] :]
    blocks = halves[:, 1:, :, : hop[1]] + halves[:, :-1, :, hop[1] :]
    return blocks.transpose(1, 2).flatten(2).flatten(0, 1)[: data.shape[0], : data.shape[1]]
