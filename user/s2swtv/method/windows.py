"""Local f-k spectra of a slice or slab, in overlapping tapered windows."""

import itertools
from collections.abc import Callable, Iterable
from functools import reduce

import torch
import torch.nn.functional as F
from torch import Tensor

from .hardware import batch_samples

TINY = 1e-12
Shape = tuple[int, ...]
Gains = Callable[[Tensor, Tensor], Tensor]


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
    """Windows of a slice that overlap by half, indexed (column, row, trace, sample)."""

    def __init__(self, section: Tensor, size: tuple[int, int], exponents: tuple[float, float] = (1.5, 2)) -> None:
        self.shape = section.shape
        self.size = [min(wanted, length) for wanted, length in zip(size, section.shape, strict=True)]
        self.starts = [_starts(*pair, section.device) for pair in zip(section.shape, self.size, strict=True)]
        self.offsets = [torch.arange(length, device=section.device) for length in self.size]
        trace_bell, time_bell = (sine_bell(length, section.device) for length in self.size)
        self.taper = trace_bell[:, None] ** exponents[0] * time_bell ** exponents[1]

    def cut(self, section: Tensor) -> Tensor:
        traces, samples = ((start[:, None] + offset).flatten() for start, offset in zip(self.starts, self.offsets, strict=True))
        picked = (
            section.index_select(1, samples).index_select(0, traces).view(-1, self.size[0], len(self.starts[1]), self.size[1])
        )
        return picked.transpose(1, 2).contiguous().mul_(self.taper)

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


def power_of(spectra: Tensor) -> Tensor:
    return spectra.real.square().addcmul_(spectra.imag, spectra.imag)


def box_of(values: Tensor, place: Iterable[slice]) -> Tensor:
    """A view of a box in the last axes, with any before them whole."""
    box = tuple(place)
    return values[(slice(None),) * (values.ndim - len(box)) + box]


def outer(curves: Iterable[Tensor]) -> Tensor:
    """The product of one curve for each axis."""
    return reduce(lambda before, curve: before[..., None] * curve, curves)


def thinned(side: Shape, like: Tensor) -> Shape:
    """A window no thicker than a thin slab needs."""
    return *(min(wanted, length + length % 2) for wanted, length in zip(side[:-2], like.shape, strict=False)), *side[-2:]


def _padded(values: Tensor, side: Shape) -> Tensor:
    ends = [(size // 2, size // 2 + -length % (size // 2)) for size, length in zip(side, values.shape, strict=True)]
    return F.pad(values, [each for pair in reversed(ends) for each in pair])


def _framed(padded: Tensor, side: Shape) -> Tensor:
    """A view, (*windows, *side)."""
    for axis, size in enumerate(side):
        padded = padded.unfold(axis, size, size // 2)
    return padded


def _energies(level: Tensor, side: Shape) -> Tensor:
    """What white noise of this level reads in each window."""
    energies = _padded(level.square(), side)
    for axis, size in reversed(list(enumerate(side))):
        halves = energies.unflatten(axis, (-1, size // 2)).movedim(axis + 1, -1)
        early, late = (halves @ sine_bell(size, level.device).square().view(2, -1).T).unbind(-1)
        energies = early.narrow(axis, 0, early.shape[axis] - 1) + late.narrow(axis, 1, late.shape[axis] - 1)
    return energies.view(*energies.shape, *[1] * len(side))


def _batches(windows: Tensor) -> list[tuple[slice, ...]]:
    """A slice's windows go at once. A slab's would overflow the cache, so they go a few columns at a time."""
    counts = windows.shape[: windows.ndim // 2]
    steps = list(counts)
    if len(counts) > 2:
        columns = max(batch_samples(windows.device) // windows[0, 0].numel(), 1)
        steps[:2] = max(columns // counts[1], 1), columns
    runs = [[slice(first, first + step) for first in range(0, count, step)] for count, step in zip(counts, steps, strict=True)]
    return list(itertools.product(*runs))


def filter_locally(gains: Gains, side: Shape, data: Tensor, level: Tensor, pilot: Tensor | None = None) -> Tensor:
    """Multiply the f-k spectrum of each window of a slice or slab by `gains(power, white)`.

    `power` is that of the `pilot`, or of the data if there is none, and `white` what white noise of that `level` reads.
    Both are (*windows, *cells). Windows have sine tapers and overlap by half, so gains of 1 return the data.
    """
    cells, hops = tuple(range(-len(side), 0)), [size // 2 for size in side]
    taper, white, padded = outer(sine_bell(size, data.device) for size in side), _energies(level, side), _padded(data, side)
    total = torch.zeros_like(padded)
    own, totals, pilots = (
        _framed(padded, side),
        _framed(total, side),
        None if pilot is None else _framed(_padded(pilot, side), side),
    )
    # Windows overlap, but their like halves don't, so those can be added at once.
    halves = list(itertools.product(*((slice(hop), slice(hop, None)) for hop in hops)))

    def transformed(windows: Tensor) -> Tensor:
        return torch.fft.rfftn(torch.mul(windows, taper, out=windows.new_empty(windows.shape)), dim=cells)

    for batch in _batches(own):
        spectra = transformed(own[batch])
        power = power_of(spectra if pilots is None else transformed(pilots[batch]))
        filtered = torch.fft.irfftn(spectra.mul_(gains(power, white[batch])), dim=cells).mul_(taper)
        for half in halves:
            box_of(totals[batch], half).add_(box_of(filtered, half))
    return total[tuple(slice(hop, hop + length) for hop, length in zip(hops, data.shape, strict=True))]
