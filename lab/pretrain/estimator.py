"""Pre-training of the two networks that estimate the noise, on generated sections and noise alone."""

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
from s2swtv.method.noise.estimator import EstimatorNet, EstimatorNets, on_grid, relative_level
from s2swtv.method.noise.evidence import LEVEL_WINDOWS, NoiseEvidence, level_evidence, spectrum_evidence
from s2swtv.method.noise.spectrum import variance
from s2swtv.method.weights import Weights
from s2swtv.runtime.devices import mixed_precision

from .resumable import arrays_of, fit, generator_from, started
from .shards import Group, stacked, stored_groups, stored_pool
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

GROUP = 32  # slices of one shape, so that they stack into a batch
# The rest are those that the shipped weights were trained with, so they are kept to rebuild them. None is known to be the best.
LEARNING_RATE = 2e-3
NOISE_FREE = 0.13  # the share of slices with no noise
SLIGHT_ERROR = 0.015  # half the variance of the level's log power that costs next to nothing
TOO_HIGH = 2.0  # times the cost, for a level that reads high: it has followed the signal, which then goes
# An error in the noise counts against what a denoiser leaves anyway: this share of the noise, and this of the signal.
LEFT_OF_NOISE, LEFT_OF_SIGNAL = 0.01, 1e-5
HARMFUL = 20  # times that: signal taken beyond this nears the noise itself, and costs four times as much
LEVEL_SIZES = 1, 2, 3, 5, 7, 9, 12, 15, 19, 24, 30, 38, 47  # in windows
SPECTRUM_BATCH = 256  # slices in a step
# For the spectrum: what makes a slice, what draws its shape, and its share.
KINDS: list[tuple[Callable[..., NoisySlice], Callable[[Generator], tuple[int, int]], float]] = [
    (partial(random_slice, noise_free=NOISE_FREE), usual_shape, 0.24),
    (awkward_slice, awkward_shape, 0.28),
    (small_slice, small_shape, 0.07),
    (wide_slice, wide_shape, 0.41),
]


def random_part(rng: Generator, length: int, sizes: tuple[int, ...]) -> slice:
    """Of the longest size that fits. Each new shape costs a CPU about as much as a step, since it compiles its kernels anew."""
    size = max((each for each in sizes if each <= length), default=length)
    return slice(start := int(rng.integers(length - size + 1)), start + size)


def _level_example(case: NoisySlice) -> Group:
    truth = Windows(case.noisy, LEVEL_WINDOWS[0]).mean((case.level / case.gain).square()).log()
    features, *rest = level_evidence(case.noisy, case.gain, case.live)
    return [features.half(), *rest, truth[None]]


def _level_loss(network: EstimatorNet, groups: list[Group], rng: Generator) -> Tensor:
    """The spread of the error over each slice, since its mean is the other network's to find."""
    losses = []
    for index in rng.integers(len(groups), size=2):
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


def _spectrum_example(level_network: EstimatorNet, case: NoisySlice) -> Group:
    """The answer is the spectrum that does best with the level as it was estimated, errors and all."""
    level = relative_level(level_network, case.noisy, case.gain, case.live)
    # Loud and quiet parts both count: half the weight is by true amplitudes, and half by even ones.
    weights = sum(each * case.live / (case.noisy.square() * each).sum() for each in (case.gain.new_ones(()), case.gain**-2))
    found, true, both, signal = ((each * weights).sum() for each in (level**2, case.level**2, level * case.level, case.clean**2))
    scale = (both / found) ** 2
    unavoidable = (LEFT_OF_NOISE * true + LEFT_OF_SIGNAL * signal) / found + 0.1 * (true / found - scale).clamp(min=0)
    features, *rest = spectrum_evidence(case.noisy / level, case.live)
    return [features.half(), *rest, scale * case.spectrum, unavoidable]


def _spectrum_loss(network: EstimatorNet, pool: Group, rng: Generator) -> Tensor:
    """The log of the squared error in amplitude. Taking signal for noise can cost any number of decibels."""
    rows = torch.randint(len(pool[0]), (SPECTRUM_BATCH,), generator=generator_from(rng, pool[0].device), device=pool[0].device)
    features, rough, present, truth, unavoidable = (each[rows].float() for each in pool)
    unavoidable = unavoidable.clamp(min=1e-12)  # a mute can hide all of a slice's signal
    if rng.random() < 0.5:
        features, rough, truth = (each.flip(-2) for each in (features, rough, truth))
    with mixed_precision(features.device):
        log_power = network(NoiseEvidence(features, rough, present))
    found, floor = on_grid(log_power[:, 0]), unavoidable[:, None, None]
    excess = (found + 1e-4 * floor).sqrt() - (truth + 1e-4 * floor).sqrt()
    error, harm = variance(excess.square()), variance(excess.relu().square()) / (HARMFUL * unavoidable)
    # Weak parts of the spectrum matter too, to the signal that lies there.
    relative = variance(((found + floor).log() - (truth + floor).log()).abs())
    return (torch.log1p(error / unavoidable) + 1.5 * F.softplus(2 * (harm + 1e-6).log()) + 0.5 * relative).mean()


def _level_group(sections: np.ndarray, rng: Generator) -> Group:
    shape = usual_shape(rng) if rng.random() < 0.6 else wide_shape(rng)
    return _answered(stacked([_level_example(changing_slice(rng, sections, shape)) for _ in range(GROUP)]))


def _answered(group: Group) -> Group:
    """A slice of nothing but zeros has no answer, and gives its place to another."""
    rows = group[-1].view(len(group[-1]), -1).isfinite().all(1).nonzero()[:, 0]
    return [each[rows.repeat(len(each) // len(rows) + 1)[: len(each)]] for each in group]


def _any_slice(rng: Generator, sections: np.ndarray) -> NoisySlice:
    slice_of, shape_of, _ = KINDS[rng.choice(len(KINDS), p=[kind[2] for kind in KINDS])]
    return slice_of(rng, sections, shape_of(rng))


def _weights_of(networks: EstimatorNets) -> Weights:
    return Weights("readers", "plain", arrays_of(networks))  # released weights files call the noise estimator so


def pretrain_level(
    bank: np.ndarray, start: Weights | None, examples: int, steps: int, seed: int, folder: Path, device: torch.device
) -> Weights:
    """The spectrum's network stays as it starts."""
    networks = started(EstimatorNets, start, seed, device)
    groups = stored_groups(folder / "level", max(examples // GROUP, 1), seed, partial(_level_group, bank), device)
    fit(networks.level, partial(_level_loss, networks.level, groups), steps, LEARNING_RATE, seed, folder / "level.pt")
    return _weights_of(networks)


def pretrain_estimator(
    bank: np.ndarray, start: Weights | None, examples: int, steps: int, seed: int, folder: Path, device: torch.device
) -> Weights:
    """The level's network comes first, with half as many examples and steps. The spectrum's learns to live with its errors."""
    networks = started(EstimatorNets, pretrain_level(bank, start, examples // 2, steps // 2, seed, folder, device), seed, device)
    example = partial(_spectrum_example, copy.deepcopy(networks.level).cpu())
    pool = _answered(stored_pool(folder / "spectrum", examples, GROUP, seed, lambda rng: example(_any_slice(rng, bank)), device))
    fit(networks.spectrum, partial(_spectrum_loss, networks.spectrum, pool), steps, LEARNING_RATE, seed, folder / "spectrum.pt")
    return _weights_of(networks)
