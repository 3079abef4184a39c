"""Working on a large section in tiles."""

from collections.abc import Callable

import torch
from torch import Tensor

TILE, OVERLAP = 512, 64
SAMPLES_PER_PASS = 1 << 18  # bounds memory; a CPU gains nothing from more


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
    for traces, trace_fade in _tiles(total.shape[0], total.device):
        for samples, time_fade in _tiles(total.shape[1], total.device):
            weight = trace_fade[:, None] * time_fade
            total[traces, samples] += weight * predict(*(part[None, None, traces, samples] for part in sections))[0, 0]
            weights[traces, samples] += weight
    return total / weights
