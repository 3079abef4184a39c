"""What a method is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

from ..dsp.axes import Array, Axis, Flags
from ..runtime.parameters import Settings
from .condition.samples import Samples
from .weights import Weights

Report = Callable[[float], None]  # is told the share of the work that is done


class Block(NamedTuple):
    """Traces that are denoised together. A slice has one lateral axis, a slab two, and gathers up to four."""

    values: Array  # (*lateral, time), as they were read
    first: int  # the number of its first slice in the data set, from 0. With the seed, it fixes every random number
    axes: tuple[Axis, ...]  # one for each of `values`
    noise_only: Array | None = None  # (..., traces, time) of any size, at the sampling and scale of `values`
    wants_error: bool = False
    samples: Samples | None = None  # if it was cut from larger slices, whose mutes and fill values it can't tell by itself
    starts: Array | None = None  # (*lateral, 1): the time of each trace's first sample, if the settings go by time
    places: Array | None = None  # (*lateral), for `reject=`: each trace's offset over the sample interval
    interference: Array | None = None  # as `values`: what each slice doesn't share with those beside it

    def within(self, box: tuple[slice, ...]) -> "Block":
        """With its whole record of noise, and its samples unclassified."""

        def cut(values: Array | None, axes: int) -> Array | None:
            return None if values is None else values[box[:axes]]

        axes = tuple(axis._replace(origin=axis.at(span.start)) for axis, span in zip(self.axes[-len(box) :], box, strict=True))
        starts = None if self.starts is None else self.starts[box[:-1]] + self.axes[-1].step * box[-1].start
        places, interference = cut(self.places, -1), cut(self.interference, len(box))
        return Block(self.values[box], self.first, axes, self.noise_only, self.wants_error, None, starts, places, interference)


class Start(NamedTuple):
    """What the network begins from."""

    weights: Weights | None  # None for random ones
    is_adapted: bool = False  # to data like the block's

    @property
    def signature(self) -> list[float] | None:
        """That of the data which the weights are adapted to."""
        return self.weights.signature if self.weights and self.is_adapted else None

    @property
    def decimation(self) -> float | None:
        """And theirs."""
        return self.weights.decimation if self.weights and self.is_adapted else None


class Leak(NamedTuple):
    """The place in one slice where what was removed looks most like signal."""

    size: float  # the share of the slice's removed energy that looks so
    slice: int  # in the data set, from 0
    traces: tuple[int, int]  # the first and last, from 0
    times: tuple[float, float]  # on the time axis
    is_pattern: bool  # it went with what `remove=` names


class Result(NamedTuple):
    clean: Array
    weights: Weights | None = None
    steps: int | None = None  # of training; None if nothing was computed
    leaks: tuple[Leak, ...] = ()
    error: Array | None = None  # the standard error of each sample, if the block wants it
    replaced: Flags | None = None  # (*lateral): traces that were filled, or whose output is mostly their neighbours'
    doubts_sample: bool = False  # its record of noise seems to hold signal, and counted for little or nothing


Method = Callable[[Block, Settings, Start, Report], Result]
