"""Short-time and local f-k spectra, and filters that act on them."""

from collections.abc import Callable
from functools import lru_cache, partial

import torch
import torch.nn.functional as F
from torch import Tensor

from ..runtime.batches import along_last_axes
from ..runtime.devices import batch_samples
from .axes import Shape
from .filters import outer, sine_bell
from .fourier import irfftn
from .frames import add_frames, box_of, framed, mirror_padded, padded, unpadded

TINY = 1e-12  # guards divisions: far under float32's rounding of 1, and its square is still a normal number

Gains = Callable[[Tensor, Tensor], Tensor]  # from the power of each cell and that of its noise
Filter = Callable[[list[Tensor], Tensor], Tensor]  # from the data and any pilot, and what white noise reads, to the result
LONGEST_STRETCH = 384  # samples: a slab's part, beyond which the product in time would be mostly with zeros


def power_of(spectra: Tensor) -> Tensor:
    real, imaginary = torch.view_as_real(spectra).square().unbind(-1)
    return real + imaginary


def around(power: Tensor, axes: int = 2) -> Tensor:
    """The mean of the cells within one of each, in a spectrum of so many axes. Wavenumbers wrap."""
    return along_last_axes(partial(_around, axes), power)


def _around(axes: int, power: Tensor) -> Tensor:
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


