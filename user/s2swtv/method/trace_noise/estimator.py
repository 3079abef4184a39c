"""The blind estimate of a line's trace noise, by a small network that weighs the evidence.

A quick test spares an even line the network. It compares what the next trace leaves unpredicted in each cell with what is
usual on the traces around. That holds some signal too, so it errs on the side of suspicion, which costs only time.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean, local_mean, nanmedian, nanquantile, ramped, running_median
from ...dsp.spectra import TINY, power_of
from ...runtime.batches import batched, in_mixed_precision
from ..weights import SHIPPED_TRACE_NOISE, loaded
from .cells import analyse, band_shares, cell_power, frame_means, from_cells, smoothed, to_cells
from .evidence import FAR, KNOWN_FROM, QUIET, TraceEvidence, among_arrivals, evidence_of, over_time
from .network import TraceNoiseNet

CHANCE = 0.3  # in log power: under even noise, about 99 cells in 100 read less
# With lines beside it, a trace is better predicted later, from all of them. On generated gathers with mildly uneven noise
# this gains 3 to 4 dB over CHANCE, and it loses 1 dB where every trace has a band of its own.
MILD = 1.5  # in log power
SWELL_BANDS = 4  # up to 0.055 cycles a sample, under the signal's band: a single burst there is swell, wherever it lies
# In log power: what neighbours don't predict there, over their power and over the excess in the bands above.
SWELL_FROM = 2.0, 3.0
NEAR_SOURCE = 1.0, 2.0  # in log power
SOME_FOUND = 0.1, 0.25  # the share of such cells that the network takes for noise; chosen with public land shots in view
# These were chosen with a public land shot in view.
GUST = 0.2  # in log power over a trace's median, which noise may always have
BURSTS, GUSTY = 0.97, 1.9  # a quantile of that over the cells away from arrivals, and what it reads on a line without bursts
STEADY = 1.2  # in log power: about the median of steady noise in the narrowest band, over its quietest times
HEADROOM = 5.0  # in log power, by which the filter may raise the estimate: as far as its rounds can
SWELL_HEADROOM = 1.0  # the same among arrivals, where it would climb onto aliased ground roll
ALWAYS_LOUD = 1.0  # in log power: a channel's quietest times over its neighbours' usual ones, where even noise reads about -0.5
# Generated traces that differ only in level mostly read under the first, and lose up to 2.8 dB if all their noise is filtered.
UNLIKE_SHAPES = 0.18, 0.24  # in log power; the second was chosen with public land shots in view, which gain 1 dB by it
EXCEPTIONAL, WIDESPREAD = 0.6, 0.03  # of the noise, in any frame or in all: 4 dB on one trace, or 0.13 dB on the line

# The quick test.
REACH = 2 * FAR  # traces on each side that say what is usual: as far as the estimator looks
LEAST_UNPREDICTED, MOOT = 0.01, 0.03  # of a cell's power, and of its frame's: anything less counts as that much
ALIKE_CELLS = 2.0  # in time: frames overlap and are smoothed, so the mean of a trace scatters as that of half as many
MOST_SCATTER = 0.5  # the variance of a log power that chance can explain; the narrowest band has nearly that
LASTING_CHANCES, BURST_CHANCE = 3.0, 2.0  # standard errors of that mean, and log power in one cell, that are put down to chance
BURST_SHARED = 1.0  # in log power: a burst's neighbours predict much of it
MOST_BESIDE = 1.5  # in log power: an event is on the next trace too, but that excuses no more, since spikes may be side by side

# Of 120 generated sections with faint bursts, each that the filter improves by 2 dB passes one of these.
SUSPECT_FROM = 0.1, 0.03, 0.1, 1.3


class TraceNoise(NamedTuple):
    """By (trace, frame, band). The first three are logarithms."""

    power: Tensor  # of all the noise in a cell
    ratio: Tensor  # of that to the noise that is usual on the traces around; exactly 0 where they are alike
    slight: Tensor  # the rest of that ratio, which is too small or unsure to filter
    present: Tensor  # the live share of each cell
    most: Tensor  # the logarithm of the power that can be told from an arrival, unless it is a spike

    @batched
    def capped(self, most: Tensor) -> "TraceNoise":
        surplus = (self.power - most).clamp(min=0)
        return self._replace(power=self.power - surplus, ratio=self.ratio.minimum((self.ratio - surplus).clamp(min=0)))

    def raised(self, more: Tensor) -> "TraceNoise":
        """In the lowest bands."""
        more = F.pad(more, (0, self.power.shape[2] - more.shape[2])) * (self.present > 0)
        return self._replace(power=self.power + more, ratio=self.ratio + more, most=self.most + more)

    @property
    def shares(self) -> Tensor:
        """Each cell's share of the usual noise in its frame."""
        return (self.power - self.ratio - self.slight + band_shares(self.power.device).log()).softmax(2)

    @property
    def unlikeness(self) -> Tensor:
        """From 0 to 1: how far the traces' spectra differ in shape, which no level can express."""
        ratio, weights = self.ratio + self.slight, self.shares * self.present
        shape = ratio - (ratio * self.shares).sum(2, keepdim=True)
        return ramped((shape.abs().clamp(max=1) * weights).sum() / weights.sum().clamp(min=1), *UNLIKE_SHAPES)

    @batched
    def is_uneven(self) -> Tensor:
        """Whether enough of the noise stands out to be worth the filter."""
        power = (self.power - self.power.max()).exp() * self.present
        power, excess = (from_cells(each).sum(2) for each in (power, power * -torch.expm1(-self.ratio.clamp(min=0))))
        return (excess > EXCEPTIONAL * power).any() | (excess.sum() > WIDESPREAD * power.sum())


