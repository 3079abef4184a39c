"""The error's variance as a sum of local powers, whose weights a small network takes from their ratios.

So it is in proportion to the data's scale, whatever the network has learnt.
"""

from functools import cache

import torch
from torch import Tensor, nn

from ...config.parameters import Settings
from ...dsp.tiles import blend, tiles_of
from ..outcome import Outcome
from ..weights.archive import SHIPPED
from ..weights.shipped import loaded
from .evidence import CELL, FACTS, POWERS, Evidence, evidence_of

SHIPPED_ERROR = SHIPPED.with_name("error.npz")
WIDTH = 32  # as the shipped weights have it
MOST_RATIO = 9.0  # in log power, about 40 dB: a power further from the typical one tells no more
# Tiles hold up to a few million samples, which bounds the memory. Their side and overlap, by the number of lateral axes.
SIDES = {1: (1024, 16), 2: (56, 6), 3: (20, 2), 4: (10, 2)}
LENGTH, OVERLAP = 384, 48  # samples; the overlap is the furthest that the evidence reaches


class ErrorNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        inputs = POWERS + FACTS + 1
        self.hidden = nn.Sequential(nn.Linear(inputs, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU())
        self.head = nn.Linear(WIDTH, POWERS)

    def forward(self, evidence: Evidence, is_gap: Tensor) -> Tensor:
        """The logarithm of the standard error."""
        log_powers, facts = evidence
        ratios = (log_powers - log_powers.median(-1, keepdim=True).values).clamp(-MOST_RATIO, MOST_RATIO)
        log_weights = self.head(self.hidden(torch.cat([ratios / 3, 2 * facts - 1, 2 * is_gap[..., None]], -1))) - 5
        return (log_powers + log_weights).logsumexp(-1) / 2


@cache
def shipped_network(device: torch.device) -> ErrorNet:
    return loaded(ErrorNet, SHIPPED_ERROR, device)


def _in_tile(network: ErrorNet, outcome: Outcome, settings: Settings) -> Tensor:
    evidence = evidence_of(outcome, settings)

    def by_sample(is_gap: float) -> Tensor:
        log_error = network(evidence, torch.full_like(evidence.facts[..., 0], is_gap))
        return log_error.exp().repeat_interleave(CELL, -1)[..., : outcome.live.shape[-1]]

    error = by_sample(0) * outcome.live
    return torch.where(outcome.gaps, by_sample(1), error) if outcome.gaps.any() else error


@torch.no_grad()
def standard_error(outcome: Outcome, settings: Settings, network: ErrorNet | None = None) -> Tensor:
    """Nine errors in ten lie within 1.645 times this. It is 0 where a sample was neither live nor filled."""
    network, lateral = network or shipped_network(outcome.live.device), outcome.live.ndim - 1
    side, overlap = SIDES[lateral]
    tiles = tiles_of(outcome.live, (*[side] * lateral, LENGTH), (*[overlap] * lateral, OVERLAP))
    return blend(tiles, (_in_tile(network, outcome.within(tile), settings) for tile in tiles), outcome.live)
