"""The noise where little signal lies: above the signal's band, and ahead of the first breaks.

Noise is what lasts on a trace, or bursts out on one or two. Of that, whatever carries on along a dip is kept.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_means, nanquantile, running_median
from ...dsp.lines import probed_lines
from ...dsp.spectra import TINY, across_traces, frame_sums, from_short_time_spectra, power_of, short_time_spectra
from ...runtime.batches import batched
from ...runtime.parameters import Settings
from .spectrum import GRID, OVER_FLOOR, PROBED_LINES, averaged_over, in_slice, in_time, on_transform, ridge_free

TRACES = 16  # that a dip is followed through
LASTING = 8  # whole frames to each side
QUIET, STEADY = 0.1, 1.8  # a quantile over the frames; and the median of steady noise over that, taken a little low
OVER_QUIET = 2.2  # in power: the most that lasting noise may have
KEPT_FROM = 3.0  # times the noise's power, which the mean of nine cells seldom reaches by chance
BESIDE_FROM = 0.2  # the same, in 5 frequencies: generated weak reflections then keep a tenth more, for 0.1 dB of white noise
STRIP = 64  # traces: enough to tell a long event from noise that ten of them share
STEEPEST = 1  # half frames a trace


def _smoothed(cells: Tensor) -> Tensor:
    return box_means(power_of(cells), (1, 1))


def _whole_frames(power: Tensor, present: Tensor) -> Tensor:
    return power.masked_fill(present < 0.5, torch.nan)[:, ::2]


def _quiet(power: Tensor, present: Tensor) -> Tensor:
    """The steady noise that a trace's quietest times show."""
    return STEADY * nanquantile(_whole_frames(power, present), QUIET, 1)


def _lasting(power: Tensor, present: Tensor, trend: Tensor) -> Tensor:
    """The power that each trace holds at most times nearby, once the `trend` of the noise's level is allowed for."""
    medians = running_median(_whole_frames(power / trend, present), LASTING, 1).repeat_interleave(2, 1)[:, : power.shape[1]]
    return torch.where(medians.isnan(), power, trend * medians).fmax(_quiet(power, present)) + TINY**2


def _ceiling(power: Tensor, present: Tensor, trend: Tensor) -> Tensor:
    """A loud onset rings for many frames. The trend may be that of another band, and need not hold."""
    return OVER_QUIET * _quiet(power, present).maximum(trend * _quiet(power / trend, present)) + TINY**2


def _bursts(power: Tensor, lasting: Tensor) -> Tensor:
    """A rise that most of five traces share is an arrival. It counts squared, since arrivals differ from trace to trace."""
    rise = F.max_pool2d((power / lasting)[None], (2 * STEEPEST + 1, 1), 1, (STEEPEST, 0))[0]
    return power / running_median(rise, 2, 0).clamp(min=1).square()


def _gains(over_noise: Tensor) -> Tensor:
    """By (..., frame, frequency). Beside what surely stands out, the weaker edges of its wavelet are kept too."""
    sure = (1 - (KEPT_FROM / over_noise).square()).clamp(min=0)
    beside = box_means(sure * over_noise, (2,))
    return sure.maximum((1 - over_noise**-2).clamp(min=0) * beside / (beside + BESIDE_FROM))


def _along_dips(cells: Tensor, noise: Tensor, by_dip: Tensor) -> Tensor:
    """The part of the `cells` that stands out of the `noise` at some wavenumber."""
    deviation = (noise + TINY**2).sqrt()

    def standing_out(waves: Tensor) -> Tensor:
        over_noise = power_of(waves) / (len(by_dip) / 2 * by_dip[:, None])
        return waves * _gains(box_means(over_noise, (1, 1)) + TINY)

    return across_traces(standing_out, cells / deviation, len(by_dip)) * deviation


def _shared(cells: Tensor, power: Tensor, live: Tensor, lowest: float) -> Tensor:
    """The power by wavenumber that most of the band has, as DAS channels share noise. An event fills only part of it."""
    width = min(STRIP, len(live))
    cells, power, live = (each.unfold(0, width, width).movedim(-1, 1) for each in (cells, power, live))
    strips = probed_lines(live, PROBED_LINES)
    balanced = from_short_time_spectra(cells[strips] * (power[strips] + TINY**2).rsqrt(), live.shape[2])
    spectrum = ridge_free(balanced, live[strips])[:, int(2 * lowest * GRID[1]) :].median(1, keepdim=True).values
    return spectrum / (OVER_FLOOR * balanced.square().sum() / (live[strips] > 0).sum().clamp(min=1) + TINY)


def _by_dip(shared: Tensor, width: int, measured: Tensor | None) -> Tensor:
    """The noise's power over its mean at each frequency: the most that the data, `width=` or a sample say, and at least 1."""
    shape = shared.maximum(width * averaged_over(width, shared.device)[:, None]).clamp(min=1).expand(GRID)
    return shape if measured is None else shape.maximum(in_slice(measured) / (in_time(measured) + TINY**2))


@batched
def steady_noise(
    waves: Tensor, live: Tensor, level: Tensor, frame: int, lowest: float, settings: Settings, measured: Tensor | None = None
) -> Tensor:
    """Of one line, whose band begins at the `lowest` frequency. The noise changes with time about as `level` does.

    `measured` is the spectrum of a sample of it.
    """
    cells, present = short_time_spectra(waves * live, frame), frame_sums(live, (frame,))[..., None] / (frame / 2)
    trend = frame_sums(level.square() * live, (frame,))[..., None] / (present + TINY)
    trend = trend / (trend.amax(1, keepdim=True) + TINY**2) + TINY
    power, traces = _smoothed(cells), min(TRACES, len(live) + len(live) % 2)
    by_dip = on_transform(_by_dip(_shared(cells, power, live, lowest), settings.width, measured), traces, frame)
    lasting = _lasting(power, present, trend).fmin(_ceiling(power, present, trend))
    noise = settings.strength**2 * (lasting.maximum(_bursts(power, lasting)) if settings.repair else lasting)
    # Dense reflections last too, so the noise is measured again without those that were found.
    noise *= (_lasting(_smoothed(cells - _along_dips(cells, noise, by_dip)), present, trend) / lasting).clamp(max=1)
    return from_short_time_spectra(cells - _along_dips(cells, noise, by_dip), waves.shape[-1]) * live
