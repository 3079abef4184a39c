"""Whether what was removed from a slice looks like signal. This needs no clean answer."""

import torch
from torch import Tensor

from ..dsp.spectra import TINY, around, filter_locally
from .condition.amplitudes import balancing_gain
from .noise.estimator import estimate_noise
from .noise.model import NoiseModel
from .noise.spectrum import through_taper

WINDOW = 32, 32  # traces, samples
EVENT_FROM = 4.0  # times the noise's power, over 3x3 cells; noise alone hardly ever reaches it
MOST_MISSED = 4.0  # times its power, by which the estimate may fall short of the noise
NEGLIGIBLE = 0.02**2  # of the energy: a change too small to see
SUSPECT = 0.2  # of the removed energy; on generated gathers the default stays below half of this


def _events(spectrum: Tensor, level: Tensor, removed: Tensor) -> Tensor:
    colour = through_taper(spectrum, WINDOW)

    def is_event(power: Tensor, white: Tensor) -> Tensor:
        expected = colour * white + TINY**2
        excess = around((power / expected).clamp(max=1e12))
        # Noise that is stronger than the model's, but like it, is still noise.
        typical = ((excess + 1e-3).log() * expected).sum().div(expected.sum()).exp()
        return excess > EVENT_FROM * typical.clamp(1, MOST_MISSED)

    return filter_locally(is_event, WINDOW, removed, level)


def leaked_share(data: Tensor, removed: Tensor, noise: NoiseModel) -> float:
    """The share of the removed energy that gathers in a few places and dips, as events do and this noise doesn't."""
    energy = removed.square().sum()
    if not energy > NEGLIGIBLE * data.square().sum():
        return 0.0
    return float((noise.by_zone(_events, removed) * removed).sum() / energy)


@torch.no_grad()
def leaked_share_of_any(data: Tensor, estimate: Tensor, live: Tensor) -> float:
    """The same for a method that has no noise model of its own."""
    centred = (data - (data * live).sum() / live.sum()) * live
    gain = balancing_gain(centred, live)
    return leaked_share(centred * gain, (data - estimate) * live * gain, estimate_noise(centred * gain, gain, live))
