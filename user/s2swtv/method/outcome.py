"""The output beside the input, once all conditioning is undone.

Nothing is made up: where the output would hold more than its input supports, less is removed. And the traces whose output
is mostly their neighbours' are listed as replaced.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.filters import box_mean, filter_time, hann, running_median
from ..dsp.frames import unpadded
from ..dsp.lines import lines_of
from ..dsp.resampling import pooled
from ..dsp.spectra import TINY, frame_sums, power_of
from ..dsp.tiling import Tile
from ..runtime.batches import batched, is_known_false
from ..runtime.devices import batch_samples
from ..runtime.lanes import team_device
from .condition.sampling import Bands

# Design limits for replaced traces.
SWAMPED_STRETCH = 48  # samples: a few wavelets. Each counts alike, so that the top of a record without gain doesn't decide
SWAMPED_REACH = 12  # traces to each side that say what is usual, so that a run of up to a dozen bad ones stands out
NEARLY_ALL = 4.0  # times the energy that is left: four fifths were removed
FAR_MORE = 9.0  # times the power that the usual trace lost: three times its noise

# Bounds on the output.
BOUND_FRAME = 16, 32  # traces, samples: enough that noise can't cancel half of the signal in it by chance
MOST_LOCAL = 2.0  # times the input's energy in a frame
MOST_BY_TRACE = 1.05  # times a trace's energy. A trace's noise often cancels that much of its signal
SCALED_BACK = 0.1  # a further share, which chance can explain too. Beyond that, less is removed
MOST_SPECTRAL = 1.1  # times its mean power at a frequency, which chance moves far less


class Outcome(NamedTuple):
    """What a result is judged by. Tensors are (*lateral, time), but for the spectrum."""

    data: Tensor  # as recorded
    output: Tensor
    live: Tensor  # 1 where there were data
    gaps: Tensor  # true where there were none, and the output was filled in
    level: Tensor  # the deviation of the modelled noise, without `strength=` and without trace noise
    spectrum: Tensor  # that noise's in one line, with a variance of 1
    patterns: Mapping[str, Tensor]  # what was removed by name

    def within(self, tile: Tile) -> "Outcome":
        data, output, live, gaps, level = map(tile.of, (self.data, self.output, self.live, self.gaps, self.level))
        return Outcome(
            data, output, live, gaps, level, self.spectrum, {name: tile.of(each) for name, each in self.patterns.items()}
        )

    def in_lower(self, bands: Bands) -> "Outcome":
        """At the working sampling, which is that of the spectrum."""
        if bands.count == bands.samples:
            return self
        data, live = bands.working(self.data, self.live)
        gaps, filled = bands.gaps(self.gaps, live), self.live.maximum(self.gaps)
        # What was removed is resampled by itself, or a gap's straight line would count as removed.
        output = data - bands.working(self.data - self.output, self.live)[0]
        output = output.where(~gaps, bands.lower(bands.whole(self.output, filled))) if gaps.any() else output
        patterns = {name: bands.working(each, self.live)[0] for name, each in self.patterns.items()}
        return Outcome(data, output, live, gaps, pooled(self.level, bands.count), self.spectrum, patterns)


def _sums(values: Tensor) -> Tensor:
    whole = values.shape[-1] // SWAMPED_STRETCH
    sums, rest = (
        values[..., : whole * SWAMPED_STRETCH].unflatten(-1, (whole, SWAMPED_STRETCH)).sum(-1),
        values[..., whole * SWAMPED_STRETCH :],
    )
    return torch.cat([sums, rest.sum(-1, keepdim=True)], -1) if rest.numel() else sums


def find_replaced(outcome: Outcome) -> Tensor:
    """A flag for each trace of which most samples were filled in, or swamped by trace noise. Named patterns are none."""
    return _replaced(sum(map(torch.neg, outcome.patterns.values()), outcome.data), outcome.output, outcome.live, outcome.gaps)


@batched
def _replaced(data: Tensor, output: Tensor, live: Tensor, gaps: Tensor) -> Tensor:
    counts, filled = _sums(live), gaps.sum(-1)
    lost, left = _sums((data - output).mul_(live).pow_(2)) / counts, _sums((output * live).pow_(2)) / counts
    is_swamped = (lost > NEARLY_ALL * left) & (lost > FAR_MORE * running_median(lost, SWAMPED_REACH, -2))
    return 2 * ((counts * is_swamped).sum(-1) + filled) > counts.sum(-1) + filled


def _share(given: Tensor, cross: Tensor, removed: Tensor, most: float) -> Tensor:
    """The largest share g, up to 1, of what was removed for which given - 2 g cross + g^2 removed <= most given."""
    root = (cross.double().square() + (most - 1) * given.double() * removed).sqrt()
    return torch.where(given - 2 * cross + removed > most * given, (cross + root) / (removed + TINY**3), 1).clamp(0, 1).float()


def _in_band(data: Tensor, removed: Tensor) -> Tensor:
    """An empty stop band stays empty."""
    given, taken = (torch.fft.rfft(each * hann(data.shape[2], data.device)) for each in (data, removed))
    before, cross, lost = (
        box_mean(each.mean(1, keepdim=True), 2, 2) for each in (power_of(given), (given * taken.conj()).real, power_of(taken))
    )
    share = _share(before, cross, lost, MOST_SPECTRAL)
    if is_known_false(share < 1):
        return removed
    return removed - filter_time(removed, box_mean(F.max_pool1d(1 - share, 5, 1, 2), 2, 2))


def _in_place(data: Tensor, removed: Tensor, frame: tuple[int, int]) -> Tensor:
    """So does silence."""
    before, cross, lost = (frame_sums(each, frame) for each in (data.square(), data * removed, removed.square()))
    share = _share(before, cross, lost, MOST_LOCAL)
    if is_known_false(share < 1):
        return removed
    excess = F.max_pool2d(F.pad(1 - share, (1, 1, 1, 1))[None], 2, 1)
    smooth = F.interpolate(excess, scale_factor=(frame[0] / 2, frame[1] / 2), mode="bilinear")[0]
    return removed * (1 - unpadded(smooth, frame, data.shape[1:]))


def _by_trace(data: Tensor, removed: Tensor) -> Tensor:
    """And no trace gains energy. One that would gain much is nearly dead, and was given its neighbours' signal."""
    most = torch.linalg.vector_norm(data, dim=2, keepdim=True, dtype=torch.float64) * MOST_BY_TRACE**0.5

    def excess(removed: Tensor) -> Tensor:
        size = torch.linalg.vector_norm(data - removed, dim=2, keepdim=True, dtype=torch.float64)
        return (size / (most + TINY**4)).square().clamp(1, TINY**-2).float()

    if is_known_false((first := excess(removed)) > 1):
        return removed
    removed = removed * (SCALED_BACK / (first - 1).clamp(min=SCALED_BACK))
    return removed + (data - removed) * (1 - excess(removed).rsqrt())


@batched
def _bounded(frame: tuple[int, int], zero: Tensor, data: Tensor, output: Tensor, live: Tensor) -> Tensor:
    heard, removed = data * live, (data - output).mul_(live)
    allowed = _by_trace(heard - zero * live, _in_place(heard, _in_band(heard, removed), frame))
    return output if allowed is removed else output + (removed - allowed) * live


def within_input(data: Tensor, output: Tensor, live: Tensor, decimation: float = 1.0, zero: float = 0.0) -> Tensor:
    """Each line of a block by itself. What is not `live` is left as it is. A trace's energy counts from `zero`."""
    frame, bounded = (BOUND_FRAME[0], 2 * round(BOUND_FRAME[1] * decimation / 2)), output.new_empty(output.shape)
    count = max(batch_samples(team_device() or data.device) // data.shape[-2:].numel(), 1)
    for kept, *given in zip(*(lines_of(each).split(count) for each in (bounded, data, output, live)), strict=True):
        kept.copy_(_bounded(frame, data.new_full((), zero), *given))
    return bounded
