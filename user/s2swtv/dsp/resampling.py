"""Traces at other times: the same stretch in more or fewer samples, or each trace moved by its own amount.

In a stretch that is resampled, each sample stands in the middle of its share.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from .filters import rise
from .fourier import irfftn
from .lines import lines_of

# Of fractional delays, and the prediction beyond the edges of a (traces, time) slice that keeps them from ringing.
EXACT_BELOW = 0.4  # cycles a sample: 80% of Nyquist, where anti-alias filters cut
GUARD = 32  # samples; the fractional shift's response is below 1e-3 of its peak by then
CONTINUED = 8  # samples beyond each edge. Half a sample's shift of Ricker wavelets errs by -47 dB, as with half or twice as many
PREDICTION_ORDER = 4  # that error is 2.3 dB larger with half, and 0.5 dB with twice


def interpolation(known: Tensor, wanted: Tensor) -> Tensor:
    """The matrix that interpolates linearly from rising positions `known`, and holds the end values beyond."""
    if len(known) == 1:
        return wanted.new_ones(len(wanted), 1)
    after = torch.searchsorted(known, wanted).clamp(1, len(known) - 1)
    share = ((wanted - known[after - 1]) / (known[after] - known[after - 1])).clamp(0, 1)
    identity = torch.eye(len(known), device=known.device)
    return torch.lerp(identity[after - 1], identity[after], share[:, None])


def resampled(waves: Tensor, count: int, response: Tensor, shift: float = 0.0) -> Tensor:
    """Through the cosine transform, so the ends are mirrored. `response` weighs its first terms, and the others are dropped.

    The new samples lie `shift` old ones later.
    """
    samples, terms = waves.shape[-1], len(response)
    spectra = torch.fft.rfft(torch.cat([waves, waves.flip(-1)], -1))[..., :terms]
    turns = torch.arange(terms, device=waves.device) * (torch.pi / 2 * (1 / count - 1 / samples + 2 * shift / samples))
    return irfftn(spectra * torch.polar(response * (count / samples), turns), 1, [2 * count])[..., :count]


def pooled(field: Tensor, count: int) -> Tensor:
    """The mean over each of fewer samples, of a mask or another field that is no wave."""
    return F.adaptive_avg_pool1d(lines_of(field), count).view(*field.shape[:-1], count)


def stretched(field: Tensor, count: int) -> Tensor:
    """Such a field, interpolated linearly."""
    if field.device.type == "cpu":
        return F.interpolate(lines_of(field), count, mode="linear").view(*field.shape[:-1], count)
    # A GPU's linear kernel takes the traces one after another.
    return F.interpolate(field.flatten(0, -2)[None, None], (field[..., 0].numel(), count), mode="bilinear").view(
        *field.shape[:-1], count
    )


def delay_whole(field: Tensor, delays: Tensor, length: int, outside: float = 0.0) -> Tensor:
    """Traces of `length` samples, in which `field` starts at the integer `delays`."""
    source = torch.arange(length, device=field.device) - delays[:, None]
    inside = source.clamp(0, field.shape[1] - 1)
    return field.gather(1, inside).masked_fill(source != inside, outside)


def delay_fraction(data: Tensor, live: Tensor, delays: Tensor) -> Tensor:
    """Delay waves by up to half a sample, keeping the size of every frequency. Zero where not `live`.

    A plain phase shift jumps at Nyquist, and so rings from loud samples along the whole trace.
    Here the phase returns smoothly to zero above `EXACT_BELOW`, which keeps the response short.
    """
    data = data.masked_fill(live == 0, 0)
    rows = delays.nonzero()[:, 0]
    if not rows.numel():
        return data
    samples = data.shape[1]
    length = -(-(samples + 2 * GUARD) // GUARD) * GUARD
    margins = (GUARD, length - samples - GUARD)
    frequency = torch.fft.rfftfreq(length, device=data.device)
    beyond = ((frequency - EXACT_BELOW) / (0.5 - EXACT_BELOW)).clamp(min=0)
    phase = 2 * torch.pi * frequency - torch.pi * (1 - torch.cos(torch.pi / 2 * beyond)) * torch.sin(torch.pi / 2 * beyond)
    for part in rows.split(256):
        spectra = torch.fft.rfft(_continued(F.pad(data[part], margins), F.pad(live[part], margins) > 0))
        angles = -delays[part, None] * phase
        delayed = irfftn(spectra * torch.complex(angles.cos(), angles.sin()))
        data[part] = delayed[:, GUARD : GUARD + samples] * (live[part] > 0)
    return data


def _prediction_filter(data: Tensor) -> Tensor:
    """Yule and Walker's weights for the samples before the one predicted, nearest first. They are always stable."""
    data = data / data.abs().amax(1, keepdim=True).clamp(min=1e-37)
    covariance = torch.stack(
        [(data[:, lag:] * data[:, : data.shape[1] - lag]).sum() for lag in range(PREDICTION_ORDER + 1)]
    ).cpu()
    lags = torch.arange(PREDICTION_ORDER)
    matrix = covariance[(lags - lags[:, None]).abs()] + torch.eye(PREDICTION_ORDER) * (1e-4 * covariance[0] + 1e-20)
    return torch.linalg.solve(matrix, covariance[1:]).to(data.device)


def _continued(data: Tensor, is_live: Tensor) -> Tensor:
    """Predict the waves a little way into mutes and margins, since a cut edge would ring."""
    steps, weights = torch.arange(CONTINUED, device=data.device), _prediction_filter(data)
    taper = rise(CONTINUED, data.device).flip(0)
    total, cover = torch.zeros_like(data), torch.zeros_like(data)
    for side in (-1, 1):
        rows, edges = (is_live & ~is_live.roll(-side, 1)).nonzero()[:, :, None].unbind(1)
        newest_first = data[rows, edges - side * steps[:PREDICTION_ORDER]]
        for _ in range(CONTINUED):
            newest_first = torch.cat([newest_first[:, :PREDICTION_ORDER] @ weights[:, None], newest_first], 1)
        beyond = (rows, edges + side * (steps + 1))
        total.index_put_(beyond, newest_first[:, :CONTINUED].flip(1) * taper, accumulate=True)
        cover.index_put_(beyond, taper, accumulate=True)
    return torch.where(is_live, data, total / cover.clamp(min=1))
