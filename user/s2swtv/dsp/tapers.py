"""Tapers."""

from collections.abc import Iterable
from functools import reduce

import torch
from torch import Tensor


def sine_bell(count: int, device: torch.device) -> Tensor:
    """A taper whose squares sum to 1 over windows that overlap by half."""
    return torch.sin(torch.pi * (torch.arange(count, device=device) + 0.5) / count)


def rise(count: int, device: torch.device) -> Tensor:
    """From 0 to 1. With its mirror image it sums to 1."""
    return sine_bell(2 * count, device)[:count].square()


def hann(count: int, device: torch.device, steepness: float = 1.0) -> Tensor:
    """Hann's taper without its zero ends. A steeper one is cut off at 1, and so spares the middle."""
    return torch.hann_window(count + 2, periodic=False, device=device)[1:-1].mul(steepness).clamp(max=1)


def outer(curves: Iterable[Tensor]) -> Tensor:
    """The product of one curve for each axis."""
    return reduce(lambda before, curve: before[..., None] * curve, curves)
