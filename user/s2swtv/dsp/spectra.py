"""Local spectra, and filters that act on them."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from .annotations import Shape
from .frames import add_frames, framed, padded, unpadded
from .tapers import outer, sine_bell

TINY = 1e-12  # guards divisions: far under float32's rounding of 1, and its square is still a normal number


def power_of(spectra: Tensor) -> Tensor:
    return spectra.real.square().addcmul_(spectra.imag, spectra.imag)


def around(power: Tensor, axes: int = 2) -> Tensor:
    """The mean of the cells within one of each, in a spectrum of so many axes. Wavenumbers wrap."""
    for axis in range(-axes, 0):
        total = torch.empty_like(power)
        values, sums = power.movedim(axis, 0), total.movedim(axis, 0)
        before, after = (values[-1], values[0]) if axis < -1 else (values[0], values[-1])
        torch.add(values[:-1], values[1:], out=sums[1:])
        torch.add(before, values[0], out=sums[0])
        sums[:-1].add_(values[1:])
        sums[-1].add_(after)
        power = total
    return power.div_(3**axes)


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
    for axis, size in enumerate(side, values.ndim - len(side)):
        later = values.shape[axis + 1 :]
        if short := -values.shape[axis] % (size // 2):
            values = F.pad(values, (0, 0) * len(later) + (0, short))
        weights, halves = sine_bell(size, values.device).square().view(2, -1), values.unflatten(axis, (-1, size // 2))
        sums = (weights @ halves.flatten(axis + 2)).unflatten(-1, later) if later else halves @ weights.T
        # Each half is the early one of a frame, and the late one of the frame before.
        early, late = sums.unbind(axis + 1)
        values = F.pad(early, (0, 0) * len(later) + (1, 0)) + F.pad(late, (0, 0) * len(later) + (0, 1))
    return values


def frame_spectra(frames: Tensor, taper: Tensor) -> Tensor:
    tapered = torch.mul(frames, taper, out=frames.new_empty(frames.shape))  # in the order that the transform reads
    return torch.fft.rfftn(tapered, dim=tuple(range(-taper.ndim, 0)))


def in_frames(gains: Callable[[Tensor], Tensor], side: Shape, data: Tensor, pilot: Tensor | None = None) -> Tensor:
    """Multiply the f-k spectrum of each frame by `gains(power)`. Gains of 1 return the data.

    `power` is that of the `pilot`, or of the data if there is none, and is (*frames, *cells).
    """
    taper, longer = outer(sine_bell(size, data.device) for size in side), padded(data, side)
    spectra, total = frame_spectra(framed(longer, side), taper), torch.zeros_like(longer)
    power = power_of(spectra if pilot is None else frame_spectra(framed(padded(pilot, side), side), taper))
    filtered = torch.fft.irfftn(spectra.mul_(gains(power)), dim=tuple(range(-len(side), 0)))
    add_frames(framed(total, side), filtered.mul_(taper), side)
    return unpadded(total, side, data.shape)
