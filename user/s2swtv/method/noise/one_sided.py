"""Noise that dips only one way, as it does within a migration's aperture of the end of a line.

The estimator reads the level from the quietest cells, so there it reads next to none. But the dips of the other sign
are as full as further in, at all times, with the same spectrum. Reflectors fill only a few of them.
"""

import math

import torch
from torch import Tensor

from ...dsp.spectra import TINY
from ...dsp.windows import Windows
from ...hardware.transfers import is_known_false
from .model import NoiseModel
from .trends import WINDOW, cells_over_model, filled, window_variances

USUAL = 0.75  # the quantile over traces that stands for the level further in
# These were chosen on 96 generated sections, whose noise lost one sign of dip or all toward an edge, or stayed even.
LOPSIDED = 2.0, 4.0  # one sign's power over the other's: where it begins to count, and counts in full
UNLIKE = 4.0, 8.0  # that power over the usual noise's, or under it: where it begins to count as signal, and does in full
FEWEST_TRACES = 3 * WINDOW[0]  # a window for each edge, and one between them


def _shortfall(level: Tensor, live: Tensor) -> Tensor:
    """The logarithm of the usual trace's level over each one's, (traces, 1), as far as it grows toward an edge."""
    logs = ((level + TINY).log() * live).sum(1, keepdim=True) / live.sum(1, keepdim=True)
    under = (logs.nanquantile(USUAL) - logs).nan_to_num(torch.inf)
    from_edges = torch.maximum(under.cummin(0).values, under.flip(0).cummin(0).values.flip(0))
    return from_edges.nan_to_num(posinf=0).clamp(min=0)


def _beyond(logs: Tensor, ratios: tuple[float, float]) -> Tensor:
    """0 up to the first ratio, and 1 from the second."""
    low, high = map(math.log, ratios)
    return ((logs - low) / (high - low)).clamp(0, 1)


def _log_factor(spectrum: Tensor, level: Tensor, data: Tensor, live: Tensor, shortfall: Tensor) -> Tensor:
    windows = Windows(data, WINDOW)
    relative, heard = cells_over_model(windows, spectrum, level * shortfall.exp(), data, (live > 0).float())
    share, side = windows.mean(live), torch.arange(WINDOW[0], device=data.device)[:, None] - WINDOW[0] // 2
    halves = torch.stack([window_variances(relative, heard * (sign * side > 0), share)[0] for sign in (1, -1)]).log()
    steady = halves.masked_fill(share < 0.5 * share.max(), torch.nan).nanmedian(2, keepdim=True).values
    quieter, louder = (windows.spread(filled(each).expand_as(share)) for each in steady.aminmax(dim=0))
    belief = _beyond(louder - quieter, LOPSIDED) * (1 - _beyond(louder.abs(), UNLIKE))
    # The level was read from the quieter sign, so it falls short by no more than their ratio.
    return belief * (shortfall + louder.clamp(max=0) / 2).minimum((louder - quieter) / 2).clamp(min=0)


def with_one_sided(noise: NoiseModel, data: Tensor, gain: Tensor, live: Tensor) -> NoiseModel:
    """With the level of a quiet edge raised to what the dips of its louder sign show, and at most to the usual one."""
    if len(data) < FEWEST_TRACES:
        return noise
    shortfall = _shortfall(noise.level / gain, live)
    if is_known_false(is_short := 2 * shortfall.max() > math.log(LOPSIDED[0])):
        return noise
    return noise.times(noise.by_zone(_log_factor, data, live, shortfall.expand_as(data)).mul(is_short).exp())
