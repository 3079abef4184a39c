"""The common-mode noise of DAS: a few waveforms that all channels record at once, each channel with its own gain.

    data[channel, cell] = sum of gain[channel] waveform[cell] + rest[channel, cell]

A cell is one frequency of one short frame. The fit is by least squares, weighted by the inverse local power of the
rest, so that arrivals and loud channels count for little in the times and frequencies that they fill.
"""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean

HOP = 8  # samples; a frame is two hops. On generated gathers 16 let apexes through, and 4 took more signal
MODES = 4  # the lowest wavenumbers beside zero, which show how much of the rest leaks into a waveform
FEWEST_CHANNELS = 2 * MODES
FEWEST_SAMPLES = 32
MOST_WAVEFORMS = 3
PASSES = 3
RUN = 8  # frames, longer than most arrivals
QUIETEST = 1e-8  # of the typical power: near the rounding of float32 sums
# The rest were chosen on generated sections and gathers, with and without stripes. Ratios are of power to leakage.
STEADY_FROM = 3.0  # for the typical frame
TRANSIENT_FROM = 50.0  # for a single frame
FREE_FROM = 5.0  # for the channels' gains to be fitted
FURTHER_FROM = 30.0  # for a waveform after the first, whose gains are free to seek out signal
ARRIVAL_FROM = 2.0  # times the power of a channel's typical frame
MOVEOUT_FROM = 0.45  # independent waveforms read about 0.2, and dipping layers 0.8
NARROWEST = 0.25  # of the channels; what fewer of them share is not common
SEEN_FROM = 12.0
SEEN_SHARE = 0.02  # of the power of the samples' signs


@dataclass(frozen=True)
class _Stripe:
    gain: Tensor  # (channels,)
    waveform: Tensor  # (frames, frequencies), complex

    def cells(self) -> Tensor:
        return self.gain[:, None, None] * self.waveform


@dataclass(frozen=True)
class _Cover:
    """What hides the stripes."""

    live: Tensor  # (channels, frames, 1), from 0 to 1
    arrivals: Tensor  # (channels, frames, frequencies): the power above what the channel has most of the time


def _window(like: Tensor) -> Tensor:
    return torch.sin((torch.arange(2 * HOP, device=like.device) + 0.5) * (math.pi / (2 * HOP)))


def _frames(data: Tensor) -> Tensor:
    return F.pad(data, (HOP, HOP + -data.shape[-1] % HOP)).unfold(-1, 2 * HOP, HOP)


def _to_cells(data: Tensor) -> Tensor:
    return torch.fft.rfft(_frames(data) * _window(data), norm="ortho")


def _to_time(cells: Tensor, samples: int) -> Tensor:
    frames = torch.fft.irfft(cells, norm="ortho") * _window(cells)
    return (frames[:-1, HOP:] + frames[1:, :HOP]).flatten()[:samples]


def _power(cells: Tensor) -> Tensor:
    return cells.real.square() + cells.imag.square()


def _around(power: Tensor) -> Tensor:
    """The mean over the 3 x 3 cells around each."""
    return F.avg_pool2d(power.reshape(1, -1, *power.shape[-2:]), 3, 1, 1, count_include_pad=False).view(power.shape)


def _cover(cells: Tensor, live: Tensor) -> _Cover:
    share = _frames(live).sum(2, keepdim=True) / _frames(torch.ones_like(live[0])).sum(1, keepdim=True)
    power = _around(_power(cells))
    steady = power.masked_fill(share < 0.5, torch.nan).nanmedian(1, keepdim=True).values.nan_to_num(0)
    # A frame that is partly muted looks quiet, and knows little: it counts only where whole ones are lacking.
    return _Cover(share**8, (power - ARRIVAL_FROM * steady).clamp(min=0))


def _weights(rest: Tensor, cover: _Cover) -> Tensor:
    power = _around(_power(rest))
    # Without its neighbours' power, a channel that the fit happens to match would take all the weight.
    power = torch.maximum(power, torch.minimum(power.roll(1, 0), power.roll(-1, 0)))
    # The apex of an arrival can be matched too, and must still count as loud.
    return cover.live / (torch.maximum(power, cover.arrivals) + QUIETEST)


def _waveform(cells: Tensor, weights: Tensor, gain: Tensor) -> Tensor:
    total = torch.tensordot(gain, torch.view_as_real(cells) * weights[..., None], 1)
    return torch.view_as_complex(total) / (torch.tensordot(gain.square(), weights, 1) + QUIETEST)


