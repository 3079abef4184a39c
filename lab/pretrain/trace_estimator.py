"""Pre-training of the network that estimates trace noise, on generated records alone."""

from functools import partial
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.axes import Shape
from s2swtv.dsp.filters import box_mean, running_median
from s2swtv.method.trace_noise.cells import band_shares, cell_power, to_cells
from s2swtv.method.trace_noise.evidence import TraceEvidence, evidence_of
from s2swtv.method.trace_noise.network import TraceNoiseNet
from s2swtv.method.weights import Weights
from s2swtv.programs.wavelets import log_uniform
from s2swtv.runtime.devices import mixed_precision

from .estimator import random_part
from .records import Record, doubtful_record, land_record, random_record
from .resumable import arrays_of, fit, started
from .shards import Group, stacked, stored_groups

# The shipped weights were trained with these.
GROUP, LEARNING_RATE = 40, 1.2e-3  # records of one shape, which make a step
KINDS = {random_record: 0.35, land_record: 0.17, doubtful_record: 0.48}  # and their shares
LEFT_OF_SIGNAL, LEFT_OF_NOISE = 0.004, 0.03  # noise under these shares of the signal, and of the frame's usual noise, is moot
QUIET, REACH = 0.25, 20  # the usual noise is this quantile of so many traces on each side
HARMFUL = 1.5  # the further cost of taking signal for noise, in a cell
LOST_ARRIVAL = 20.0  # the cost of taking all of a trace's signal, over the number of traces
AT_RISK = 0.3  # of the signal goes with a cell that is taken whole; the neighbours give back the rest
TRACE_SIZES, FRAME_SIZES = (3, 5, 8, 12, 16, *range(24, 97, 8)), (4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 30)
STORED_STEP = 1 / 32  # of a feature, which then fits into a byte


def _shape(rng: Generator) -> Shape:
    traces = rng.choice([log_uniform(rng, 3, 24), rng.uniform(24, 96)], p=[0.13, 0.87])
    samples = log_uniform(rng, 64, 128) if rng.random() < 0.15 else log_uniform(rng, 128, min(36_000 / traces, 1000))
    return round(traces), round(samples)


def _example(record: Record) -> Group:
    """The evidence, and the logarithms of the noise, of the usual noise, of what is moot, and of the signal."""
    evidence, noise, signal = evidence_of(record.noisy, record.live), to_cells(record.noise_power), cell_power(record.clean)
    # An opening: it follows any steady rise or step, and passes under groups of loud traces.
    usual = noise.masked_fill(evidence.present[..., 0] == 0, torch.nan)
    for quantile in (QUIET, 1 - QUIET):
        longer = F.pad(usual, (0, 0, 0, 0, REACH, REACH), value=torch.nan)
        ordered = torch.from_numpy(np.sort(longer.unfold(0, 2 * REACH + 1, 1).numpy()))
        known = F.pad(usual[..., :1].isfinite(), (0, 0, 0, 0, REACH, REACH)).unfold(0, 2 * REACH + 1, 1).sum(3, keepdim=True)
        usual = ordered.gather(3, (quantile * (known - 1).clamp(min=0)).round().long().expand(*noise.shape, 1))[..., 0]
    # However the even noise's level changes along the line, it is left to the model of shared noise.
    usual = usual.nan_to_num(0).maximum(running_median(to_cells(record.even_power), 3, 0))
    signal = (signal + box_mean(signal, 2, 0)) / 2
    moot = LEFT_OF_SIGNAL * signal + LEFT_OF_NOISE * usual.mean(2, keepdim=True) + 2e-4 * (signal + noise).mean(2, keepdim=True)
    truth = torch.stack([noise, usual, moot + 1e-7, signal]).add(1e-20).log()
    return [(evidence.features / STORED_STEP).round().clamp(-127, 127).char(), *(each.half() for each in (*evidence[1:], truth))]


