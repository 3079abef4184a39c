"""Short-time spectra of every trace, indexed (trace, frame, frequency), and the coarser cells that pool them."""

import itertools
from functools import cache

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.fourier import irfftn
from ...dsp.frames import mirror_places
from ...dsp.resampling import interpolation, stretched
from ...dsp.spectra import power_of

FRAME = 64  # samples; it parts swell from reflections at 2 to 8 ms. On generated records 32 and 48 do no better
HOP = FRAME // 4  # at which the squares of Hann's taper sum to a constant
BAND_EDGES = 0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 28, 33  # finer where seismic data have their detail


@cache
def _taper(device: torch.device) -> Tensor:
    """With an energy of 1, so that white noise reads its variance."""
    return torch.hann_window(FRAME, device=device) * (8 / 3 / FRAME) ** 0.5


def _frames(data: Tensor) -> Tensor:
    """An odd number of frames that covers every sample four times, with the ends mirrored."""
    count = (-(-(samples := data.shape[1]) // HOP) + 3) | 1
    return data[:, mirror_places(samples, 3 * HOP, count * HOP - samples, data.device)].unfold(1, FRAME, HOP)


def analyse(data: Tensor) -> Tensor:
    return torch.fft.rfft(_frames(data) * _taper(data.device))


def synthesise(spectra: Tensor, samples: int) -> Tensor:
    """`torch.istft` takes twice as long."""
    quarters = (irfftn(spectra) * _taper(spectra.device)).unflatten(2, (4, HOP))
    count = spectra.shape[1] - 3
    summed = torch.stack([quarters[:, 3 - part : 3 - part + count, part] for part in range(4)]).sum(0)
    return summed.flatten(1)[:, :samples] * HOP


def frame_means(values: Tensor) -> Tensor:
    """The mean in each frame, (trace, frame, 1), weighted as its power is."""
    return (_frames(values) @ _taper(values.device).square())[..., None]


def smoothed(values: Tensor) -> Tensor:
    """Over three frames and three frequencies."""
    for axis in (-2, -1):
        longer = torch.cat([values.narrow(axis, 0, 1), values, values.narrow(axis, -1, 1)], axis)
        pairs = longer.narrow(axis, 0, values.shape[axis] + 1) + longer.narrow(axis, 1, values.shape[axis] + 1)
        values = pairs.narrow(axis, 0, values.shape[axis]) + pairs.narrow(axis, 1, values.shape[axis])
    return values / 16


@cache
def _bands(device: torch.device) -> tuple[Tensor, Tensor]:
    """The matrices from frequencies to bands, and back."""
    bins = torch.arange(BAND_EDGES[-1]).float()
    means = torch.stack([((bins >= low) & (bins < high)) / (high - low) for low, high in itertools.pairwise(BAND_EDGES)], 1)
    return means.to(device), interpolation(bins @ means, bins).T.to(device)


@cache
def band_shares(device: torch.device) -> Tensor:
    """Of all frequencies."""
    return (_bands(device)[0] > 0).float().mean(0)


def to_cells(values: Tensor) -> Tensor:
    """Means over bands, and over three frames at every second one."""
    values = values @ _bands(values.device)[0] if values.shape[-1] > 1 else values
    between = F.pad(values[:, 1::2], (0, 0, 1, 1))
    sums = values[:, ::2] + between[:, 1:] + between[:, :-1]
    sums[:, :: sums.shape[1] - 1] *= 3 / 2  # the ends have two frames
    return sums / 3


def from_cells(values: Tensor) -> Tensor:
    size = 2 * values.shape[1] - 1, values.shape[2]
    return F.interpolate(values[None], size, mode="bilinear", align_corners=True)[0] @ _bands(values.device)[1]


def at_samples(values: Tensor, samples: int) -> Tensor:
    """One value for each (trace, frame), interpolated to every sample."""
    first = FRAME // 2 - HOP // 2  # the first frame's middle lies a hop before the first sample
    return stretched(values, HOP * values.shape[1])[:, first : first + samples]


def cell_power(data: Tensor) -> Tensor:
    return to_cells(power_of(analyse(data)))
