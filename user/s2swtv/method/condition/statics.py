"""Timing, gain and polarity of single traces. They are signal, so they are equalized and then restored.

    data[i](t) = factors[i] aligned[i](t - shifts[i])
    output = data - undo(aligned - denoised)

Large statics and reversals are jumps in the correlation of each whole trace with the next. Small ones come from `jitter.py`.
Only what was removed is shifted back, so the signal is never interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.filters import box_mean, resample, running_median
from ...dsp.lines import lines_of
from ...dsp.resampling import delay_fraction, delay_whole
from ...dsp.spectra import power_of
from ...runtime.batches import batched
from .conditioned import Conditioned
from .jitter import (
    SURE,
    Estimates,
    Jitter,
    Passband,
    completed,
    for_comparing,
    is_jittery,
    lateral_sum,
    levelled,
    measure_jitter,
    shrink,
    trend,
    without_trend,
)

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.

FEWEST_TRACES = 3  # between two, a static is a dip
FEWEST_SAMPLES = 16  # fewer hold no second window to check the first by
FINEST = 0.01  # of the amplitude, or radians: finer jitter is 40 dB below the signal, and starts nothing
JITTER_ROUNDS = 6  # [flat]
JITTER_DAMPING = 0.8  # all traces move at once, so a full step would overshoot [0, -0.4]

# Jumps.
LONGEST_JUMP = 16  # periods between neighbours, and at most a third of a trace [flat]
LEVELLING = 5  # periods on each side; a shorter gain control raises the noise between sparse events [-0.8, +0.1]
LAGS_IN_A_PERIOD = 12  # or more; a parabola then places the peak [0, -0.1]
STEADY = 1 / 12  # of a period: a smaller departure from the dip may be curvature, and is left to `jitter.py` [0, -0.2]
DIP_RADIUS = 6  # traces [flat]
CLOSEST = 0.98  # correlation; beyond it, neighbours differ by their geology and not by noise [-3.5; it must be under 1]
LEAST_CHAINED = 0.75  # of the traces. Among fewer, the best matches may be those of another shot that is blended in
JUMPS_ARE_COMMON = 0.15  # where this share of the pairs surely jumps, so do the others, by less [flat]


@dataclass(frozen=True)
class TraceAlignment:
    """Aligned slices are longer than the data by the range of the shifts, so that no sample is lost."""

    shifts: Tensor  # how late each trace is, in samples
    factors: Tensor  # its sensitivity; negative if it is reversed
    live: Tensor  # of the data

    @cached_property
    def is_identity(self) -> bool:
        return not (self.shifts.any() or (self.factors != 1).any())

    @property
    def samples(self) -> int:
        """The length of an aligned trace."""
        return self.live.shape[1] + int(self._starts.max())

    def apply(self, data: Tensor) -> Tensor:
        """The aligned waves, which are zero outside `moved(live)`. The identity returns `data` itself."""
        if self.is_identity:
            return data
        return self.moved(delay_fraction(data, self.live, self.shifts.round() - self.shifts) / self.factors[:, None])

    def moved(self, field: Tensor, outside: float = 0.0) -> Tensor:
        """A mask or another field that is no wave, moved to the nearest sample and not scaled."""
        return delay_whole(field, self._starts, self.samples, outside)

    def undo(self, removed: Tensor) -> Tensor:
        """Aligned waves back at the data's times and sizes, and zero outside `live`. The identity returns `removed`."""
        if self.is_identity:
            return removed
        back = delay_whole(removed, -self._starts, self.live.shape[1])
        return delay_fraction(back, self.live, self.shifts - self.shifts.round()) * self.factors[:, None]

    @property
    def _starts(self) -> Tensor:
        whole = self.shifts.round().long()
        return whole.max() - whole


def _correlate(first: Tensor, second: Tensor, reach: int, density: int) -> Tensor:
    """The correlation of spectra at `density` lags a sample, in deviations of what unrelated traces would give."""
    length = 2 * (first.shape[1] - 1)
    powers = [power_of(spectra) for spectra in (first, second)]
    energy = (powers[0].sum(1, keepdim=True) * powers[1].sum(1, keepdim=True)).clamp(min=1e-20)
    lagged = torch.fft.irfft(second * first.conj(), density * length) * (density * length / 2)
    lagged = torch.cat([lagged[:, -reach * density :], lagged[:, : reach * density + 1]], 1)
    # Bartlett's count of independent samples. Alike traces share their spectra's ripples, which would halve it.
    smooth = [box_mean(power, 2, 1) for power in powers]
    count = 2 * energy / (smooth[0] * smooth[1]).sum(1, keepdim=True).clamp(min=1e-20)
    return torch.atanh(CLOSEST * (lagged / energy.sqrt()).clamp(-1, 1)) * count.sqrt()


