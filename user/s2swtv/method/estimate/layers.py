"""The layers that the U-Nets are made of.

Encoder layers map (features, guide) to (features, guide). The guide starts as the mask.
`axes` is 2 for (traces, time), and 3 for (slices, traces, time).
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

Pair = tuple[Tensor, Tensor]
LEAK = 0.3  # the slope below zero; fixed by the released weights
CONVS: dict[int, type[nn.Conv2d | nn.Conv3d]] = {2: nn.Conv2d, 3: nn.Conv3d}


def conv3(inputs: int, outputs: int, axes: int = 2, bias: bool = True) -> nn.Module:
    return CONVS[axes](inputs, outputs, 3, padding=1, bias=bias)


def channels_last(axes: int) -> torch.memory_format:
    return torch.channels_last if axes == 2 else torch.channels_last_3d


def _averaged(features: Tensor, size: int, stride: int, padding: int) -> Tensor:
    if features.ndim == 4:
        return F.avg_pool2d(features, size, stride, padding)
    # In three dimensions a CPU pools neither bfloat16 nor less than a window.
    return F.avg_pool3d(F.pad(features.float(), [padding] * 6), size, stride).to(features.dtype)


def _folded(features: Tensor) -> Tensor:
    """Each cell, two samples a side, moved into channels: half the resolution with nothing lost."""
    batch, channels, *shape = features.shape
    cells = features.reshape(batch, channels, *(each for length in shape for each in (length // 2, 2)))
    # Two copies with long rows are seven times as fast as one that moves two samples at a time.
    planes = cells.permute(0, 1, *range(3, cells.ndim, 2), *range(2, cells.ndim, 2)).flatten(1, len(shape) + 1)
    return planes.contiguous(memory_format=channels_last(len(shape)))


def unfolded(features: Tensor) -> Tensor:
    """The inverse of `_folded`."""
    batch, _, *shape = features.shape
    axes, cells = len(shape), features.movedim(1, -1).reshape(batch, *shape, -1, *[2] * len(shape))
    order = [each for axis in range(axes + 1) for each in (axis, axes + 1 + axis)]
    return cells.permute(order).reshape(batch, -1, *(2 * length for length in shape))


def _leaky(features: Tensor) -> Tensor:
    return F.leaky_relu(features, LEAK)


class Dropout(NamedTuple):
    """Dropout that stays on in prediction (Self2Self), drawn from the run's own generator."""

    rate: float = 0.0
    generator: torch.Generator | None = None

    def __call__(self, features: Tensor) -> Tensor:
        if self.rate == 0:
            return features
        # One random byte a value is several times faster on a CPU than a Bernoulli draw.
        dropped = min(max(round(self.rate * 256), 1), 255)
        words = torch.empty(features.numel() // 8 + 1, dtype=torch.int64, device=features.device)
        draws = words.random_(-(2**63), None, generator=self.generator).view(torch.uint8)
        batch, channels, *shape = features.shape
        draws = draws[: features.numel()].view(batch, *shape, channels).movedim(-1, 1)
        kept = draws.clamp_(dropped - 1, dropped).sub_(dropped - 1).to(features.dtype)
        return features * kept.mul_(256 / (256 - dropped))


class MGRConv(nn.Module):
    """Mask-guided residual convolution. With F = conv(features) and G = conv(guide):

    features = lrelu(F + lrelu(F) sigmoid(G)),  guide = relu(G)^0.8

    Only the first `guides[1]` channels of the guide are passed on.
    """

    def __init__(self, inputs: int, outputs: int, guides: tuple[int, int], axes: int = 2) -> None:
        super().__init__()
        self.conv, self.gate, self.passed = conv3(inputs, outputs, axes), conv3(guides[0], outputs, axes), guides[1]

    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        features, gate = self.conv(features), self.gate(guide)
        gated = _leaky(torch.addcmul(features, _leaky(features), torch.sigmoid(gate)))
        # The floor keeps the slope of the power finite.
        return gated, F.threshold(gate[:, : self.passed], 1e-6, 1e-6) ** 0.8


class PartialConv(nn.Module):
    """A convolution divided by the share of its window that is visible (Liu et al. 2018)."""

    def __init__(self, inputs: int, outputs: int, guides: tuple[int, int], axes: int = 2) -> None:
        super().__init__()
        self.conv = conv3(inputs, outputs, axes, bias=False)
        self.bias = nn.Parameter(torch.zeros(outputs, *[1] * axes))

    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        visible = (guide > 0).float().amax(1, keepdim=True)
        share = _averaged(visible, 3, 1, 1)
        seen = (share > 0).float()
        return _leaky((self.conv(features * visible) / share.clamp(min=1e-3) + self.bias) * seen), seen


class PlainConv(nn.Module):
    """A convolution that ignores the guide."""

    def __init__(self, inputs: int, outputs: int, guides: tuple[int, int], axes: int = 2) -> None:
        super().__init__()
        self.conv = conv3(inputs, outputs, axes)

    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        return _leaky(self.conv(features)), guide


ENCODER_CONVS = {"mgr": MGRConv, "partial": PartialConv, "plain": PlainConv}


class MaxPool(nn.Module):
    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        return F.max_pool2d(features, 2), F.max_pool2d(guide, 2)


class Fold(nn.Module):
    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        return _folded(features), _folded(guide)


class StridedPool(nn.Module):
    """Halve the resolution by a learnt filter, which keeps the phase that max-pooling loses."""

    def __init__(self, inputs: int, outputs: int, axes: int) -> None:
        super().__init__()
        self.conv = CONVS[axes](inputs, outputs, 2, stride=2)

    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        return self.conv(features), _averaged(guide, 2, 2, 0)


class Residual(nn.Module):
    def __init__(self, width: int, axes: int) -> None:
        super().__init__()
        self.first, self.second = conv3(width, width, axes), conv3(width, width, axes)

    def branch(self, features: Tensor) -> Tensor:
        return self.second(F.relu(self.first(features), inplace=True))

    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        return features + self.branch(features), guide


class Encoder(nn.ModuleList):
    """Encoder layers in a row."""

    def forward(self, features: Tensor, guide: Tensor) -> Pair:
        for layer in self:
            features, guide = layer(features, guide)
        return features, guide


class JoiningDecoder(nn.Module):
    """The paper's block: upsample, join the skip on, and convolve twice with dropout before each."""

    def __init__(self, inputs: int, middle: int, outputs: int) -> None:
        super().__init__()
        self.convs = nn.ModuleList([conv3(inputs, middle), conv3(middle, outputs)])

    def forward(self, features: Tensor, skip: Tensor, dropout: Dropout) -> Tensor:
        features = F.interpolate(features, scale_factor=2, mode="bilinear")
        features = torch.cat([features, skip.to(features.dtype)], 1)
        for conv in self.convs:
            features = _leaky(conv(dropout(features)))
        return features


class AddingDecoder(nn.Module):
    """The compact block: upsample, add the skip, and run residual pairs with dropout before each."""

    def __init__(self, inputs: int, outputs: int, pairs: int, axes: int) -> None:
        super().__init__()
        self.up = (nn.ConvTranspose2d if axes == 2 else nn.ConvTranspose3d)(inputs, outputs, 2, stride=2)
        self.pairs = nn.ModuleList(Residual(outputs, axes) for _ in range(pairs))

    def forward(self, features: Tensor, skip: Tensor, dropout: Dropout) -> Tensor:
        features = self.up(features) + skip
        for pair in self.pairs.children():
            assert isinstance(pair, Residual)
            features = features + pair.branch(dropout(features))
        return features
