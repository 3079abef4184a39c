"""The common-mode noise of DAS: a few waveforms that all channels record at once, each channel with its own gain.

    data[channel, cell] = sum of gain[channel] waveform[cell] + rest[channel, cell]

A cell is one frequency of one short frame. The fit is by least squares, weighted by the inverse local power of the
rest, so that arrivals and loud channels count for little in the times and frequencies that they fill.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...dsp.filters import box_mean, box_means, mean_power
from ...dsp.frames import framed, padded
from ...dsp.spectra import cosine_basis, from_short_time_spectra, power_of, short_time_spectra

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
FRAME = 16  # samples [-1.0, -0.2]
MODES = 4  # wavenumbers beside zero that show what leaks into a waveform [0, -0.4]
FEWEST_CHANNELS = 2 * MODES  # so that the highest mode has four channels in a period
FEWEST_SAMPLES = 32  # two frames, one for each half of the time that the gains are checked by
MOST_WAVEFORMS = 3  # [-0.6, 0]
PASSES = 3  # [-0.5, 0]
RUN = 8  # frames, longer than most arrivals [flat]
WHOLENESS = 4  # the exponent of a frame's live share in its weight [0, -0.4]
QUIETEST = 1e-8  # of the typical power: near the rounding of float32 sums
STEADY_FROM = 3.0  # power over leakage, in the typical frame [-0.5, -0.1]
TRANSIENT_FROM = 50.0  # the same, in a single frame [-0.2, 0]
FREE_FROM = 5.0  # the same, for the channels' gains to be fitted [-0.1, 0]
FURTHER_FROM = 30.0  # the same, for a further waveform, whose gains are free to seek out signal [-0.1, -0.1]
MOVEOUT_FROM = 0.45  # independent waveforms read about 0.2, and dipping layers 0.8
ARRIVAL_FROM = 2.0  # times the power of a channel's typical frame [flat]
# Power over leakage. It sees 8 of the benchmark's 24 striped cases; half sees 14, twice 6, and none errs on the rest
SEEN_FROM = 12.0
SEEN_SHARE = 0.02  # of the power of the samples' signs; half and twice see the same cases
BROAD_FROM = 0.2  # of the mean power, near Nyquist's frequency; a Ricker wavelet that peaks at 0.22 cycles a sample has 0.14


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


def _around(power: Tensor) -> Tensor:
    """The mean over the 3 x 3 cells around each. Unlike wavenumbers, frames don't wrap."""
    return box_means(power, (1, 1))


def _cover(cells: Tensor, live: Tensor) -> _Cover:
    counts, sizes = (framed(padded(each, (FRAME,)), (FRAME,)).sum(-1, keepdim=True) for each in (live, torch.ones_like(live[0])))
    share = counts / sizes
    power = _around(power_of(cells))
    steady = power.masked_fill(share < 0.5, torch.nan).nanmedian(1, keepdim=True).values.nan_to_num(0)
    # A frame that is partly muted looks quiet, and knows little: it counts only where whole ones are lacking.
    return _Cover(share**WHOLENESS, (power - ARRIVAL_FROM * steady).clamp(min=0))


def _weights(rest: Tensor, cover: _Cover) -> Tensor:
    power = _around(power_of(rest))
    # Without its neighbours' power, a channel that the fit happens to match would take all the weight.
    power = torch.maximum(power, torch.minimum(power.roll(1, 0), power.roll(-1, 0)))
    # The apex of an arrival can be matched too, and must still count as loud.
    return cover.live / (torch.maximum(power, cover.arrivals) + QUIETEST)


def _waveform(cells: Tensor, weights: Tensor, gain: Tensor) -> Tensor:
    total = torch.tensordot(gain, torch.view_as_real(cells) * weights[..., None], 1)
    return torch.view_as_complex(total) / (torch.tensordot(gain.square(), weights, 1) + QUIETEST)


