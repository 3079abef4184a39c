"""Pre-training of the three networks that estimate the noise, on generated sections and noise alone."""

import copy
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.frames import Windows
from s2swtv.method.estimate.start import shipped_denoiser
from s2swtv.method.noise.model import NoiseModel
from s2swtv.method.noise.spectrum import variance
from s2swtv.method.noise_estimator.evidence import LEVEL_WINDOWS, NoiseEvidence, level_evidence
from s2swtv.method.noise_estimator.residuals import RESIDUAL_FEATURES, fine_evidence, in_cells, residual_of
from s2swtv.method.noise_estimator.section import EstimatorNet, EstimatorNets, fine_level, first_reading, on_grid, zone_evidence
from s2swtv.method.weights import Weights
from s2swtv.runtime.batches import over_stack
from s2swtv.runtime.devices import HOST, mixed_precision

from .resumable import arrays_of, fit, generator_from, started
from .shards import Group, stacked, stored_groups
from .slices import (
    NoisySlice,
    awkward_shape,
    awkward_slice,
    changing_slice,
    random_slice,
    small_shape,
    small_slice,
    usual_shape,
    wide_shape,
    wide_slice,
)

GROUP = 16  # slices of one shape, so that they stack into a batch
# The rest are those that the shipped weights were trained with, so they are kept to rebuild them. None is known to be the best.
LEARNING_RATE = 2e-3
NOISE_FREE = 0.13  # the share of slices with no noise
SLIGHT_ERROR = 0.015  # half the variance of the level's log power that costs next to nothing
TOO_HIGH = 2.0  # times the cost, for a level that reads high: it has followed the signal, which then goes
# An error in the noise counts against what a denoiser leaves anyway: this share of the noise, and this of the signal.
LEFT_OF_NOISE, LEFT_OF_SIGNAL = 0.01, 1e-5
SLIGHTLY_OVER = 0.3  # times the cost of a spectrum that is as much too low: the denoiser keeps what looks like signal
HARMFUL = 20  # times that: signal taken beyond this nears the noise itself, and costs four times as much
LEVEL_SIZES = 1, 2, 3, 4, 5, 7, 9, 11, 13, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128  # in cells
SPECTRUM_BATCH = 24  # slices in a step
FIRST_READINGS = 0.25  # the share of those that come without a residual, since one network reads the spectrum both times
MISREAD = 0.12  # in log level: the first reading is made to err, since it errs more on recorded noise than on generated
# What makes a slice, what draws its shape, and its share.
Kinds = list[tuple[Callable[..., NoisySlice], Callable[[Generator], tuple[int, int]], float]]
CHANGING: Kinds = [(changing_slice, usual_shape, 0.45), (changing_slice, wide_shape, 0.55)]
ALL_KINDS: Kinds = [
    (changing_slice, usual_shape, 0.18),
    (changing_slice, wide_shape, 0.27),
    (wide_slice, wide_shape, 0.21),
    (partial(random_slice, noise_free=NOISE_FREE), usual_shape, 0.15),
    (awkward_slice, awkward_shape, 0.15),
    (small_slice, small_shape, 0.04),
]


def random_part(rng: Generator, length: int, sizes: tuple[int, ...]) -> slice:
    """Of the longest size that fits. Each new shape costs a CPU about as much as a step, since it compiles its kernels anew."""
    size = max((each for each in sizes if each <= length), default=length)
    return slice(start := int(rng.integers(length - size + 1)), start + size)


def _coarse_example(case: NoisySlice, _: Tensor) -> Group:
    truth = Windows(case.noisy, LEVEL_WINDOWS[0]).mean((case.level / case.gain).square()).log()
    features, *rest = level_evidence(case.noisy, case.gain, case.live)
    return [features.half(), *rest, truth[None]]


def _after_first(networks: EstimatorNets, case: NoisySlice, factor: Tensor) -> tuple[Tensor, NoiseModel]:
    first = first_reading(networks, case.noisy, case.gain, case.live).times(factor)
    return residual_of(shipped_denoiser(HOST), case.noisy, case.live, first), first


def _fine_example(networks: EstimatorNets, case: NoisySlice, factor: Tensor) -> Group:
    """Where there is no noise, the answer is an even level."""
    features, *rest = fine_evidence(case.noisy, case.gain, case.live, *_after_first(networks, case, factor))
    truth = in_cells((case.level / case.gain).square())
    return [features.half(), *rest, (truth + 1e-6 * truth.mean() + 1e-30).log()[None]]


def _level_loss(network: EstimatorNet, groups: list[Group], count: int, rng: Generator) -> Tensor:
    """The spread of the error over each slice of so many groups, since its mean is the other network's to find."""
    losses = []
    for index in rng.integers(len(groups), size=count):
        mirror = [2] if rng.random() < 0.5 else []
        across, along = (random_part(rng, length, LEVEL_SIZES) for length in groups[index][0].shape[2:])
        features, rough, present, truth = (each[..., across, along].flip(mirror).float() for each in groups[index])
        with mixed_precision(features.device):
            error = network(NoiseEvidence(features, rough, present)) - truth
        # Loud places hold most of the noise, but at any one time only.
        weights = present * (1 + (truth - truth.mean(2, keepdim=True)).clamp(max=4).div(2).exp())
        weights = weights / weights.sum((2, 3), keepdim=True)
        error = error - (error * weights).sum((2, 3), keepdim=True)
        costs = F.smooth_l1_loss(error, 0 * error, reduction="none", beta=1.0) * weights * torch.where(error > 0, TOO_HIGH, 1)
        losses.append(torch.log(costs.sum((2, 3)) + SLIGHT_ERROR).mean())
    return torch.stack(losses).mean()


