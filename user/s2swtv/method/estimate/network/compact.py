"""The default's networks: they start at half resolution, and can be told the noise."""

import itertools
from typing import ClassVar

import torch
from torch import Tensor, nn

from ....dsp.frames import box_of
from ....hardware.devices import mixed_precision
from ..guesses import GUESSES
from .layers import ENCODER_CONVS, AddingDecoder, Dropout, Encoder, Fold, Residual, StridedPool, conv3, unfolded
from .unet import NO_DROPOUT, UNet, View

GUIDES = 8  # channels; fixed by the released weights


class CompactNet(UNet):
    size, cell = "compact", 8
    widths: ClassVar[tuple[int, ...]] = 32, 64, 96

    def __init__(self, conv: str) -> None:
        layer, axes, top = ENCODER_CONVS[conv], self.axes, self.widths[0]
        fold, guesses, steps = 2**axes, GUESSES[axes], list(itertools.pairwise(self.widths))
        stem = Encoder([Fold(), layer(fold * (guesses + 2), top, (fold * 2, GUIDES), axes), Residual(top, axes)])
        stages = [
            Encoder([StridedPool(upper, lower, axes), layer(lower, lower, (GUIDES, GUIDES), axes), Residual(lower, axes)])
            for upper, lower in steps
        ]
        decoders: list[nn.Module] = [AddingDecoder(lower, upper, 1 if upper == top else 2, axes) for upper, lower in steps[::-1]]
        super().__init__(conv, stem, stages, decoders, nn.Sequential(conv3(top, fold * (guesses + 1), axes)))

    def forward(self, view: View, dropout: Dropout = NO_DROPOUT) -> Tensor:
        shown = view.data * view.visible
        if view.noise is None:
            unknown = torch.zeros_like(shown)
            features, guide = torch.cat([shown, *[unknown] * (GUESSES[self.axes] + 1)], 1), torch.cat([view.visible, unknown], 1)
            return self._run(features, guide, dropout)[:, :1]
        level, guesses, peak = (part * view.visible for part in view.noise)
        first, others = guesses[:, :1], guesses[:, 1:]
        outputs = self._run(torch.cat([shown, first, peak, others], 1), torch.cat([view.visible, level.sqrt()], 1), dropout)
        predicted, correction, shares = outputs.split([1, 1, others.shape[1]], 1)
        removed = first + correction + (shares * (others - first)).sum(1, keepdim=True)
        # What is removed scales with the noise level, so clean data stays as it is whatever the weights are.
        return torch.lerp(predicted, shown - level * removed, view.visible)

    def _run(self, features: Tensor, guide: Tensor, dropout: Dropout) -> Tensor:
        with mixed_precision(features.device):
            outputs = unfolded(self.head(self.decoded(features, guide, dropout)))
        return box_of(outputs, map(slice, features.shape[2:])).float()


class CubeNet(CompactNet):
    """The same for slabs. A third axis puts so much evidence nearby that it needs no third level."""

    size, cell, axes = "cube", 4, 3
    widths = 32, 64

    def __init__(self, conv: str) -> None:
        super().__init__(conv)
        self.stages[-1].add_module("deeper", Residual(self.widths[-1], self.axes))
        weight, bias = self.head.parameters()
        # It begins as the local f-k filter, whose guess has the last share.
        with torch.no_grad():
            weight.mul_(0.1)
            bias.view(3, -1).copy_(torch.tensor([[0], [0], [1]]))