def _gain(cells: Tensor, weights: Tensor, waveform: Tensor) -> Tensor:
    """Each channel's gain, which departs from the common one as far as two halves of the time agree on."""
    by_frame = torch.stack([(weights * (cells * waveform.conj()).real).sum(2), (weights * power_of(waveform)).sum(2)])
    # Runs of frames, as an arrival lies in several that follow each other.
    frames = len(waveform)
    is_first = (torch.arange(frames, device=cells.device) // min(RUN, frames // 2) % 2).float()
    match, precision = (by_frame @ torch.stack([is_first, 1 - is_first], 1)).transpose(1, 2)
    precision = precision + QUIETEST
    common = match.sum() / precision.sum()
    misfit = match - common * precision
    halves, detail = misfit / precision, misfit.sum(0) / precision.sum(0)
    error = ((halves[0] - halves[1]).square() / precision.reciprocal().sum(0)).mean() / precision.sum(0)
    spread = (misfit.prod(0).sum() / precision.prod(0).sum()).clamp(min=0)
    # A faded channel can be far outside the spread of the others: believe what exceeds three deviations.
    prior = spread + (detail.square() - 9 * error).clamp(min=0)
    gain = common + detail * prior / (prior + error + QUIETEST**2)
    return gain / (gain.square().mean().sqrt() + QUIETEST)


def _leakage(rest: Tensor, weights: Tensor, gain: Tensor) -> Tensor:
    """The power of the error in a waveform.

    Signal that is nearly flat has as much power just beside wavenumber zero as on it, and a stripe has none there.
    """
    pull = weights * gain[:, None, None]
    precision = pull * gain[:, None, None]
    total = precision.sum(0) + QUIETEST
    position = (precision.cumsum(0) - precision / 2) * (math.pi / total)
    pulled = rest * (pull / total)
    beside = torch.stack([2 * power_of((pulled * torch.cos(mode * position)).sum(0)) for mode in range(1, MODES + 1)])
    return _around(beside.mean(0)) + QUIETEST**2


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
        gain = box_mean(whitened @ (gain @ whitened), len(rest) // 16, 0)
        gain = gain / (gain.square().mean().sqrt() + QUIETEST)
    return gain


def _is_common(gain: Tensor, cover: _Cover) -> bool:
    """Whether a quarter of the channels have a quarter of the strongest ones' gain. What fewer share may be local signal."""
    sizes = gain[cover.live.sum((1, 2)) > 0].abs()
    return bool(sizes.quantile(0.75) > 0.25 * sizes.quantile(0.95))


def _prominence(stripe: _Stripe, rest: Tensor, weights: Tensor, cover: _Cover) -> Tensor:
    """Power over leakage in the typical frame, at each frequency."""
    return _steady(_around(power_of(stripe.waveform)) / _leakage(rest, weights, stripe.gain), cover)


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


def _fit(cells: Tensor, start: Tensor, cover: _Cover) -> tuple[list[_Stripe], Tensor, Tensor]:
    """The simplest model that the data call for: even gains, then free ones, then more waveforms."""
    even, rest = torch.ones(len(cells), device=cells.device), cells - start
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
        new = _Stripe(gain, _waveform(rest, weights, gain))
        further = _refit([*stripes, new], rest - new.cells(), cover)
        if not _is_further_stripe(*further, cover):
            break
        stripes, rest, weights = further
    return stripes, rest, weights


def _believed(stripe: _Stripe, rest: Tensor, weights: Tensor, cover: _Cover) -> Tensor:
    """The Wiener estimate of a waveform. Its prior is the steady power, so it fades where an arrival leaks in."""
    power, leakage = _around(power_of(stripe.waveform)), _leakage(rest, weights, stripe.gain)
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
    cells, median = (short_time_spectra(each.nan_to_num(0), FRAME) for each in (data, data.nanmedian(0).values))
    cover = _cover(cells, live)
    stripes, rest, weights = _fit(cells, median, cover)
    for stripe in stripes:
        found += stripe.gain[:, None] * from_short_time_spectra(_believed(stripe, rest, weights, cover), data.shape[1])
    return found * unit * live


def _may_be_layers(data: Tensor, live: Tensor) -> bool:
    """Flat layers have a wavelet's band. An instrument's stripes reach the highest frequencies, as its other noise does."""
    common = (data * live).sum(0) / live.sum(0).clamp(min=1)
    shared, whole = (mean_power(each, FRAME + 1)[0, FRAME * 7 // 8 :].mean() for each in (common[None], data * live))
    return bool(shared < SEEN_FROM * whole / live.any(1).sum() / 4 or shared < BROAD_FROM * common.var())


def seems_striped(data: Tensor, live: Tensor) -> bool:
    """Whether, most of the time, far more power lies on wavenumber zero than just beside it."""
    if not _can_judge(live):
        return False
    # Signs give loud channels and arrivals no more say than the others; differences have no offset.
    both_live = live[:, 1:] * live[:, :-1]
    signs = data.diff(dim=1).sign() * both_live
    modes = cosine_basis(MODES + 1, len(data), data.device)[1:] * math.sqrt(len(data))
    count = both_live.sum(0)
    common = signs.sum(0) / count.clamp(min=1)
    beside = (modes @ (signs - common * both_live) / count.clamp(min=1)).square().mean(0)
    curves = torch.stack([common.square(), beside, 1 / count])[:, count >= FEWEST_CHANNELS]
    if curves.shape[1] < FEWEST_SAMPLES:
        return False
    power, leakage, chance = box_mean(curves, FEWEST_SAMPLES // 2, 1)
    ratio = power / torch.maximum(leakage, chance * (1 - power) + QUIETEST)
    return bool(ratio.median() > SEEN_FROM and power.median() > SEEN_SHARE) and not _may_be_layers(data, live)
