"""Pre-training of the compact network, on generated sections and noise alone."""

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
from .bank import random_cut
from .noises import random_level, random_spectrum, smooth_field, with_jitter
from .resumable import arrays_of, fit, generator_from
from .wavelets import log_uniform

TRACES, SAMPLES, BATCH = 72, 96, 5
LEARNING_RATE = 1.2e-3
MASKED_SHARE, NARROW_SHARE, SHARED_NOISE = 0.1, 0.05, 0.55


def _example(rng: Generator, sections: np.ndarray, traces: int, is_masked: bool) -> Tensor:
    """One crop as channels: clean, noisy, visible, level, and unless it `is_masked`, the guesses."""
    clean = random_cut(rng, sections, (traces, SAMPLES))
    clean = with_jitter(rng, clean, 0.03, 0.5) if rng.random() < 0.05 else clean
    spectrum = random_spectrum(rng, clean, 0.15 if is_masked else SHARED_NOISE)
    deviation = log_uniform(rng, 0.25, 3) if rng.random() < 0.75 else log_uniform(rng, 0.03, 0.25)
    level = deviation * random_level(rng, clean.shape)
    if rng.random() < 0.12:
        level *= torch.from_numpy(np.where(rng.random((traces, 1)) < 0.1, rng.uniform(1.5, 4, (traces, 1)), 1))
    scale = log_uniform(rng, 0.6, 1.7) / (1 + deviation**2) ** 0.5
    clean, level = clean * scale, level * scale
    noisy, visible = clean + level * draw(spectrum, clean.shape, generator_from(rng)), torch.ones_like(clean)
    if rng.random() < 0.2:
        visible *= torch.from_numpy(rng.random((traces, 1)) > rng.uniform(0, 0.2))
        visible *= torch.from_numpy(rng.random(clean.shape) > rng.choice([0, 0.01]))
    # No estimate of the noise is exact.
    level *= log_uniform(rng, 0.97, 1.03)
    told = spectrum * torch.exp(rng.choice([0, 0.1, 0.25]) * smooth_field(rng, GRID, (7, 14)))
    repaired = torch.lerp((noisy.roll(1, 0) + noisy.roll(-1, 0)) / 2, noisy, visible)
    return torch.stack([clean, noisy, visible, level, *([] if is_masked else guesses_in_zone(told, level, repaired))])


def log_error(estimate: Tensor, clean: Tensor, level: Tensor, counted: Tensor) -> Tensor:
    """The mean over crops of the log squared error, so that every crop counts in decibels."""
    error, weight, noise = (each.flatten(1).mean(1) for each in ((estimate - clean).square() * counted, counted, level.square()))
    # The floor stops empty crops, whose error can fall without limit, from taking over.
    return torch.log(error / weight / noise + 0.005).mean()


def _loss(network: UNet, sections: np.ndarray, rng: Generator) -> Tensor:
    device, is_masked = next(network.parameters()).device, rng.random() < MASKED_SHARE
    traces, count = (round(log_uniform(rng, 2, 20)), 2 * BATCH) if rng.random() < NARROW_SHARE else (TRACES, BATCH)
    batch = torch.stack([_example(rng, sections, traces, is_masked) for _ in range(count)])
    clean, noisy, visible, level = batch[:, :4].to(device).split(1, 1)
    if is_masked:
        width = int(rng.choice([1, 1, 1, 2, 3]))
        visible = visible * bernoulli_masks(batch[:, :1], "trace", rng.uniform(0.1, 0.4), width, generator_from(rng)).to(device)
        estimate, counted = network(View(noisy, visible)), 1.05 - visible
    else:
        estimate, counted = network(View(noisy, visible, NoiseView.of(level, batch[:, 4:].to(device)))), 0.3 + 0.7 * visible
    return log_error(estimate, clean, level, counted)


def pretrain_denoiser(
    sections: np.ndarray, start: Weights | None, steps: int, seed: int, folder: Path, device: torch.device
) -> Weights:
    network = build_network("compact", "mgr", seed, device)
    if start:
        network.load_state_dict({name: torch.tensor(array) for name, array in start.arrays.items()})
    fit(network, partial(_loss, network, sections), steps, LEARNING_RATE, seed, folder / "denoiser.pt")
    return Weights("compact", "mgr", arrays_of(network))
