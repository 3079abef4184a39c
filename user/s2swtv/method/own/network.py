"""The small network that weighs the evidence of own noise."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .evidence import FEATURES, Evidence

WIDTH, DILATIONS = 24, (1, 1, 3, 2, 1)  # as the shipped weights have them


class _Layer(nn.Module):
    """Each cell hears from those beside it, from its trace at all times, and from its frame. Channels come last."""

    def __init__(self, dilation: int, along: int) -> None:
        super().__init__()
        self.along = along  # the kernel spans traces, and this axis: 2 for time, 3 for frequency
        self.near = nn.Conv2d(WIDTH, WIDTH, 3, padding=(dilation, 1), dilation=(dilation, 1))
        self.lasting, self.broad, self.whole = (nn.Linear(WIDTH, WIDTH, bias=False) for _ in range(3))
        self.out = nn.Linear(WIDTH, WIDTH)

    def forward(self, features: Tensor, shares: Tensor) -> Tensor:
        planes = features.movedim(5 - self.along, 1)
        heard = self.near(planes.flatten(0, 1).permute(0, 3, 1, 2)).permute(0, 2, 3, 1).view(planes.shape)
        lasting = (features * shares).sum(2, keepdim=True)
        heard = heard.movedim(1, 5 - self.along) + (self.lasting(lasting) + self.whole(lasting.mean(3, keepdim=True)))
        return features + self.out((heard + self.broad(features.mean(3, keepdim=True))).relu_())


class OwnNoiseNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Sequential(nn.Linear(FEATURES, 2 * WIDTH), nn.ReLU(), nn.Linear(2 * WIDTH, WIDTH))
        self.layers = nn.ModuleList(_Layer(dilation, 3 - index % 2) for index, dilation in enumerate(DILATIONS))
        self.head, self.direct = nn.Linear(WIDTH, 2), nn.Linear(FEATURES, 2, bias=False)
        for layer in (self.head, self.direct):
            nn.init.zeros_(layer.weight)

    def forward(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        """For a batch: the logarithms of each cell's noise, and of its ratio to that of the traces around."""
        features, shares = self.stem(evidence.features), evidence.present / (evidence.present.sum(2, keepdim=True) + 1e-6)
        for layer in self.layers:
            features = layer(features, shares)
        shortfall, ratio = (self.head(features) + self.direct(2 * torch.sinh(evidence.features))).unbind(-1)
        # By chance a cell can read well under its noise, but seldom by more than this.
        return evidence.log_power[..., 0] + 1.5 - F.softplus(shortfall + 2), ratio
