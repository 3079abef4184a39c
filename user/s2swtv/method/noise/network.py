"""The small network that reads the noise from a plane of evidence: wavenumber by frequency, or trace by time."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .evidence import LEVEL_FEATURES, SPECTRUM_FEATURES, Evidence

WIDTH, POOLINGS = 32, 8  # as the shipped weights have them; the poolings are the `choices` below


def _pooled(values: Tensor, weights: Tensor, over: tuple[int, ...]) -> Tensor:
    return (values * weights).sum(over, keepdim=True) / weights.sum(over, keepdim=True)


class _Block(nn.Module):
    """Each cell hears from its neighbours, its two lines and the whole plane. Channels come last."""

    def __init__(self, width: int, dilation: int, hears_mirror: bool) -> None:
        super().__init__()
        self.near, self.out = nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation), nn.Linear(width, width)
        self.lateral, self.temporal, self.whole = (nn.Linear(width, width, bias=False) for _ in range(3))
        self.mirror = nn.Linear(width, width, bias=False) if hears_mirror else None

    def forward(self, features: Tensor, present: Tensor | None) -> Tensor:
        if present is None:
            lateral, temporal = (features.sum(axis, keepdim=True) / features.shape[axis] for axis in (1, 2))
        else:
            lateral, temporal = (_pooled(features, present, (axis,)) for axis in (1, 2))
        heard = self.near(features.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        heard += self.lateral(lateral) + self.whole(lateral.mean(2, keepdim=True))
        heard += self.temporal(temporal)
        if self.mirror:
            heard += self.mirror(features).flip(1)
        return features + self.out(heard.relu_())


class EstimatorNet(nn.Module):
    """Corrects each cell's rough value and says how far it is to be trusted. Trusted cells then speak for the others:
    for their neighbours, their mirror image, a line or the whole plane, in shares that the network chooses too.
    """

    def __init__(self, inputs: int, dilations: tuple[int, ...], has_gaps: bool) -> None:
        super().__init__()
        self.has_gaps = has_gaps
        self.stem, self.direct = nn.Linear(inputs, WIDTH), nn.Linear(inputs, 1)
        self.blocks = nn.ModuleList(_Block(WIDTH, dilation, dilation == 2 and not has_gaps) for dilation in dilations)
        self.head = nn.Linear(WIDTH, 3 + POOLINGS)
        for layer in (self.direct, self.head):
            nn.init.zeros_(layer.weight)

    def forward(self, evidence: Evidence) -> Tensor:
        """A batch of evidence gives the logarithm of power, (batch, 1, lateral, temporal)."""
        inputs = evidence.features.movedim(1, -1).contiguous()
        features = self.stem(inputs)
        for block in self.blocks:
            features = block(features, evidence.present.movedim(1, -1) if self.has_gaps else None)
        correction, trust, doubt, shares = self.head(features).movedim(-1, 1).contiguous().float().split([1, 1, 1, POOLINGS], 1)
        values = evidence.rough + correction + self.direct(inputs).movedim(-1, 1)
        weights = (torch.sigmoid(2 * trust) + 1e-6) * evidence.present
        both = torch.cat([values * weights, weights], 1)
        close = F.avg_pool2d(both, 3, 1, 1)
        wide = F.avg_pool2d(F.avg_pool2d(close, 3, 1, 1), 3, 1, 1)
        lateral, temporal, whole = (_pooled(values, weights, over) for over in ((2,), (3,), (2, 3)))
        local = [each[:, :1] / each[:, 1:] for each in (close, wide, close + close.flip(2))]
        choices = torch.broadcast_tensors(values, *local, lateral, temporal, whole, lateral + temporal - whole)
        # Doubt lowers the result: what can't be told from signal is left in.
        return (torch.cat(choices, 1) * (2 * shares).softmax(1)).sum(1, keepdim=True) - 2 * F.softplus(2 * doubt - 3)


class EstimatorNets(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.level = EstimatorNet(LEVEL_FEATURES, (1, 2, 1), has_gaps=True)
        self.spectrum = EstimatorNet(SPECTRUM_FEATURES, (1, 2, 4, 1), has_gaps=False)