def _gain(cells: Tensor, weights: Tensor, waveform: Tensor) -> Tensor:
    """Each channel's gain, built from coarse to fine, with as much of each scale as two halves of the time agree on."""
    by_frame = torch.stack([(weights * (cells * waveform.conj()).real).sum(2), (weights * _power(waveform)).sum(2)])
    # Runs of frames, as an arrival lies in several that follow each other.
    frames = len(waveform)
    is_first = (torch.arange(frames, device=cells.device) // min(RUN, frames // 2) % 2).float()
    match, precision = (by_frame @ torch.stack([is_first, 1 - is_first], 1)).transpose(1, 2)
    precision = precision + QUIETEST
    channels = len(cells)
    gain = (match.sum() / precision.sum()).expand(channels)
    for radius in sorted({channels // 6, channels // 24, channels // 96, 0}, reverse=True):
        misfit, support = _smooth(torch.stack([match - gain * precision, precision]), radius)
        halves, detail = misfit / support, misfit.sum(0) / support.sum(0)
        error = ((halves[0] - halves[1]).square() / support.reciprocal().sum(0)).mean() / support.sum(0)
        spread = (misfit.prod(0).sum() / support.prod(0).sum()).clamp(min=0)
        # A faded channel can be far outside the spread of the others: believe what exceeds three deviations.
        prior = spread + (detail.square() - 9 * error).clamp(min=0)
        gain = gain + detail * prior / (prior + error + QUIETEST**2)
    return gain / (gain.square().mean().sqrt() + QUIETEST)


def _smooth(curves: Tensor, radius: int) -> Tensor:
    return box_mean(box_mean(curves, radius, -1), radius // 2, -1)


def _leakage(rest: Tensor, weights: Tensor, gain: Tensor) -> Tensor:
    """The power of the error in a waveform.

    Signal that is nearly flat has as much power just beside wavenumber zero as on it, and a stripe has none there.
    """
    pull = weights * gain[:, None, None]
    precision = pull * gain[:, None, None]
    total = precision.sum(0) + QUIETEST
    position = (precision.cumsum(0) - precision / 2) * (math.pi / total)
    pulled = rest * (pull / total)
    beside = torch.stack([2 * _power((pulled * torch.cos(mode * position)).sum(0)) for mode in range(1, MODES + 1)])
    return torch.maximum(_around(beside.mean(0)), _around(_power(pulled).sum(0))) + QUIETEST**2


def _steady(power: Tensor, cover: _Cover) -> Tensor:
    """The power at each frequency in the typical frame that has data."""
    return power[cover.live.sum((0, 2)) > 0].median(0).values


def _refit(stripes: list[_Stripe], rest: Tensor, cover: _Cover) -> tuple[list[_Stripe], Tensor, Tensor]:
    """Better stripes, with the rest and the weights that go with them."""
    stripes = list(stripes)
    for _ in range(PASSES):
        weights = _weights(rest, cover)
        for index, stripe in enumerate(stripes):
            cells = rest + stripe.cells()
            gain = _gain(cells, weights, _waveform(cells, weights, stripe.gain))
            stripes[index] = _Stripe(gain, _waveform(cells, weights, gain))
            rest = cells - stripes[index].cells()
    return stripes, rest, weights


def _strongest_smooth_gain(rest: Tensor, weights: Tensor) -> Tensor:
    """A start for a further waveform, by power iteration from a slope and a bend along the fibre."""
    whitened = torch.view_as_real(rest * weights.sqrt()).flatten(1)
    position = torch.linspace(0, math.pi, len(rest), device=rest.device)
    gain = position.cos() + (2 * position).cos()
    for _ in range(2 * PASSES):
        gain = _smooth(whitened @ (gain @ whitened), len(rest) // 16)
        gain = gain / (gain.square().mean().sqrt() + QUIETEST)
    return gain


def _is_common(gain: Tensor, cover: _Cover) -> bool:
    sizes = gain[cover.live.sum((1, 2)) > 0].abs()
    return bool(sizes.quantile(1 - NARROWEST) > 0.25 * sizes.quantile(0.95))


def _prominence(stripe: _Stripe, rest: Tensor, weights: Tensor, cover: _Cover) -> Tensor:
    """Power over leakage in the typical frame, at each frequency."""
    return _steady(_around(_power(stripe.waveform)) / _leakage(rest, weights, stripe.gain), cover)


def _moveout(one: _Stripe, other: _Stripe) -> Tensor:
    """How steadily two waveforms are a quarter cycle apart, from 0 to 1: an event that dips or bends is such a pair."""
    product = one.waveform * other.waveform.conj()
    return product.imag.sum(1).abs().sum() / (product.abs().sum() + QUIETEST)


def _is_further_stripe(stripes: list[_Stripe], rest: Tensor, weights: Tensor, cover: _Cover) -> bool:
    *others, last = stripes
    return (
        _is_common(last.gain, cover)
        and all(_moveout(last, other) < MOVEOUT_FROM for other in others)
        and bool(_prominence(last, rest, weights, cover).quantile(0.75) > FURTHER_FROM)
    )


def _fit(median: Tensor, rest: Tensor, cover: _Cover) -> tuple[list[_Stripe], Tensor, Tensor]:
    """The simplest model that the data call for: even gains, then free ones, then more waveforms."""
    even, cells = torch.ones(len(rest), device=rest.device), rest + median
    for _ in range(2):
        weights = _weights(rest, cover)
        stripes = [_Stripe(even, _waveform(cells, weights, even))]
        rest = cells - stripes[0].waveform
    # Without a stripe to hold them, free gains would close in on the apexes of hyperbolas.
    if _prominence(stripes[0], rest, weights, cover).max() < FREE_FROM:
        return stripes, rest, weights
    freed = _refit(stripes, rest, cover)
    if not _is_common(freed[0][0].gain, cover):
        return stripes, rest, weights
    stripes, rest, weights = freed
    while len(stripes) < min(MOST_WAVEFORMS, len(rest) // FEWEST_CHANNELS):
        gain = _strongest_smooth_gain(rest, weights)
        start = _Stripe(gain, _waveform(rest, weights, gain))
        further = _refit([*stripes, start], rest - start.cells(), cover)
        if not _is_further_stripe(*further, cover):
            break
        stripes, rest, weights = further
    return stripes, rest, weights


def _believed(stripe: _Stripe, rest: Tensor, weights: Tensor, cover: _Cover) -> Tensor:
    """The Wiener estimate of a waveform. Its prior is the steady power, so it fades where an arrival leaks in."""
    power, leakage = _around(_power(stripe.waveform)), _leakage(rest, weights, stripe.gain)
    steady = _steady(power, cover) * (1 - STEADY_FROM / _steady(power / leakage, cover).clamp(min=STEADY_FROM))
    prior = torch.maximum(steady, power - TRANSIENT_FROM * leakage)
    return stripe.waveform * (prior / (prior + leakage))


def _can_judge(live: Tensor) -> bool:
    return int((live.sum(1) >= FEWEST_SAMPLES).sum()) >= FEWEST_CHANNELS


def find_stripes(data: Tensor, live: Tensor) -> Tensor:
    """The common-mode noise of a (channels, time) slice, to be subtracted; 0 where `live` is."""
    found = torch.zeros_like(data)
    if not _can_judge(live):
        return found
    data = data.masked_fill(live == 0, torch.nan)
    unit = data.abs().nanmean(1).nanmedian()
    if not unit > 0:
        return found
    data = (data / unit).clamp(-1 / QUIETEST, 1 / QUIETEST)
    median = data.nanmedian(0).values.nan_to_num(0)
    rest = _to_cells((data - median).nan_to_num(0))
    cover = _cover(_to_cells(data.nan_to_num(0)), live)
    stripes, rest, weights = _fit(_to_cells(median), rest, cover)
    for stripe in stripes:
        found += stripe.gain[:, None] * _to_time(_believed(stripe, rest, weights, cover), data.shape[1])
    return found * unit * live


def seems_striped(data: Tensor, live: Tensor) -> bool:
    """Whether, most of the time, far more power lies on wavenumber zero than just beside it."""
    if not _can_judge(live):
        return False
    # Signs give loud channels and arrivals no more say than the others; differences have no offset.
    both_live = live[:, 1:] * live[:, :-1]
    signs = data.diff(dim=1).sign() * both_live
    position = (torch.arange(len(data), device=data.device) + 0.5) * (math.pi / len(data))
    modes = torch.cos(torch.arange(1, MODES + 1, device=data.device)[:, None] * position)
    count = both_live.sum(0)
    common = signs.sum(0) / count.clamp(min=1)
    beside = 2 * (modes @ (signs - common * both_live) / count.clamp(min=1)).square().mean(0)
    curves = torch.stack([common.square(), beside, 1 / count])[:, count >= FEWEST_CHANNELS]
    if curves.shape[1] < FEWEST_SAMPLES:
        return False
    power, leakage, chance = box_mean(curves, FEWEST_SAMPLES // 2, 1)
    ratio = power / torch.maximum(leakage, chance * (1 - power) + QUIETEST)
    return bool(ratio.median() > SEEN_FROM and power.median() > SEEN_SHARE)
