"""The U-Nets, with a mask-guided encoder and a dropout decoder, and what they are shown.

Beside the data, the default's networks get the noise's level, and guesses from plain filters that say what the noise looks like.
"""

import itertools
from typing import ClassVar, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...dsp.axes import Shape
from ...dsp.filters import filter_time, noise_share
from ...dsp.frames import box_of
from ...dsp.spectra import TINY, around, filter_locally, thinned
from ...runtime.batches import batched, in_mixed_precision
from ...runtime.devices import mixed_precision
from ..noise.model import NoiseModel, zones_of
from ..noise.spectrum import in_time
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
    unfolded,
)

NO_DROPOUT = Dropout()

# The shipped networks were trained on guesses that were made with these.
GUESS_WINDOWS: dict[int, list[Shape]] = {2: [(16, 32), (48, 48)], 3: [(16, 16, 16)]}  # by the number of axes
GUESSES = {axes: 1 + len(windows) for axes, windows in GUESS_WINDOWS.items()}
LARGEST_GUESS = 6.0  # deviations
GUESS_CAUTION = 1.4  # on the noise's power; the filter alone did best with it on generated sections

GUIDES = 8  # channels of the compact networks; fixed by the released weights

SYMMETRIES = 8  # of seismic data: two each for the traces, the sign and time


def _by_frequency(spectrum: Tensor, level: Tensor, data: Tensor) -> Tensor:
    typical = level.square().mean().sqrt() + TINY
    filtered = filter_time(data, noise_share(data.flatten(0, -2), in_time(spectrum) * typical**2))
    # Where the noise is weaker than is typical, the filter would mostly take signal.
    return filtered * level / torch.maximum(level, typical) ** 2


def noise_in_windows(data: Tensor, noise: NoiseModel, side: Shape) -> Tensor:
    """What a local f-k filter takes out: all of a cell that reads about as noise would, and less of a stronger one."""

    def noise_shares(power: Tensor, expected: Tensor) -> Tensor:
        excess = power.div_(expected.add_(TINY**2)).clamp_max_(1e6)
        signal = around(excess.sqrt(), len(side)).pow_(2).mul_(0.6).add_(excess, alpha=0.4).sub_(1).relu_()
        return signal.square().div_(signal + 2).add_(1).reciprocal_()

    side = thinned(side, data)
    return filter_locally(noise_shares, side, data, noise.level, GUESS_CAUTION * noise.in_frames(side))


@batched
@torch.no_grad()
def guesses_for(data: Tensor, noise: NoiseModel) -> Tensor:
    """A channel for each guess in units of the level, and then the noise's peak amplitude by frequency."""
    level, zones = noise.level, zones_of(data)
    by_zone = zip(zones, noise.spectra.expand(len(zones), *noise.spectra.shape[1:]), strict=True)
    by_frequency = zones.blend((_by_frequency(spectrum, zone.of(level), zone.of(data)) for zone, spectrum in by_zone), data)
    local = (noise_in_windows(data, noise, side) / (level + TINY) for side in GUESS_WINDOWS[data.ndim])
    peak = noise.locally(torch.stack([in_time(each).max() for each in noise.spectra]), data.shape).sqrt()
    return torch.stack([by_frequency, *(each.clamp(-LARGEST_GUESS, LARGEST_GUESS) for each in local), level * peak])


class NoiseView(NamedTuple):
    level: Tensor  # the deviation at each sample
    guesses: Tensor  # a channel for each guess at the noise, in units of `level`
    peak: Tensor  # the noise's amplitude at its strongest frequency; `level` if it is white

    @classmethod
    def of(cls, level: Tensor, guesses_and_peak: Tensor) -> "NoiseView":
        return cls(level, guesses_and_peak[:, :-1], guesses_and_peak[:, -1:])


class NetworkView(NamedTuple):
    """What the network is shown. Each field is (batch, channels, traces, time), with slices before traces in a slab."""

    data: Tensor
    visible: Tensor  # 1 where a sample is shown, 0 where it is hidden
    noise: NoiseView | None = None  # unknown in the masked stage


class UNet(nn.Module):
    """Maps a `NetworkView` to an estimate of the clean data. Each size says what goes in, and what comes out."""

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


class CompactNet(UNet):
    """The default's network for slices. It starts at half resolution, and can be told the noise."""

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

    def forward(self, view: NetworkView, dropout: Dropout = NO_DROPOUT) -> Tensor:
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
        def run(features: Tensor, guide: Tensor) -> Tensor:
            return unfolded(self.head(self.decoded(features, guide, dropout)))

        return box_of(in_mixed_precision(run, features, guide), map(slice, features.shape[2:])).float()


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


class PaperNet(UNet):
    """The paper's network. The widths are those of the authors' demo."""

    size, cell = "paper", 32

    def __init__(self, conv: str) -> None:
        def block(inputs: int = 48) -> nn.Module:
            return ENCODER_CONVS[conv](inputs, 48, (inputs, 48))

        stages = [Encoder([block(1), block(), MaxPool()])]
        stages += [Encoder([block(), MaxPool()]) for _ in range(3)]
        stages += [Encoder([block(), MaxPool(), block()])]
        widths = [(96, 96, 96), (144, 96, 96), (144, 96, 96), (144, 96, 96), (97, 64, 32)]
        super().__init__(conv, Encoder([]), stages, [JoiningDecoder(*width) for width in widths], conv3(32, 1))

    def forward(self, view: NetworkView, dropout: Dropout = NO_DROPOUT) -> Tensor:
        traces, samples = view.data.shape[2:]
        with mixed_precision(view.data.device):
            features = self.decoded(view.data * view.visible, view.visible, dropout)
        # Half precision has too few digits for data that sits on an offset of 0.5.
        return torch.sigmoid(self.head(dropout(features).float())[..., :traces, :samples])


@batched
def mirrored(network: UNet, view: NetworkView, dropout: Dropout, mirror: int) -> Tensor:
    """The estimate made through one of eight symmetries: flipped traces, sign and flipped time, and in a slab flipped slices."""
    # In this order any first 2 or 4 of them use each symmetry evenly.
    code = (0, 7, 3, 4, 1, 6, 2, 5)[mirror % 8]
    flips = {-3: view.data.ndim > 4 and code.bit_count() % 2, -2: code & 1, -1: code & 4}
    dims, sign = [dim for dim, is_flipped in flips.items() if is_flipped], -1 if code & 2 else 1
    if code == 0:
        return network(view, dropout)
    noise = view.noise and NoiseView(
        view.noise.level.flip(dims), sign * view.noise.guesses.flip(dims), view.noise.peak.flip(dims)
    )
    return sign * network(NetworkView(sign * view.data.flip(dims), view.visible.flip(dims), noise), dropout).flip(dims)
