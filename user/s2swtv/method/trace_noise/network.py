"""The network that weighs the evidence of trace noise.

It has two streams. One has a few channels for every cell. The other has more, for all bands at once, and so can afford to look
far enough to see whether a trace's energy lies on a curve with that of the others.
"""

import torch.nn.functional as F
from torch import Tensor, nn

from .cells import BAND_EDGES
from .evidence import CELL_FEATURES, OUTLINE_FEATURES, TraceEvidence

# As the shipped weights have them.
CELL_WIDTH, BROAD_WIDTH = 16, 64
BANDS = len(BAND_EDGES) - 1
# For each layer, the dilations of the cells' kernel in traces and bands, and of the two broad ones in traces and frames.
DILATIONS = (
    ((1, 1), (1, 1), (2, 1)),
    ((1, BANDS), (4, 2), (1, 3)),
    ((2, 1), (8, 1), (2, 2)),
    ((1, BANDS), (3, 1), (1, 1)),
    ((1, 1), (1, 1), (1, 1)),
)


def _conv(width: int, dilation: tuple[int, int]) -> nn.Conv2d:
    return nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation)


def _near(conv: nn.Conv2d, features: Tensor) -> Tensor:
    """Frames and bands share one axis, so that a kernel can span either with no copy."""
    planes = features.reshape(*features.shape[:2], -1, conv.in_channels).permute(0, 3, 1, 2)
    return conv(planes).permute(0, 2, 3, 1).reshape(features.shape)


class _Layer(nn.Module):
    """Each cell hears from those beside it, from its trace at all times, and from the broad stream. Channels come last."""

    def __init__(self, dilations: tuple[tuple[int, int], ...]) -> None:
        super().__init__()
        self.near, self.first, self.second = map(_conv, (CELL_WIDTH, BROAD_WIDTH, BROAD_WIDTH), dilations)
        self.up, self.down = nn.Linear(BANDS * CELL_WIDTH, BROAD_WIDTH), nn.Linear(BROAD_WIDTH, BANDS * CELL_WIDTH)
        self.trace, self.line = (nn.Linear(BROAD_WIDTH, BROAD_WIDTH, bias=False) for _ in range(2))
        self.lasting = nn.Linear(CELL_WIDTH, CELL_WIDTH, bias=False)

    def forward(self, cells: Tensor, broad: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        """Both streams are (batch, trace, frame, channels). `shares` are (batch, trace, 1, frame), and sum to 1 on a trace."""
        broad = broad + self.up(cells)
        by_trace = shares @ broad
        heard = _near(self.first, broad) + (self.trace(by_trace) + self.line(by_trace.mean(1, keepdim=True)))
        broad = broad + _near(self.second, heard.relu_())
        lasting = self.lasting((shares @ cells).unflatten(3, (BANDS, -1))).flatten(3)
        return cells + _near(self.near, (self.down(broad) + cells + lasting).relu()), broad


class TraceNoiseNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(nn.Linear(CELL_FEATURES, 4 * CELL_WIDTH), nn.ReLU(), nn.Linear(4 * CELL_WIDTH, CELL_WIDTH))
        self.outline = nn.Linear(OUTLINE_FEATURES, BROAD_WIDTH)
        self.layers = nn.ModuleList(map(_Layer, DILATIONS))
        self.head = nn.Linear(CELL_WIDTH, 2)
        nn.init.zeros_(self.head.weight)

    def forward(self, evidence: TraceEvidence) -> tuple[Tensor, Tensor]:
        """For a batch: the logarithms of each cell's noise, and of its ratio to that of the traces around."""
        cells, broad = self.stem(evidence.features).flatten(3), self.outline(evidence.outline).flatten(3)
        shares = F.normalize(evidence.present.flatten(2), 1, 2)[:, :, None].to(cells.dtype)
        for layer in self.layers:
            cells, broad = layer(cells, broad, shares)
        shortfall, ratio = (2 * self.head(cells.unflatten(3, (BANDS, -1))).float()).unbind(-1)
        # By chance a cell can read well under its noise, but seldom by more than this.
        return evidence.log_power[..., 0] + 1.5 - F.softplus(shortfall + 2), ratio
