"""DDAE and PATCHUNET, which squeeze patches through a narrow network. Each knob counts training steps."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...method.learning.loop import Adam, one_cycle
from ...method.noise.model import NoiseModel
from ...method.noise.spectrum import draw
from ...pretrain.synthetic import section
from .patches import averaged, patch_places
from .pauses import training_with_pauses

PATCH, BATCH = (24, 24), 64
DDAE_SECTIONS, DDAE_STEPS = 40, 600


def _dense(*widths: int) -> list[nn.Module]:
    return [nn.Sequential(nn.Linear(*pair), nn.ELU()) for pair in itertools.pairwise(widths)]


def _fitted_to_patches(
    network: nn.Module, noisy: Tensor, misfit: Callable[[Tensor, Tensor], Tensor], rate: float, stops: Sequence[float]
) -> Iterator[Tensor]:
    everywhere, sparse = (patch_places(noisy.shape, PATCH, (stride, stride)).flatten(1) for stride in (1, 3))

    def loss() -> Tensor:
        batch = noisy.take(everywhere[torch.randint(len(everywhere), (BATCH,))])
        return misfit(network(batch), batch)

    for _ in training_with_pauses(network, loss, rate, stops):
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
    added = level * draw(noise.spectrum, (DDAE_SECTIONS, *shape), torch.default_generator).flatten(1)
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
