"""The way into the method for a slab of neighbouring slices. It is denoised in blocks that overlap."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..config.parameters import Settings
from ..dsp.tiles import Tile, tiles_of
from ..hardware.devices import choose_device
from ..hardware.parallel import side_by_side
from .condition.amplitudes import Scaled, centre_and_size, scaled_by
from .condition.samples import Samples, classify_slab
from .condition.slabs import Prepared, prepare_slab
from .estimate.learning.learner import Learner
from .estimate.network.start import network_from, weights_of
from .estimate.network.unet import UNet
from .noise.slabs import estimate_slab_noise
from .pipeline import run_stages
from .repair.suspects import suspect_slices
from .section import Denoised
from .state import Origin
from .weights.archive import Weights

BLOCK, BLOCK_OVERLAP = (160, 320), (12, 24)  # traces, samples
BLOCKS_AT_ONCE = 2  # each takes about 0.5 GB, so further cores work inside them
FEWEST_SAMPLES = 256  # a block with fewer live ones is left to those beside it, or as it is


class _Block(NamedTuple):
    removed: Tensor
    signature: list[float]
    steps: int
    leak: float


def _scaled(slices: list[Samples], device: torch.device) -> tuple[list[Scaled], Tensor, Tensor, list[int]]:
    """The slices in one unit, the slab and its usable samples, of which those are views, and the suspect slices."""
    present = [each for each in slices if not each.is_flat]
    some = [each.values[each.live] for each in present[:: -(-len(present) // 3)]]
    offset, unit = centre_and_size(np.concatenate(some, dtype=np.float64))
    data, usable = torch.empty(2, len(slices), *slices[0].values.shape, device=device)

    def stored(line: int, own: Scaled) -> Scaled:
        return replace(own, data=data[line].copy_(own.data), usable=usable[line].copy_(own.usable))

    scaled = [stored(line, scaled_by(samples, offset, unit, device)) for line, samples in enumerate(slices)]
    suspects = suspect_slices(data, usable)
    list(side_by_side(lambda line: stored(line, scaled[line].without_corrupt_samples()), suspects, device))
    return scaled, data, usable, suspects


def _denoise_block(prepared: Prepared, tile: Tile, learner: Learner, origin: Origin) -> _Block:
    data, live, intact = (tile.of(each).contiguous() for each in (prepared.data, prepared.live, prepared.intact))
    estimate, signature, leak = run_stages(learner, origin, data, live, intact, estimate_slab_noise)
    return _Block(data - estimate, signature, learner.steps_taken, leak)


def denoise_slab(
    slab: NDArray[np.floating],
    settings: Settings,
    start: Weights | None,
    index: int,
    is_later: bool,
    report: Callable[[float], None] = lambda share: None,
) -> Denoised:
    """As `denoise_section`, for (slices, traces, time). The fullest block of a first slab trains for all others."""
    device = choose_device(settings.device)
    scaled, data, usable, suspects = _scaled(classify_slab(slab, settings.fill, settings.fill_value), device)
    prepared = prepare_slab(data.clone(), usable, suspects, settings)
    network = network_from(start, settings, device, axes=3)
    origin = Origin(is_random=start is None, signature=start.signature if is_later and start else None)
    every = tiles_of(prepared.data, (len(slab), *BLOCK), (0, *BLOCK_OVERLAP))
    sizes = [int(tile.of(prepared.live).count_nonzero()) for tile in every]
    ranked = sorted(range(len(every)), key=lambda number: -sizes[number])
    numbers = [number for number in ranked if sizes[number] >= min(FEWEST_SAMPLES, max(sizes))]
    removed, weights, blocks = torch.zeros_like(prepared.data), torch.full_like(prepared.data[:1], 1e-30), []

    def denoised(number: int, own: UNet | None = None, tell: Callable[[float], None] = lambda share: None) -> _Block:
        learner = Learner.seeded(own or copy.deepcopy(network), settings, [index, number], tell)
        return _denoise_block(prepared, every[number], learner, origin)

    def add(number: int, block: _Block) -> None:
        weight = every[number].weight[:1]
        every[number].of(removed).addcmul_(weight, block.removed)
        every[number].of(weights).add_(weight)
        blocks.append(block._replace(removed=torch.empty(0)))
        report(len(blocks) / len(numbers))

    may_train = settings.recipe_for(3).steps or settings.niter or settings.niter2 or origin.is_random
    if origin.signature is None and may_train:
        add(numbers[0], denoised(numbers[0], network, lambda share: report(share / len(numbers))))
        origin = Origin(is_random=False, signature=blocks[0].signature)
    others = numbers[len(blocks) :]
    for number, block in zip(others, side_by_side(denoised, others, device, BLOCKS_AT_ONCE), strict=True):
        add(number, block)
    removed /= weights
    clean = np.empty_like(slab)
    for line, each in enumerate(scaled):
        section = each.restore(prepared.restored(removed, line))
        clean[line] = each.samples.completed(section if settings.repair else each.with_corrupt_samples(section))
    steps, leak = sum(block.steps for block in blocks), float(np.median([block.leak for block in blocks]))
    return Denoised(clean, weights_of(network, blocks[0].signature), steps, leak)
