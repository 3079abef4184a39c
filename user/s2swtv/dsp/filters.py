"""Tapers, ramps, and running sums, means, medians and filters along one axis."""

from collections.abc import Iterable
from functools import lru_cache, partial, reduce

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..runtime.batches import along_last_axes
from ..runtime.devices import whole_batch

SHORT_RADIUS, MANY_VALUES = 3, 4096  # for running medians: about where comparing and sorting take equally long


@lru_cache(256)
def sine_bell(count: int, device: torch.device) -> Tensor:
    """A taper whose squares sum to 1 over windows that overlap by half."""
    return torch.signal.windows.cosine(count, device=device)


def rise(count: int, device: torch.device) -> Tensor:
    """From 0 to 1. With its mirror image it sums to 1."""
    return sine_bell(2 * count, device)[:count].square()


@lru_cache(256)
def hann(count: int, device: torch.device, steepness: float = 1.0) -> Tensor:
    """Hann's taper without its zero ends. A steeper one is cut off at 1, and so spares the middle."""
    return torch.hann_window(count + 2, periodic=False, device=device)[1:-1].mul(steepness).clamp(max=1)


def outer(curves: Iterable[Tensor]) -> Tensor:
    """The product of one curve for each axis."""
    return reduce(lambda before, curve: before[..., None] * curve, curves)


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high`, and linear between."""
    return min(max((value - low) / (high - low), 0), 1)


def ramped(values: Tensor, low: float, high: float) -> Tensor:
    """The same for each of the values."""
    return ((values - low) / (high - low)).clamp(0, 1)


def asinh(values: Tensor) -> Tensor:
    """On a CPU, torch's own takes about seven times as long."""
    if values.device.type != "cpu":
        return values.asinh()
    return (values.square() + 1).sqrt_().add_(values.abs()).log_().copysign(values)


def _window_sums(values: Tensor, before: int, after: int, dim: int) -> Tensor:
    """Over so many neighbours on each side too, where there are any."""
    length, later_axes = values.shape[dim], values.ndim - 1 - dim % values.ndim
    # Sums of 2, 4, 8... neighbours make up the window. A running sum would lose weak values beside strong ones.
    sums, span = F.pad(values, (0, 0) * later_axes + (before, after)), 1
    total, covered = sums.narrow(dim, 0, length), 1
    for bit in range((before + after).bit_length()):
        if bit:
            size = sums.shape[dim] - span
            sums, span = sums.narrow(dim, 0, size) + sums.narrow(dim, span, size), 2 * span
        if (before + after) & span:
            total, covered = total + sums.narrow(dim, covered, length), covered + span
    return total


def box_sums(values: Tensor, size: tuple[int, ...]) -> Tensor:
    """Over the box that starts at each sample, and is cut short at the end."""
    for axis, length in enumerate(size):
        values = _window_sums(values, 0, length - 1, axis) if length > 1 else values
    return values


@lru_cache(1024)
def _window_lengths(length: int, radius: int, device: torch.device) -> Tensor:
    place = torch.arange(length, device=device)
    return (place.clamp(max=radius) + place.flip(0).clamp(max=radius) + 1).float()


def box_mean(values: Tensor, radius: int, dim: int) -> Tensor:
    """The mean over a window of 2 radius + 1, shortened at the ends."""
    length, later_axes = values.shape[dim], values.ndim - 1 - dim % values.ndim
    counts = _window_lengths(length, radius := min(radius, length - 1), values.device)
    return _window_sums(values, radius, radius, dim) / counts.view(-1, *[1] * later_axes)


def box_means(values: Tensor, radii: tuple[int, ...]) -> Tensor:
    """The same over a box along the last axes."""
    for axis, radius in enumerate(radii, -len(radii)):
        values = box_mean(values, radius, axis) if radius else values
    return values


def resample(curve: Tensor, count: int) -> Tensor:
    """Interpolate the last axis linearly to `count` points between the same ends."""
    rows = curve.reshape(-1, 1, curve.shape[-1])
    return F.interpolate(rows, count, mode="linear", align_corners=True).view(*curve.shape[:-1], count)


def _filter_circular(data: Tensor, response: Tensor) -> Tensor:
    """Apply a zero-phase `response`, given from zero frequency to Nyquist, along a last axis of even length."""
    return torch.fft.irfft(torch.fft.rfft(data) * resample(response, data.shape[-1] // 2 + 1))


def filter_time(data: Tensor, response: Tensor) -> Tensor:
    """The same for any length, with the ends mirrored."""
    return _filter_circular(torch.cat([data, data.flip(-1)], -1), response)[..., : data.shape[-1]]


def mean_power(data: Tensor, bins: int) -> Tensor:
    """The traces' mean power at `bins` frequencies, in units where white noise reads its variance."""
    samples = data.shape[-1]
    taper = hann(samples, data.device, steepness=4)
    power = torch.fft.rfft(data * taper).abs().square().mean(-2, keepdim=True) / taper.square().sum()
    return resample(box_mean(power, max(samples // (4 * bins), 1), -1), bins)


def noise_share(data: Tensor, noise_power: Tensor) -> Tensor:
    """N(f) / P(f): the share of the data's power at each frequency that is noise."""
    return (noise_power / (mean_power(data, noise_power.shape[-1]) + 1e-12)).clamp(max=1)


def local_mean(values: Tensor, weights: Tensor, radii: tuple[int, ...]) -> Tensor:
    """The weighted mean over a box along the last axes; 0 where the box has no weight."""
    both = box_means(torch.stack([values * weights, weights]), radii)
    return both[0] / both[1].clamp(min=1e-12)


def nanquantile(values: Tensor, quantile: float, dim: int) -> Tensor:
    """The axis is kept."""
    return along_last_axes(partial(torch.nanquantile, q=quantile, dim=dim % values.ndim - values.ndim, keepdim=True), values)


def nanmedian(windows: Tensor) -> Tensor:
    """Along the last axis."""
    return along_last_axes(_nanmedian, windows)


def _nanmedian(windows: Tensor) -> Tensor:
    """On a CPU, NumPy's vectorized sort is several times faster than torch's selection."""
    if windows.device.type != "cpu":
        return windows.nanmedian(-1).values
    ordered = np.array(windows.numpy(), order="C")
    ordered.sort()
    if not np.isnan(ordered[..., -1]).any():
        return torch.from_numpy(ordered[..., (ordered.shape[-1] - 1) // 2].copy())
    known = ordered.shape[-1] - np.isnan(ordered).sum(-1, keepdims=True)
    return torch.from_numpy(np.take_along_axis(ordered, (known - 1) // 2, -1)[..., 0])


def reflected(values: Tensor, margin: int) -> Tensor:
    """With the last axis mirrored about its end samples. On CUDA, torch's own padding fails from 65,536 rows before 2.10."""
    length = values.shape[-1]
    return torch.cat([values[..., 1 : margin + 1].flip(-1), values, values[..., length - 1 - margin : -1].flip(-1)], -1)


def _short_running_median(values: Tensor, radius: int, dim: int) -> Tensor:
    """By comparing shifted copies, which takes a CPU a fifth of the time of sorting each window."""
    length = values.shape[dim]
    ends = (values.narrow(dim, start, radius).flip(dim) for start in (1, length - 1 - radius))
    windows = torch.cat([next(ends), values, next(ends)], dim).unfold(dim, 2 * radius + 1, 1)
    largest: list[Tensor] = []  # so far, in falling order, down to the median
    for value in windows.unbind(-1):
        for place, held in enumerate(largest):
            largest[place], value = held.maximum(value), held.minimum(value)
        largest = [*largest, value][: radius + 1]
    if (medians := largest[-1]).sum().isnan():
        is_partial = medians.isnan()
        medians[is_partial] = _nanmedian(windows[is_partial])
    return medians


def running_median(values: Tensor, radius: int, dim: int) -> Tensor:
    """The median over a window of 2 radius + 1, mirrored at the ends. NaN marks values to leave out."""
    return along_last_axes(partial(_running_median, radius, dim % values.ndim - values.ndim), values)


def _running_median(radius: int, dim: int, values: Tensor) -> Tensor:
    if 0 < radius <= min(SHORT_RADIUS, values.shape[dim] - 1) and values.device.type == "cpu" and values.numel() >= MANY_VALUES:
        return _short_running_median(values, radius, dim)
    moved = values.movedim(dim, -1)
    radius = min(radius, moved.shape[-1] - 1)
    padded = reflected(moved.reshape(-1, moved.shape[-1]), radius)
    step = max(4 * whole_batch(values.device) // (padded.shape[-1] * (2 * radius + 1)), 1)
    medians = [_nanmedian(rows.unfold(-1, 2 * radius + 1, 1)) for rows in padded.split(step)]
    return torch.cat(medians).view(moved.shape).movedim(-1, dim)


def running_max(curve: Tensor, radius: int) -> Tensor:
    return F.max_pool1d(curve[None], 2 * radius + 1, 1, radius)[0]


def neighbours_median(values: Tensor, live: Tensor, radius: int) -> Tensor:
    """The running median across the live traces of a section; 0 where there are none."""
    return running_median(values.masked_fill(live == 0, torch.nan), radius, 0).nan_to_num(0)
