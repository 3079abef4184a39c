"""The paper's network. The widths are those of the authors' demo."""

import torch
from torch import Tensor, nn

from ....hardware.devices import mixed_precision
from .layers import ENCODER_CONVS, Dropout, Encoder, JoiningDecoder, MaxPool, conv3
from .unet import NO_DROPOUT, UNet, View


class PaperNet(UNet):
    size, cell = "paper", 32

    def __init__(self, conv: str) -> None:
        def block(inputs: int = 48) -> nn.Module:
            return ENCODER_CONVS[conv](inputs, 48, (inputs, 48))

        stages = [Encoder([block(1), block(), MaxPool()])]
        stages += [Encoder([block(), MaxPool()]) for _ in range(3)]
        stages += [Encoder([block(), MaxPool(), block()])]
        widths = [(96, 96, 96), (144, 96, 96), (144, 96, 96), (144, 96, 96), (97, 64, 32)]
        super().__init__(conv, Encoder([]), stages, [JoiningDecoder(*width) for width in widths], conv3(32, 1))

    def forward(self, view: View, dropout: Dropout = NO_DROPOUT) -> Tensor:
        traces, samples = view.data.shape[2:]
        with mixed_precision(view.data.device):
            features = self.decoded(view.data * view.visible, view.visible, dropout)
        # Half precision has too few digits for data that sits on an offset of 0.5.
        return torch.sigmoid(self.head(dropout(features).float())[..., :traces, :samples])
