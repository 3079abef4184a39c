"""The working sampling: the signal's period, from the samples alone, and a block's two bands.

Every window and threshold of the method counts samples, and was chosen on data with 10 to 16 samples to a period.
So a finer block is parted into the signal's band, at the working sampling, and the band above it:

    removed = low-pass(what is removed from the lower band) + high-pass(what is removed from the upper)

The two filters sum to 1. Each band is cut beyond the crossover, so that nothing is taken from the slope of its own cut.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import hann, local_mean, nanmedian, ramped, running_median
from ...dsp.resampling import pooled, resampled
from ...dsp.spectra import TINY, power_of
from ...runtime.batches import batched, is_known_false
from ...runtime.devices import batch_samples

WORKING_PERIOD = 12.0  # samples. Generated sections gain alike from 9 to 16; from 18, arrivals lie in the band of swell
# Under a high cut, a window holds few independent samples. So the period is shortened, until the data fill most of the band.
FILLED = 0.7  # of the band. With all of it, arrivals of public raw shots went as trace noise
SHORTEST_PERIOD = 4.0  # samples: the least that the networks were trained on
STOP_BAND = 1e-7  # of the usual spectrum's peak: so deep that a wavelet's own slope seldom counts
OCTAVE_STEPS = 3  # to an octave, so that a record at half the interval comes to the very same working samples
ALIKE_DECIMATION = 1.5  # the most by which a slice's own choice may differ from the first slice's, for that to serve
FEWEST_SAMPLES = 64  # that a trace is left with: one frame of trace noise
PERIODS, SHORTEST_FRAME = 6, 48  # in a frame, whose spectrum then places the median to a few percent; and samples
CUT_PERIODS = 20  # in a frame that places a high cut
GROUP_TRACES = 16  # traces that a dip is followed through
MOST_GROUPS, GROUP_SAMPLES = 12, 1 << 13  # and samples of each: these bound the time
HIDDEN = 2.0  # times what lies along dips: where single pairs of traces share as much, statics hide most of the signal
CHANCES = 2.0  # standard errors of the squared coherence
# What traces share even above the band that a recorder passes is its own noise, as on DAS, and is about as strong below.
FLOOR_FROM, OVER_FLOOR = 0.4, 1.25  # cycles a sample; and times the power there
UNSHARED = 0.002  # of the power is added to what is shared, so that where traces share nothing, all that they hold counts

# The bands' slopes, in shares of the working Nyquist frequency. The steepest rings for about 20 working samples.
UPPER_FROM, CROSSOVER, LOWER_UP_TO = (0.5, 0.75), (0.75, 0.9), (0.9, 1.0)
BRIDGE = 2  # working samples

# Spikes go beforehand. At the working sampling each would be a wavelet, which no step can tell from signal.
SPIKE_RADIUS = 16  # working samples to each side
SPIKE_OVER_USUAL = 8.0  # times the mean roughness there: about 6 deviations of white noise
SPIKE_OVER_OTHERS = 3.0  # times the curvature of the 4 samples to each side, and the roughness of the next traces


def _beyond_chance(turns: Tensor, weights: Tensor) -> Tensor:
    """By frequency, the weighted sum of the squared coherence of the `turns` along axis 1."""
    count = power_of(turns).sum(1)
    terms = (count * (count - 1)).clamp(min=1)
    shared, variance = weights * (power_of(turns.sum(1)) - count) / terms, weights.square() / terms
    return (shared.sum((0, 1)) - CHANCES * variance.sum((0, 1)).sqrt()).clamp(min=0)


def _shared_spectrum(groups: Tensor, live: Tensor, frame: int) -> Tensor:
    """The usual trace's share of power at each frequency, times its squared coherence with the next. Each frame counts alike."""
    cells = torch.fft.rfft(groups.unfold(-1, frame, frame // 2) * hann(frame, groups.device))
    present = (live.unfold(-1, frame, frame // 2).mean(-1, keepdim=True) > 0.5).float()
    power = power_of(cells)
    power += 1e-6 * power.mean(-1, keepdim=True) + TINY**3
    # In the mean of the logarithms, neither a trace's gain nor swell on a few traces counts for much.
    usual = ((power.log() * present).sum(1) / present.sum(1).clamp(min=1)).softmax(-1) * present.mean(1)
    phases = cells * (power.rsqrt() * present)
    turns = phases[:, 1:] * phases[:, :-1].conj()
    along_dips = _beyond_chance(turns, usual)
    # Statics turn each pair by an angle of its own, but by the same one at all times.
    by_pair = _beyond_chance(turns[:, :, ::2].transpose(1, 2), usual.sum(1, keepdim=True) / max(turns.shape[1], 1))
    beyond_chance = by_pair.where(by_pair.sum() > HIDDEN * along_dips.sum(), along_dips)
    floor = OVER_FLOOR * nanmedian(beyond_chance[round(FLOOR_FROM * frame) :])
    return (beyond_chance - floor).clamp(min=0) + UNSHARED * usual.sum((0, 1)) + TINY


@batched
def _median_period(groups: Tensor, live: Tensor, frame: int) -> Tensor:
    groups = groups.where(live > 0, 0)
    groups, live = (groups / (groups.abs().amax(-1, keepdim=True) + TINY**3)).float(), live.float()
    spectrum = _shared_spectrum(
        (groups - groups.sum(-1, keepdim=True) / live.sum(-1, keepdim=True).clamp(min=1)) * live, live, frame
    )
    widths = (torch.arange(len(spectrum) + 1, device=groups.device) - 0.5).clamp(0, frame / 2).diff()
    so_far = (within := spectrum * widths).cumsum(0)
    return frame / (widths * (1 - (so_far - so_far[-1] / 2) / within).clamp(0, 1)).sum()


def rounded_period(period: float) -> float:
    """To a quarter of an octave. Like slices then get windows of one size, and so can go in a batch."""
    return float(2 ** (round(4 * math.log2(period)) / 4))


def _some_groups(data: Tensor, live: Tensor) -> list[Tensor]:
    """Of neighbouring live traces, (groups, traces, samples). There must be one."""
    data, live = data.flatten(0, -2), live.flatten(0, -2)
    present = live.any(1).nonzero()[:, 0]
    size, first = min(GROUP_TRACES, len(present)), max(data.shape[1] - GROUP_SAMPLES, 0) // 2
    starts = torch.linspace(0, len(present) - size, min(-(-len(present) // size), MOST_GROUPS)).long()
    return [each[present[starts[:, None] + torch.arange(size)], first : first + GROUP_SAMPLES] for each in (data, live)]


def _period_of(data: Tensor, live: Tensor) -> float:
    """Frames grow until they hold several periods."""
    frame = min(SHORTEST_FRAME, data.shape[-1])
    while True:
        period = float(_median_period(data, live, frame))
        if (longer := min(2 * round(PERIODS * rounded_period(period) / 2), data.shape[-1])) < 1.15 * frame:
            return period
        frame = longer


def signal_period(data: Tensor, live: Tensor) -> float:
    """In samples, at the median frequency of what neighbouring traces share."""
    return _period_of(*_some_groups(data, live)) if live.any() else 0.0


@batched
def _band_share(groups: Tensor, live: Tensor, frame: int) -> Tensor:
    """The share of the frequencies that lie under a high cut. A frame that a mute has cut leaks, and is left out."""
    waves, is_whole = groups.where(live > 0, 0).unfold(-1, frame, frame), live.unfold(-1, frame, frame).float().amin(-1, True)
    waves = waves - waves.mean(-1, keepdim=True)
    power = power_of(torch.fft.rfft(waves / (waves.abs().amax(-1, keepdim=True) + TINY**3) * hann(frame, groups.device) ** 2))
    usual = (((power + TINY).log() * is_whole).sum((0, 1, 2)) / is_whole.sum().clamp(min=1)).exp()
    return ((usual > STOP_BAND * usual.max()) * torch.linspace(0, 1, len(usual), device=usual.device)).max()


def decimation_for(data: Tensor, live: Tensor, usual: float | None = None) -> float:
    """Recorded samples to one working sample. `usual` is that of the first slice, which like slices share.

    It is never under 1: on generated sections with 4 to 7 samples to a period, interpolation gains under half a decibel.
    """
    if (most := data.shape[-1] / FEWEST_SAMPLES) < 2 ** (1 / OCTAVE_STEPS) or not live.any():
        return 1.0
    groups, present = _some_groups(data, live)
    period = _period_of(groups, present)
    share = float(_band_share(groups, present, min(2 * round(CUT_PERIODS * rounded_period(period) / 2), groups.shape[-1])))
    own = min(max(period / max(min(WORKING_PERIOD, period * share / FILLED), SHORTEST_PERIOD), 1), most)
    if usual and usual <= most and 1 / ALIKE_DECIMATION < own / usual < ALIKE_DECIMATION:
        return usual
    return float(2 ** (min(round(OCTAVE_STEPS * math.log2(own)), math.floor(OCTAVE_STEPS * math.log2(most))) / OCTAVE_STEPS))


def _by_traces(work: Callable[..., Tensor], count: int, waves: Tensor, *others: Tensor) -> Tensor:
    """A few at a time, since the work takes several times their memory. It gives traces of `count` samples."""
    result, step = waves.new_empty(*waves.shape[:-1], count), max(batch_samples(waves.device) // max(waves.shape[-1], count), 1)
    for wanted, *given in zip(*(each.flatten(0, -2).split(step) for each in (result, waves, *others)), strict=True):
        wanted.copy_(work(*given))
    return result


def bridged(data: Tensor, live: Tensor, reach: float) -> Tensor:
    """With straight lines through what is not live, which fade within `reach` samples. A step or a hole would ring."""
    if is_known_false(live.min() < 1):
        return data
    time = torch.arange(samples := data.shape[-1], device=data.device)

    def in_some(waves: Tensor, present: Tensor) -> Tensor:
        before = time.where(present > 0, -samples).cummax(1).values
        after = time.where(present > 0, 2 * samples).flip(1).cummin(1).values.flip(1)
        span, known = (after - before).clamp(1, reach), waves * present
        first, second = (
            known.gather(1, end.clamp(0, samples - 1)) * (1 - (time - end).abs() / span).clamp(min=0) for end in (before, after)
        )
        return waves.where(present > 0, first + second)

    return _by_traces(in_some, samples, data, live)


@dataclass(frozen=True)
class Bands:
    samples: int  # of a recorded trace
    count: int  # of a working one

    @classmethod
    def of(cls, samples: int, decimation: float) -> "Bands":
        return cls(samples, max(round(samples / decimation), 1))

    @property
    def decimation(self) -> float:
        return self.samples / self.count

    def _low_pass(self, slope: tuple[float, float], terms: int, device: torch.device) -> Tensor:
        return (1 + torch.cos(torch.pi * ramped(torch.arange(terms, device=device) / self.count, *slope))) / 2

    def _through(self, waves: Tensor, count: int, response: Tensor) -> Tensor:
        return _by_traces(partial(resampled, count=count, response=response), count, waves)

    def whole(self, waves: Tensor, live: Tensor) -> Tensor:
        """Recorded waves, made fit to be filtered."""
        return bridged(waves, live, BRIDGE * self.decimation)

    def lower(self, waves: Tensor) -> Tensor:
        return self._through(waves, self.count, self._low_pass(LOWER_UP_TO, self.count, waves.device))

    def upper(self, waves: Tensor) -> Tensor:
        return self._through(waves, self.samples, 1 - self._low_pass(UPPER_FROM, self.samples, waves.device))

    @batched
    def from_lower(self, waves: Tensor, live: Tensor) -> Tensor:
        return self._through(bridged(waves, live, BRIDGE), self.samples, self._low_pass(CROSSOVER, self.count, waves.device))

    def from_upper(self, waves: Tensor) -> Tensor:
        return self._through(waves, self.samples, 1 - self._low_pass(CROSSOVER, self.samples, waves.device))

    def working(self, waves: Tensor, live: Tensor) -> tuple[Tensor, Tensor]:
        """The lower band, and where it is live: wherever half of a working sample was recorded."""
        return (waves, live) if self.count == self.samples else self._working(waves, live)

    @batched
    def _working(self, waves: Tensor, live: Tensor) -> tuple[Tensor, Tensor]:
        is_live = (pooled(live, self.count) >= 0.5).to(live.dtype)
        return self.lower(self.whole(waves, live)) * is_live, is_live

    def gaps(self, gaps: Tensor, working_live: Tensor) -> Tensor:
        return (pooled(gaps.float(), self.count) > 0) & (working_live == 0)


@batched
def find_spikes(bands: Bands, data: Tensor, live: Tensor) -> Tensor:
    """One or two samples that stand off their trace. A running median follows an onset, however sharp that is."""
    waves, reach = bands.whole(data, live), round(2 * bands.decimation)
    # What a mute or the trace's end leaves of an event may be as short.
    roughness = (waves - running_median(waves, 2, 1)).abs() * -F.max_pool1d(-F.pad(live, (2, 2))[None], 5, 1)[0]
    is_spike = roughness > SPIKE_OVER_USUAL * local_mean(roughness, live, (round(SPIKE_RADIUS * bands.decimation),))
    if is_known_false(is_spike):
        return is_spike
    near = F.pad(F.max_pool1d(roughness[None], 2 * reach + 1, 1, reach)[0], (0, 0, 1, 1))
    curvature = running_median(F.pad(waves.diff(2).abs(), (1, 1)), 4, 1)
    return is_spike & (roughness > SPIKE_OVER_OTHERS * near[2:].maximum(near[:-2]).maximum(curvature))
