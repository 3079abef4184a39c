"""`preview=y`: the report on a small part of the data, and the time that all of it would take."""

import itertools
import math
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..dsp.axes import Flags
from ..io.axes import axes_of
from ..io.sources import Section
from ..runtime.messages import DataWarning, InputError, counted
from ..runtime.parameters import Job, Settings
from ..runtime.progress import Progress, clock
from ..survey.diagnostics import Part
from ..survey.plan import times_denoised
from ..survey.run import Extent, Run
from ..survey.scope import Scope
from ..survey.slices import Slice, slices_of
from .report import Report

# The small part of a data set that a preview takes: a few neighbouring slices along each outer axis, cut down.

SLICES = 16  # along an axis of the part: one frame of the f-k filters across slices
MOST_SLICES = 64  # over all axes, since each is held whole until the part is chosen
SAMPLES = 400_000  # in the part: seconds of work. Its traces are whole if enough of them fit
FEWEST_TRACES = 48  # the width of the widest f-k window of preset=fast
SKIPPED_SAMPLES = 100_000_000  # at most, on the way to the middle, since a pipe can't seek: 400 MB, or a few seconds of reading
AS_FULL = 0.99  # of the fullest, so that a few dead traces don't draw the part away from the middle
OTHER_STRENGTHS = 0.7, 1.4  # times the one that is given: half and twice the power
FULL_ENOUGH = 0.5  # of the samples are live: most of what the report shows is then data


def _live(given: Slice, scope: Scope) -> Flags:
    """Where noise may be removed: not NaN or Inf, nor in a run of one value, as in dead traces, mutes and fill values.

    It is one sample shorter than the slice.
    """
    is_open = np.isfinite(given.section)
    for weights in (scope.in_zone(given.starts, given.section.shape[1]), given.mask):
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


def _fullest_slices(
    scope: Scope, slices: Iterable[Slice], outer: tuple[int, ...], affordable: int
) -> tuple[int, dict[int, Slice]]:
    """Where the fullest run up to the first cube's middle begins, and its part. If that is poor, the search goes on."""
    count, per_cube = _sizes(outer)[-1], outer[-1]
    middle = min((per_cube - count) // 2, affordable)
    run, sizes = deque[Slice](maxlen=count), deque[int](maxlen=count)
    best, held, wanted, most, is_settled = 0, dict[int, Slice](), set[int](), 0, False
    for number, given in enumerate(slices):
        if number in wanted:
            held[number] = given
        if not is_settled:
            run.append(given)
            sizes.append(int(np.count_nonzero(_live(given, scope))))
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

    def __init__(self, scope: Scope, slices: Iterable[Slice], chosen: int | None = None) -> None:
        self._source, header = scope.source, scope.source.header
        outer = header.shape[:-2] or (1,)
        if chosen is None:
            first, held = _fullest_slices(scope, slices, outer, SKIPPED_SAMPLES // (header.traces * header.samples))
        else:
            wanted = _box(first := _around(chosen, outer), outer)
            held = {number: each for number, each in enumerate(itertools.islice(slices, wanted.max() + 1)) if number in wanted}
        has_data = np.zeros((max((len(each.section) for each in held.values()), default=0), header.samples), np.uint8)
        for given in held.values():  # in how many slices
            live = _live(given, scope)[:, : header.samples - 1]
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

    def offsets(self, index: int) -> NDArray[np.float64] | None:
        return None if (own := self._source.offsets(self.part.slices[index])) is None else own[self._traces[index]]


def _cut(given: Slice, box: tuple[slice, slice], step: float) -> Slice:
    mask, interference = (None if each is None else each[box].copy() for each in (given.mask, given.interference))
    places = None if given.places is None else given.places[box[0]]
    starts = given.starts if len(given.starts) == 1 else given.starts[box[0]]
    section = given.section[box].copy()
    return Slice(section, starts + step * box[1].start, slice(0, section.shape[1]), mask, given.record, places, interference)


# `preview=y`: the report on a small part of the data, and the time that all of it would take.


def _described(excerpt: Excerpt, share: float) -> str:
    first, last, count = excerpt.part.slices[0], excerpt.part.slices[-1], len(excerpt.part.slices)
    slices = f"slices {first + 1}-{last + 1}" if last - first < count else f"{count} of slices {first + 1}-{last + 1}"
    return f"{slices}, {100 * share:.2g}% of the data" if share < 1 else "all of the data"


def preview(scope: Scope, settings: Settings, picture: Path, parameters: Sequence[str], chosen: Sequence[int]) -> str:
    """Draws the report, and returns the projection. The part lies around the first of the `chosen` slices, if there are any."""
    excerpt = Excerpt(scope, slices_of(scope, settings), chosen[0] if chosen else None)
    header, part = excerpt.header, excerpt.part
    if beyond := len({*chosen} - {*part.slices}):
        said = f"preview=y takes the part around the first of qcslices=, and leaves out {counted(beyond, 'slice')} beyond it"
        warnings.warn(said, DataWarning, stacklevel=2)
    shown = [index for index, number in enumerate(part.slices) if number in chosen]
    report, is_steady = Report(picture, excerpt, parameters, shown), settings.refine and not settings.strengths
    others = [round(factor * settings.strength, 3) for factor in OTHER_STRENGTHS if is_steady and settings.strength]
    extent = Extent(header.shape, (*axes_of(header)[:-1], scope.time._replace(origin=excerpt.given[0].start)), part)
    silent, dims = Progress("", header.slices, settings.later_cost, verb=False, bar=False), 2
    with ExitStack() as cleanup, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no slice could be trained on")  # the user asked for no weights
        weights = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "weights.npz")
        job, began = Job(save=str(weights)), time.monotonic()
        run = Run(scope, settings, job, silent, cleanup, advises=True, extent=extent, probed=shown)
        for index, (finished, axis) in enumerate(run.denoise(excerpt.given)):
            report.add(finished, axis)
            dims = max(dims, finished.dims)
            if others:
                report.compare(settings.strength, index, finished)
        again = once = time.monotonic() - began
        warnings.simplefilter("ignore", DataWarning)
        # These are timed as the later work of a survey is done: with the training behind it.
        adapted = replace(settings, load=str(weights), niter=None)
        for strength in (others or [settings.strength] * (scope.source.header.slices > header.slices)) * weights.exists():
            with suppress(InputError):  # if only lone slices trained, dims= may refuse their weights
                later, began = (
                    Run(scope, replace(adapted, strength=strength), Job(), silent, cleanup, extent=extent),
                    time.monotonic(),
                )
                for index, (finished, _) in enumerate(later.denoise(excerpt.given)):
                    if others:
                        report.compare(strength, index, finished)
                    again = time.monotonic() - began if scope.source.header.slices > header.slices else once
    share = sum(given.section.size for given in excerpt.given) / math.prod(scope.shape)
    seconds = once + again * max(times_denoised(scope.shape[-dims:]) / share - 1, 0)
    projection = (
        f"preview of {_described(excerpt, share)}, in {dims}-D: the whole run would take about {clock(math.ceil(seconds))} here"
    )
    report.save([projection, *run.advice])
    return projection