@cache
def shipped_network(device: torch.device) -> TraceNoiseNet:
    return loaded(TraceNoiseNet, SHIPPED_TRACE_NOISE, device)


def _most(power: Tensor, log_power: Tensor, is_known: Tensor) -> Tensor:
    """Bursts come at any time. So among a shot's arrivals, noise stands no further out of its trace than it does elsewhere."""
    lasting, among = over_time(log_power, is_known, QUIET[1]), among_arrivals(log_power, is_known)
    elsewhere = nanquantile((power - lasting).where(is_known & (among < 0.5), torch.nan).flatten(0, 1), BURSTS, 0)
    bound = (lasting + GUST + 3 * (elsewhere.nan_to_num(0) - GUSTY).clamp(min=0)).minimum(power + HEADROOM)
    may_be_swell = torch.arange(power.shape[2], device=power.device) < SWELL_BANDS
    return (power + HEADROOM).lerp((power + SWELL_HEADROOM).where(may_be_swell, bound), among)


def _with_wind(estimate: TraceNoise, log_power: Tensor) -> TraceNoise:
    """Where receivers differ in their noise, what lasts on some of them under the signal's band is noise, even if shared."""
    quietest, lasting = (over_time(log_power[..., :SWELL_BANDS], estimate.present[..., :1] > 0, quantile) for quantile in QUIET)
    calmest = -F.max_pool1d(-running_median(lasting, 4, 0).transpose(0, 2), 4 * FAR + 1, 1, 2 * FAR).transpose(0, 2)
    belief = estimate.unlikeness * ramped(quietest - calmest, ALWAYS_LOUD, 2 * ALWAYS_LOUD)
    steady = lasting.minimum(quietest + STEADY)  # ground roll lasts too, beside the source of a short record, but it dies away
    return estimate.raised(belief * (steady + GUST - estimate.power[..., :SWELL_BANDS]).clamp(min=0))


def _with_swell(estimate: TraceNoise, data: Tensor, log_power: Tensor) -> TraceNoise:
    """The network spares a burst that sets in with the first break. On a line that has swell elsewhere, that is swell too."""
    spectra, is_known = analyse(data / (data.abs().max() + TINY**2)), estimate.present[..., :1] > 0
    power = to_cells(smoothed(power_of(spectra)))
    alone = (_unpredicted(spectra, power) / (power + TINY**2) + TINY).log()
    # Over the louder side, since aliased ground roll is as unpredictable, but wider.
    sides = F.pad(running_median(log_power.where(is_known, torch.nan), 3, 0), (0, 0, 0, 0, 4, 4), value=torch.nan)
    excess = (log_power - sides[:-8].fmax(sides[8:])).nan_to_num(0, 0, 0)
    # Beside a source, the traces are louder than the line's in every band.
    peaks = running_median(log_power[..., SWELL_BANDS:].logsumexp(2, keepdim=True).amax(1, keepdim=True), 3, 0)
    is_far = 1 - ramped(peaks - nanmedian(peaks.flatten()), *NEAR_SOURCE)
    low, above = excess[..., :SWELL_BANDS], excess[..., SWELL_BANDS + 1 : 2 * SWELL_BANDS + 1].mean(2, keepdim=True)
    is_swell = (
        ramped((low + alone[..., :SWELL_BANDS]).amax(2, keepdim=True) - above.clamp(min=0), *SWELL_FROM) * is_known * is_far
    )
    found = (is_swell * (estimate.ratio[..., :SWELL_BANDS].amax(2, keepdim=True) > SWELL_FROM[0])).sum()
    belief = F.max_pool1d(is_swell[..., 0], 3, 1, 1)[..., None] * ramped(found / is_swell.sum().clamp(min=FAR), *SOME_FOUND)
    return estimate.raised((belief * (excess > 1) * (log_power - estimate.power).clamp(min=0))[..., : SWELL_BANDS + 1])


@torch.no_grad()
def estimate_trace_noise(data: Tensor, live: Tensor, beside: Sequence[Tensor] = (), has_stripes: bool = False) -> TraceNoise:
    """What the lines `beside` it hold too is no trace noise. In a line that `has_stripes`, channels share their noise."""
    return _estimate(shipped_network(data.device), data, live, beside, has_stripes)


