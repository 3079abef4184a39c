"""Tapered pieces to take local spectra in.

Frames overlap by half and reach beyond the edges, so that they add up to the data again. `side` is their even size along
the last axes, and any axes before those are left as they are. Windows lie within the data, and serve only to measure.
"""

import itertools
from collections.abc import Iterable
from functools import lru_cache

import torch
import torch.nn.functional as F
from torch import Tensor

from .axes import Shape
from .filters import outer, sine_bell


def box_of(values: Tensor, place: Iterable[slice]) -> Tensor:
    """A view of a box in the last axes, with any before them whole."""
    box = tuple(place)
    return values[(slice(None),) * (values.ndim - len(box)) + box]


def padded_to(values: Tensor, cell: Shape) -> Tensor:
    """With zeros at the end of the last axes, up to whole cells."""
    return F.pad(
        values, [each for size, length in zip(cell[::-1], values.shape[::-1], strict=False) for each in (0, -length % size)]
    )


def in_stretches(values: Tensor, length: int) -> Tensor:
    """(..., stretches, length), with zeros to fill the last."""
    return padded_to(values, (length,)).unflatten(-1, (-1, length))


def padded(values: Tensor, side: Shape) -> Tensor:
    """With zeros all around, so that two frames cover each sample along each axis."""
    ends = [(size // 2, size // 2 + -length % (size // 2)) for size, length in zip(side[::-1], values.shape[::-1], strict=False)]
    return F.pad(values, [each for pair in ends for each in pair])


@lru_cache(256)
def mirror_places(length: int, before: int, after: int, device: torch.device) -> Tensor:
    """The places that fill an axis and margins of any size with its mirror images."""
    place = torch.arange(-before, length + after, device=device) % (2 * length)
    return torch.minimum(place, 2 * length - 1 - place)


def mirror_padded(values: Tensor, side: Shape) -> Tensor:
    """As `padded`, with mirror images along the lateral axes. Beside zeros, a filter dims the outermost traces."""
    longer = padded(values, side)
    for axis, size in enumerate(side[:-1]):
        lines, length, before = longer.movedim(axis, 0), values.shape[axis], size // 2
        places = before + mirror_places(length, before, len(lines) - length - before, values.device)
        for margin in (slice(before), slice(before + length, None)):
            lines[margin] = lines[places[margin]]
    return longer


def unpadded(values: Tensor, side: Shape, shape: Shape) -> Tensor:
    """The inverse of `padded`, for data whose last axes had this shape."""
    return box_of(values, (slice(size // 2, size // 2 + length) for size, length in zip(side, shape, strict=True)))


def framed(values: Tensor, side: Shape) -> Tensor:
    """A view of padded values, (..., *frames, *side)."""
    for axis, size in enumerate(side, values.ndim - len(side)):
        values = values.unfold(axis, size, size // 2)
    return values


def add_frames(total: Tensor, frames: Tensor, side: Shape) -> None:
    """Add to a view that `framed` gave. Frames overlap, but their like halves don't, so those can be added at once."""
    for half in itertools.product(*((slice(size // 2), slice(size // 2, None)) for size in side)):
        box_of(total, half).add_(box_of(frames, half))


def strided_starts(length: int, size: int, stride: int) -> list[int]:
    """Where patches of `size` start. The last one ends with the axis."""
    return sorted({*range(0, length - size, stride), length - size})


@lru_cache(256)
def _starts(length: int, size: int, device: torch.device) -> Tensor:
    count = -(-2 * (length - size) // size) + 1
    return torch.linspace(0, length - size, count, device=device).round().long()


@lru_cache(64)
def _taper(size: Shape, exponents: tuple[float, ...], device: torch.device) -> Tensor:
    return outer(sine_bell(count, device) ** power for count, power in zip(size, exponents, strict=True))


@lru_cache(256)
def _rows(length: int, size: int, exponent: float, device: torch.device) -> tuple[Tensor, Tensor]:
    """The places along one axis, by sample of a window and then by window; and each sample's share of a window's power."""
    power = sine_bell(size, device) ** (2 * exponent)
    return (torch.arange(size, device=device)[:, None] + _starts(length, size, device)).flatten(), power / power.sum()


@lru_cache(64)
def _to_centre(size: Shape, device: torch.device) -> Tensor:
    """The factor on a shifted spectrum that takes its phases from the window's middle."""
    lateral = [torch.fft.fftshift(torch.fft.fftfreq(each, device=device)) for each in size[:-1]]
    cycles = [*lateral, torch.fft.rfftfreq(size[-1], device=device)]
    angles = [torch.pi * each * (length - 1) for each, length in zip(cycles, size, strict=True)]
    return outer(torch.complex(each.cos(), each.sin()) for each in angles)


class Windows:
    """They overlap by at least half, and are indexed (*places, *size). The taper is a sine bell to these `exponents`.

    The noise estimator was trained with the default ones, which keep strong events from leaking into quiet cells.
    """

    def __init__(self, like: Tensor, size: Shape, exponents: tuple[float, ...] = (1.5, 2)) -> None:
        self.shape, self.exponents = like.shape, exponents
        self.size = tuple(min(wanted, length) for wanted, length in zip(size, like.shape, strict=True))
        self.starts = [_starts(*pair, like.device) for pair in zip(like.shape, self.size, strict=True)]
        self.taper, self.cells = _taper(self.size, exponents, like.device), tuple(range(-len(size), 0))

    @property
    def centres(self) -> list[Tensor]:
        return [starts + (size - 1) / 2 for starts, size in zip(self.starts, self.size, strict=True)]

    def cut(self, values: Tensor, chosen: tuple[Tensor, ...] | None = None) -> Tensor:
        """All windows, or a row of those at the `chosen` places."""
        for axis, size in enumerate(self.size):
            values = values.unfold(axis, size, 1)
        if chosen is None:
            return values[torch.meshgrid(*self.starts, indexing="ij")] * self.taper
        return values[tuple(starts[place] for starts, place in zip(self.starts, chosen, strict=True))] * self.taper

    def some(self, most: int) -> tuple[Tensor, ...]:
        """The places of up to so many windows, evenly spread."""
        device = self.taper.device
        places = torch.cartesian_prod(*(torch.arange(len(starts), device=device) for starts in self.starts))
        return places[torch.linspace(0, len(places) - 1, min(len(places), most), device=device).long()].unbind(1)

    def mean(self, values: Tensor) -> Tensor:
        """The mean in each window, weighted as its power is."""
        for axis in zip(self.shape, self.size, self.exponents, strict=True):
            # Whole rows are copied and summed, and the axis then goes to the end.
            places, shares = _rows(*axis, values.device)
            means = shares @ values.reshape(len(values), -1).index_select(0, places).view(len(shares), -1)
            values = means.view(-1, *values.shape[1:]).movedim(0, -1)
        return values

    def powers(self, values: Tensor) -> Tensor:
        """The power of each window's even and odd part, (2, *places, *wavenumbers, f), with k = 0 in the middle.

        The two parts hold like signal but independent noise. White noise reads its variance in each.
        """
        spectra = torch.fft.fftshift(torch.fft.rfftn(self.cut(values), dim=self.cells), self.cells[:-1])
        spectra = spectra * _to_centre(self.size, values.device)
        return torch.stack([spectra.real, spectra.imag]).square() * (2 / self.taper.square().sum())

    def spread(self, values: Tensor) -> Tensor:
        """Interpolate one value a window to every sample, and extend it linearly to the edges."""
        for axis, (starts, size, length) in enumerate(zip(self.starts, self.size, self.shape, strict=True)):
            last = len(starts) - 1
            place = (torch.arange(length, device=values.device) - (size - 1) / 2) * last / max(length - size, 1)
            before = place.floor().clamp(0, max(last - 1, 0)).long()
            after, share = (before + 1).clamp(max=last), (place - before).view(-1, *[1] * (values.ndim - 1 - axis))
            values = values.index_select(axis, before).lerp(values.index_select(axis, after), share)
        return values
