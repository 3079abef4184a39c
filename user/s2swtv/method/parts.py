"""Taking steps on the parts of a block, which overlap and are faded into each other. That bounds the memory.

The block stays on the host. A part goes to the network's device, but for its `gaps`, which mostly decide what is done.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ..dsp.tiling import Tile, Tiling
from ..runtime.devices import HOST, moved
from ..runtime.parallel import side_by_side
from .block import Report
from .estimate.budget import may_train
from .noise.model import NoiseModel
from .noise.spectrum import in_slice
from .state import State, Step, run

OVERLAP = 12, 24  # traces, samples: with these a seam is under 5% of the error, which a test holds
PARTS_AT_ONCE = 2  # each takes about 0.5 GB, so further cores work inside them
FEWEST_SAMPLES = 256  # two of the shortest windows of the noise estimator; a part with fewer is left to those beside it


def _parts(state: State) -> list[tuple[int, Tile]]:
    """Numbered, and the fullest first. Along axes that the network lacks, they are one line thick."""
    shape, axes = state.data.shape, state.network.axes
    longest = *[1] * (len(shape) - axes), *shape[-axes:-2], *(state.recipe.part or shape[-2:])
    tiles = Tiling.of(state.data.shape, longest, (*[0] * (len(shape) - 2), *OVERLAP))
    sizes = [int(tile.of(state.live).count_nonzero()) for tile in tiles]
    ranked = sorted(enumerate(tiles), key=lambda part: -sizes[part[0]])
    return [(number, tile) for number, tile in ranked if sizes[number] >= min(FEWEST_SAMPLES, max(sizes))]


def _taken(steps: Sequence[Step], state: State, report: Report, part: tuple[int, Tile]) -> State:
    (number, tile), axes = part, state.network.axes

    def cut(values: Tensor) -> Tensor:
        return tile.of(values).flatten(0, -axes).contiguous()

    corner = [axis._replace(origin=axis.at(place.start)) for axis, place in zip(state.context.axes, tile.place, strict=True)]
    context = replace(state.context, axes=tuple(corner[-axes:]), place=(*state.context.place, number), report=report)
    fields = [cut(each) if each.ndim else each for each in (state.data, state.live, state.intact, state.trace_level)]
    shot = state.shot and state.shot.within(tile.place)
    data, live, intact, trace_level, *coda = moved([*fields, *([shot.coda] if shot else [])], state.network.device)
    begun = State.begin(context, state.network, data, live, cut(state.gaps))
    return run(steps, replace(begun, intact=intact, trace_level=trace_level, shot=shot and shot._replace(coda=coda[0])))


def in_parts(steps: Sequence[Step], state: State) -> State:
    """Unless the weights are adapted already, the fullest part trains for all others."""
    context, parts, learnt = state.context, _parts(state), state

    def tell_of_first(share: float) -> None:
        context.report(share / len(parts))

    first = []
    if len(parts) == 1 or (context.adapted_to is None and may_train(state.settings, state.recipe, context.is_random)):
        first = [done := _taken(steps, state, tell_of_first, parts[0])]
        learnt = replace(state, network=done.network, context=replace(context, is_random=False, adapted_to=list(done.signature)))
    others = side_by_side(
        lambda part: _taken(steps, learnt, lambda share: None, part),
        parts[len(first) :],
        parts[0][1].of(state.data),
        PARTS_AT_ONCE,
    )
    removed, level = torch.zeros_like(state.data), torch.zeros_like(state.data)
    tiles, spectra = [tile for _, tile in parts], []
    for count, (tile, done) in enumerate(zip(tiles, itertools.chain(first, others), strict=True), 1):
        share = tile.share(tiles[: count - 1])
        own_removed, own_level, spectrum = moved(
            [done.data - done.estimate, done.noise.level, in_slice(done.noise.spectrum)], HOST
        )
        tile.of(removed).lerp_(own_removed, share)
        tile.of(level).lerp_(own_level, share)
        spectra.append(spectrum)
        state = replace(state, network=done.network, signature=done.signature) if count == 1 else state
        state = replace(state, steps_taken=state.steps_taken + done.steps_taken)
        context.report(count / len(parts))
    noise = NoiseModel.uniform(level, torch.stack(spectra).mean(0))
    return replace(state, estimate=removed.neg_().add_(state.data), noise=noise, trace_level=level.new_ones(()))