def _spectrum_example(networks: EstimatorNets, case: NoisySlice, factor: Tensor) -> Group:
    """The answer is the spectrum that does best with the level as it was estimated, errors and all."""
    residual, first = _after_first(networks, case, factor)
    level = fine_level(networks.fine, case.noisy, case.gain, case.live, residual, first)
    # Loud and quiet parts both count: half the weight is by true amplitudes, and half by even ones.
    weights = sum(each * case.live / (case.noisy.square() * each).sum() for each in (case.gain.new_ones(()), case.gain**-2))
    found, true, both, signal = ((each * weights).sum() for each in (level**2, case.level**2, level * case.level, case.clean**2))
    scale = (both / found) ** 2
    unavoidable = (LEFT_OF_NOISE * true + LEFT_OF_SIGNAL * signal) / found + 0.1 * (true / found - scale).clamp(min=0)
    features, *rest = zone_evidence(case.noisy / level, case.live, residual / level, first.level / level, first.spectrum)
    return [features.half(), *rest, scale * case.spectrum, unavoidable]


def _spectrum_loss(network: EstimatorNet, pool: Group, rng: Generator) -> Tensor:
    """The log of the squared error in amplitude. Taking signal for noise can cost any number of decibels."""
    rows = torch.randint(len(pool[0]), (SPECTRUM_BATCH,), generator=generator_from(rng, pool[0].device), device=pool[0].device)
    features, rough, present, truth, unavoidable = (each[rows].float() for each in pool)
    features[: round(FIRST_READINGS * SPECTRUM_BATCH), -RESIDUAL_FEATURES:] = 0
    unavoidable = unavoidable.clamp(min=1e-12)  # a mute can hide all of a slice's signal
    if rng.random() < 0.5:
        features, rough, truth = (each.flip(-2) for each in (features, rough, truth))
    with mixed_precision(features.device):
        log_power = network(NoiseEvidence(features, rough, present))
    found, floor = on_grid(log_power[:, 0]), unavoidable[:, None, None]
    excess = (found + 1e-4 * floor).sqrt() - (truth + 1e-4 * floor).sqrt()
    over, under = variance(excess.relu().square()), variance((-excess).relu().square())
    error, harm = under + SLIGHTLY_OVER * over, over / (HARMFUL * unavoidable)
    # Weak parts of the spectrum matter too, to the signal that lies there.
    relative = variance(((found + floor).log() - (truth + floor).log()).abs())
    return (torch.log1p(error / unavoidable) + 1.5 * F.softplus(2 * (harm + 1e-6).log()) + 0.5 * relative).mean()


def _group(kinds: Kinds, example: Callable[[NoisySlice, Tensor], Group], sections: np.ndarray, rng: Generator) -> Group:
    """A slice of nothing but zeros has no answer, and gives its place to another."""
    slice_of, shape_of, _ = kinds[rng.choice(len(kinds), p=[kind[2] for kind in kinds])]
    shape, factors = shape_of(rng), torch.from_numpy(rng.lognormal(0, MISREAD, GROUP)).float()
    cases = stacked([slice_of(rng, sections, shape) for _ in range(GROUP)])
    group = over_stack(lambda factor, *case: example(NoisySlice(*case), factor), factors, *cases)
    rows = torch.stack([each.reshape(GROUP, -1).isfinite().all(1) for each in group]).all(0).nonzero()[:, 0]
    return [each[rows.repeat(GROUP // len(rows) + 1)[:GROUP]] for each in group]


def pretrain_estimator(
    bank: np.ndarray, start: Weights | None, examples: int, steps: int, seed: int, folder: Path, device: torch.device
) -> Weights:
    """Each network learns to live with the errors of those before it. Those for the level need fewer examples and steps."""
    networks = started(EstimatorNets, start, seed, device)
    shipped_denoiser(HOST)  # a stack can't load it

    def groups(name: str, share: float, kinds: Kinds, example: Callable[..., Group]) -> list[Group]:
        count = max(round(share * examples / GROUP), 1)
        return stored_groups(folder / name, count, seed, partial(_group, kinds, example, bank), device)

    def train(name: str, share: float, loss: Callable[..., Tensor], *given: object) -> None:
        network, state = getattr(networks, name), folder / f"{name}.pt"
        fit(network, partial(loss, network, *given), max(round(share * steps), 1), LEARNING_RATE, seed, state)

    def so_far() -> EstimatorNets:
        return copy.deepcopy(networks).cpu()

    train("level", 0.5, _level_loss, groups("level", 0.75, CHANGING, _coarse_example), 4)
    train("fine", 0.75, _level_loss, groups("fine", 0.75, ALL_KINDS, partial(_fine_example, so_far())), 2)
    spectra = zip(*groups("spectrum", 1, ALL_KINDS, partial(_spectrum_example, so_far())), strict=True)
    train("spectrum", 1, _spectrum_loss, [torch.cat(each) for each in spectra])
    return Weights("readers", "plain", arrays_of(networks))  # released weights files call the noise estimator so
