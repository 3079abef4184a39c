"""Bad traces, noise bursts and spikes, found from what the masked stage could not predict."""

import torch
from torch import Tensor

from .filters import local_mean, neighbours_median, running_median

SPIKE_FROM = 5.0  # deviations
LOUD_FROM = 1.5  # times the noise of the neighbouring traces: below it, the excess may be chance
BAD_FROM = 3.5  # and from here on, a trace is better predicted than filtered
BURST_FROM = 2.5  # a short stretch has to be louder to be told from a fault
BURST_RADIUS = 40  # samples


def find_spikes(residual: Tensor, live: Tensor) -> Tensor:
    """Samples far outside both the noise around them and their own trace's, as a fault's are not."""
    size = residual.abs()
    around = 1.25 * local_mean(size, live, (3, 8))
    along = 1.48 * running_median(size, 3, 1)
    return (size > SPIKE_FROM * torch.maximum(around, along)) & (live > 0)


def loudness(data: Tensor, residual: Tensor, live: Tensor, width: int) -> Tensor:
    """The deviation of each trace's noise, through time, over that of its neighbours; 1 for most.

    A fault raises the residual too, but only added noise also raises the energy of the trace.
    `data` has a deviation of about 1.
    """
    radius = 4 + 2 * width
    unpredicted, energy = (local_mean(part.square(), live, (0, BURST_RADIUS)) for part in (residual, data))
    usual = neighbours_median(unpredicted, live, radius)
    usual_energy = neighbours_median(energy, live, radius)
    excess, added = (unpredicted - usual).clamp(min=0), energy - usual_energy
    ratio = (1 + excess / (usual + 1e-12)).sqrt()
    is_loud = (ratio > LOUD_FROM) & (added > 0.3 * excess)
    is_loud_throughout = (is_loud * live).sum(1, keepdim=True) > 0.5 * live.sum(1, keepdim=True)
    is_burst = (ratio > BURST_FROM) & (added > 0.7 * excess) & (added > 3 * usual_energy.clamp(min=1))
    return torch.where(is_loud_throughout | is_burst, ratio, 1)
