"""The edges of a section whose noise is far over its model."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ...dsp.filters import ramp
from ...dsp.spectra import TINY
from ...dsp.tapers import rise
from ...hardware.transfers import is_known_false
from .estimator import read_spectrum, shipped_estimator
from .model import ZONE
from .spectrum import GRID, variance

EDGE = GRID[0] - 1  # traces: the noise estimator's own window
# The greater of the edge's spectrum and the model's, over the model's power: where an edge begins to count, and counts in full.
# On 14 generated sections, even noise read up to 1.12, and the edges that gained over 1 dB read 1.3 or more.
LOUD = 1.2, 1.5


@torch.no_grad()
def loud_edges(data: Tensor, live: Tensor, level: Tensor, spectrum: Tensor) -> Iterator[tuple[slice, Tensor]]:
    """The traces of each, and a weight for them that fades over the inner half."""
    if len(data) < 2 * EDGE:
        return
    fade = torch.cat([data.new_ones(EDGE // 2), rise(EDGE // 2, data.device).flip(0)])[:, None]
    edges, network = (slice(EDGE), slice(-EDGE, None)), shipped_estimator(data.device).spectrum

    first = max(data.shape[1] - ZONE, 0) // 2  # the fold is low at all times, so one zone's length in the middle tells
    data, live, level = (each[:, first : first + ZONE] for each in (data, live, level))

    def power_in(edge: slice) -> Tensor:
        if is_known_false(is_full := live[edge].mean() > 0.5):
            return data.new_zeros(())
        relative = (data[edge] / (level[edge] + TINY)).clamp(-1e6, 1e6)
        return variance(read_spectrum(network, relative, live[edge]).maximum(spectrum)).where(is_full, 0)

    for edge, weight, power in zip(edges, (fade, fade.flip(0)), torch.stack([*map(power_in, edges)]).tolist(), strict=True):
        if share := ramp(power, *LOUD):
            yield edge, share * weight
