"""Traces with more noise than their neighbours, found from what the masked stage could not predict."""

import math

import torch
from torch import Tensor

from ...dsp.filters import local_mean, neighbours_median
from ...dsp.spectra import TINY
from .loud_signal import best_aligned

LOUD_FROM = 1.5  # times the noise of the neighbouring traces: below it, the excess may be chance
BAD_FROM = 1.8  # and from here on, a trace is better predicted than filtered
EDGE_ALLOWANCE = 2.0  # the outermost traces are extrapolated, which is harder than predicting between neighbours
AUDIBLE = 0.05  # of the usual energy; on generated noise-free sections, faults stay below it
SIGNIFICANT = 3.0  # deviations of the scatter from trace to trace
RADIUS, APART_RADIUS = 40, 6  # samples over which power is measured
FEWEST_TRACES, FEWEST_SAMPLES = 7, 32  # with fewer, nothing says what is usual


def _unexplained(data: Tensor, predicted: Tensor, live: Tensor) -> Tensor:
    """What no shifted and scaled copies of its prediction and of the next traces explain in each trace."""
    copies = [predicted, *(best_aligned(other, data) for other in (predicted, data.roll(1, 0), data.roll(-1, 0)))]
    # A derivative makes the rest of a shift, under one sample.
    basis = torch.stack([*copies, *(torch.gradient(copy, dim=1)[0] for copy in copies)], 1) * live[:, None]
    basis = basis / (basis.square().sum(2, keepdim=True).sqrt() + TINY)
    residual = (data - predicted) * live
    gram = basis @ basis.mT + 1e-4 * torch.eye(basis.shape[1], device=data.device)
    return residual - (torch.linalg.solve(gram, basis @ residual[..., None]) * basis).sum(1)


def _scatter(values: Tensor) -> Tensor:
    """The deviation of values about 0, from those below it, which loud traces don't reach."""
    below = values[values < 0]
    return -1.48 * below.median() if len(below) else values.new_zeros(())


def judge_traces(data: Tensor, predicted: Tensor, live: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Each sample's noise over that of the neighbouring traces, 1 for most, and where the prediction is better.

    Statics, gain, polarity and faults raise the residual too. But only added noise is unlike the next traces
    at every shift and scale, lasts through most of a trace, and raises its energy by as much.
    """
    is_judged = live.sum(1, keepdim=True) >= FEWEST_SAMPLES
    if is_judged.sum() < FEWEST_TRACES:
        return torch.ones_like(data), torch.zeros_like(data, dtype=torch.bool)
    live = live * is_judged

    def own_and_usual(values: Tensor, radius: int = RADIUS) -> tuple[Tensor, Tensor]:
        power = local_mean(values.square(), live, (0, radius))
        return power + TINY, neighbours_median(power, live, 4 + 2 * width) + TINY

    def typical(values: Tensor) -> Tensor:
        return values.masked_fill(live == 0, torch.nan).nanmedian(1, keepdim=True).values

    unexplained = _unexplained(data * live, predicted, live)
    noise, usual_noise = own_and_usual(unexplained)
    miss, usual_miss = own_and_usual(data - predicted)
    energy, usual_energy = own_and_usual(data)
    is_outermost = (live.cumsum(0) == 1) | (live.flip(0).cumsum(0).flip(0) == 1)
    # A trace's gain also raises the part of its signal that nothing explains.
    gain = typical((energy - noise) / usual_energy).clamp(min=1).sqrt()
    allowance = gain * torch.where(is_outermost, EDGE_ALLOWANCE, 1)
    local = (noise / usual_noise).sqrt() / allowance
    # Short windows keep one arrival from filling most of a short trace.
    brief, usual_brief = own_and_usual(unexplained, min(RADIUS, data.shape[1] // 16))
    excess = typical((brief / usual_brief).sqrt() / allowance).log()
    added = typical(energy / usual_energy - 1)
    # With only one neighbour to compare, the doubt about the energy counts for the trace.
    doubt = _scatter(added) * torch.where(typical(is_outermost.float()) > 0, -1, 1)
    is_loud = (excess > math.log(LOUD_FROM)) & (added + doubt > typical((noise - usual_noise) / usual_energy) / 2)
    # The non-negative garrote: nothing within the scatter, and nearly all far beyond it.
    shrunk = (excess - (SIGNIFICANT * _scatter(excess)).square() / excess).exp()
    trace_level = torch.where(is_loud, torch.minimum(shrunk, LOUD_FROM * local).clamp(min=1), 1)
    # A prediction that lacks the trace's own shift or gain would be a worse error than the noise.
    is_predictable = typical(noise / miss) > 0.5
    # In clean data a fault leaves many times the usual residual, but over most of the trace it is still next to nothing.
    # Nor is a trace on a fault apart from both its neighbours: each stretch of it goes with one or the other.
    apart = torch.minimum(*(local_mean((data - data.roll(side, 0)).square(), live, (0, APART_RADIUS)) for side in (-1, 1)))
    excesses = torch.minimum(brief - usual_brief, apart - neighbours_median(apart, live, 4 + 2 * width))
    is_audible = typical(excesses / usual_energy) > AUDIBLE
    return trace_level, (trace_level >= BAD_FROM) & is_predictable & is_audible & (miss > 2 * usual_miss) & (live > 0)
