"""What a line says about its trace noise: features for the network, and silences.

There are three witnesses. Noise lasts, so a trace's quietest times bound it. No neighbour predicts it. And its energy lies on
no curve with theirs. The first misses bursts, and the second takes aliased arrivals for noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import asinh, box_mean, nanmedian, nanquantile, ramped, running_median
from ...dsp.spectra import TINY, across_traces, power_of
from .cells import HOP, analyse, band_shares, frame_means, smoothed, synthesise, to_cells

# The shipped network was trained with these.
WINDOW = 24  # traces that predict each other
NEAR, FAR = 2, 16  # traces on each side that a cell is compared with
QUIET = 0.15, 0.5  # quantiles over time
DEPTH = 1e-6  # of a frame's power: anything weaker may have leaked through the taper
KNOWN_FROM = 0.3  # the live share of a cell that says something
CELL_FEATURES, OUTLINE_FEATURES = 25, 21
MEDIAN_REACH, DIP_REACH = 3, 8  # traces on each side: of a median along the dip, which outvotes three, and that give the dip
STEPS = 4  # of the envelope, in a cell
ARRIVAL_TRACES = 12  # traces: more than share any noise
ARRIVAL_SLOPES = [quarter / 4 for quarter in range(-8, 9) if quarter]  # cells a trace, to 64 samples; flat ones are predicted

# Of a shot's arrivals, in log power. These were chosen with public shots in view.
LOUD, ONSET = (0.5, 1.2), (2.5, 4.0)  # over the traces' medians, and over the quietest that the line has been
FIRST_FRAMES = 2  # those of a record's first 48 samples

LIVE_NEIGHBOURS = 3  # traces on each side that may be live, so that a dead one or two leave some


class TraceEvidence(NamedTuple):
    """Each is (..., trace, frame, band, channels). The outline and `present` have one band for all."""

    features: Tensor
    outline: Tensor
    log_power: Tensor
    present: Tensor  # the live share of each cell


def _unpredicted(spectra: Tensor) -> Tensor:
    """Each trace less its best interpolation from the others, given the wavenumber spectrum of the window."""

    def errors(waves: Tensor) -> Tensor:
        power = smoothed(smoothed(power_of(waves := waves.contiguous())))
        inverse = 1 / (power + 1e-4 * power.mean(1, keepdim=True) + TINY**2)
        return waves * (inverse / inverse.mean(1, keepdim=True))

    return across_traces(errors, spectra, WINDOW)


def _along_dip(spectra: Tensor, equalized: Tensor) -> Tensor:
    """The median of the traces around, along the main dip. Unlike a linear prediction, it ignores a burst that a few share."""
    turns = torch.view_as_real(equalized[1:] * equalized[:-1].conj()).movedim(-1, 0)
    real, imaginary = box_mean(smoothed(turns), DIP_REACH, 1)
    phases = torch.polar(torch.ones_like(spectra.real), F.pad(imaginary.atan2(real), (0, 0, 0, 0, 1, 0)).cumsum(0))
    return (
        torch.view_as_complex(running_median(torch.view_as_real(spectra * phases.conj()), MEDIAN_REACH, 0).contiguous()) * phases
    )


def _unlikeness(spectra: Tensor) -> list[Tensor]:
    """Log(1 - coherence) with the closer of the next two traces, the other, and the closer two apart. Blind to gain and delay."""
    power, unlike = box_mean(to_cells(smoothed(power_of(spectra))), 1, 1), []
    for lag in (1, 2):
        cross = torch.view_as_real(spectra[lag:] * spectra[:-lag].conj()).movedim(-1, 0).flatten(0, 1)
        shared = box_mean(to_cells(smoothed(cross)), 1, 1).square().unflatten(0, (2, -1)).sum(0)
        logs = (1.001 - shared / (power[lag:] * power[:-lag] + TINY)).clamp(min=1e-3).log()
        unlike.append(torch.stack([F.pad(logs, (0, 0, 0, 0, *ends)) for ends in ((lag, 0), (0, lag))]))
    return [unlike[0].amin(0), unlike[0].amax(0), unlike[1].amin(0)]


def over_time(values: Tensor, is_known: Tensor, quantile: float) -> Tensor:
    ordered = values.masked_fill(~is_known, torch.inf).sort(1).values
    rank = ((is_known.sum(1, keepdim=True) - 1).clamp(min=0) * quantile).round().long()
    return ordered.gather(1, rank.expand(-1, -1, values.shape[2])).nan_to_num(posinf=0)


def _envelope(waves: Tensor, frames: int) -> Tensor:
    """The power at `STEPS` times of each cell, (trace, frame, 1, STEPS). The first cell is centred a hop before the data."""
    step = 2 * HOP // STEPS
    longer = F.pad(waves.square(), (2 * HOP + step // 2, 2 * HOP * frames + step))
    return F.avg_pool1d(longer, 2 * step, step)[:, : frames * STEPS].view(len(waves), frames, 1, STEPS)


def _outline(power: Tensor, floor: Tensor, is_known: Tensor, around: Callable[[Tensor, int], Tensor]) -> list[Tensor]:
    """How each trace's energy comes, beside that of the others.

    From one trace, aliased ground roll and the first breaks beside a source look like a burst. But their energy sweeps across
    the spread, and comes at about the same time on the traces around. A burst's does neither.
    """
    whole, has_data = power.logsumexp(2, keepdim=True), is_known.any(1, keepdim=True)
    known = whole.masked_fill(~is_known, -torch.inf)
    loudness = (known - floor.logsumexp(2, keepdim=True)).clamp(min=0)
    so_far = known.softmax(1).nan_to_num(0).cumsum(1)
    out_of_step = (so_far - around(so_far, 2 * NEAR)).abs().where(is_known, 0).amax(1, keepdim=True)
    usual_peak, usual_step = (
        nanmedian(each.where(has_data, torch.nan).flatten()).nan_to_num(0)
        for each in (loudness.amax(1, keepdim=True), out_of_step)
    )
    nearby = around(F.max_pool1d(loudness[..., 0], 3, 1, 1)[..., None], FAR // 2)
    logs = (
        loudness,
        nearby,
        usual_peak,
        whole - nanmedian(whole.where(is_known, torch.nan).flatten()).nan_to_num(0),
        whole - around(whole, NEAR),
    )
    return [*(asinh(each / 2) for each in logs), so_far, 3 * out_of_step, 4 * usual_step]


def evidence_of(data: Tensor, live: Tensor) -> TraceEvidence:
    """For at least three traces, in any amplitudes whose squares float32 holds."""
    spectra, present = analyse(data * live), to_cells(frame_means(live))
    fine, is_known = power_of(spectra), present > KNOWN_FROM
    silence = DEPTH * to_cells(fine.mean(2, keepdim=True)) + TINY * fine.mean() + 1e-30

    def logged(power: Tensor) -> Tensor:
        return ((to_cells(power) + silence) / present.clamp(min=0.05)).log()

    def around(values: Tensor, radius: int = FAR) -> Tensor:
        medians = running_median(values.masked_fill(~is_known.expand_as(values), torch.nan), radius, 0)
        return torch.where(medians.isnan(), values.max(), medians)

    envelope = smoothed(smoothed(fine)) + TINY * fine.mean() + 1e-30
    equalized = spectra * envelope.rsqrt()  # so that a loud trace doesn't spoil its neighbours' prediction
    unpredicted, median = _unpredicted(equalized) * envelope.sqrt(), _along_dip(spectra, equalized)
    power, missed, evenly_missed = logged(fine), logged(power_of(_unpredicted(spectra))), logged(power_of(unpredicted))
    usual, usually_missed = around(power), around(evenly_missed)
    floor, typical = (over_time(power, is_known, quantile) for quantile in QUIET)
    ratios = [
        *(power - each for each in (usual, around(power, NEAR), floor, typical, missed, evenly_missed, usually_missed)),
        *(power - logged(power_of(each)) for each in (median, spectra - median)),
        power - over_time(evenly_missed, is_known, QUIET[1]),
        power - over_time(usual, is_known, QUIET[0]),
        power - power.logsumexp(2, keepdim=True),
        usual - usual.logsumexp(2, keepdim=True),
        floor - around(floor.expand_as(power)),
        over_time(power - usual, is_known, QUIET[1]),
        over_time(evenly_missed - usually_missed, is_known, QUIET[1]),
        *(2 * each for each in _unlikeness(equalized)),
    ]
    # Where bursts crowd, the usual is loud too, and the quiet traces lie further off.
    further = [
        power + F.max_pool1d(-each.movedim(0, 2), 4 * FAR + 1, 1, 2 * FAR).movedim(2, 0) for each in (usual, usually_missed)
    ]
    rise = (power - power.masked_fill(~is_known, torch.inf).cummin(1).values).where(is_known, 0)
    band = torch.linspace(-1, 1, power.shape[2], device=data.device).expand_as(power)
    planes = (asinh(each / 2).expand_as(power) for each in (*ratios, *further, rise, _carried_on(rise)))
    features = torch.stack([*planes, band, band.abs()], -1)
    trace, frame = (torch.arange(count, device=data.device)[:, None] for count in power.shape[:2])
    context = [
        1 / (1 + trace.minimum(trace.flip(0)))[:, None],
        1 / live.any(1).sum().clamp(min=1).sqrt() * 4,
        present,
        1 / (1 + frame.minimum(frame.flip(0))),
        4 / is_known.sum(1, keepdim=True).clamp(min=2),
        *_outline(power, floor, is_known, around),
    ]
    broad = (power.exp() @ band_shares(data.device))[..., None, None]
    envelopes = [_envelope(each, power.shape[1]) for each in (data * live, synthesise(unpredicted, data.shape[1]) * live)]
    shapes = asinh((torch.cat(envelopes, -1) / broad + 1e-4).log() / 2)
    outline = torch.cat([torch.stack(torch.broadcast_tensors(*context), -1), shapes], -1)
    mask = is_known[..., None]
    return TraceEvidence(features.where(mask, 0), outline.where(mask, 0), power[..., None], present[..., None] * mask)


def _running(pick: Callable[[Tensor, Tensor], Tensor], values: Tensor, length: int) -> Tensor:
    """The least or the most of so many neighbouring traces."""
    span = 1
    while span < length:
        step = min(span, length - span)
        values, span = pick(values[:-step], values[step:]), span + step
    return values


def _carried_on(values: Tensor) -> Tensor:
    """The most that a straight line through each cell holds on all of its traces, but for single weak ones."""
    (traces, frames, bands), found = values.shape, torch.zeros_like(values)
    length, trace, frame = min(ARRIVAL_TRACES, traces), *(torch.arange(count, device=values.device) for count in (traces, frames))
    period = frames + round(2 * max(ARRIVAL_SLOPES))  # a line that leaves comes back, after at least two empty traces
    for slope in ARRIVAL_SLOPES:
        shifts = (abs(slope) * (trace if slope > 0 else trace.flip(0))).round().long()
        index = ((shifts[:, None] + frame) % period)[..., None].expand_as(values)
        sheared = values.new_zeros(traces, period, bands).scatter(1, index, values)
        sheared[1:-1] = sheared[1:-1].maximum(sheared[2:].minimum(sheared[:-2]))
        least = F.pad(_running(torch.minimum, sheared, length), (0, 0, 0, 0, length - 1, length - 1))
        found = found.maximum(_running(torch.maximum, least, length).gather(1, index))
    return found


def among_arrivals(log_power: Tensor, is_known: Tensor) -> Tensor:
    """From 0 to 1, for each trace and frame: the traces around are louder than they usually are, and than the line has been."""
    whole, has_data = log_power.logsumexp(2, keepdim=True).where(is_known, -torch.inf), is_known.any(1, keepdim=True)
    peaks = F.max_pool1d(whole[..., 0], 3, 1, 1)[..., None].where(is_known, torch.nan)
    nearby, over_usual = (running_median(peaks - each, FAR // 2, 0) for each in (0, over_time(whole, is_known, QUIET[1])))
    # A mute counts as silence.
    silence = nanquantile(whole.exp().where(has_data, torch.nan), QUIET[0], 0).log().cummin(1).values
    among = (ramped(over_usual, *LOUD) * ramped(nearby - silence, *ONSET)).nan_to_num(0)
    # What a shot's trace begins with may be an arrival too.
    among[:, :FIRST_FRAMES] = among[:, :FIRST_FRAMES].maximum(among.amax(1).sum() / has_data.sum().clamp(min=1))
    return among


def _on_each_side(live: Tensor, reach: int) -> tuple[Tensor, Tensor]:
    """Whether any of so many traces before each is live at that time, and any after it."""
    nearby = F.max_pool1d(F.pad(live.T, (reach, reach)), reach, 1).T
    return nearby[: len(live)], nearby[reach + 1 :]


def with_silences(live: Tensor, gaps: Tensor) -> Tensor:
    """`live`, and the zeros between live traces. A mute's edge is smooth and has none, but noise can lie within a mute."""
    if live.min() == 1:
        return live
    before, after = _on_each_side(live, FAR)
    return live.maximum(before * after * live.amax(1, keepdim=True) * ~gaps)


def with_neighbours(live: Tensor) -> Tensor:
    """1 where a trace has a live one beside it. Elsewhere, what it holds may be all that a mute has left of an event."""
    return live if live.min() == 1 else live * sum(_on_each_side(live, LIVE_NEIGHBOURS), 0 * live).clamp(max=1)
