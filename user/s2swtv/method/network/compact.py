"""The default's network: it starts at half resolution, and can be told the noise."""

import torch
from torch import Tensor, nn

from ..hardware import mixed_precision
from ..noise.hints import HINTS
from .layers import ENCODER_CONVS, AddingDecoder, Dropout, Encoder, Fold, Residual, StridedPool, conv3
from .unet import NO_DROPOUT, UNet, View


class CompactNet(UNet):
    size, cell = "compact", 8

    def __init__(self, conv: str) -> None:
        layer, guides = ENCODER_CONVS[conv], (8, 8)
        stem = Encoder([Fold(), layer(4 * (HINTS + 2), 32, guides), Residual(32)])
        stages = [
            Encoder([StridedPool(inputs, width), layer(width, width, guides), Residual(width)])
            for inputs, width in ((32, 64), (64, 96))
        ]
        decoders: list[nn.Module] = [AddingDecoder(96, 64, pairs=2), AddingDecoder(64, 32, pairs=1)]
        super().__init__(conv, stem, stages, decoders, nn.Sequential(conv3(32, 4 * (HINTS + 1)), nn.PixelShuffle(2)))

    def forward(self, view: View, dropout: Dropout = NO_DROPOUT) -> Tensor:
        shown = view.data * view.visible
        if view.noise is None:
            unknown = torch.zeros_like(shown)
            features, guide = torch.cat([shown, *[unknown] * (HINTS + 1)], 1), torch.cat([view.visible, unknown], 1)
            return self._run(features, guide, dropout)[:, :1]
        level, hints, peak = (part * view.visible for part in view.noise)
        first, others = hints[:, :1], hints[:, 1:]
        outputs = self._run(torch.cat([shown, first, peak, others], 1), torch.cat([view.visible, level.sqrt()], 1), dropout)
        predicted, correction, shares = outputs.split([1, 1, HINTS - 1], 1)
        removed = first + correction + (shares * (others - first)).sum(1, keepdim=True)
        # What is removed scales with the noise level, so clean data stays as it is whatever the weights are.
        return torch.lerp(predicted, shown - level * removed, view.visible)

    def _run(self, features: Tensor, guide: Tensor, dropout: Dropout) -> Tensor:
        traces, samples = features.shape[2:]
        with mixed_precision(features.device):
            return self.head(self.decoded(features, guide, dropout))[..., :traces, :samples].float()
