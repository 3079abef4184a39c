"""The U-Net with a mask-guided encoder and a dropout decoder, in the paper's size and a compact one."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .hardware import mixed_precision
from .layers import (
    ENCODER_CONVS,
    AddingDecoder,
    Dropout,
    Encoder,
    Fold,
    JoiningDecoder,
    MaxPool,
    Residual,
    StridedPool,
    conv3,
)

NO_DROPOUT = Dropout(0, None)


class NoiseView(NamedTuple):
    level: Tensor  # the deviation at each sample
    hint: Tensor  # what a Wiener filter in time takes for noise, in units of `level`
    colour: Tensor  # peak over mean amplitude of the spectrum: 1 for white noise


class View(NamedTuple):
    """What the network is shown. Each field is (batch, 1, traces, time)."""

    data: Tensor
    visible: Tensor  # 1 where a sample is shown, 0 where it is hidden
    noise: NoiseView | None = None  # unknown in the masked stage


class UNet(nn.Module):
    """Maps a `View` to an estimate of the clean data."""

    def __init__(self, size: str, conv: str) -> None:
        super().__init__()
        self.size, self.conv = size, conv
        build = _paper_parts if size == "paper" else _compact_parts
        self.stem, stages, decoders, self.head = build(ENCODER_CONVS[conv])
        self.stages, self.decoders = nn.ModuleList(stages), nn.ModuleList(decoders)
        self.cell = 32 if size == "paper" else 8

    def forward(self, view: View, dropout: Dropout = NO_DROPOUT) -> Tensor:
        shown = view.data * view.visible
        if self.size == "paper":
            return torch.sigmoid(self._run(shown, view.visible, dropout))
        if view.noise is None:
            unknown = torch.zeros_like(shown)
            features, guide = torch.cat([shown, unknown, unknown], 1), torch.cat([view.visible, unknown], 1)
            return self._run(features, guide, dropout)[:, :1]
        level, hint = view.noise.level * view.visible, view.noise.hint * view.visible
        features = torch.cat([shown, hint, level * view.noise.colour], 1)
        predicted, correction = self._run(features, torch.cat([view.visible, level.sqrt()], 1), dropout).split(1, 1)
        # What is removed scales with the noise level, so clean data stays as it is whatever the weights are.
        return torch.lerp(predicted, shown - level * (hint + correction), view.visible)

    def _run(self, features: Tensor, guide: Tensor, dropout: Dropout) -> Tensor:
        traces, samples = features.shape[2:]
        padding = (0, -samples % self.cell, 0, -traces % self.cell)
        features, guide = (F.pad(part, padding).contiguous(memory_format=torch.channels_last) for part in (features, guide))
        with mixed_precision(features.device):
            features, guide = self.stem(features, guide)
            skips = []
            for stage in self.stages:
                skips.append(features)
                features, guide = stage(features, guide)
            for decoder in self.decoders:
                features = decoder(features, skips.pop(), dropout)
            if self.size != "paper":
                return self.head(features)[..., :traces, :samples].float()
        # Half precision has too few digits for data that sits on an offset of 0.5.
        return self.head(dropout(features).float())[..., :traces, :samples]


Parts = tuple[Encoder, list[Encoder], list[nn.Module], nn.Module]


def _paper_parts(conv: type[nn.Module]) -> Parts:
    def block(inputs: int = 48) -> nn.Module:
        return conv(inputs, 48, (inputs, 48))

    stages = [Encoder([block(1), block(), MaxPool()])]
    stages += [Encoder([block(), MaxPool()]) for _ in range(3)]
    stages += [Encoder([block(), MaxPool(), block()])]
    widths = [(96, 96, 96), (144, 96, 96), (144, 96, 96), (144, 96, 96), (97, 64, 32)]
    return Encoder([]), stages, [JoiningDecoder(*width) for width in widths], conv3(32, 1)


def _compact_parts(conv: type[nn.Module]) -> Parts:
    guides = (8, 8)
    stem = Encoder([Fold(), conv(12, 32, guides), Residual(32)])
    stages = [
        Encoder([StridedPool(inputs, width), conv(width, width, guides), Residual(width)])
        for inputs, width in ((32, 64), (64, 96))
    ]
    decoders: list[nn.Module] = [AddingDecoder(96, 64, pairs=2), AddingDecoder(64, 32, pairs=1)]
    return stem, stages, decoders, nn.Sequential(conv3(32, 8), nn.PixelShuffle(2))


def build_network(size: str, conv: str, seed: int, device: torch.device) -> UNet:
    """A network with seeded random weights. The caller's random state is left as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = UNet(size, conv)
    return network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
