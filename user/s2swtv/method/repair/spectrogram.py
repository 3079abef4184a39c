"""Short-time spectra of every trace, indexed (trace, frame, frequency), and the coarser cells that pool them."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.spectra import power_of

FRAME = 64  # samples; resolves swell from reflections at 2 to 8 ms
HOP = FRAME // 4
OVERLAP_GAIN = 1.5  # the sum of the squared Hann tapers at this hop


def _taper(like: Tensor) -> Tensor:
    return torch.hann_window(FRAME, device=like.device)


def _frames(data: Tensor) -> Tensor:
    """An odd number of frames that covers every sample four times, with the ends mirrored."""
    samples = data.shape[1]
    count = (-(-samples // HOP) + 3) | 1
    place = (torch.arange((count + 3) * HOP, device=data.device) - 3 * HOP) % (2 * samples)
    return data[:, torch.minimum(place, 2 * samples - 1 - place)].unfold(1, FRAME, HOP)


def analyse(data: Tensor) -> Tensor:
    return torch.fft.rfft(_frames(data) * _taper(data))


def synthesise(spectra: Tensor, samples: int) -> Tensor:
    quarters = (torch.fft.irfft(spectra) * _taper(spectra)).unflatten(2, (4, HOP))
    count = spectra.shape[1] - 3
    summed = torch.stack([quarters[:, 3 - part : 3 - part + count, part] for part in range(4)]).sum(0)
    return summed.flatten(1)[:, :samples] / OVERLAP_GAIN


def live_share(live: Tensor) -> Tensor:
    """How much of each frame's weight is live, (trace, frame, 1)."""
    weights = _taper(live).square()
    return (_frames(live) @ (weights / weights.sum()))[..., None]


def are_inside(spectra: Tensor, samples: int) -> Tensor:
    """Which frames, (frame, 1), have their middle within the record."""
    middles = HOP * (torch.arange(spectra.shape[1], device=spectra.device)[:, None] - 1)
    return (middles >= 0) & (middles < samples)


def to_cells(values: Tensor) -> Tensor:
    """Means over three frames and three frequencies, at every second of each: about six degrees of freedom."""
    return F.avg_pool2d(values, 3, 2, 1, count_include_pad=False)


def from_cells(values: Tensor) -> Tensor:
    size = [2 * count - 1 for count in values.shape[1:]]
    return F.interpolate(values[None], size, mode="bilinear", align_corners=True)[0]


def cell_power(spectra: Tensor, share: Tensor) -> Tensor:
    """The power of the live samples in each cell; NaN where they are under half."""
    pooled = to_cells(share)
    return (to_cells(power_of(spectra)) / pooled).masked_fill(pooled < 0.5, torch.nan)
