"""Bad traces, noise bursts and spikes, found from what the masked stage could not predict."""

import torch
from torch import Tensor

from ..filters import box_mean, local_mean, neighbours_median, running_median

SPIKE_FROM = 5.0  # deviations
LOUD_FROM = 1.5  # times the noise of the neighbouring traces: below it, the excess may be chance
BAD_FROM = 1.8  # and from here on, a trace is better predicted than filtered
BURST_FROM = 3.5  # a short stretch has to be louder to be told from a fault
EDGE_ALLOWANCE = 2.0
BURST_RADIUS = 40  # samples


def find_spikes(residual: Tensor, live: Tensor) -> Tensor:
    """Samples far outside both the noise around them and their own trace's, as a fault's are not."""
    size = residual.abs()
    around = 1.25 * local_mean(size, live, (3, 8))
    along = 1.48 * running_median(size, 3, 1)
    return (size > SPIKE_FROM * torch.maximum(around, along)) & (live > 0)


def trace_loudness(data: Tensor, residual: Tensor, live: Tensor, width: int) -> Tensor:
    """The deviation of each trace's noise, through time, over that of its neighbours; 1 for most.

    A fault raises the residual too. But only added noise also raises the energy of a trace,
    and sets it apart from the traces on both sides. `data` has a deviation of about 1.
    """

    def power(values: Tensor) -> Tensor:
        return local_mean(values.square(), live, (0, BURST_RADIUS))

    def usual_and_excess(powers: Tensor) -> tuple[Tensor, Tensor]:
        usual = neighbours_median(powers, live, 4 + 2 * width)
        return usual, powers - usual

    def exceeds_on_the_whole(values: Tensor, limit: Tensor) -> Tensor:
        return ((values - limit) * live).sum(1, keepdim=True) > 0

    usual, excess = usual_and_excess(power(residual))
    usual_energy, added = usual_and_excess(power(data))
    _, apart = usual_and_excess(torch.minimum(*(power(data - data.roll(side, 0)) for side in (-1, 1))))
    ratio = (1 + excess.clamp(min=0) / (usual + 1e-12)).sqrt()
    # The outermost traces are extrapolated, which is harder than predicting between neighbours.
    is_outermost = (live.cumsum(0) == 1) | (live.flip(0).cumsum(0).flip(0) == 1)
    ratio = torch.where(is_outermost, ratio / EDGE_ALLOWANCE, ratio)
    typical = ratio.masked_fill(live == 0, torch.nan).nanmedian(1, keepdim=True).values
    is_loud = (typical > LOUD_FROM) & exceeds_on_the_whole(added, 0.2 * excess) & exceeds_on_the_whole(apart, 0.3 * excess)
    is_burst = (ratio > BURST_FROM) & (torch.minimum(added, apart) > 0.7 * excess) & (added > 3 * usual_energy.clamp(min=1))
    # The window spreads a true burst over its own length, so a short run is a chance.
    is_burst = box_mean((box_mean(is_burst.float(), BURST_RADIUS // 2, 1) > 0.99).float(), BURST_RADIUS // 2, 1) > 0
    return torch.where(is_burst, ratio, torch.where(is_loud, typical, 1))