@lru_cache(64)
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
    """`torch.istft` takes twice as long, and makes a GPU wait while it checks the taper."""
    frames = irfftn(spectra, norm="ortho")
    *leading, count, frame = frames.shape
    total = frames.new_zeros(*leading, (count + 1) * frame // 2)
    add_frames(framed(total, (frame,)), frames * sine_bell(frame, frames.device), (frame,))
    return unpadded(total, (frame,), (samples,))


def across_traces(work: Callable[[Tensor], Tensor], spectra: Tensor, traces: int) -> Tensor:
    """Filter short-time `spectra` of a line by wavenumber, in frames of so many traces.

    `work` takes and gives (frames across, wavenumbers, frames in time, frequencies).
    """
    side, taper = (traces,), sine_bell(traces, spectra.device)
    longer = padded(spectra.movedim(0, -1), side)
    waves = work(torch.fft.fft(framed(longer, side) * taper).permute(2, 3, 0, 1))
    total = torch.zeros_like(longer)
    add_frames(framed(total, side), torch.fft.ifft(waves, dim=1).permute(2, 3, 0, 1) * taper, side)
    return unpadded(total, side, (len(spectra),)).movedim(-1, 0)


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


def _frame_spectra(frames: Tensor, taper: Tensor) -> Tensor:
    # In the order that the transform reads.
    tapered = along_last_axes(lambda frames: torch.mul(frames, taper, out=frames.new_empty(frames.shape)), frames)
    return torch.fft.rfftn(tapered, dim=tuple(range(-taper.ndim, 0)))


def frame_spectra(values: Tensor, side: Shape) -> Tensor:
    """The f-k spectrum of each frame under a sine taper, (..., *frames, *cells)."""
    return _frame_spectra(framed(padded(values, side), side), outer(sine_bell(size, values.device) for size in side))


def frame_powers(values: Tensor, side: Shape) -> Tensor:
    return power_of(frame_spectra(values, side))


def in_frames(gains: Callable[[Tensor], Tensor], side: Shape, data: Tensor, pilot: Tensor | None = None) -> Tensor:
    """Multiply the f-k spectrum of each frame by `gains(power)`. Gains of 1 return the data.

    `power` is that of the `pilot`, or of the data if there is none, and is (*frames, *cells).
    """
    taper, longer = outer(sine_bell(size, data.device) for size in side), padded(data, side)
    spectra, total = _frame_spectra(framed(longer, side), taper), torch.zeros_like(longer)
    power = power_of(spectra if pilot is None else _frame_spectra(framed(padded(pilot, side), side), taper))
    filtered = irfftn(spectra.mul_(gains(power)), len(side))
    add_frames(framed(total, side), filtered.mul_(taper), side)
    return unpadded(total, side, data.shape)


@lru_cache(64)
def _in_time(size: int, frames: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """From the samples of so many frames to (real and imaginary, frequencies, frames), and back. Both multiply from the right."""
    half, waves = size // 2, torch.fft.rfft(sine_bell(size, device).diag())
    parts = torch.stack([waves.real, waves.imag], 1)
    forward = torch.stack([F.pad(parts, (0, 0, 0, 0, each * half, (frames - 1 - each) * half)) for each in range(frames)], 3)
    copies = 1 + (torch.arange(half + 1, device=device) % half > 0)  # with the negative frequencies
    return forward.flatten(1), (forward * copies[:, None] / size).flatten(1).T


@lru_cache(64)
def _in_space(size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """From (traces, real and imaginary) to (real and imaginary, wavenumbers), and back. Both multiply from the left."""
    waves = torch.fft.fft(sine_bell(size, device).diag(), dim=0)
    forward = torch.stack([torch.cat([waves.real, waves.imag]), torch.cat([-waves.imag, waves.real])], 2).flatten(1)
    return forward, forward.T / size


def _times(matrix: Tensor, batch: Tensor) -> Tensor:
    """`matmul` would copy the batch."""
    return torch.bmm(matrix.expand(len(batch), -1, -1), batch)


def _along(inner: Filter, size: int, step: int, fields: list[Tensor], white: Tensor) -> Tensor:
    """Transform the last lateral axis, `step` frames at a time, filter by `inner`, and go back. The axis loses its padding.

    Fields are (batch, *lateral, real and imaginary, cells and times), and `white` is (batch, *lateral frames, times).
    """
    (forward, back), (batch, *others, length, _, rest) = _in_space(size, white.device), fields[0].shape
    frames = [each.view(-1, 2 * length, rest).unfold(1, 2 * size, size).permute(1, 0, 3, 2) for each in fields]
    halves, count = None, len(frames[0])
    for first in range(0, count, step):
        some = slice(first, min(first + step, count))
        spectra = [_times(forward, each[some].flatten(0, 1)).view(-1, *others, 2, size * rest) for each in frames]
        filtered = inner(spectra, white.movedim(-2, 0)[some].flatten(0, 1))
        early, late = _times(back, filtered.view(-1, 2 * size, rest)).view(some.stop - first, -1, 2, size * rest).unbind(2)
        halves = late.new_empty(late.shape[1], count - 1, size * rest).transpose(0, 1) if halves is None else halves
        halves[some] = late[: count - 1 - first]
        halves[max(first - 1, 0) : some.stop - 1].add_(early[int(first == 0) :])
    assert halves is not None
    return halves.transpose(0, 1).view(batch, *filtered.shape[1:-2], -1, 2, rest)


def _shrunk(gains: Gains, colour: Tensor, spectra: list[Tensor], white: Tensor) -> Tensor:
    real, imaginary = spectra[-1].unbind(1)
    power, noise = torch.addcmul(real.square(), imaginary, imaginary), _times(colour.reshape(-1, 1), white[:, None])
    factors = gains(*(each.view(len(white), *colour.shape, -1).movedim(-1, 1) for each in (power, noise)))
    return spectra[0].mul_(factors.movedim(1, -1).reshape(len(white), 1, -1))


def _in_slab(shrink: Filter, side: Shape, longer: list[Tensor], white: Tensor) -> Tensor:
    """A sample of a slab lies in eight frames, so the axes are framed and transformed one after another, and frames share the
    work along time and traces. Each transform is a product with a small matrix that holds the taper too. On a CPU that takes
    three fifths of the time of FFTs. A slice gains nothing by it.

    A stretch of time is as long as lets a batch hold one frame's traces in all slices.
    """
    (slices, traces, samples), device, half = longer[0].shape, white.device, side[2] // 2
    room = batch_samples(device) // (4 * slices * side[1]) + 1
    stretch = min(room, LONGEST_STRETCH)
    across = partial(_along, partial(_along, shrink, side[0], len(white)), side[1], room // stretch)
    total, first = white.new_zeros(slices - side[0], traces - side[1], samples), 0
    for levels in white[None].tensor_split(min(-(-samples // stretch), white.shape[2]), -1):
        forward, back = _in_time(side[2], levels.shape[-1], device)
        times = slice(first, first + len(forward))
        spectra = [(each.flatten(0, 1)[:, times] @ forward).view(1, slices, traces, 2, -1) for each in longer]
        total.flatten(0, 1)[:, times].add_(across(spectra, levels).view(-1, len(back)) @ back)
        first = times.stop - half
    return total[..., half:]


def filter_locally(gains: Gains, side: Shape, data: Tensor, level: Tensor, colour: Tensor, pilot: Tensor | None = None) -> Tensor:
    """Multiply the f-k spectrum of each frame by `gains(power, noise)`, which may overwrite both. Gains of 1 return the data.

    `power` is that of the `pilot`, or of the data if there is none, and `noise` what noise of that `level` and `colour` reads.
    Their last axes are the cells. In a slice, each frame may have a `colour` of its own.
    """
    if data.ndim < 3:
        white = frame_sums(level.square(), side)
        return in_frames(lambda power: gains(power, colour * white.view(*white.shape, *[1] * len(side))), side, data, pilot)
    if pilot is None:  # mirrored noise would pass for signal
        longer, white = [padded(data, side)], frame_sums(level.square(), side)
    else:
        longer = [mirror_padded(each, side) for each in (data, pilot)]
        white = frame_sums(mirror_padded(level.square(), side), side)[1:-1, 1:-1, 1:-1]
    return box_of(_in_slab(partial(_shrunk, gains, colour), side, longer, white), map(slice, data.shape))
