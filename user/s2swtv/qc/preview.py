"""`preview=y`: the report on a small part of the data, and the time that all of it would take."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..formats.header import Header
from ..formats.streams import Section, Source
from ..messages.errors import InputError
from ..messages.progress import clock
from ..survey.blocks import OVERLAP, THICKEST
from ..survey.run import Survey
from .plots import axis_values
from .report import Report

SLICES, SAMPLES = 16, 400_000  # in the part. Its traces are whole, unless that leaves too few
FEWEST_TRACES = 48
SKIPPED_SAMPLES = 100_000_000  # at most, on the way to the middle, since a pipe can't seek


def _first_slices(noisy: Source) -> tuple[int, list[Section]]:
    """The number of the first, and a run from the middle of the first cube. Dead lines before it are passed over."""
    header = noisy.header
    count = min(SLICES, header.slices_per_cube)
    skipped = min((header.slices_per_cube - count) // 2, SKIPPED_SAMPLES // (header.traces * header.samples))
    numbered = itertools.dropwhile(lambda pair: not np.ptp(pair[1]), itertools.islice(enumerate(noisy.slices()), skipped, None))
    if not (run := list(itertools.islice(numbered, count))):
        raise InputError(f"preview=y found no data from slice {skipped + 1} on")
    return run[0][0], [section for _, section in run]


def _fullest(counts: np.ndarray, length: int) -> slice:
    """The run of this length with the largest sum, and of equal ones the most central."""
    sums = np.convolve(counts, np.ones(length), "valid")
    best = np.flatnonzero(sums >= 0.99 * sums.max())
    return slice(start := int(best[len(best) // 2]), start + length)


def _part(noisy: Source) -> tuple[int, list[Section], Header]:
    header, (first, sections) = noisy.header, _first_slices(noisy)
    widest = max(sections, key=len)[:, : header.samples]
    width = min(max(SAMPLES // (len(sections) * header.samples), FEWEST_TRACES), len(widest))
    has_data = np.diff(widest, append=widest[:, -1:]) != 0
    traces = _fullest(has_data.sum(1), width)
    times = _fullest(has_data[traces].sum(0), min(SAMPLES // (len(sections) * width), header.samples))
    origins = {1: times.start, header.trace_axis: traces.start, header.slice_axis: first % header.slices_per_cube}
    sizes = {1: times.stop - times.start, header.trace_axis: width, header.slice_axis: len(sections)}
    keys = header.keys | {f"o{axis}": str(axis_values(header, axis, start + 1)[-1]) for axis, start in origins.items()}
    shape = tuple(sizes.get(axis, 1) for axis in range(1, header.slice_axis + 1))
    # A narrower gather gives its last traces.
    parts = [section[min(traces.start, max(len(section) - width, 0)) :][:width, times].copy() for section in sections]
    return first, parts, replace(header, keys=keys, sizes=shape)


def preview(noisy: Source, picture: Path, survey_of: Callable[[tuple[int, int, int], int], Survey]) -> str:
    """Draws the report, and returns the projection. `survey_of` takes a shape, and the slices in each cube."""
    whole, (first, sections, header) = noisy.header, _part(noisy)
    report, count = Report(picture, header, first), len(sections)
    share = sum(section.size for section in sections) / (whole.slices * whole.traces * whole.samples)
    # A second, separate copy is timed as the later work of a survey is done: with the training behind it.
    copies = 2 if whole.slices > count else 1
    survey = survey_of((copies * count, header.traces, header.samples), count)
    results, began = survey.denoise(sections * copies), time.monotonic()

    for finished in itertools.islice(results, count):
        report.add(finished.waves, finished.removed)
    once, advice, is_in_slabs = time.monotonic() - began, survey.advice, survey.has_slabs
    is_repeated = sum(1 for _ in results) > 0
    again = time.monotonic() - began - once if is_repeated else once
    overlap = THICKEST / (THICKEST - OVERLAP) if is_in_slabs and whole.slices_per_cube > THICKEST else 1
    seconds = once + again * max(overlap / share - 1, 0)
    part = f"slices {first + 1}-{first + count}, {100 * share:.2g}% of the data" if share < 1 else "all of the data"
    projection = (
        f"preview of {part}, in {3 if is_in_slabs else 2}-D: the whole run would take about {clock(math.ceil(seconds))} here"
    )
    report.save([projection, *advice])
    return projection
