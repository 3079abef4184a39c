"""Pre-training of the compact network, on generated sections alone."""

import numpy as np
import torch
from torch import Tensor

from ..method.filters import filter_time, mean_power
from ..method.learning.masks import bernoulli_masks
from ..method.learning.recorruption import WienerHint
from ..method.network.start import build_network
from ..method.network.unet import NoiseView, UNet, View
from ..method.network.weights import Weights
from .synthetic import section
from .wavelets import log_uniform

SIDE, TRACES, SAMPLES, BATCH, BINS = 128, 96, 64, 6, 65
LEARNING_RATE = 1.5e-3
MASKED_EVERY = 6  # one step in six teaches the masked stage


def _noise_spectrum(rng: np.random.Generator, clean: Tensor) -> Tensor:
    """Noise power by frequency, with mean 1: white, sloping, in any band, or in the signal's band."""
    frequency = torch.linspace(0, 0.5, BINS)
    kind = rng.choice(["white", "sloping", "band", "signal"], p=[0.4, 0.1, 0.15, 0.35])
    if kind == "white":
        return torch.ones(BINS)
    if kind == "sloping":
        power = (frequency + 0.02) ** rng.uniform(-2, 1)
    else:
        signal = mean_power(clean, BINS)[0] + 1e-12
        middle = float((signal * frequency).sum() / signal.sum()) * log_uniform(rng, 0.75, 1.3)
        middle = middle if kind == "signal" else rng.uniform(0.03, 0.35)
        reach = log_uniform(rng, 0.025, 0.15)
        power = torch.sigmoid((reach - (frequency - middle).abs()) / log_uniform(rng, 0.002, 0.02))
        power = power + (log_uniform(rng, 1e-3, 0.3) if rng.random() < 0.3 else 0)
    return power / power.mean()


def _example(rng: np.random.Generator, sections: Tensor, generator: torch.Generator) -> Tensor:
    """One crop as channels: clean, noisy, visible, and the fields of a `NoiseView`."""
    first = rng.integers(SIDE - TRACES + 1)
    clean = sections[rng.integers(len(sections)), first : first + TRACES].float() * rng.choice([-1, 1])
    clean = clean.flip([dim for dim in (0, 1) if rng.random() < 0.5])
    spectrum = _noise_spectrum(rng, clean)
    deviation = log_uniform(rng, 0.25, 3) if rng.random() < 0.75 else log_uniform(rng, 0.03, 0.25)
    level = torch.full((TRACES, SIDE), deviation)
    if rng.random() < 0.25:
        level *= torch.exp(torch.linspace(-1, 1, TRACES)[:, None] * rng.normal(0, 0.4))
        level *= torch.exp(torch.linspace(-1, 1, SIDE) * rng.normal(0, 0.4))
    if rng.random() < 0.15:
        level *= torch.from_numpy(np.where(rng.random((TRACES, 1)) < 0.1, rng.uniform(1.5, 4, (TRACES, 1)), 1))
    noisy = clean + level * filter_time(torch.randn(TRACES, SIDE, generator=generator), spectrum.sqrt())
    level *= log_uniform(rng, 0.97, 1.03)  # no estimate is exact
    hint = WienerHint(noisy, level, spectrum)(noisy, level)
    visible = torch.ones(TRACES, SIDE)
    if rng.random() < 0.2:
        visible *= torch.from_numpy(rng.random((TRACES, 1)) > rng.uniform(0, 0.2))
        visible *= torch.from_numpy(rng.random((TRACES, SIDE)) > rng.choice([0, 0.01]))
    scale = log_uniform(rng, 0.6, 1.7) / (1 + deviation**2) ** 0.5
    colour = spectrum.max().sqrt().expand_as(hint)
    channels = torch.stack([clean * scale, noisy * scale, visible, level * scale, hint, colour])
    start = rng.integers(SIDE - SAMPLES + 1)
    return channels[..., start : start + SAMPLES]


def _loss(network: UNet, batch: Tensor, masked: bool, rng: np.random.Generator, generator: torch.Generator) -> Tensor:
    """The mean over crops of the log squared error, so that every crop counts in decibels."""
    device = next(network.parameters()).device
    clean, noisy, visible, level, hint, colour = batch.to(device).split(1, 1)
    if masked:
        width = int(rng.choice([1, 1, 1, 2, 3]))
        visible = visible * bernoulli_masks(batch[:, :1], "trace", rng.uniform(0.1, 0.4), width, generator).to(device)
        estimate, counted = network(View(noisy, visible)), 1.05 - visible
    else:
        estimate, counted = network(View(noisy, visible, NoiseView(level, hint, colour))), 0.3 + 0.7 * visible
    error = ((estimate - clean).square() * counted).mean((1, 2, 3)) / counted.mean((1, 2, 3))
    # The floor stops empty crops, whose error can fall without limit, from taking over.
    return torch.log(error + 0.005 * level.square().mean((1, 2, 3))).mean()


def _as_matrix(kernel: Tensor) -> Tensor:
    """A channels-last kernel as a matrix in the same memory, which is the form Muon takes."""
    return kernel.detach().permute(0, 2, 3, 1).view(len(kernel), -1)


def pretrain(steps: int, count: int, seed: int, device: torch.device) -> Weights:
    rng, generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
    sections = torch.empty(count, SIDE, SIDE, dtype=torch.float16)
    for index in range(count):
        sections[index] = torch.from_numpy(section((SIDE, SIDE), int(rng.integers(2**32, 2**63))))
    network = build_network("compact", "mgr", seed, device)
    kernels = [weight for weight in network.parameters() if weight.ndim == 4 and min(weight.shape[:2]) >= 32]
    others = [weight for weight in network.parameters() if all(weight is not kernel for kernel in kernels)]
    matrices = [_as_matrix(kernel) for kernel in kernels]
    optimizers = [
        torch.optim.Muon(matrices, LEARNING_RATE, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, LEARNING_RATE, betas=(0.9, 0.99), fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: min((step + 1) / 200, 1, (1 - step / steps) / 0.7))
        for optimizer in optimizers
    ]
    recent = torch.zeros((), device=device)
    for step in range(1, steps + 1):
        masked = step % MASKED_EVERY == 0
        batch = torch.stack([_example(rng, sections, generator) for _ in range(BATCH)])
        loss = _loss(network, batch, masked, rng, generator)
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        for matrix, kernel in zip(matrices, kernels, strict=True):
            assert kernel.grad is not None
            matrix.grad = _as_matrix(kernel.grad)
        for optimizer, schedule in zip(optimizers, schedules, strict=True):
            optimizer.step()
            schedule.step()
        recent += loss.detach()
        if step % 500 == 0:
            print(f"step {step} of {steps}: error {float(recent) / 500 * 10 / np.log(10):.2f} dB", flush=True)
            recent.zero_()
    return Weights("compact", "mgr", {name: value.half().cpu().numpy() for name, value in network.state_dict().items()})
