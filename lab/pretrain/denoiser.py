"""Pre-training of the networks for slices and for slabs, on generated signal and noise alone.

The host makes a pool of signals, spectra, levels and gaps. The device mixes those anew for each step, and draws the noise.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.axes import Shape
from s2swtv.method.condition.gains import balancing_gain
from s2swtv.method.estimate.networks import NetworkView, NoiseView, UNet, guesses_for
from s2swtv.method.estimate.start import build_network
from s2swtv.method.estimate.training import bernoulli_masks
from s2swtv.method.noise.model import NoiseModel
from s2swtv.method.noise.spectrum import GRID, coloured, white_noise
from s2swtv.method.weights import Weights
from s2swtv.programs.wavelets import log_uniform
from s2swtv.runtime.batches import over_stack

from .bank import random_block, random_cut
from .noises import changing_level, random_level, random_slab_spectrum, random_spectrum, smooth_field, textured, with_jitter
from .records import as_in_field, reflections
from .resumable import arrays_of, fit, generator_from
from .shards import Group, stored_pool


class Schedule(NamedTuple):
    crop: Shape
    batch: int  # crops in a step
    rate: float  # of learning
    masked: float  # the share of steps that predict hidden traces
    thin: float  # of steps with only a few traces or slices
    shared: float  # of crops whose noise neighbouring traces share


# Those that the shipped weights were trained with, so they are kept to rebuild them. None is known to be the best.
SLICES = Schedule((72, 96), 192, rate=1.5e-3, masked=0.08, thin=0.06, shared=0.55)
SLABS = Schedule((24, 24, 32), 64, rate=1.5e-3, masked=0.08, thin=0.1, shared=0.45)
THIN = 2, 3, 5, 8, 12, 17  # traces or slices. Each new shape costs a device as much as many steps
RAW, TEXTURED = 0.15, 0.4  # the shares of the signals that are as in raw records, and that may get faint detail


def _log_error(estimate: Tensor, clean: Tensor, level: Tensor, counted: Tensor) -> Tensor:
    """The mean over crops of the log squared error, so that every crop counts in decibels."""
    error, weight, noise = (each.flatten(1).mean(1) for each in ((estimate - clean).square() * counted, counted, level.square()))
    # The floor stops empty crops, whose error can fall without limit, from taking over.
    return torch.log(error / weight / noise + 0.005).mean()


def _slice_parts(sections: np.ndarray, rng: Generator) -> Group:
    """The signal, a spectrum of noise to go with it, a level, and what is visible."""
    shape = (traces := SLICES.crop[0]), SLICES.crop[1]
    if rng.random() < RAW:
        clean, peak = reflections(rng, sections, shape)
        clean = as_in_field(rng, clean, peak) + 1e-3 * clean
        clean = clean * balancing_gain(clean.hypot(clean.abs().median()), torch.ones(shape)) ** rng.uniform(0.5, 1)
    else:
        clean = random_cut(rng, sections, shape)
        clean = with_jitter(rng, clean, 0.03, 0.5) if rng.random() < 0.05 else clean
    level, visible = (changing_level if rng.random() < 0.12 else random_level)(rng, shape), torch.ones(shape)
    if rng.random() < 0.12:
        level *= torch.from_numpy(np.where(rng.random((traces, 1)) < 0.1, rng.uniform(1.5, 4, (traces, 1)), 1))
    if rng.random() < 0.2:
        visible *= torch.from_numpy(rng.random((traces, 1)) > rng.uniform(0, 0.2))
        visible *= torch.from_numpy(rng.random(shape) > rng.choice([0, 0.01]))
    return _for_pool(rng, clean, random_spectrum(rng, clean, SLICES.shared), level, visible)


def _slab_visible(rng: Generator, shape: tuple[int, ...]) -> Tensor:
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


def _slab_parts(cubes: np.ndarray, rng: Generator) -> Group:
    clean = random_block(rng, cubes, shape := SLABS.crop)
    if rng.random() < 0.04:  # the likeness of slices ends
        first = int(rng.integers(1, shape[0]))
        clean[first:] = random_block(rng, cubes, shape)[first:]
    for uneven in ((shape[0], 1, 1), (1, shape[1], 1), (*shape[:2], 1)) if rng.random() < 0.1 else ():
        clean *= torch.from_numpy(np.exp(rng.normal(0, log_uniform(rng, 0.01, 0.15), uneven)))
    level = random_level(rng, shape[1:]) * random_level(rng, (shape[0], 1))[..., None]
    return _for_pool(rng, clean, random_slab_spectrum(rng, clean, SLABS.shared), level, _slab_visible(rng, shape))


def _for_pool(rng: Generator, clean: Tensor, spectrum: Tensor, level: Tensor, visible: Tensor) -> Group:
    clean = textured(rng, clean) if rng.random() < TEXTURED else clean
    clean = clean / (clean.square().mean().sqrt() + 1e-9)
    return [*(each.nan_to_num(0).half() for each in (clean, spectrum.sqrt(), level)), visible > 0]


def _log_uniform(shares: Tensor, low: float, high: float) -> Tensor:
    return low * (high / low) ** shares


@torch.no_grad()
def _batch(schedule: Schedule, pool: Group, rng: Generator, is_masked: bool) -> tuple[Tensor, NetworkView, Tensor]:
    """The clean crops, what the network is shown of them, and the noise's true level."""
    device, axes, count = pool[0].device, len(schedule.crop), schedule.batch
    generator = generator_from(rng, device)
    width = int(rng.choice(THIN)) if rng.random() < schedule.thin else schedule.crop[0]
    rows = torch.randint(len(pool[0]), (3, count), generator=generator, device=device)
    clean, level, visible = (pool[field][own, :width].float() for field, own in zip((0, 2, 3), rows, strict=True))
    chance = iter(torch.rand(8, count, *[1] * axes, generator=generator, device=device))
    spectra = pool[1][rows[0]].float().square() + 1e-12
    if is_masked:  # noise that the neighbours share would be predicted
        spectra = spectra.where(next(chance) < 0.25, spectra.mean(tuple(range(1, axes)), keepdim=True))
    # Of the noise, over the signal's. It is mostly strong, and both together are near 1, as after balancing.
    deviation = _log_uniform(size := next(chance), 0.25, 3).where(next(chance) < 0.75, _log_uniform(size, 0.03, 0.25))
    scale = _log_uniform(next(chance), 0.6, 1.7) * (1 + deviation**2).rsqrt()
    clean = clean.flip([axis + 1 for axis in range(axes) if rng.random() < 0.5]) * scale * (next(chance) - 0.5).sign()
    level = level * deviation * scale
    white = white_noise(spectra[0], clean.shape, generator)
    noisy = clean + (noise := level * over_stack(partial(coloured, shape=clean.shape[1:]), white, spectra))
    if is_masked:
        hidden = bernoulli_masks(noisy[:, None], "trace", rng.uniform(0.05, 0.4), int(rng.choice([1, 1, 1, 2, 3])), generator)
        return clean[:, None], NetworkView(noisy[:, None], visible[:, None] * hidden), level[:, None]
    # With errors like the noise estimator's.
    errors = F.interpolate(torch.randn(count, 1, 7, 14, generator=generator, device=device), GRID, mode="bicubic")
    told = spectra * (errors.view(count, *[1] * (axes - 2), *GRID) * (0.45 * next(chance) - 0.15).relu()).exp()
    told_level = level * _log_uniform(next(chance), 0.97, 1.03)
    # In use, a prediction stands in the gaps.
    predicted = (noisy.roll(1, 1) + noisy.roll(-1, 1)) / 2 if axes == 2 else rng.uniform(0.3, 0.9) * clean + 0.1 * noise
    shown = predicted.lerp(noisy, visible)
    guesses = over_stack(lambda data, *model: guesses_for(data, NoiseModel.uniform(*model)), shown, told_level, told)
    view = NetworkView(noisy[:, None], visible[:, None], NoiseView.of(told_level[:, None], guesses))
    return clean[:, None], view, level[:, None]


def _loss(network: UNet, schedule: Schedule, pool: Group, rng: Generator) -> Tensor:
    clean, view, level = _batch(schedule, pool, rng, rng.random() < schedule.masked)
    error = partial(_log_error, network(view), clean, level)
    # The middle of a wide gap can't be predicted, and must not outweigh the rest.
    return error(view.visible + 1e-6) + 0.1 * error(1.001 - view.visible) if view.noise else error(1.03 - view.visible)


def pretrain_denoiser(
    bank: np.ndarray, start: Weights | None, examples: int, steps: int, seed: int, folder: Path, device: torch.device
) -> Weights:
    """The network for slices from a `bank` of sections, and that for slabs from one of cubes."""
    size, schedule, parts = ("compact", SLICES, _slice_parts) if bank.ndim == 3 else ("cube", SLABS, _slab_parts)
    pool = stored_pool(folder / size, examples, 100, seed, partial(parts, bank), device)
    network = build_network(size, "mgr", seed, device)
    if start:
        network.load_state_dict(start.state_dict)
    fit(network, partial(_loss, network, schedule, pool), steps, schedule.rate, seed, folder / f"{size}.pt")
    return Weights(size, "mgr", arrays_of(network))
