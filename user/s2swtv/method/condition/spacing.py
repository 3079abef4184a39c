"""The working trace spacing, at which the noise fills the wavenumbers.

Interpolation puts each trace's noise on its neighbours too, where it passes for signal. It also leaves a plateau in the
wavenumber spectrum that ends in a cliff, at one place for all times and frequencies. Signal doesn't: a dip's wavenumber grows
with frequency, and chaotic layers fade gradually.
"""

import itertools
import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean, hann
from ...dsp.lines import fullest_lines, lines_of
from ...dsp.resampling import pooled, resampled
from ...dsp.spectra import TINY, power_of
from ...runtime.batches import batched
from .sampling import BRIDGE, bridged

STRIP, FRAME = 256, 64  # traces, samples: enough to place a cliff within 2%, and to part a wavelet's frequencies
MOST_STRIPS, MOST_FRAMES, PLACING_FRAMES = 3, 8, 64  # these bound the time; few lines come to be placed
# The others were chosen on generated sections: 11,700 as they are, and 920 at 2 and 4 times the traces.
FEWEST_CELLS = 14  # wavenumbers under a cliff. With fewer, the taper's own slope beside a clean event passes for one
FEWEST_SAMPLES = 96  # two frames. In one, chaotic layers can show a cliff by chance
LEAST_STEP = 1.2  # which leaves room for a floor
SLOPE = 0.07  # of a cliff's wavenumber, to each side: that of a sinc of 12 traces
DEPTH = 4e-5  # of the plateau's power. What is lower is the floor, or the skirts of clean events would count
CLIFF = 9.0  # dB: two of the first read as much. Over nine in ten of the others do, though the noise of many is shared
EDGE = 4.2  # dB under the plateau's end, where the cut is: half the power, and 1.2 by which a mean of logarithms reads low
SEARCH = 0.1  # of the step, to each side: the cliff gives it within that
# Most lines are interpolated by a whole step, which so is favoured. That halves the share of those that are misplaced.
WHOLE, DIP = 2.0, 0.05  # times its dip; and in dB, about what even noise reads
ROUNDS = 6  # of fitting; each takes about 5 dB off the error at a line's ends


@dataclass(frozen=True)
class Spacing:
    """Working traces lie `step` recorded ones apart, and one of them at `place`."""

    step: float
    place: float

    def _grid(self, traces: int) -> tuple[int, int, float]:
        """How many working traces there are, how many recorded ones they span, and how far each is off its share's middle."""
        count = math.ceil((traces - 0.5) / self.step)
        span, first = max(round(count * self.step), traces), (self.place + self.step / 4) % self.step - self.step / 4
        return count, span, first + (count - 1) / 2 * self.step - (span - 1) / 2

    def _down(self, line: Tensor) -> Tensor:
        count, span, shift = self._grid(len(line))
        return resampled(F.pad(line.T, (0, span - len(line)), "replicate"), count, line.new_ones(count), shift).T

    def up(self, waves: Tensor, traces: int) -> Tensor:
        count, span, shift = self._grid(traces)
        lines = [resampled(line.T, span, line.new_ones(count), -shift * count / span).T[:traces] for line in lines_of(waves)]
        return torch.stack(lines).view(*waves.shape[:-2], traces, -1)

    def fitted(self, line: Tensor, live: Tensor) -> Tensor:
        """The working traces that give a line's live samples. Cut at once, its holes and ends would ring."""
        working = self._down(bridged(line.T, live.T, BRIDGE * self.step).T)
        for _ in range(ROUNDS):
            working += self._down((line - self.up(working, len(line))) * live)
        return working

    def share(self, field: Tensor) -> Tensor:
        """The mean over each working trace's share, of a field that is no wave."""
        return pooled(field.mT.float(), self._grid(field.shape[-2])[0]).mT.contiguous()

    def mask(self, mask: Tensor) -> Tensor:
        """A working sample is live where half of its share is, and flagged as a gap only where more is."""
        return self.share(mask) > 0.5 if mask.dtype == torch.bool else (self.share(mask) >= 0.5).float()


