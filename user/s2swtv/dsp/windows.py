"""Tapered windows that lie within the data, to measure local spectra in."""

import torch
from torch import Tensor

from .annotations import Shape
from .tapers import outer, sine_bell


def strided_starts(length: int, size: int, stride: int) -> list[int]:
    """Where patches of `size` start. The last one ends with the axis."""
    return sorted({*range(0, length - size, stride), length - size})


def _starts(length: int, size: int, device: torch.device) -> Tensor:
    count = -(-2 * (length - size) // size) + 1
    return torch.linspace(0, length - size, count, device=device).round().long()


class Windows:
    """They overlap by at least half, and are indexed (*places, *size). The taper is a sine bell to these `exponents`.

    The noise estimator was trained with the default ones, which keep strong events from leaking into quiet cells.
    """

    def __init__(self, like: Tensor, size: Shape, exponents: tuple[float, ...] = (1.5, 2)) -> None:
        self.shape = like.shape
        self.size = tuple(min(wanted, length) for wanted, length in zip(size, like.shape, strict=True))
        self.starts = [_starts(*pair, like.device) for pair in zip(like.shape, self.size, strict=True)]
        self.tapers = [sine_bell(count, like.device) ** power for count, power in zip(self.size, exponents, strict=True)]
        self.taper, self.cells = outer(self.tapers), tuple(range(-len(size), 0))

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
        for starts, taper in zip(self.starts, self.tapers, strict=True):
            # Whole rows are copied and summed, and the axis then goes to the end.
            places = (torch.arange(len(taper), device=values.device)[:, None] + starts).flatten()
            rows = values.reshape(len(values), -1).index_select(0, places)
            means = (taper / taper.norm()).square() @ rows.view(len(taper), -1)
            values = means.view(len(starts), *values.shape[1:]).movedim(0, -1)
        return values

    def powers(self, values: Tensor) -> Tensor:
        """The power of each window's even and odd part, (2, *places, *wavenumbers, f), with k = 0 in the middle.

        The two parts hold like signal but independent noise. White noise reads its variance in each.
        """
        lateral = [torch.fft.fftshift(torch.fft.fftfreq(size, device=values.device)) for size in self.size[:-1]]
        cycles = [*lateral, torch.fft.rfftfreq(self.size[-1], device=values.device)]
        to_centre = outer(torch.exp(1j * torch.pi * each * (size - 1)) for each, size in zip(cycles, self.size, strict=True))
        spectra = torch.fft.fftshift(torch.fft.rfftn(self.cut(values), dim=self.cells), self.cells[:-1]) * to_centre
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
