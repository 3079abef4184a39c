"""Cutting a stream of slices into pieces of work, single slices and slabs that overlap, and joining their results."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..dsp.annotations import Flags
from ..method.condition.samples import Samples
from .likeness import Sketch, are_alike, sketch_of
from .tasks import Section

THICKEST, OVERLAP = 48, 12  # slices of a slab, and of two
THICKEST_LAST = 56  # nothing is read ahead of a run's last slab, so it may take that memory
SHORTEST_TAIL = 16  # new slices in the last slab of a run
THINNEST = 6  # slices; on generated cubes, fewer are no cleaner in 3-D
LONGEST_GAP = 4  # dead lines that a slab bridges


class Line(NamedTuple):
    """A slice as it was read."""

    number: int  # from 0
    section: Section
    is_fill_value: Flags
    untouched: Section | None  # the output, if it can't be learnt from on its own
    is_flat: bool

    @classmethod
    def of(cls, number: int, section: Section, samples: Samples) -> "Line":
        untouched = None if samples.is_learnable else samples.passed_through().astype(section.dtype)
        return cls(number, section, samples.kept != 0, untouched, samples.is_flat)


class Piece(NamedTuple):
    lines: list[Line]
    shared: int = 0  # last lines that the next piece has too

    @property
    def first(self) -> int:
        return self.lines[0].number

    @property
    def axes(self) -> int:
        return 3 if len(self.lines) > 1 else 2

    @property
    def is_learnable(self) -> bool:
        return any(line.untouched is None for line in self.lines)

    @property
    def data(self) -> Section:
        return np.stack([line.section for line in self.lines]) if self.axes == 3 else self.lines[0].section


class Cutter:
    """Gathers runs of neighbouring slices. It holds at most a slab and a tail, so a pipe streams.

    A run ends with its cube of `per_cube` slices, at another shape, at a long gap, and if `measures`, where likeness ends.
    """

    def __init__(self, per_cube: int, measures: bool, thinnest: int) -> None:
        self._per_cube, self._measures, self._thinnest = per_cube, measures, thinnest
        self._run: list[Line] = []
        self._gap: list[Line] = []
        self._last: Sketch | None = None

    def pieces(self, slices: Iterable[tuple[Line, Samples]]) -> Iterator[Piece]:
        for line, samples in slices:
            if self._run and line.section.shape != self._run[-1].section.shape:
                yield from self._end_run()
            if line.untouched is None:
                yield from self._add(line, sketch_of(samples) if self._measures and self._per_cube > 1 else None)
            else:
                self._gap.append(line)
            if (line.number + 1) % self._per_cube == 0 or not self._run or len(self._gap) > LONGEST_GAP:
                yield from self._end_run()
        yield from self._end_run()

    def _add(self, line: Line, sketch: Sketch | None) -> Iterator[Piece]:
        if sketch and self._last and not are_alike(self._last, sketch):
            yield from self._end_run()
        self._run, self._gap, self._last = [*self._run, *self._gap, line], [], sketch
        if len(self._run) >= THICKEST + SHORTEST_TAIL:
            yield self._cut(THICKEST)

    def _cut(self, thickness: int) -> Piece:
        slab, self._run = self._run[:thickness], self._run[thickness - OVERLAP :]
        return Piece(slab, OVERLAP)

    def _end_run(self) -> Iterator[Piece]:
        if len(self._run) > THICKEST_LAST:
            yield self._cut((len(self._run) + OVERLAP) // 2)
        run, gap = self._run, self._gap
        self._run, self._gap, self._last = [], [], None
        if len(run) >= self._thinnest:
            yield Piece(run)
        else:
            gap = run + gap
        yield from (Piece([line]) for line in gap)


class Joiner:
    """Fades each slab into the next."""

    def __init__(self) -> None:
        self._held: list[Section] = []

    def finished(self, piece: Piece, clean: Section) -> list[tuple[Line, Section]]:
        sections = list(clean) if piece.axes == 3 else [clean]
        for place, earlier in enumerate(self._held):
            share, later = float(np.sin(np.pi / 2 * (place + 0.5) / len(self._held)) ** 2), sections[place]
            # Where the two agree, as on fill values, nothing is rounded.
            sections[place] = np.where(earlier == later, later, (1 - share) * earlier + share * later)
        done = len(sections) - piece.shared
        self._held = [section.copy() for section in sections[done:]]
        return list(zip(piece.lines[:done], sections, strict=False))
