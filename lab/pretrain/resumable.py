"""The loop of pre-training, which continues after a kill as if there had been none."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from s2swtv.dsp.frames import padded_to
from s2swtv.method.weights import Weights
from s2swtv.runtime.devices import HOST, Network
from s2swtv.runtime.drafts import open_draft
from s2swtv.runtime.messages import InputError

SAVE_EVERY = 1000  # steps: under a minute on a GPU
WARM_UP = 200  # steps over which the rate rises, as for the shipped weights
STATE_VERSION = 1  # of the file that a run resumes from


def _as_matrix(kernel: Tensor) -> Tensor:
    """A kernel as a matrix, which is the form Muon takes. A channels-last one keeps its memory."""
    return kernel.detach().movedim(1, -1).reshape(len(kernel), -1)


def fit(network: nn.Module, loss_of: Callable[[Generator], Tensor], steps: int, peak: float, seed: int, state: Path) -> None:
    """Each step has random numbers of its own, so `state` needs to hold only the weights and the optimizers."""
    kernels = [weight for weight in network.parameters() if weight.ndim > 1 and min(weight.shape[:2]) >= 16]
    others = [weight for weight in network.parameters() if all(weight is not kernel for kernel in kernels)]
    matrices = [_as_matrix(kernel) for kernel in kernels]
    optimizers = [
        torch.optim.Muon(matrices, peak, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, peak, betas=(0.9, 0.99), fused=True),
    ]
    parts: list[nn.Module | torch.optim.Optimizer] = [network, *optimizers]
    run, done = {"version": STATE_VERSION, "steps": steps, "seed": seed}, 0
    if state.exists():
        stored = torch.load(state, map_location="cpu", weights_only=True)
        if stored["run"] != run:
            raise InputError(f"{state} is from another run, with {stored['run']}: give a new folder")
        done = stored["done"]
        for part, contents in zip(parts, stored["parts"], strict=True):
            part.load_state_dict(contents)
    losses, began = [], time.monotonic()
    for step in range(done, steps):
        loss = loss_of(np.random.default_rng([seed, step]))
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        for matrix, kernel in zip(matrices, kernels, strict=True):
            assert kernel.grad is not None
            matrix.grad = _as_matrix(kernel.grad)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = peak * min((step + 1) / WARM_UP, 1, (1 - step / steps) / 0.7)
            optimizer.step()
        losses.append(loss.detach())
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == steps:
            if not (mean := torch.stack(losses).mean()).isfinite():
                raise InputError(f"training diverged before step {step + 1}")
            with open_draft(state) as draft:
                torch.save({"run": run, "done": step + 1, "parts": [part.state_dict() for part in parts]}, draft)
            seconds = time.monotonic() - began
            print(f"{state.stem}: step {step + 1} of {steps}, loss {mean:.3f}, {seconds:.0f} s", flush=True)
            losses.clear()


def started(build: Callable[[], Network], start: Weights | None, seed: int, device: torch.device) -> Network:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = build()
    if start:
        own = network.state_dict()
        # A layer that has gained inputs begins by ignoring them.
        network.load_state_dict(own | {name: padded_to(each, own[name].shape) for name, each in start.state_dict.items()})
    return network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload, no-any-return]


def halfway(first: Weights, last: Weights) -> Weights:
    """The two err on different data, and their mean errs less than either."""
    means = {name: ((each + first.arrays[name]) / 2).astype(each.dtype) for name, each in last.arrays.items()}
    return replace(last, arrays=means)


def generator_from(rng: Generator, device: torch.device = HOST) -> torch.Generator:
    return torch.Generator(device).manual_seed(int(rng.integers(2**62)))


def arrays_of(network: nn.Module) -> dict[str, np.ndarray]:
    return {name: value.half().cpu().numpy() for name, value in network.state_dict().items()}
