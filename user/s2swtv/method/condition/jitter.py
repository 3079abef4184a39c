"""Small delays and gains, from comparing each trace with what its neighbours predict.

The comparison is made in cells of time and frequency, within the signal's band. There a dip is one complex factor from
trace to trace, which the pairs of traces nearby give. So dips may alias, vary with time, and differ from band to band.
It gives curves with a value and an error for each trace, in which jitter is then told from chance and from smooth structure.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean, hann, local_mean, nanmedian, resample, running_max, running_median
from ...dsp.spectra import frame_sums, power_of, short_time_spectra
from ...runtime.batches import Stackable, batched, is_known_false
from ...runtime.devices import batch_samples
from .sampling import rounded_period

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.

# The band in which traces are compared.
SPIKE = 8.0  # times the mean size: six deviations of Gaussian data [-0.6, 0]
FIRST_LEVELLING = 16  # samples on each side, for the gain control before the period is known [+0.3, 0]
HUM_FROM = 4.0  # times the highest power on either flank, where a wavelet has some and a sinusoid none [flat]
HUM_RADIUS = 3  # bins, which hold over 90% of a sinusoid that is cut off at the trace's ends

# Telling jitter from chance and from structure.
SURE = 5.0  # deviations; Gaussian errors pass it once in two million [+0.9, -3.8]
UNDERSTATED = 1.3  # neighbouring parts share some noise; generated noise in the signal's band reads 1.1 to 1.2
TREND_WIDTH = 6.0  # traces; what varies more slowly is structure, which the denoiser follows [flat]
ERROR_RADIUS = 4  # traces [flat]
TYPICAL_RADIUS = 3  # traces; the median of seven outvotes three odd ones

# The comparison.
NEIGHBOURS = 3  # on each side; their noise adds a sixth to a trace's own [flat]
STEERING_RADIUS = 8  # traces over which a dip and a noise level are taken [flat]
PERIODS_IN_A_WINDOW = 3  # [-0.5, 0]
BANDS = 9  # up to three times the main frequency [flat]
LOUD_LIKENESS = 0.75  # a more sensitive trace is as like its neighbours as they are; a noisier one is less [0, -0.8]
REDUNDANCY = 1.5  # windows that overlap by half, and their bands, share noise [flat]


@dataclass(frozen=True)
class Passband(Stackable):
    response: Tensor  # from zero frequency to Nyquist
    period: float  # in samples


@dataclass(frozen=True)
class Estimates(Stackable):
    values: Tensor
    variances: Tensor


@dataclass(frozen=True)
class Jitter(Stackable):
    delays: Estimates  # in samples
    log_gains: Estimates  # with a smooth trend
    likeness: Estimates  # to the prediction, whatever the gain: 1 as a rule, 0 for noise, -1 if reversed
    is_known: Tensor  # the trace has enough in common with its neighbours for its delay and gain to mean something


def levelled(data: Tensor, live: Tensor, radius: int) -> Tensor:
    """Each trace under its own gain control, with spikes cut down. What is 40 dB below its peak is not raised further."""
    size = local_mean(data.abs(), live, (radius,))
    return torch.tanh(data / (SPIKE * (size + 0.01 * size.amax(1, keepdim=True)) + 1e-20))


def _without_hum(data: Tensor, live: Tensor) -> Tensor:
    """Hum has its own phase and size on each trace, at all times, and would pass for statics and gains."""
    samples = data.shape[1]
    power = power_of(torch.fft.rfft(levelled(data, live, FIRST_LEVELLING) * hann(samples, data.device))).mean(0)
    beside = F.pad(running_max(power, HUM_RADIUS), (2 * HUM_RADIUS, 2 * HUM_RADIUS), value=torch.inf)
    is_line = (power > HUM_FROM * beside[: len(power)].maximum(beside[-len(power) :])) & (power > power.mean())
    if is_known_false(is_line):
        return data
    return data - torch.fft.irfft(torch.fft.rfft(data) * running_max(is_line.float(), HUM_RADIUS), samples) * live


def _band(data: Tensor, live: Tensor) -> tuple[Tensor, Tensor]:
    """A filter that drops the white floor and flattens the peaks, so that no single frequency decides; and its period."""
    power = box_mean(power_of(torch.fft.rfft(levelled(data, live, FIRST_LEVELLING))).mean(0), max(data.shape[1] // 128, 1), 0)
    above_floor = (power - power.sort().values[len(power) // 5]).clamp(min=0)
    weight = above_floor / (power + 0.5 * power.mean()).square().clamp(min=1e-20)
    frequency, strength = torch.linspace(0, 0.5, len(power), device=data.device), weight * above_floor
    return (weight / weight.max().clamp(min=1e-20)).sqrt(), strength.sum() / (strength * frequency).sum().clamp(min=1e-20)


@batched
def _prepared(data: Tensor, live: Tensor) -> tuple[Tensor, ...]:
    data = data.masked_fill(live == 0, 0)
    units = data.abs().amax(1, keepdim=True).clamp(min=1e-37)
    waves = data / units
    # The mean of an ungained trace would swamp its quiet part.
    waves = _without_hum(waves - live * nanmedian(waves.masked_fill(live == 0, torch.nan)).nan_to_num(0)[:, None], live)
    return waves, units[:, 0].log(), *_band(waves, live)


def for_comparing(data: Tensor, live: Tensor) -> tuple[Tensor, Tensor, Passband]:
    """Traces without their median and hum, and with a peak of 1 lest squares overflow; the log of their units; their band."""
    waves, log_units, response, period = _prepared(data, live)
    return waves, log_units, Passband(response, min(rounded_period(max(float(period), 2)), data.shape[1] / 2))


def lateral_sum(values: Tensor, radius: int) -> Tensor:
    """The sum over 2 radius + 1 traces."""
    return box_mean(F.pad(values, (0, 0) * (values.ndim - 1) + (radius, radius)), radius, 0)[radius:-radius] * (2 * radius + 1)


@batched
def completed(values: Tensor, is_given: Tensor) -> Tensor:
    """From the `values` of the given traces to all. The others get what is typical of the given ones around them."""
    nearest = (is_given.cumsum(0) - 1).clamp(min=0)
    return torch.where(is_given, values[nearest], running_median(values, TYPICAL_RADIUS, 0)[nearest])


def _regress(scores: list[Tensor], informations: list[Tensor]) -> Estimates:
    """Each trace's sum of scores over its sum of information, with the error that their scatter shows.

    Each pair of (traces, parts) tensors divides the same sums another way: by time, by frequency. The largest
    jackknife variance counts, so what only one time or one band says is no evidence: a fault, a burst, hum.
    """
    total = informations[0].sum(1, keepdim=True).clamp(min=1e-6)
    values = scores[0].sum(1, keepdim=True) / total
    variances = 1 / total[:, 0]
    for score, information in zip(scores, informations, strict=True):
        # With one part holding nearly everything, the jackknife would divide by nothing.
        rest = (total - information).maximum(0.1 * total)
        variances = variances.maximum((((score - values * information) / rest).square()).sum(1))
    # A few parts give a rough variance, and one that is low by chance would pass for evidence.
    return Estimates(values[:, 0], variances.maximum(running_median(variances, ERROR_RADIUS, 0)))


def trend(values: Tensor, weights: Tensor) -> Tensor:
    """Local straight lines, fitted again to what they left, so that curvature is followed too."""
    radius = round(3 * TREND_WIDTH)
    lags = torch.arange(-radius, radius + 1, device=values.device) / TREND_WIDTH

    def windows(curve: Tensor) -> Tensor:
        return F.pad(curve, (radius, radius)).unfold(0, 2 * radius + 1, 1)

    kernel = windows(weights) * torch.exp(-0.5 * lags.square())
    kernel = kernel / kernel.sum(1, keepdim=True).clamp(min=1e-20)
    centre = (kernel * lags).sum(1, keepdim=True)
    kernel = kernel * (1 - centre * (lags - centre) / ((kernel * (lags - centre).square()).sum(1, keepdim=True) + 1e-6))
    first = (kernel * windows(values)).sum(1)
    return first + (kernel * windows(values - first)).sum(1)


def without_trend(values: Tensor, weights: Tensor) -> Tensor:
    """What is left by a trend that a few outlying traces don't pull."""
    rest = values - running_median(values, round(TREND_WIDTH), 0)
    for _ in range(2):
        scale = 6 * rest[weights > 0].abs().median() + 1e-6  # as in Cleveland's LOWESS
        rest = values - trend(values, weights / (1 + (rest / scale) ** 4))
    return rest


