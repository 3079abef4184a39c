"""Reading SEG-Y and SU as slices."""

import itertools
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...runtime.drafts import Claims, reading
from ...runtime.messages import DataWarning, InputError, counted
from ...runtime.values import check_not_too_large
from .. import words
from ..geometry.key import parse_key
from ..geometry.slices import HeaderAxis
from ..geometry.sorting import find_sorting
from ..header import Header
from ..sources import BY_SAMPLES, Section, Sink
from ..traces.codes import check_not_complex, dead_flags
from ..traces.fields import OFFSET, SAMPLE_COUNT, SU_D2, SU_F2, Numbers
from ..traces.file import TraceFile, Traces, spread_over
from ..traces.layout import check_lengths, find_layout
from ..traces.samples import FORMATS, IBM_FLOAT, IEEE_FLOAT, format_code, true_float_code
from . import corrections
from .axis import su_floats, vertical_axis

_SAMPLES_INSPECTED = 200_000  # for the kind of float: the share of a digit is then known to 0.1%


class SegyInput:
    """`source` is a file's name, or standard input as a stream that can seek.

    `generation` is the format that the run's checkpoint was begun in. With `on_one_axis`, slices that start at different
    times are lined up with each other too, for denoising them together.
    """

    def __init__(
        self,
        source: Path | BinaryIO,
        key: str | None,
        claims: Claims,
        cleanup: ExitStack,
        sample_format: str | None = None,
        *,
        generation: int = BY_SAMPLES,
        on_one_axis: bool = False,
    ) -> None:
        chosen, code = None if key is None else parse_key(key), None if sample_format is None else format_code(sample_format)
        self.is_standard_input = not isinstance(source, Path)
        if isinstance(source, Path):
            if os.path.exists(source) and not source.is_file():
                raise InputError(f"cannot read {source}: it is not a regular file")
            with reading(name := str(source)):
                stream: BinaryIO = cleanup.enter_context(source.open("rb"))
            claims.read(source, f"the input {source}")
        else:
            stream, name = source, "the input"
        self.layout = find_layout(stream, name, code)
        check_not_too_large(self.layout.samples, 1, 1)
        self.file, self._guesses = TraceFile(stream, name, self.layout), list[str]()
        every = Traces(self.file, np.arange(self.layout.traces, dtype=np.int32 if self.layout.traces < 2**31 else np.int64))
        if self.file.varies(SAMPLE_COUNT):
            check_lengths(stream, name, self.layout)
        check_not_complex(every)
        if code is None:
            self._check_floats(every)
        self.sorting, self.is_dead = find_sorting(every, chosen, generation), dead_flags(every)
        if self.sorting.is_guess:
            self._guesses.append(f"the slices are a guess: {self.sorting.description}; if that is wrong, give key=")
        sliced = np.sort(self.sorting.order)
        self._set_aside = int(np.count_nonzero(~self.is_dead) - np.count_nonzero(~self.is_dead[sliced]))
        live = Traces(self.file, sliced if self.is_dead[sliced].all() else sliced[~self.is_dead[sliced]])
        self.axis = vertical_axis(live, generation)
        origins = self.axis.origins[live.numbers]
        self._origin, self.origin_range = float(origins[0]), (float(origins.min()), float(origins.max()))
        self._exponents = corrections.exponents_of(live, self.sorting)
        self.header = self._header(live)
        self.file.forget_columns()
        self._alignment = None
        if self.origin_range[0] < self.origin_range[1]:
            sections, delays = map(self._read, range(self.sorting.slices)), self.axis.origins / self.axis.step
            on_one_axis &= generation >= BY_SAMPLES
            self._alignment = corrections.alignment_of(self.file, self.sorting, sections, delays, on_one_axis)

    def _check_floats(self, traces: Traces) -> None:
        stated = self.layout.code
        if self.layout.is_su or stated not in (IBM_FLOAT, IEEE_FLOAT):
            return
        stored = self.file.stored(spread_over(traces.numbers, max(_SAMPLES_INSPECTED // self.layout.samples, 1)))
        found = true_float_code(stored, stated, self.layout.endian)
        if found != stated:
            self.layout = self.file.layout = replace(self.layout, code=found)
            said, true = FORMATS[stated].name, FORMATS[found].name
            self._guesses.append(
                f"{self.file.name} is labelled {said.upper()} but holds {true.upper()} floats, and is read and written as "
                f"such; format={said} overrides that"
            )

    def _across(self, live: Traces) -> HeaderAxis:
        across, steps, origins = self.sorting.across, su_floats(live, SU_D2), su_floats(live, SU_F2)
        if steps is None or self.file.varies(SU_D2):
            return across
        return HeaderAxis("Trace", across.size, 0.0 if origins is None else float(origins[live.numbers[0]]), float(steps[0]))

    def _header(self, live: Traces) -> Header:
        keys: dict[str, str | int | float] = {"n1": self.layout.samples, "d1": self.axis.step, "o1": self._origin}
        keys |= self.axis.names
        for number, axis in enumerate([self._across(live), *(axis for axis in self.sorting.along if axis.size > 1)], 2):
            keys |= {f"n{number}": axis.size, f"d{number}": axis.step, f"o{number}": axis.origin, f"label{number}": axis.label}
        return Header.from_keys(keys)

    @property
    def description(self) -> str:
        kind = "SU" if self.layout.is_su else f"SEG-Y ({FORMATS[self.layout.code].name})"
        aside = f"; {self._set_aside} auxiliary traces are set aside" if self._set_aside else ""
        aside += "" if self._exponents is None else "; the weighting factors of byte 169 are applied"
        return f"{words.inert(self.file.name)} is {self.layout.endian}-endian {kind}: {self.sorting.description}{aside}"

    def warn_of_guesses(self) -> None:
        for guess in self._guesses:
            warnings.warn(guess, DataWarning, stacklevel=2)

    def warn_of_axes(self) -> None:
        doubts, (earliest, latest) = [*self.axis.doubts], self.origin_range
        if earliest < latest:
            doubts.append(f"the headers disagree on the delay ({earliest:g} to {latest:g}), and RSF has one: o1={self._origin:g}")
        if padding := self.sorting.across.size * self.sorting.slices - self.sorting.order.size:
            doubts.append(f"{counted(padding, 'dead trace')} added, to make the slices equal in size")
        if self._set_aside:
            doubts.append(f"{counted(self._set_aside, 'auxiliary trace')} left out of the RSF output; segyout= keeps every trace")
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)

    def _read(self, index: int) -> Section:
        """A slice as it was recorded. Missing traces, and those flagged dead, are zero."""
        rows = self.sorting.rows(index)
        is_live = (rows >= 0) & ~self.is_dead[rows]
        live = self.file.samples(rows[is_live])
        section = np.zeros((rows.size, self.layout.samples), live.dtype)
        section[is_live] = live
        return section

    def shifts(self, index: int) -> Numbers:
        """The zeros that `slices` puts before each trace of a slice. One that the file lacks starts with the earliest."""
        rows = self.sorting.rows(index)
        if self._alignment is None or (rows < 0).all():
            return np.zeros(rows.size, int)
        shifts = self._alignment.shifts[rows]
        return np.where(rows >= 0, shifts, shifts[rows >= 0].min())

    def length(self, index: int) -> int:
        """Of the traces of a slice, as `slices` gives them."""
        return self.layout.samples if self._alignment is None else int(self._alignment.lengths[index])

    def slices(self) -> Iterator[Section]:
        """Traces are weighted and lined up. Where their delays differ, slices are longer than the header says."""
        for index in range(self.sorting.slices):
            section = self._read(index)
            if self._exponents is not None:
                section = corrections.weighted(section, self._exponents[self.sorting.rows(index)])
            yield corrections.lined_up(section, self.shifts(index), self.length(index))

    def slice_numbers(self, index: int) -> dict[str, float]:
        axes = self.sorting.along[::-1]
        places = np.unravel_index(index, [axis.size for axis in axes] or [1])
        return {axis.name: axis.at(int(place)) for axis, place in zip(axes, places, strict=False) if axis.field or axis.size > 1}

    def trace_numbers(self, index: int) -> dict[str, NDArray[np.float64]]:
        """First what numbers the traces along the slice. Gathers have their true offsets, and not those of the bins."""
        rows, field = self.sorting.rows(index), self.sorting.across.field
        wanted = [field] if field and self.file.varies(field) else []
        numbers = {} if wanted else {"trace": np.where(rows >= 0, np.arange(1.0, rows.size + 1), np.nan)}
        if self.sorting.keys and self.file.varies(OFFSET):
            wanted.append(OFFSET)
        headers = self.file.headers(rows.clip(0))
        return numbers | {
            each.label.lower(): np.where(rows >= 0, each.of(headers, self.layout.endian), np.nan) for each in wanted
        }

    def offsets(self, index: int) -> NDArray[np.float64] | None:
        rows = self.sorting.rows(index)
        return np.where(rows >= 0, OFFSET.of(self.file.headers(rows.clip(0)), self.layout.endian), np.nan)

    def as_recorded(self, section: Section, index: int) -> Section:
        """A slice like those of `slices`, with each trace at its own delay and scale again."""
        section = corrections.put_back(section, self.shifts(index), self.layout.samples)
        if self._exponents is None:
            return section
        return corrections.reweighted(section, self._read(index), self._exponents[self.sorting.rows(index)])


class PutBack:
    """Hands a sink the slices of `source` as they were recorded."""

    def __init__(self, sink: Sink, source: SegyInput) -> None:
        self._sink, self._source, self._indices = sink, source, itertools.count()

    def write(self, section: Section) -> None:
        self._sink.write(self._source.as_recorded(section, next(self._indices)))
