"""The small part of a data set that a preview takes: a few neighbouring slices along each outer axis, cut down."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..controls.feed import Given
from ..dsp.annotations import Flags
from ..formats.sampling import axes_of
from ..formats.streams import Section, Source
from ..messages.errors import InputError
from ..survey.remarks import Part

SLICES = 16  # along an axis of the part: one frame of the f-k filters across slices
MOST_SLICES = 64  # over all axes, since each is held whole until the part is chosen
SAMPLES = 400_000  # in the part, which then takes about 20 s (docs/benchmarks.md). Its traces are whole if enough of them fit
FEWEST_TRACES = 48  # the width of the widest f-k window of preset=fast
SKIPPED_SAMPLES = 100_000_000  # at most, on the way to the middle, since a pipe can't seek: 400 MB, or a few seconds of reading
AS_FULL = 0.99  # of the fullest, so that a few dead traces don't draw the part away from the middle
FULL_ENOUGH = 0.5  # of the samples are live: most of what the report shows is then data


def _live(given: Given) -> Flags:
    """Where noise may be removed: not NaN or Inf, nor in a run of one value, as in dead traces, mutes and fill values.

    It is one sample shorter than the slice.
    """
    is_open = np.isfinite(given.section)
    for weights in (given.zone, given.mask):
        is_open &= weights is None or weights > 0
    return is_open[:, 1:] & is_open[:, :-1] & (given.section[:, 1:] != given.section[:, :-1])


def _sizes(outer: tuple[int, ...]) -> list[int]:
    sizes = [min(size, SLICES) for size in outer]
    while math.prod(sizes) > MOST_SLICES:
        sizes[sizes.index(max(sizes))] -= 1
    return sizes


def _box(first: int, outer: tuple[int, ...]) -> NDArray[np.intp]:
    """The numbers of the slices in the part that begins at `first`, in its shape."""
    corner = map(int, np.unravel_index(first, outer))
    ranges = [np.arange(start, min(start + size, whole)) for start, size, whole in zip(corner, _sizes(outer), outer, strict=True)]
    return np.asarray(np.ravel_multi_index(np.ix_(*ranges), outer))


def _around(chosen: int, outer: tuple[int, ...]) -> int:
    places = zip(np.unravel_index(chosen, outer), _sizes(outer), outer, strict=True)
    return int(np.ravel_multi_index([min(max(int(place) - size // 2, 0), whole - size) for place, size, whole in places], outer))


def _fullest_slices(slices: Iterable[Given], outer: tuple[int, ...], affordable: int) -> tuple[int, dict[int, Given]]:
    """Where the fullest run up to the first cube's middle begins, and its part. If that is poor, the search goes on."""
    count, per_cube = _sizes(outer)[-1], outer[-1]
    middle = min((per_cube - count) // 2, affordable)
    run, sizes = deque[Given](maxlen=count), deque[int](maxlen=count)
    best, held, wanted, most, is_settled = 0, dict[int, Given](), set[int](), 0, False
    for number, given in enumerate(slices):
        if number in wanted:
            held[number] = given
        if not is_settled:
            run.append(given)
            sizes.append(int(np.count_nonzero(_live(given))))
        if not is_settled and number % per_cube >= count - 1:  # the run is within one cube
            first, live = number + 1 - count, sum(sizes)
            if live and (live >= AS_FULL * most if first <= middle else AS_FULL * live > most):
                best, held, wanted, most = first, dict(enumerate(run, first)), {*_box(first, outer).flat}, max(most, live)
            elif most:
                is_full = most >= FULL_ENOUGH * sum(each.section[:, each.span].size for each in run)
                is_settled = first > middle + (0 if is_full else affordable)
        if is_settled and len(held) == len(wanted):
            break
    return best, held


def _fullest(counts: np.ndarray, length: int) -> slice:
    """The run of this length with the largest sum, and of equal ones the most central."""
    sums = np.convolve(counts, np.ones(length), "valid")
    best = np.flatnonzero(sums >= AS_FULL * sums.max())
    return slice(start := int(best[len(best) // 2]), start + length)


class Excerpt:
    """A source that keeps the data set's numbers. It lies around the slice `chosen`, or else where the data are fullest."""

    description = "a part of the data"

    def __init__(self, source: Source, slices: Iterable[Given], chosen: int | None = None) -> None:
        self._source, header = source, source.header
        outer = header.shape[:-2] or (1,)
        if chosen is None:
            first, held = _fullest_slices(slices, outer, SKIPPED_SAMPLES // (header.traces * header.samples))
        else:
            wanted = _box(first := _around(chosen, outer), outer)
            held = {number: each for number, each in enumerate(itertools.islice(slices, wanted.max() + 1)) if number in wanted}
        has_data = np.zeros((max((len(each.section) for each in held.values()), default=0), header.samples), np.uint8)
        for given in held.values():  # in how many slices
            live = _live(given)[:, : header.samples - 1]
            has_data[: len(live), : live.shape[1]] += live
        if not has_data.any():
            raise InputError("preview=y found no data: every trace is constant, NaN or Inf wherever noise may be removed")
        spans = [each.span for each in held.values()]
        start = min(min(span.start for span in spans), header.samples - 1)
        length = min(max(span.stop for span in spans), header.samples) - start
        width = min(max(SAMPLES // (len(held) * length), FEWEST_TRACES), len(has_data))
        traces = _fullest(has_data.sum(1), width)
        times = _fullest(has_data[traces, start : start + length].sum(0), min(SAMPLES // (len(held) * width), length))
        times = slice(start + times.start, start + times.stop)
        self.part = Part([*held], traces.start, times.start)
        # A narrower gather gives its last traces.
        self._traces = [
            slice(left := min(traces.start, max(len(each.section) - width, 0)), left + width) for each in held.values()
        ]
        step = axes_of(header)[-1].step
        self.given = [_cut(each, (own, times), step) for each, own in zip(held.values(), self._traces, strict=True)]
        shape = *_box(first, outer).shape[: len(header.shape) - 2], width, times.stop - times.start
        sizes = dict(zip(header.axis_numbers, shape, strict=True))
        self.header = replace(header, sizes=tuple(sizes.get(axis, 1) for axis in range(1, max(sizes) + 1)))

    def slices(self) -> Iterator[Section]:
        return (given.section for given in self.given)

    def slice_numbers(self, index: int) -> dict[str, float]:
        return self._source.slice_numbers(self.part.slices[index])

    def trace_numbers(self, index: int) -> dict[str, NDArray[np.float64]]:
        return {name: each[self._traces[index]] for name, each in self._source.trace_numbers(self.part.slices[index]).items()}


def _cut(given: Given, box: tuple[slice, slice], step: float) -> Given:
    zone, mask = (
        None if each is None else np.broadcast_to(each, given.section.shape)[box].copy() for each in (given.zone, given.mask)
    )
    section = given.section[box].copy()
    return Given(section, given.start + step * box[1].start, slice(0, section.shape[1]), zone, mask, given.record)