@batched
def _pair_scores(data: Tensor, live: Tensor, band: Passband, reach: int, density: int) -> tuple[Tensor, Tensor]:
    """Of each trace with the next, by lag; and whether each trace is like one of its neighbours."""
    length = -(-(data.shape[1] + reach) // 64) * 64
    spectra, filled = torch.fft.rfft(levelled(data, live, round(LEVELLING * band.period)), length), live.sum(1) / length
    spectra = spectra * resample(band.response, length // 2 + 1)
    pairs = zip(spectra[:-1].split(256), spectra[1:].split(256), strict=True)
    scores = torch.cat([_correlate(*pair, reach, density) for pair in pairs]) * filled[:-1].minimum(filled[1:]).sqrt()[:, None]
    is_linked = scores.abs().amax(1) > SURE
    return scores, torch.cat([is_linked, is_linked[-1:]]) | torch.cat([is_linked[:1], is_linked])


def _peaks(scores: Tensor, lags: Tensor, best: Tensor) -> Tensor:
    inner = best.clamp(1, len(lags) - 2)
    before, at, after = (scores.gather(1, (inner + step)[:, None])[:, 0].abs() for step in (-1, 0, 1))
    return lags[inner] + (0.5 * (after - before) / (2 * at - before - after).clamp(min=1e-6)).clamp(-1, 1) * (lags[1] - lags[0])


def _shared_peaks(scores: Tensor, radius: int) -> Tensor:
    """The sign of the nearby pairs' correlation around its peaks, and 0 elsewhere.

    Crossing events give several peaks and dispersive waves negative ones, and any may be a pair's highest.
    """
    around = lateral_sum(scores, DIP_RADIUS) - lateral_sum(scores, 1)
    size = around.abs()
    is_peak = (size >= size.roll(1, 1)) & (size >= size.roll(-1, 1)) & (size > size.amax(1, keepdim=True) / 2)
    return box_mean(is_peak * around.sign(), radius, 1).sign()


def _levels(steps: Tensor, tolerance: float) -> Tensor:
    """The running sum, but a step that about undoes an earlier one does so exactly, so that errors don't add up."""
    levels, visited = [0.0], [0.0]
    for step in steps.tolist():
        level = levels[-1] + step
        if step:
            level = next((earlier for earlier in visited if abs(earlier - level) < tolerance), level)
            visited.append(level)
        levels.append(level)
    return steps.new_tensor(levels)


class _Links(NamedTuple):
    """From each trace to the next."""

    picks: Tensor  # the lag of the best match
    dips: Tensor  # that which is usual nearby
    peak: Tensor  # the best match's score
    steady: Tensor  # the best score without a jump
    turned: Tensor  # the same for a trace that is only reversed


@batched
def _links(scores: Tensor, rows: Tensor, density: int, period: float) -> _Links:
    lags = (torch.arange(scores.shape[1], device=scores.device) - scores.shape[1] // 2) / density
    gaps, best = rows.diff().float(), scores.abs().argmax(1)
    picks, peak = _peaks(scores, lags, best), scores.gather(1, best[:, None])[:, 0]
    dips = running_median(picks / gaps, DIP_RADIUS, 0) * gaps
    is_steady = (lags - dips[:, None]).abs() <= STEADY * period * gaps[:, None]
    steady = (scores * is_steady).amax(1).maximum((scores * _shared_peaks(scores, round(STEADY * period * density))).amax(1))
    return _Links(picks, dips, peak, steady, (-scores * is_steady).amax(1))


def _chain(links: _Links, rows: Tensor, period: float) -> tuple[Tensor, Tensor] | None:
    """The delay of each of `rows`, and whether its sign is opposite to that of the row before. None if no jump is sure."""
    (picks, dips, peak, steady, turned), is_linked = links, links.peak.abs() > SURE - 1
    if not (is_linked & (peak.abs() - steady > SURE)).any():
        return None
    start = picks.new_zeros(1)
    # One sure jump makes others likely, the way back above all.
    is_jump = is_linked & (peak.abs() - steady > SURE / 2)
    # A reversal alone is no static.
    is_moved = is_jump & (peak.abs() - turned > SURE / 2)
    if is_moved.sum() > max(JUMPS_ARE_COMMON * len(picks), 2):
        arrivals = torch.cat([start, torch.where(is_linked, picks, dips).cumsum(0)])
        whole = arrivals.new_zeros(int(rows[-1]) + 1)
        levels = arrivals - trend(whole.index_copy(0, rows, arrivals), whole.index_fill(0, rows, 1))[rows]
        return levels, torch.cat([start, is_linked & (peak < 0)]).long()
    steps = (picks - dips) * (is_jump & ((picks - dips).abs() > STEADY * period))
    return _levels(steps, STEADY * period), torch.cat([start, is_jump & (peak < 0)]).long()


def _find_jumps(data: Tensor, live: Tensor, band: Passband) -> tuple[Tensor, Tensor]:
    """Each trace's delay and sign: 0 and 1 unless it surely departs from the dip of the traces around it."""
    traces, samples = data.shape
    shifts, signs = data.new_zeros(traces), data.new_ones(traces)
    reach, density = max(min(round(LONGEST_JUMP * band.period), samples // 3), 1), math.ceil(LAGS_IN_A_PERIOD / band.period)
    rows = live.any(1).nonzero()[:, 0]
    scores, is_chained = _pair_scores(data[rows], live[rows], band, reach, density)
    if is_chained.sum() < max(LEAST_CHAINED * len(rows), 3):
        return shifts, signs
    if not is_chained.all():  # the chain steps over traces that are like neither neighbour
        rows = rows[is_chained]
        scores = _pair_scores(data[rows], live[rows], band, reach, density)[0]
    if not (chain := _chain(_links(scores, rows, density, band.period), rows, band.period)):
        return shifts, signs
    levels, is_reversed = chain
    is_given = torch.zeros_like(signs).index_fill(0, rows, 1) > 0
    signs = 1 - 2 * (is_reversed.cumsum(0) % 2).float()
    return completed(levels - levels.median(), is_given), completed(signs if signs.sum() >= 0 else -signs, is_given)


def find_alignment(data: Tensor, live: Tensor) -> TraceAlignment:
    """The trace-to-trace jitter of a (traces, time) slice, as far as there is evidence for it. `live` is 1 or 0.

    A trace with no data gets the delay and factor that are typical around it, so that it can be filled like its neighbours.
    """
    alignment = TraceAlignment(data.new_zeros(len(data)), data.new_ones(len(data)), live)
    has_data = live.any(1)
    if has_data.sum() < FEWEST_TRACES or data.shape[1] < FEWEST_SAMPLES:
        return alignment
    waves, log_units, band = for_comparing(data, live)
    if not band.response.any():
        return alignment

    def measure(trial: TraceAlignment) -> Jitter:
        return measure_jitter(trial.apply(waves), trial.moved(live) if trial.shifts.any() else live, log_units, band)

    shifts, signs = _find_jumps(waves, live, band)
    # Shifts that add up to the length of a trace are no statics.
    if shifts.max() - shifts.min() <= data.shape[1]:
        alignment = TraceAlignment(shifts, signs, live)
    jitter = measure(alignment)
    # A stack shows single reversed traces through more noise than one neighbour does.
    is_reversed = jitter.is_known & (jitter.likeness.values < -SURE * jitter.likeness.variances.sqrt())
    if is_reversed.any():
        alignment = replace(alignment, factors=torch.where(is_reversed, -alignment.factors, alignment.factors))
        jitter = measure(alignment)
    has_statics = 2 * alignment.shifts.count_nonzero() > len(data) and jitter.is_known.sum() >= FEWEST_TRACES
    if has_statics or is_jittery(jitter.delays, jitter.is_known, FINEST * band.period / (2 * torch.pi)):
        coarse, fine = alignment.shifts, torch.zeros_like(alignment.shifts)
        # In a narrow gather each trace also tilts the dip that it is measured against.
        damping = JITTER_DAMPING * (1 - 2 / int(jitter.is_known.sum()))
        for _ in range(JITTER_ROUNDS):
            whole = shrink(Estimates(fine + jitter.delays.values, jitter.delays.variances), jitter.is_known)
            fine = torch.lerp(fine, whole, damping) * (whole != 0)
            alignment = replace(alignment, shifts=coarse + fine)
            jitter = measure(alignment)
    is_known = jitter.is_known & (jitter.likeness.values > 0)
    if is_jittery(jitter.log_gains, is_known, FINEST):
        log_gains = replace(jitter.log_gains, values=without_trend(jitter.log_gains.values, is_known.float()))
        alignment = replace(alignment, factors=alignment.factors * shrink(log_gains, is_known).exp())
    if alignment.is_identity:
        return alignment
    return TraceAlignment(completed(alignment.shifts[has_data], has_data), completed(alignment.factors[has_data], has_data), live)


def aligned(data: Tensor, gaps: Tensor, alignments: dict[int, TraceAlignment]) -> Conditioned:
    """The `alignments` of single lines, by their numbers, as one conditioning of their block.

    The block grows longer, and traces with no delay stay side by side.
    """
    shape, latest = data.shape, {line: int(each.shifts.round().max()) for line, each in alignments.items()}
    lead = max(0, *latest.values())
    places = [
        slice(start := lead - latest.get(line, 0), start + (alignments[line].samples if line in alignments else shape[-1]))
        for line in range(len(lines_of(data)))
    ]
    # A gap is filled at its own time, and so goes back with the samples around it.
    with_gaps = {line: replace(each, live=each.live.maximum(lines_of(gaps)[line])) for line, each in alignments.items()}

    def forward(block: Tensor, move: Callable[[TraceAlignment, Tensor], Tensor]) -> Tensor:
        longer = block.new_zeros(*shape[:-1], max(place.stop for place in places))
        for line, (own, place) in enumerate(zip(lines_of(block), places, strict=True)):
            lines_of(longer)[line, :, place] = move(alignments[line], own) if line in alignments else own
        return longer

    def inverse(longer: Tensor) -> Tensor:
        block = longer.new_empty(shape)
        for line, (own, place) in enumerate(zip(lines_of(longer), places, strict=True)):
            lines_of(block)[line] = with_gaps[line].undo(own[:, place]) if line in alignments else own[:, place]
        return block

    return Conditioned(forward(data, TraceAlignment.apply), inverse, moved=lambda mask: forward(mask, TraceAlignment.moved))
