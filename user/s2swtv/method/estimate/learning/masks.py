"""Masks: 1 where a sample is shown to the network, 0 where it is hidden."""

import torch
from torch import Tensor


def _runs(traces: int, axis: int, start: Tensor, width: int) -> Tensor:
    """The number of each trace's run along a lateral axis, counted from the end, in a shape that broadcasts."""
    return (torch.arange(traces, device=start.device).view(-1, *[1] * (-1 - axis)) + start) // width


def bernoulli_masks(like: Tensor, masking: str, rate: float, width: int, generator: torch.Generator) -> Tensor:
    """Masks shaped `like` that hide each trace, row or element with probability `rate` (equation 6).

    Runs of `width` traces, in each lateral direction, share one draw. They start at a random trace.
    """
    batch, _, *lateral, samples = like.shape
    runs = [1 if masking == "row" else traces // width + 2 for traces in lateral]
    draws = torch.rand(batch, 1, *runs, 1 if masking == "trace" else samples, generator=generator, device=like.device)
    for axis in range(2 - like.ndim, -1) if masking != "row" else ():
        start = torch.randint(width, (batch, *[1] * (like.ndim - 1)), generator=generator, device=like.device)
        draws = draws.take_along_dim(_runs(like.shape[axis], axis, start, width), axis)
    return (draws >= rate).to(like.dtype).expand_as(like)


def covering_masks(like: Tensor, masking: str, count: int, width: int, generator: torch.Generator) -> Tensor:
    """`count` masks for the one slice or slab `like` that between them hide every sample exactly once.

    Hidden runs are evenly spaced, so each has its neighbours to be predicted from.
    """
    start = torch.randint(count * width, (1,), generator=generator, device=like.device)
    run, row = _runs(like.shape[-2], -2, start, width), torch.arange(like.shape[-1], device=like.device)
    if like.ndim > 4:
        run = run + count // 2 * _runs(like.shape[-3], -3, start, width)
    turn = {"trace": run, "row": row, "element": run + row * max(count // 2 - 1, 1)}[masking] % count
    turns = torch.arange(count, device=like.device).view(count, *[1] * (like.ndim - 1))
    return (turn != turns).to(like.dtype).expand(count, *like.shape[1:])
