"""How the noise that is left differs from trace to trace, which the smooth level of the shared noise can't follow."""

from torch import Tensor

from ...dsp.filters import local_mean
from .cells import at_samples, band_shares, from_cells
from .estimator import OwnNoise
from .screen import REACH

LOUDEST = 1.4  # in log level: a design limit, of four times


def _ratio_and_shares(own: OwnNoise) -> tuple[Tensor, Tensor]:
    """Each cell's whole log ratio, and its share of the usual noise in its frame."""
    ratio = own.ratio + own.slight
    return ratio, (own.power - ratio + band_shares(ratio.device).log()).softmax(2)


def beyond_levels(own: OwnNoise) -> Tensor:
    """How far the traces' spectra differ in shape, which no level can express: the mean size of that part of the log ratio."""
    ratio, shares = _ratio_and_shares(own)
    shape = ratio - (ratio * shares).sum(2, keepdim=True)
    return (shape.abs().clamp(max=1) * shares * own.present).sum() / (shares * own.present).sum().clamp(min=1)


def log_levels(own: OwnNoise, taken: Tensor | float, samples: int) -> Tensor:
    """Of each sample's noise over that of the traces around, once the filter has `taken` so much off each cell's log ratio."""
    (ratio, shares), present = _ratio_and_shares(own), own.present[..., :1]
    logs = (ratio - taken + shares.log()).logsumexp(2, keepdim=True) / 2
    # What all traces have at one time is the smooth level's business.
    logs = (logs - local_mean(logs, present, (REACH, 0, 0))).clamp(-LOUDEST, LOUDEST) * (present > 0)
    return at_samples(from_cells(logs.expand_as(ratio))[..., 0], samples)
