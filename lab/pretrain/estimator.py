"""Pre-training of the two networks that estimate the noise, on generated sections and noise alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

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
from s2swtv.runtime.drafts import open_draft

from .resumable import arrays_of, fit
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

GROUP = 8  # slices of one shape, so that they stack into a batch
SHARD = 100  # groups in a file, which is the most work that a kill can cost
# The rest are those that the shipped weights were trained with, so they are kept to rebuild them. None is known to be the best.
LEARNING_RATE, CONTINUED_RATE = 4e-3, 1.5e-3
NOISE_FREE = 0.13  # the share of slices with no noise
SLIGHT_ERROR = 0.015  # half the variance of the level's log power that costs next to nothing
# An error in the noise counts against what a denoiser leaves anyway: this share of the noise, and this of the signal.
LEFT_OF_NOISE, LEFT_OF_SIGNAL = 0.01, 1e-5
HARMFUL = 20  # times that: signal taken beyond this nears the noise itself, and costs four times as much
LEVEL_SIZES = 1, 2, 3, 5, 7, 9, 12, 15, 19, 24, 30, 38, 47  # in windows
STREAMS = {
    "trace": 3,
    "land": 4,
    "doubtful": 6,
    "level": 5,
    "awkward": 7,
    "spectrum": 8,
    "wide": 9,
    "small": 10,
}  # of random numbers, for each kind of stored example
Group = list[Tensor]


def random_part(rng: Generator, length: int, sizes: tuple[int, ...]) -> slice:
    """Of the longest size that fits. Each new shape costs a CPU about as much as a step, since it compiles its kernels anew."""
    size = max((each for each in sizes if each <= length), default=length)
    return slice(start := int(rng.integers(length - size + 1)), start + size)


def _level_example(case: NoisySlice) -> Group:
    truth = Windows(case.noisy, LEVEL_WINDOWS[0]).mean((case.level / case.gain).square()).log()
    return [*level_evidence(case.noisy, case.gain, case.live), truth[None]]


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
        costs = F.smooth_l1_loss(error, 0 * error, reduction="none", beta=1.0) * weights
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
    return [*spectrum_evidence(case.noisy / level, case.live), scale * case.spectrum, unavoidable]


def _spectrum_loss(network: EstimatorNet, groups: list[Group], rng: Generator) -> Tensor:
    """The log of the squared error in amplitude. Taking signal for noise can cost any number of decibels."""
    chosen = [groups[index] for index in rng.integers(len(groups), size=16)]
    examples = [[each[member] for each in group] for group, member in zip(chosen, rng.integers(GROUP, size=16), strict=True)]
    features, rough, present, truth, unavoidable = (torch.stack(each).float() for each in zip(*examples, strict=True))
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


def stored_groups(
    name: Path,
    count: int,
    seed: int,
    slice_of: Callable[..., Any],
    example: Callable[[Any], Group],
    shape_of: Callable[[Generator], tuple[int, ...]] = usual_shape,
    members: int = GROUP,
) -> list[Group]:
    """They are made once, and kept in files that start with `name`."""
    groups = []
    for first in range(0, count, SHARD):
        path, size = name.with_name(f"{name.name}-{seed}-{first}-{count}.pt"), min(SHARD, count - first)
        if not path.exists():
            rng, shard = np.random.default_rng([seed, first, STREAMS[name.name]]), []
            for shape in [shape_of(rng) for _ in range(size)]:
                with torch.no_grad():
                    features, *rest = map(
                        torch.stack, zip(*(example(slice_of(rng, shape=shape)) for _ in range(members)), strict=True)
                    )
                shard.append([features.half() if features.is_floating_point() else features, *rest])
            with open_draft(path) as draft:
                torch.save(shard, draft)
        groups += torch.load(path, weights_only=True, mmap=True)
    # A slice of nothing but zeros has no answer.
    return [group for group in groups if group[-1].isfinite().all()]


def pretrain_estimator(sections: np.ndarray, start: Weights | None, slices: int, steps: int, seed: int, folder: Path) -> Weights:
    """The level's network comes first, and always from random weights. The spectrum's may `start` from others."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        networks = EstimatorNets().to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    count = max(slices // GROUP, 6)
    groups = stored_groups(folder / "level", count, seed, partial(changing_slice, sections=sections), _level_example)
    fit(networks.level, partial(_level_loss, networks.level, groups), steps, LEARNING_RATE, seed, folder / "level.pt")
    if start:
        networks.spectrum.load_state_dict(
            {name.removeprefix("spectrum."): each for name, each in start.state_dict.items() if name.startswith("spectrum.")}
        )
    kinds = (
        ("spectrum", 0.4, partial(random_slice, noise_free=NOISE_FREE), usual_shape),
        ("awkward", 0.5, awkward_slice, awkward_shape),
        ("small", 0.12, small_slice, small_shape),
        ("wide", 0.7, wide_slice, wide_shape),
    )
    example, groups = partial(_spectrum_example, networks.level), []
    for name, share, slice_of, shape_of in kinds:
        groups += stored_groups(
            folder / name, max(round(share * count), 1), seed, partial(slice_of, sections=sections), example, shape_of
        )
    rate = CONTINUED_RATE if start else LEARNING_RATE
    fit(networks.spectrum, partial(_spectrum_loss, networks.spectrum, groups), 2 * steps, rate, seed, folder / "spectrum.pt")
    # Released weights files call the noise estimator so.
    return Weights("readers", "plain", arrays_of(networks))