def is_jittery(estimates: Estimates, is_known: Tensor, finest: float) -> bool:
    """Whether the curve is rougher than its errors explain, on the whole or at one place. `finest` adds to the errors."""
    values, variances = estimates.values.numpy()[is_known.numpy()], estimates.variances.numpy()[is_known.numpy()] + finest**2
    # High differences are blind to smooth structure. A short curve has room only for lower ones.
    order = 4 if len(values) >= 12 else 2
    if len(values) <= order:
        return False
    ratios = np.diff(values, order) ** 2 / np.convolve(variances, [math.comb(order, k) ** 2 for k in range(order + 1)], "valid")
    # Overlapping differences are worth about a third as many independent ones. The limit is Wilson and Hilferty's.
    spread = 2 / (9 * max(len(ratios) / 3, 1))
    return bool(ratios.max() > SURE**2 or ratios.mean() > UNDERSTATED * (1 - spread + SURE * math.sqrt(spread)) ** 3)


@batched
def shrink(estimates: Estimates, is_known: Tensor) -> Tensor:
    """Empirical Bayes: a share of the traces has Gaussian jitter and the rest none. Share and size are fitted by EM."""
    values, variances, count = (
        estimates.values.where(is_known, 0),
        estimates.variances.where(is_known, 1),
        is_known.sum().clamp(min=1),
    )
    share, power = values.new_full((), 0.5), 2 * values.square().sum() / count + 1e-12
    for _ in range(20):
        kept = power / (power + variances)
        odds = share.logit(1e-4) + 0.5 * (kept * values.square() / variances - torch.log1p(power / variances))
        chance = odds.sigmoid() * is_known
        share = chance.sum() / count
        power = (chance * ((kept * values).square() + kept * variances)).sum() / (chance.sum() + 1e-12) + 1e-12
    # A trace that more likely has none is left exactly as it is, unless most traces have some.
    return chance * kept * values * ((chance > 0.5) | (share > 0.5))


