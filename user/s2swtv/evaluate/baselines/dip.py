"""DIP: the deep image prior. The knob counts training steps."""

from collections.abc import Iterator, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...method.hardware import mixed_precision
from ...method.noise.model import NoiseModel
from .pauses import training_with_pauses


class _Hourglass(nn.Module):
    """A level of DIP's network: down, the deeper levels, and up beside a thin skip."""

    def __init__(self, inputs: int, levels: int, width: int = 32) -> None:
        super().__init__()

        def block(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Module:
            conv = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2)
            return nn.Sequential(conv, nn.BatchNorm2d(outputs), nn.LeakyReLU(0.2))

        self.skip, self.up = block(inputs, 4, 1), block(width + 4, width)
        deeper = [_Hourglass(width, levels - 1)] if levels > 1 else []
        self.down = nn.Sequential(block(inputs, width, stride=2), block(width, width), *deeper)

    def forward(self, features: Tensor) -> Tensor:
        below = F.interpolate(self.down(features), features.shape[2:], mode="bilinear")
        return self.up(torch.cat([self.skip(features), below], 1))


def dip(noisy: Tensor, noise: NoiseModel, stops: Sequence[float]) -> Iterator[Tensor]:
    """The deep image prior (Ulyanov et al. 2018): fit a network of a fixed random input, and stop early.

    The output is a running average. The network works at half resolution, which suits a CPU.
    """
    traces, samples = noisy.shape
    network = nn.Sequential(_Hourglass(16, 3), nn.Conv2d(32, 4, 3, padding=1), nn.PixelShuffle(2))
    network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    code, average = 0.1 * torch.rand(1, max(-(-traces // 2), 9), max(-(-samples // 2), 9), 16), torch.zeros_like(noisy)

    def loss() -> Tensor:
        with mixed_precision(noisy.device):
            output = network((code + torch.rand_like(code) / 10).permute(0, 3, 1, 2))[0, 0, :traces, :samples].float()
        average.lerp_(output.detach(), 0.05)
        return F.mse_loss(output, noisy)

    for _ in training_with_pauses(network, loss, 0.01, stops):
        yield average.clone()