@batched
def _estimate(network: TraceNoiseNet, data: Tensor, live: Tensor, beside: Sequence[Tensor], has_stripes: bool) -> TraceNoise:
    evidence = evidence_of(data, live)
    both_ways = (torch.stack([each, each.flip(0)]) for each in evidence)
    direct, mirrored = in_mixed_precision(lambda *batch: torch.stack(network(TraceEvidence(*batch)), 1), *both_ways)
    power, ratio = (direct + mirrored.flip(1)) / 2
    present, log_power = evidence.present[..., 0], evidence.log_power[..., 0]
    most = _most(power, log_power, present > 0)
    if has_stripes:  # so their likeness shows no signal, and what is loud at all times is noise
        quietest, lasting = (over_time(log_power, present > 0, quantile) for quantile in QUIET)
        excess = lasting - running_median(lasting, 2 * FAR, 0)
        is_loud = (quietest - lasting + excess).mean(2, keepdim=True) > ALWAYS_LOUD
        whole = log_power.maximum(lasting)
        power, ratio = torch.where(is_loud, whole, power), torch.where(is_loud, whole - lasting + excess, ratio)
        most = torch.where(is_loud, whole + HEADROOM, most)
    # The non-negative garrote: nothing within chance, and nearly all far beyond it.
    least = MILD if beside else CHANCE
    sure = ratio * (1 - (least / ratio.abs().clamp(min=least)) ** 2) * (present > 0)
    estimate = TraceNoise(power, sure, (ratio - sure) * (present > 0), present.expand_as(ratio), most)
    estimate = _with_swell(_with_wind(estimate, log_power), data, log_power)
    for other in beside:
        estimate = estimate.capped(box_mean(cell_power((data - other) * live), 1, 1).add(1e-30).log())
    return estimate


class _Unevenness(NamedTuple):
    lasting: Tensor  # the most that a trace has in excess at all times, over the usual noise
    spread: Tensor  # the variance of the traces' log power, beyond chance and its standard error
    burst: Tensor  # the most that a frame has in excess in any band, over the usual noise
    spike: Tensor  # the most that a frame has in excess at all frequencies and over the next traces, in log power


def _unpredicted(spectra: Tensor, power: Tensor) -> Tensor:
    """By the likelier neighbour, whatever its gain and delay. An end trace has the next but one for its other neighbour."""
    spectra, powers = (torch.cat([each[2:3], each, each[-3:-2]]) for each in (spectra, power))
    cross = spectra[1:] * spectra[:-1].conj()
    shared = to_cells(smoothed(cross.real)).square() + to_cells(smoothed(cross.imag)).square()
    coherence = (shared / (powers[1:] * powers[:-1] + TINY**3)).clamp(max=1)
    return power * (1 + LEAST_UNPREDICTED - coherence[1:].maximum(coherence[:-1]))


def _unevenness_of(data: Tensor, live: Tensor) -> _Unevenness:
    """For at least three traces, with a peak of 1."""
    spectra, present, widths = analyse(data), to_cells(frame_means(live)), band_shares(data.device)
    power, known = to_cells(smoothed(power_of(spectra))), (present > KNOWN_FROM).float()
    powers = torch.stack([_unpredicted(spectra, power), power]) / present.clamp(min=KNOWN_FROM) + TINY**2
    logs = (powers + MOOT * local_mean((powers[0] @ widths[:, None]).log(), known, (REACH, 0, 0)).exp()).log()
    usual = local_mean(logs, known.expand_as(logs), (REACH, 0, 0))
    (excess, loudness), shares = (logs - usual) * known, (usual[0] + widths.log()).softmax(2)
    burst = loudness.minimum(excess + BURST_SHARED) - BURST_CHANCE
    broad = excess[:, 1:-1] @ widths  # the end frames are mirrored, and their kink is like a spike
    beside = F.pad(broad, (0, 0, 1, 1))
    counts = known.sum(1).clamp(min=1)
    lasting, lasting_shares = excess.sum(1) / counts, (shares * known).sum(1) / counts
    scatter = ((excess - lasting[:, None]) * known).square().sum((0, 1)) / (counts - 1).sum().clamp(min=1)
    chance = ALIKE_CELLS * scatter.clamp(max=MOST_SCATTER) / counts
    return _Unevenness(
        ((lasting - LASTING_CHANCES * chance.sqrt()).clamp(min=0).expm1() * lasting_shares).sum(1).max(),
        ((lasting.square() - chance * (1 + (2 / len(data)) ** 0.5)) * lasting_shares).sum() / lasting_shares.sum().clamp(min=1),
        (burst.clamp(min=0).expm1() * shares).sum(2).max(),
        (broad - beside[2:].maximum(beside[:-2]).clamp(0, MOST_BESIDE)).max(),
    )


@batched
def may_be_uneven(data: Tensor, live: Tensor) -> Tensor:
    return torch.stack([found > least for found, least in zip(_unevenness_of(data, live), SUSPECT_FROM, strict=True)]).any()