def _predict(cells: Tensor, present: Tensor) -> Tensor:
    """The stack of each trace's neighbours along the local dips, up to a smooth factor."""
    stack, fold, power = torch.zeros_like(cells), torch.zeros_like(present), power_of(cells)
    for lag in range(1, min(NEIGHBOURS + 1, len(cells))):
        products = cells[lag:] * cells[:-lag].conj()
        # A pair must not steer itself, or noise would predict itself.
        others = torch.view_as_complex(lateral_sum(torch.view_as_real(products), STEERING_RADIUS)) - products
        steering = others * (1 / (lateral_sum(power[lag:] + power[:-lag], STEERING_RADIUS) + 1e-3))
        stack[lag:] += steering * cells[:-lag]
        stack[:-lag] += steering.conj() * cells[lag:]
        fold[lag:] += present[:-lag]
        fold[:-lag] += present[lag:]
    return stack * (present / fold.clamp(min=1))


def _compare(cells: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
    """Each cell times its prediction's conjugate, and the prediction's power, both over the noise's."""
    stack = _predict(cells, present)
    products, power = cells * stack.conj(), power_of(stack)
    shared, predicted, total = (box_mean(part, STEERING_RADIUS, 0) for part in (products.real, power, power_of(cells)))
    factor = shared.clamp(min=0) / (predicted + 1e-7)
    # A cell's power is about 1 / BANDS. No prediction is trusted to better than 20 dB below that.
    variance = (total - factor * shared).clamp(min=0) / box_mean(present, STEERING_RADIUS, 0).clamp(min=1e-6) + 0.01 / BANDS
    weight = 2 * factor / variance / REDUNDANCY
    return products * weight, power * factor * weight


def _loudness(log_sizes: Tensor, present: Tensor) -> Tensor:
    """The size of each (trace, window) over a smooth mean of those around it."""
    usual = log_sizes
    for _ in range(3):
        usual = local_mean(usual, present, (3, 0))
    return (log_sizes - usual).clamp(-10, 10).exp() * present


@batched
def measure_jitter(data: Tensor, live: Tensor, log_units: Tensor, band: Passband) -> Jitter:
    """Each trace of `data` is in a unit of its own."""
    hop = max(round(PERIODS_IN_A_WINDOW * band.period / 2), 2)
    bands = slice(1, min(BANDS, hop - 1) + 1)
    angular = torch.pi / hop * torch.arange(hop + 1, device=data.device)[bands]
    response = box_mean(resample(band.response, 8 * hop + 1), 4, 0)[::8][bands]  # the mean over each band
    # A mute's edge is no event, so a window that it cuts deeply is left out.
    present = (frame_sums(live, (2 * hop,)) > 0.8 * hop).float()
    cells = torch.cat([short_time_spectra(rows, 2 * hop)[..., bands] * response for rows in data.split(256)])
    sizes = power_of(cells).sum(2).sqrt()
    sizes = sizes + 1e-3 * sizes.amax(1, keepdim=True) + 1e-20
    cells *= (present / sizes)[..., None]
    loudness = _loudness(sizes.log() + log_units[:, None], present)

    by_time, by_band = [], data.new_zeros(6, len(data), len(angular))
    step = max(batch_samples(data.device) // cells[:, 0].numel(), 1)
    for part, is_there, gain in zip(*(whole.split(step, 1) for whole in (cells, present[..., None], loudness)), strict=True):
        products, power = _compare(part, is_there)
        in_phase, gain = products.real, gain[..., None]
        terms = torch.stack([in_phase, power, -products.imag * angular, power * angular.square(), in_phase * gain, power * gain])
        by_time.append(terms.sum(3))
        by_band += terms.sum(2)
    sums = [torch.cat(by_time, 2), by_band]
    # A gain is fitted in units of its trace's loudness, or that of a weak trace would drown in its neighbours' errors.
    sized = (by_band[5].sum(1) / by_band[1].sum(1).clamp(min=1e-6)).clamp(min=1e-6)
    likeness, delays, gains = (
        _regress([part[score] / unit for part in sums], [part[information] for part in sums])
        for score, information, unit in ((0, 1, 1), (2, 3, 1), (4, 1, sized[:, None]))
    )
    frequency = (by_band[3].sum() / by_band[1].sum().clamp(min=1e-20)).sqrt().clamp(min=1e-3)
    return _judged(likeness, delays, gains, sized, frequency)


def _judged(likeness: Estimates, delays: Estimates, gains: Estimates, loudness: Tensor, angular: Tensor) -> Jitter:
    """From the linear fits to angles and logarithms."""
    quadrature = delays.values * angular
    match = (likeness.values.square() + quadrature.square()).sqrt().clamp(min=1e-3)
    is_known = match > (SURE - 1) * likeness.variances.sqrt()
    angles = torch.atan2(quadrature, likeness.values.abs())
    size = gains.values.clamp(min=1e-3)
    # Noise adds energy but no coherent amplitude, and a fault takes only the latter away. A gain changes both.
    limit = 2 * loudness.log()
    return Jitter(
        Estimates(angles / angular, delays.variances / match.square()),
        Estimates(
            (size * loudness).log().clamp(limit.clamp(max=0), limit.clamp(min=0) * (match > LOUD_LIKENESS)),
            gains.variances / size.square(),
        ),
        likeness,
        is_known,
    )
