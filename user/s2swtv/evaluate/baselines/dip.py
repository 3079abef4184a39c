"""DIP: the deep image prior. The knob counts training steps."""

import itertools
from collections.abc import Iterator, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...hardware.devices import mixed_precision
from ...method.noise.model import NoiseModel
from .pauses import training_with_pauses

# Small enough for thousands of steps on a CPU: the channels of the input, of each level and at full resolution, and the levels.
CODE, WIDTH, FINEST, LEVELS = 16, 32, 8, 4
JITTER = 12**0.5 / 30  # the range of the noise added to the input, for its authors' deviation of 1/30


def _block(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2), nn.BatchNorm2d(outputs), nn.LeakyReLU(0.2))


class _Hourglass(nn.Module):
    """A level of DIP's network: down, the deeper levels, and up beside a thin skip."""

    def __init__(self, inputs: int, levels: int) -> None:
        super().__init__()
        deeper = [_Hourglass(WIDTH, levels - 1)] if levels > 1 else []
        self.skip = _block(inputs, 4, 1)
        self.down = nn.Sequential(_block(inputs, WIDTH, stride=2), _block(WIDTH, WIDTH), *deeper)
        self.up = nn.Sequential(nn.BatchNorm2d(WIDTH + 4), _block(WIDTH + 4, WIDTH), _block(WIDTH, WIDTH, 1))

    def forward(self, features: Tensor) -> Tensor:
        below = F.interpolate(self.down(features), features.shape[2:], mode="bilinear")
        return self.up(torch.cat([self.skip(features), below], 1))


def dip(noisy: Tensor, noise: NoiseModel, stops: Sequence[float]) -> Iterator[Tensor]:
    """The deep image prior (Ulyanov et al. 2018): fit a network of a fixed random input, and stop early.

    The output is a running average. Its authors' levels have 128 channels; these are narrower, to suit a CPU.
    """
    traces, samples = noisy.shape
    # Without a smooth last upsampling, it fits heavy noise as fast as the events under it.
    finest = [nn.Conv2d(WIDTH, FINEST, 1), nn.Upsample(scale_factor=2, mode="bilinear"), _block(FINEST, FINEST)]
    network = nn.Sequential(_Hourglass(CODE, LEVELS), *finest, nn.Conv2d(FINEST, 1, 1))
    network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    # Batch normalization needs more than one sample at the coarsest level.
    code = 0.1 * torch.rand(1, *(max(-(-length // 2), 2**LEVELS + 1) for length in noisy.shape), CODE)
    average, steps = torch.zeros_like(noisy), itertools.count(1)

    def loss() -> Tensor:
        with mixed_precision(noisy.device):
            jittered = code + JITTER * (torch.rand_like(code) - 0.5)
            output = network(jittered.permute(0, 3, 1, 2))[0, 0, :traces, :samples].float()
        average.lerp_(output.detach(), min(10 / next(steps), 1))  # over about the last tenth of the steps
        return F.mse_loss(output, noisy)

    for _ in training_with_pauses(network, loss, 0.01, stops):
        yield average.clone()
