"""The baselines that train a network: DDAE, DIP and PATCHUNET. Each knob counts training steps."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...method.hardware import mixed_precision
from ...method.noise import NoiseModel
from ...method.training import Adam, one_cycle
from ..synthetic import section
from .patches import averaged, patch_places

PATCH, BATCH = (24, 24), 64
DDAE_SECTIONS, DDAE_STEPS = 40, 600


def _training(network: nn.Module, loss: Callable[[], Tensor], rate: float, stops: Sequence[float]) -> Iterator[None]:
    """Pauses after each of `stops` steps."""
    optimizer = Adam(network.parameters())
    for done, stop in itertools.pairwise([0, *stops]):
        for _ in range(int(stop - done)):
            optimizer.step(loss(), rate)
        yield


def _dense(*widths: int) -> list[nn.Module]:
    return [nn.Sequential(nn.Linear(*pair), nn.ELU()) for pair in itertools.pairwise(widths)]


def _fitted_to_patches(
    network: nn.Module, noisy: Tensor, misfit: Callable[[Tensor, Tensor], Tensor], rate: float, stops: Sequence[float]
) -> Iterator[Tensor]:
    everywhere, sparse = (patch_places(noisy.shape, PATCH, (stride, stride)).flatten(1) for stride in (1, 3))

    def loss() -> Tensor:
        batch = noisy.take(everywhere[torch.randint(len(everywhere), (BATCH,))])
        return misfit(network(batch), batch)

    for _ in _training(network, loss, rate, stops):
        yield averaged(network(noisy.take(sparse)).detach(), sparse, noisy)


def _patch_size(noisy: Tensor) -> int:
    return min(PATCH[0], noisy.shape[0]) * min(PATCH[1], noisy.shape[1])


def ddae(noisy: Tensor, noise: NoiseModel, stops: Sequence[float]) -> Iterator[Tensor]:
    """A deep denoising autoencoder (Saad and Chen 2020), trained on pairs and then tuned on the data.

    Its weights were never published, so the pairs are generated, with this data's noise and dominant frequency.
    The tuning keeps the output near the input, and uncorrelated with what is removed.
    """
    size, level = _patch_size(noisy), noise.level.square().mean().sqrt()
    network = nn.Sequential(*_dense(size, 256, 96, 256), nn.Linear(256, size))
    power = torch.fft.rfft(noisy).abs().square().mean(0)
    peak = min(max(int(power.argmax()) / noisy.shape[1], 0.03), 0.3)
    shape = torch.Size((min(noisy.shape[0], 64), 64))
    clean = torch.stack([torch.from_numpy(section((shape[0], 64), 1000 + seed, peak=peak)) for seed in range(DDAE_SECTIONS)])
    clean = (clean * (1 - level**2).clamp(min=0.05).sqrt()).flatten(1)
    added = level * noise.draw((DDAE_SECTIONS, *shape), torch.default_generator).flatten(1)
    places = patch_places(shape, (PATCH[0], min(PATCH[1], noisy.shape[1])), (1, 1)).flatten(1)

    def drawn(sections: Tensor) -> Tensor:
        return sections[torch.randint(DDAE_SECTIONS, (BATCH, 1)), places[torch.randint(len(places), (BATCH,))]]

    optimizer = Adam(network.parameters())
    for rate in one_cycle(2e-3, DDAE_STEPS):
        target = drawn(clean)
        optimizer.step(F.mse_loss(network(target + drawn(added)), target), rate)

    def misfit(output: Tensor, batch: Tensor) -> Tensor:
        return F.mse_loss(output, batch) + F.cosine_similarity(output.flatten(), (batch - output).flatten(), 0).square()

    yield from _fitted_to_patches(network, noisy, misfit, 1e-3, stops)


class _PatchUnet(nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.down = nn.ModuleList(_dense(size, 80, 40, 20))
        self.up = nn.ModuleList([*_dense(20, 40), *_dense(80, 80), nn.Linear(160, size)])

    def forward(self, features: Tensor) -> Tensor:
        skips = list(itertools.accumulate(self.down, lambda before, layer: layer(before), initial=features))
        features = self.up[0](skips.pop())
        for layer in list(self.up)[1:]:
            features = layer(torch.cat([features, skips.pop()], 1))
        return features


def patchunet(noisy: Tensor, noise: NoiseModel, stops: Sequence[float]) -> Iterator[Tensor]:
    """A narrow, fully connected U-Net that learns to reproduce the data's patches (Saad and Chen 2021)."""
    return _fitted_to_patches(_PatchUnet(_patch_size(noisy)), noisy, F.mse_loss, 1e-3, stops)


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

    for _ in _training(network, loss, 0.01, stops):
        yield average.clone()
