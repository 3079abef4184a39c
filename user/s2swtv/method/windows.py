"""Local f-k spectra of a section, in overlapping tapered windows."""

import torch
from torch import Tensor

from .filters import resample

TINY = 1e-12


def at_wavenumbers(curve: Tensor, count: int) -> Tensor:
    """An even curve, given from zero to Nyquist, at the wavenumbers of a transform of `count` traces."""
    index = torch.arange(count, device=curve.device)
    return resample(curve, count + 1)[2 * torch.minimum(index, count - index)]


def through_taper(spectrum: Tensor, taper: Tensor) -> Tensor:
    """A power spectrum as it reads through `taper`, at the frequencies of a window of that length."""
    samples = len(taper)
    overlap = torch.fft.irfft(torch.fft.rfft(taper, 4 * samples).abs().square()) / taper.square().sum()
    correlation = torch.fft.irfft(resample(spectrum, 2 * samples + 1))
    return torch.fft.rfft(correlation * overlap).real[::4].clamp(min=TINY)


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

    def __init__(self, section: Tensor, size: tuple[int, int]) -> None:
        self.shape = section.shape
        self.size = [min(wanted, length) for wanted, length in zip(size, section.shape, strict=True)]
        self.starts = [_starts(*pair, section.device) for pair in zip(section.shape, self.size, strict=True)]
        self.offsets = [torch.arange(length, device=section.device) for length in self.size]
        trace_bell, time_bell = (sine_bell(length, section.device) for length in self.size)
        self.taper = trace_bell[:, None] ** 1.5 * time_bell**2

    def cut(self, section: Tensor) -> Tensor:
        traces, samples = (start[:, None] + offset for start, offset in zip(self.starts, self.offsets, strict=True))
        return section[traces[:, None, :, None], samples[None, :, None, :]] * self.taper

    def mean(self, section: Tensor) -> Tensor:
        """The mean in each window, weighted as its power is."""
        return (self.cut(section) * self.taper).sum((2, 3)) / self.taper.square().sum()

    def powers(self, section: Tensor, level: Tensor, lateral: Tensor) -> Tensor:
        """The power of each window's even and odd part, (2, column, row, k, f).

        Noise of this `level`, white in time and with this `lateral` spectrum, reads 1.
        Wavenumbers that it lacks are left out.
        """
        wavenumber = torch.fft.fftshift(torch.fft.fftfreq(self.size[0], device=section.device))[:, None]
        frequency = torch.fft.rfftfreq(self.size[1], device=section.device)
        to_centre = torch.exp(1j * torch.pi * (wavenumber * (self.size[0] - 1) + frequency * (self.size[1] - 1)))
        spectra = torch.fft.fftshift(torch.fft.rfft2(self.cut(section)), -2) * to_centre
        energy = self.cut(level).square().sum((2, 3), keepdim=True)
        powers = 2 * torch.stack([spectra.real, spectra.imag]).square() / (energy + TINY)
        response = torch.fft.fftshift(at_wavenumbers(lateral, self.size[0]))[:, None]
        heard = response[:, 0] > 0.3
        return powers[..., heard, :] / response[heard]

    def spread(self, values: Tensor) -> Tensor:
        """Interpolate one value a window to every sample, and extend it linearly to the edges."""
        for dim, (starts, size, length) in enumerate(zip(self.starts, self.size, self.shape, strict=True)):
            last = len(starts) - 1
            place = (torch.arange(length, device=values.device) - (size - 1) / 2) * last / max(length - size, 1)
            before = place.floor().clamp(0, max(last - 1, 0)).long()
            after, share = (before + 1).clamp(max=last), (place - before).unsqueeze(1 - dim)
            values = values.index_select(dim, before).lerp(values.index_select(dim, after), share)
        return values
