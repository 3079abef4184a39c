"""Masks: 1 where a sample is shown to the network, 0 where it is hidden."""

import torch
from torch import Tensor


def _draw_shape(masking: str, batch: int, traces: int, samples: int, width: int) -> tuple[int, int, int, int]:
    runs = traces // width + 2
    return batch, 1, 1 if masking == "row" else runs, 1 if masking == "trace" else samples


def _spread(draws: Tensor, traces: int, width: int, generator: torch.Generator) -> Tensor:
    """Give each run of `width` traces one draw, with the runs starting at a random trace."""
    if draws.shape[2] == 1:
        return draws
    start = torch.randint(width, (len(draws), 1, 1, 1), generator=generator, device=draws.device)
    run = (torch.arange(traces, device=draws.device)[:, None] + start) // width
    return draws.gather(2, run.expand(-1, -1, -1, draws.shape[3]))


def bernoulli_masks(like: Tensor, masking: str, rate: float, width: int, generator: torch.Generator) -> Tensor:
    """Masks shaped `like` that hide each trace, row or element with probability `rate` (equation 6)."""
    batch, _, traces, samples = like.shape
    draws = torch.rand(_draw_shape(masking, batch, traces, samples, width), generator=generator, device=like.device)
    return (_spread(draws, traces, width, generator) >= rate).to(like.dtype).expand_as(like)


def covering_masks(like: Tensor, masking: str, count: int, width: int, generator: torch.Generator) -> Tensor:
    """`count` masks for the one section `like` that between them hide every sample exactly once.

    Hidden runs are evenly spaced, so each has its neighbours to be predicted from.
    """
    traces, samples = like.shape[2:]
    start = torch.randint(count * width, (1,), generator=generator, device=like.device)
    run = (torch.arange(traces, device=like.device)[:, None] + start) // width
    row = torch.arange(samples, device=like.device)
    turn = {"trace": run, "row": row, "element": run + row * max(count // 2 - 1, 1)}[masking] % count
    turns = torch.arange(count, device=like.device).view(count, 1, 1, 1)
    return (turn != turns).to(like.dtype).expand(count, 1, traces, samples)