def _in_cells(found: Tensor, ratio: Tensor, truth: Tensor, present: Tensor) -> Tensor:
    noise, usual, moot, signal = truth.unbind(1)
    true_ratio = noise.logaddexp(moot) - usual.logaddexp(moot)
    # A loud cell holds more of the energy. Too high an estimate does harm only where there is signal.
    weights, at_risk = present * (1 + true_ratio.clamp(0, 6) / 2), HARMFUL * torch.sigmoid(signal - noise + 1)
    costs = torch.zeros_like(found)
    for error, scale in ((found.logaddexp(moot) - noise.logaddexp(moot), 0.3), (ratio - true_ratio, 0.15)):
        costs = costs + F.smooth_l1_loss(error, 0 * error, reduction="none", beta=scale) * (1 + at_risk * (error > 0))
        costs = costs + 0.3 * error.square() * torch.where(error > 0, at_risk, 0.3 * torch.sigmoid(noise - signal - 1))
    return (costs * weights).sum() / present.expand_as(found).sum().clamp(min=1)


def _in_records(found: Tensor, ratio: Tensor, truth: Tensor, present: Tensor) -> Tensor:
    """What a Wiener filter with this estimate would lose to one with the truth: in each record, and of each trace's signal.

    A missed burst or a lost arrival has few cells, and yet decides the result.
    """
    noise, usual, moot, signal = truth.exp().unbind(1)
    own, rest, counted = (noise - usual).clamp(min=0), AT_RISK * signal + usual + moot, present * band_shares(present.device)
    taken = found.exp() * -torch.expm1(-F.softplus(ratio, 8))
    share, best = taken / (taken + rest), own / (own + rest)
    # Halfway between true amplitudes and gain control.
    weights = counted * ((signal + usual + moot) * counted + 1e-9).mean((1, 3), keepdim=True).rsqrt()
    least = ((best * rest + moot / 2 + usual / 10) * weights).sum((1, 2, 3)) + 1e-12
    excess = ((share - best).square() * (own + rest) * weights).sum((1, 2, 3))
    lost = ((share - best).relu().square() * signal * counted).sum((2, 3)) / ((signal + noise + moot) * counted + 1e-12).sum(
        (2, 3)
    )
    return torch.log1p(excess / least).mean() + LOST_ARRIVAL * lost.mean()


def _loss(network: TraceNoiseNet, groups: list[Group], rng: Generator) -> Tensor:
    is_mirrored = rng.random() < 0.5
    *stored, truth = groups[rng.integers(len(groups))]
    across, along = random_part(rng, truth.shape[2], TRACE_SIZES), random_part(rng, truth.shape[3], FRAME_SIZES)
    features, outline, log_power, present = (each[:, across, along].flip([1] * is_mirrored).float() for each in stored)
    with mixed_precision(features.device):
        found, ratio = network(TraceEvidence(features.mul_(STORED_STEP), outline, log_power, present))
    arguments = found, ratio, truth[:, :, across, along].flip([2] * is_mirrored).float(), present[..., 0]
    return _in_cells(*arguments) + _in_records(*arguments)


def _group(sections: np.ndarray, rng: Generator) -> Group:
    shape, kinds = _shape(rng), [*KINDS]
    return stacked([_example(kinds[kind](rng, sections, shape)) for kind in rng.choice(len(kinds), GROUP, p=[*KINDS.values()])])


def pretrain_trace_noise(
    bank: np.ndarray, start: Weights | None, examples: int, steps: int, seed: int, folder: Path, device: torch.device
) -> Weights:
    network = started(TraceNoiseNet, start, seed, device)
    groups = stored_groups(folder / "trace", max(examples // GROUP, 1), seed, partial(_group, bank), device)
    groups = [group for group in groups if group[-1].isfinite().all()]
    fit(network, partial(_loss, network, groups), steps, LEARNING_RATE, seed, folder / "trace.pt")
    # Released weights files call this estimator so.
    return Weights("own", "plain", arrays_of(network))
