"""Pre-training of the network for slabs, on generated cubes and noise alone."""

from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..method.estimate.guesses import guesses_in_zone
from ..method.estimate.learning.masks import bernoulli_masks
from ..method.estimate.network.start import build_network
from ..method.estimate.network.unet import NoiseView, UNet, View
from ..method.noise.spectrum import GRID, draw
from ..method.weights.archive import Weights
from .bank import random_block
from .denoiser import log_error
from .noises import random_level, random_slab_spectrum, smooth_field
from .resumable import arrays_of, fit, generator_from
from .wavelets import log_uniform

CROP, BATCH = (24, 24, 32), 3
LEARNING_RATE, CONTINUED_RATE = 2e-3, 1e-3  # from random weights, and from trained ones
MASKED_SHARE, THIN_SHARE, SHARED_NOISE = 0.13, 0.1, 0.45


def _visible(rng: Generator, shape: tuple[int, int, int]) -> Tensor:
    """All of it, or less dead traces, dead lines, holes and outlines, a mute, or single samples."""
    plan, is_kept = (*shape[:2], 1), np.ones(shape, bool)
    if rng.random() < 0.3:
        for dead in (plan, (shape[0], 1, 1), (1, shape[1], 1)):
            is_kept &= rng.random(dead) > rng.choice([0, rng.uniform(0, 0.25)])
        knots = int(rng.integers(2, 7))
        surface = smooth_field(rng, shape[:2], (knots, knots)).numpy()[..., None]
        is_kept &= surface < rng.choice([9, rng.uniform(0.3, 1.5)])
        is_kept &= np.linspace(0, 1, shape[2]) > rng.choice([-9, -9, 0.15]) + 0.15 * surface
        is_kept &= rng.random(shape) > rng.choice([0, 0, 0.01])
    return torch.from_numpy(is_kept).float()


def _example(rng: Generator, cubes: np.ndarray, shape: tuple[int, int, int], is_masked: bool) -> Tensor:
    """One crop as channels: clean, noisy, visible, level, and unless it `is_masked`, the guesses."""
    clean = random_block(rng, cubes, shape)
    if rng.random() < 0.04:  # the likeness of slices ends
        first = int(rng.integers(1, shape[0]))
        clean[first:] = random_block(rng, cubes, shape)[first:]
    for uneven in ((shape[0], 1, 1), (1, shape[1], 1), (*shape[:2], 1)) if rng.random() < 0.1 else ():
        clean *= torch.from_numpy(np.exp(rng.normal(0, log_uniform(rng, 0.01, 0.15), uneven)))
    spectrum = random_slab_spectrum(rng, clean, 0.1 if is_masked else SHARED_NOISE)
    deviation = log_uniform(rng, 0.25, 3) if rng.random() < 0.75 else log_uniform(rng, 0.04, 0.25)
    level = deviation * random_level(rng, shape[1:]) * random_level(rng, (shape[0], 1))[..., None]
    scale = log_uniform(rng, 0.6, 1.7) / (1 + deviation**2) ** 0.5
    clean, level, visible = clean * scale, level * scale, _visible(rng, shape)
    noise = level * draw(spectrum, shape, generator_from(rng))
    noisy = clean + noise
    # No estimate of the noise is exact.
    level *= log_uniform(rng, 0.97, 1.03)
    told = spectrum * torch.exp(rng.choice([0, 0.1, 0.25]) * smooth_field(rng, GRID, (7, 14)))
    # In use, a prediction stands in the gaps.
    repaired = torch.lerp(rng.uniform(0.3, 0.9) * clean + 0.1 * noise, noisy, visible)
    return torch.stack([clean, noisy, visible, level, *([] if is_masked else guesses_in_zone(told, level, repaired))])


def _loss(network: UNet, cubes: np.ndarray, rng: Generator) -> Tensor:
    device, is_masked = next(network.parameters()).device, rng.random() < MASKED_SHARE
    shape = (int(rng.integers(2, 13)), 32, 32) if rng.random() < THIN_SHARE else CROP
    batch = torch.stack([_example(rng, cubes, shape, is_masked) for _ in range(BATCH)])
    clean, noisy, visible, level = batch[:, :4].to(device).split(1, 1)
    if is_masked:
        width = int(rng.choice([1, 1, 1, 2]))
        visible = visible * bernoulli_masks(batch[:, :1], "trace", rng.uniform(0.05, 0.35), width, generator_from(rng)).to(device)
        return log_error(network(View(noisy, visible)), clean, level, 1.02 - visible)
    estimate = network(View(noisy, visible, NoiseView.of(level, batch[:, 4:].to(device))))
    # The middle of a wide gap can't be predicted, and must not outweigh the rest.
    return log_error(estimate, clean, level, visible + 1e-6) + 0.1 * log_error(estimate, clean, level, 1.001 - visible)


def pretrain_cube(cubes: np.ndarray, start: Weights | None, steps: int, seed: int, folder: Path, device: torch.device) -> Weights:
    network = build_network("cube", "mgr", seed, device)
    if start:
        network.load_state_dict({name: torch.tensor(array) for name, array in start.arrays.items()})
    fit(network, partial(_loss, network, cubes), steps, CONTINUED_RATE if start else LEARNING_RATE, seed, folder / "cube.pt")
    return Weights("cube", "mgr", arrays_of(network))
