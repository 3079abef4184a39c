"""The U-Net with a mask-guided encoder and a dropout decoder, and what it is shown."""

from typing import ClassVar, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .layers import Dropout, Encoder

NO_DROPOUT = Dropout(0, None)


class NoiseView(NamedTuple):
    level: Tensor  # the deviation at each sample
    guesses: Tensor  # a channel for each guess at the noise, in units of `level`
    peak: Tensor  # the noise's amplitude at its strongest frequency; `level` if it is white

    @classmethod
    def of(cls, level: Tensor, guesses_and_peak: Tensor) -> "NoiseView":
        return cls(level, guesses_and_peak[:, :-1], guesses_and_peak[:, -1:])


class View(NamedTuple):
    """What the network is shown. Each field is (batch, channels, traces, time), with slices before traces in a slab."""

    data: Tensor
    visible: Tensor  # 1 where a sample is shown, 0 where it is hidden
    noise: NoiseView | None = None  # unknown in the masked stage


class UNet(nn.Module):
    """Maps a `View` to an estimate of the clean data. Each size says what goes in, and what comes out."""

    size: ClassVar[str]
    axes: ClassVar[int] = 2
    cell: ClassVar[int]  # the coarsest level's sample, in samples of the data

    def __init__(self, conv: str, stem: Encoder, stages: list[Encoder], decoders: list[nn.Module], head: nn.Module) -> None:
        super().__init__()
        self.conv, self.stem, self.head = conv, stem, head
        self.stages, self.decoders = nn.ModuleList(stages), nn.ModuleList(decoders)

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def trainable(self, with_encoder: bool) -> list[nn.Parameter]:
        """From now on, only these get gradients."""
        self.stem.requires_grad_(with_encoder)
        self.stages.requires_grad_(with_encoder)
        return [weight for weight in self.parameters() if weight.requires_grad]

    def decoded(self, features: Tensor, guide: Tensor, dropout: Dropout) -> Tensor:
        """What the head takes, padded to whole cells."""
        padding = [each for length in reversed(features.shape[2:]) for each in (0, -length % self.cell)]
        if self.axes == 3:
            # In bfloat16, oneDNN's gradient of a kernel is garbage where the features are two deep (torch 2.13).
            padding[-1] = max(padding[-1], 3 * self.cell - features.shape[2])
        features, guide = self.stem(F.pad(features, padding), F.pad(guide, padding))
        skips = []
        for stage in self.stages:
            skips.append(features)
            features, guide = stage(features, guide)
        for decoder in self.decoders:
            features = decoder(features, skips.pop(), dropout)
        return features
