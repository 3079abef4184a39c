"""How the noise that is left differs from trace to trace, which the smooth level of the shared noise can't follow."""

from torch import Tensor

from ...dsp.filters import local_mean
from .cells import at_samples, band_shares, from_cells
from .estimator import OwnNoise
from .screen import REACH

LOUDEST = 1.4  # in log level: a design limit, of four times


def log_levels(own: OwnNoise, taken: Tensor | float, samples: int) -> Tensor:
    """Of each sample's noise over that of the traces around, once the filter has `taken` so much off each cell's log ratio."""
    ratio, present = own.ratio + own.slight, own.present[..., :1]
    usual_shares = (own.power - ratio + band_shares(ratio.device).log()).log_softmax(2)
    logs = (ratio - taken + usual_shares).logsumexp(2, keepdim=True) / 2
    # What all traces have at one time is the smooth level's business.
    logs = (logs - local_mean(logs, present, (REACH, 0, 0))).clamp(-LOUDEST, LOUDEST) * (present > 0)
    return at_samples(from_cells(logs.expand_as(ratio))[..., 0], samples)