def _spread(length: int, size: int, most: int) -> list[slice]:
    starts = torch.linspace(0, length - size, min(-(-2 * length // size) - 1, most)).long().tolist()
    return [slice(start, start + size) for start in starts]


def _frames(data: Tensor, live: Tensor, width: int, most: int) -> tuple[Tensor, Tensor]:
    """The fullest among some frames of some strips, (frames, samples, traces), and where they are live."""
    lines = fullest_lines(live, MOST_STRIPS)
    strips, frames = _spread(data.shape[-2], width, MOST_STRIPS // len(lines)), _spread(data.shape[-1], FRAME, most)
    boxes = list(itertools.product(lines, strips, frames))
    waves, present = (torch.stack([lines_of(each)[box].T for box in boxes]) for each in (data, live))
    is_full = (shares := present.mean((1, 2))) >= 0.9 * shares.max()
    return waves[is_full], present[is_full]


def _cells(waves: Tensor, live: Tensor) -> Tensor:
    """(frames, frequencies, traces)"""
    waves = bridged(waves * live, live, 2 * BRIDGE)
    return torch.fft.rfft(waves / (waves.abs().amax((1, 2), keepdim=True) + TINY**3) * hann(FRAME, waves.device)[:, None], dim=1)


def _decibels(power: Tensor, reference: Tensor) -> Tensor:
    return 10 * (power + DEPTH * reference + TINY**2).log10()


def _usual(values: Tensor, power: Tensor) -> Tensor:
    """The mean over the cells. Each frame counts alike, and each frequency by its amplitude, so that empty ones don't."""
    return (values * ((power.mean(-1, keepdim=True) + TINY**2).log() / 2).softmax(1)).sum(1).mean(0)


@batched
def _cliff(waves: Tensor, live: Tensor) -> Tensor:
    """Its height from the lowest part of the plateau, less the slopes just before and after it; and the step that it asks for."""
    cells, width = _cells(waves, live), waves.shape[-1]
    power = power_of(torch.fft.fft(cells * hann(width, cells.device), 2 * width))
    power = (power + power.flip(-1).roll(1, -1))[..., : width + 1]
    cuts = torch.arange(2 * FEWEST_CELLS, int(width / LEAST_STEP) + 1, 1 + width // 100, device=waves.device)
    half, sums = (SLOPE * cuts).clamp(min=2).long(), F.pad(power.double().cumsum(-1), (1, 0))

    def between(start: Tensor, end: Tensor) -> Tensor:
        start, end = start.clamp(max=width), end.clamp(max=width + 1)
        return ((sums[..., end] - sums[..., start]) / (end - start)).float()

    edge, foot = cuts - half, cuts + half
    plateau = between(0 * edge, edge)
    quarters = torch.stack([_decibels(between(edge * part // 4, edge * (part + 1) // 4), plateau) for part in range(4)])
    spans = (edge, -4, -2), (edge, -2, 0), (foot, 0, 1), (foot, 1, 3)
    before, last, near, far = (_decibels(between(at + start * half, at + end * half), plateau) for at, start, end in spans)
    # A slope counts again where all cells share it, as they do on the flank of a clean event.
    slopes = sum(each.abs() + _usual(each, power).abs() for each in (before - last, near - far))
    height, best = _usual(quarters.amin(0).minimum(last) - near - slopes, power).max(0, True)
    spectrum, places = _usual(_decibels(power, plateau[..., best]), power), torch.arange(width + 1, device=waves.device)
    is_above = (spectrum >= _usual(quarters[3], power)[best] - EDGE) & (places <= foot[best])
    return torch.stack([height[0], width / ((is_above * places).max() + 0.5)])


def _placed(cells: Tensor, step: float) -> Spacing:
    """Trace noise shows as such only on the very traces that were recorded. The usual power dips there, at the quiet ones."""
    traces, finer, padding = cells.shape[-1], 4, 16
    waves = resampled(torch.stack([cells.real, cells.imag]), finer * traces, torch.ones(traces), 0.5 - 0.5 / finer)
    power = box_mean(waves.square().sum(0), 1, 1)
    usual = _usual(_decibels(power, power.mean(-1, keepdim=True)), power)
    length = (whole := round(step)) * -(-padding * traces // whole)
    trend = box_mean(box_mean(usual, radius := round(finer * step / 2), 0), radius, 0)
    dips = torch.fft.rfft(trend - usual, finer * length) / len(usual)
    rates, depths = torch.arange(len(dips), dtype=torch.float64) / length, dips.abs()
    depths[length // whole] = WHOLE * (depths[length // whole] + DIP)
    best = (depths * ((rates * step - 1).abs() < SEARCH)).argmax()
    return Spacing(1 / float(rates[best]), -float(dips[best].angle() / (2 * torch.pi * rates[best])))


def spacing_for(data: Tensor, live: Tensor) -> Spacing | None:
    """None unless the traces are closer than their noise is wide."""
    if (traces := data.shape[-2]) < 2 * FEWEST_CELLS * LEAST_STEP or data.shape[-1] < FEWEST_SAMPLES or not live.any():
        return None
    height, step = _cliff(*_frames(data, live, width := min(STRIP, traces), MOST_FRAMES)).tolist()
    has_cliff = height > CLIFF and width / step >= 2 * FEWEST_CELLS
    return _placed(_cells(*_frames(data, live, traces, PLACING_FRAMES)), step) if has_cliff else None
