"""`probe=y`: weak reflectors are added to a piece of a block, which is denoised again, to see how much of them is kept."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from ..dsp.axes import Array, Flags
from ..dsp.filters import box_mean, running_median
from ..dsp.frames import in_stretches
from ..dsp.resampling import stretched
from ..method.block import Block, Result
from ..method.condition.conditioned import to_unit_size
from ..method.condition.samples import Samples
from ..method.condition.sampling import signal_period
from ..runtime.devices import HOST

FREQUENCIES = 1.0, 0.6, 1.5  # times the signal's own
DIPS = 0.01, 0.05, -0.03, -0.08, 0.07  # in the signal's periods a trace
APART, SHORTEST_PERIOD = 4, 7.0  # periods from one reflector to the next; and samples, so that the highest isn't aliased
# The piece. It is wide enough for every filter, and small enough to add under a third to the time of a survey.
MOST_TRACES, MOST_SAMPLES = {2: 192, 3: 48, 4: 24, 5: 12}, 4096  # by the number of axes; and in time
MOST_SLICES = {2: 1, 3: 16, 4: 12, 5: 8}


class Probe(NamedTuple):
    """In a box of one slice. The arrays are under one gain, so that each time and trace weighs alike."""

    box: tuple[slice, slice]
    added: Array
    lost: Array


class Piece(NamedTuple):
    block: Block  # with the reflectors
    line: tuple[int, ...]  # the place in it of the slice that is measured
    box: tuple[slice, slice]  # of that slice, in the block that it was cut from
    added: Array  # to that slice
    size: Array  # the local rms there


def _around(place: int, length: int, most: int) -> slice:
    return slice(start := min(max(place - most // 2, 0), max(length - most, 0)), min(start + most, length))


def _middle_of(live: Flags) -> int:
    return int(np.searchsorted(below := live.sum(1).cumsum(), below[-1] / 2))


def _reflectors(shape: tuple[int, ...], period: float) -> Array:
    """Plane ones, with a peak of 1. They dip along the traces, and by a third as much along every other axis."""
    *outer, traces, time = np.ogrid[tuple(map(slice, shape))]
    across = traces - shape[-2] / 2 + sum((axis - axis.mean()) / 3 for axis in outer)
    waves, count = np.zeros(shape, np.float32), max(round(shape[-1] / (APART * period)), 1)
    for number, frequency, dip in zip(range(count), itertools.cycle(FREQUENCIES), itertools.cycle(DIPS)):
        middle, reach = (number + 0.5) * shape[-1] / count, period * (3 + abs(dip) * abs(across).max())
        near = np.s_[..., max(int(middle - reach), 0) : int(middle + reach) + 1]
        phase = (np.pi * frequency * ((time[near] - middle) / period - dip * across)) ** 2
        waves[near] += (-1) ** number * (1 - 2 * phase) * np.exp(-phase)
    return waves


def _local_size(data: torch.Tensor, live: torch.Tensor, period: float) -> Array:
    """The rms of the usual trace, from its mean size. So noisy traces and ground roll get no louder reflector than the rest."""
    length = round(period)
    total, count = (box_mean(in_stretches(each, length).sum(2), 2, 1) for each in (data.abs(), live))
    size = box_mean(running_median(total / count, 8, 0).nan_to_num(0), 4, 0) * (np.pi / 2) ** 0.5
    return stretched(size, length * size.shape[1])[:, : data.shape[1]].numpy()


def piece_of(block: Block, samples: Samples, line: int) -> Piece | None:
    """Around one of the block's slices, by its number among them. None if too little of that has data."""
    shape, axes = block.values.shape, block.values.ndim
    place = tuple(map(int, np.unravel_index(line, shape[:-2])))
    across = _around(_middle_of(samples.live[place]), shape[-2], MOST_TRACES[axes])
    box = across, _around(_middle_of(samples.live[place].T), shape[-1], MOST_SAMPLES)
    outer = tuple(_around(at, length, MOST_SLICES[axes]) for at, length in zip(place, shape, strict=False))
    if not (own := samples.line(line).within(box)).is_learnable:
        return None
    scaled, part = to_unit_size(own, HOST), block.within((*outer, *box))
    period = min(max(signal_period(scaled.data, scaled.live), SHORTEST_PERIOD), max(own.live.shape[1] / APART, SHORTEST_PERIOD))
    size, samples = scaled.unit * _local_size(scaled.data, scaled.live, period).astype(float), samples.within((*outer, *box))
    added = (size * _reflectors(part.values.shape, period) * samples.live).astype(part.values.dtype)
    values, place = part.values + added, tuple(at - span.start for at, span in zip(place, outer, strict=True))
    probed = part._replace(values=values, samples=replace(samples, recorded=values), wants_error=False)
    return Piece(probed, place, box, added[place], size)


def measured(piece: Piece, result: Result, removed: Array) -> Array:
    """What went of the reflectors. `removed` is what went without them, in the piece's box."""
    assert piece.block.samples
    is_live = piece.block.samples.live[piece.line]
    return np.subtract(piece.block.values[piece.line], result.clean[piece.line] + removed, out=0 * piece.added, where=is_live)
