"""Local spectra, and filters that act on them."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from ..hardware.devices import batch_samples
from .annotations import Shape
from .frames import add_frames, framed, padded, unpadded
from .tapers import outer, sine_bell

TINY = 1e-12  # guards divisions: far under float32's rounding of 1, and its square is still a normal number
Gains = Callable[[Tensor, Tensor], Tensor]


def power_of(spectra: Tensor) -> Tensor:
    return spectra.real.square().addcmul_(spectra.imag, spectra.imag)


def around(power: Tensor, axes: int = 2) -> Tensor:
    """The mean of the cells within one of each, in a spectrum of so many axes. Wavenumbers wrap."""
    for axis in range(-axes, -1):
        power = power + power.roll(1, axis) + power.roll(-1, axis)
    longer = torch.cat([power[..., :1], power, power[..., -1:]], -1)
    return (longer[..., :-2] + power + longer[..., 2:]) / 3**axes


def cosine_basis(count: int, length: int, device: torch.device) -> Tensor:
    """The first rows of the orthonormal cosine transform."""
    rows = torch.cos(
        torch.pi * torch.arange(count, device=device)[:, None] * (torch.arange(length, device=device) + 0.5) / length
    )
    return rows / rows.norm(dim=1, keepdim=True)


def short_time_spectra(traces: Tensor, frame: int) -> Tensor:
    """(..., frames, frequencies), under a sine taper."""
    return torch.fft.rfft(framed(padded(traces, (frame,)), (frame,)) * sine_bell(frame, traces.device), norm="ortho")


def from_short_time_spectra(spectra: Tensor, samples: int) -> Tensor:
    frames = torch.fft.irfft(spectra, norm="ortho")
    *leading, count, frame = frames.shape
    total = frames.new_zeros(*leading, (count + 1) * frame // 2)
    add_frames(framed(total, (frame,)), frames * sine_bell(frame, frames.device), (frame,))
    return unpadded(total, (frame,), (samples,))


def thinned(side: Shape, like: Tensor) -> Shape:
    """A frame no thicker than a thin slab needs."""
    return *(min(wanted, length + length % 2) for wanted, length in zip(side[:-2], like.shape, strict=False)), *side[-2:]


def frame_sums(values: Tensor, side: Shape) -> Tensor:
    """The sum in each frame, (..., *frames), weighted by the square of the sine taper."""
    sums = padded(values, side)
    for axis, size in reversed(list(enumerate(side, values.ndim - len(side)))):
        halves = sums.unflatten(axis, (-1, size // 2)).movedim(axis + 1, -1)
        early, late = (halves @ sine_bell(size, values.device).square().view(2, -1).T).unbind(-1)
        sums = early.narrow(axis, 0, early.shape[axis] - 1) + late.narrow(axis, 1, late.shape[axis] - 1)
    return sums


def frame_spectra(frames: Tensor, taper: Tensor) -> Tensor:
    tapered = torch.mul(frames, taper, out=frames.new_empty(frames.shape))  # in the order that the transform reads
    return torch.fft.rfftn(tapered, dim=tuple(range(-taper.ndim, 0)))


def _batches(frames: Tensor) -> list[tuple[slice, ...]]:
    """A slice's frames go at once. A slab's would overflow the cache, so they go a few columns at a time."""
    counts = frames.shape[: frames.ndim // 2]
    steps = list(counts)
    if len(counts) > 2:
        columns = max(batch_samples(frames.device) // frames[0, 0].numel(), 1)
        steps[:2] = max(columns // counts[1], 1), columns
    runs = [[slice(first, first + step) for first in range(0, count, step)] for count, step in zip(counts, steps, strict=True)]
    return list(itertools.product(*runs))


def filter_locally(gains: Gains, side: Shape, data: Tensor, level: Tensor, pilot: Tensor | None = None) -> Tensor:
    """Multiply the f-k spectrum of each frame by `gains(power, white)`. Gains of 1 return the data.

    `power` is that of the `pilot`, or of the data if there is none, and `white` what white noise of that `level` reads.
    Both are (*frames, *cells).
    """
    taper, white = outer(sine_bell(size, data.device) for size in side), frame_sums(level.square(), side)
    white, longer = white.view(*white.shape, *[1] * len(side)), padded(data, side)
    total = torch.zeros_like(longer)
    own, totals, pilots = framed(longer, side), framed(total, side), None if pilot is None else framed(padded(pilot, side), side)
    for batch in _batches(own):
        spectra = frame_spectra(own[batch], taper)
        power = power_of(spectra if pilots is None else frame_spectra(pilots[batch], taper))
        filtered = torch.fft.irfftn(spectra.mul_(gains(power, white[batch])), dim=tuple(range(-len(side), 0)))
        add_frames(totals[batch], filtered.mul_(taper), side)
    return unpadded(total, side, data.shape)
