"""Running the network: mirrored, and over a large section in tiles."""

from collections.abc import Callable

import torch
from torch import Tensor

from .layers import Dropout
from .network import NoiseView, UNet, View

TILE, OVERLAP = 512, 64
SAMPLES_PER_PASS = 1 << 18  # bounds memory; a CPU gains nothing from more


def mirrored(network: UNet, view: View, dropout: Dropout, mirror: int) -> Tensor:
    """The estimate made through one of eight symmetries: flipped traces, sign and flipped time."""
    # In this order any first 2 or 4 of them use each symmetry evenly.
    code = (0, 7, 3, 4, 1, 6, 2, 5)[mirror % 8]
    dims, sign = [dim for dim, bit in ((2, 1), (3, 4)) if code & bit], -1 if code & 2 else 1
    if code == 0:
        return network(view, dropout)
    noise = view.noise and NoiseView(view.noise.level.flip(dims), sign * view.noise.hint.flip(dims), view.noise.colour)
    return sign * network(View(sign * view.data.flip(dims), view.visible.flip(dims), noise), dropout).flip(dims)


def _tiles(length: int, device: torch.device) -> list[tuple[slice, Tensor]]:
    """Overlapping spans of an axis, each with a weight that fades to nothing at a cut."""
    if length <= TILE:
        return [(slice(0, length), torch.ones(length, device=device))]
    count = -(-(length - OVERLAP) // (TILE - OVERLAP))
    size = -(-(length - OVERLAP) // count) + OVERLAP
    rise = ((torch.arange(size, device=device) + 0.5) / OVERLAP).clamp(max=1).mul(torch.pi / 2).sin() ** 4
    starts = [round(index * (length - size) / (count - 1)) for index in range(count)]
    flat = torch.ones_like(rise)
    return [
        (slice(start, start + size), (rise if start else flat) * (rise.flip(0) if start + size < length else flat))
        for start in starts
    ]


@torch.no_grad()
def in_tiles(predict: Callable[..., Tensor], *sections: Tensor) -> Tensor:
    """Blend `predict` of matching (1, 1, traces, time) tiles of the sections into one section."""
    total, weights = torch.zeros_like(sections[0]), torch.zeros_like(sections[0])
    for traces, across in _tiles(total.shape[0], total.device):
        for samples, down in _tiles(total.shape[1], total.device):
            weight = across[:, None] * down
            total[traces, samples] += weight * predict(*(part[None, None, traces, samples] for part in sections))[0, 0]
            weights[traces, samples] += weight
    return total / weights
