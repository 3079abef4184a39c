"""Writing SEG-Y or SU as a copy of the input with new samples."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np

from ...files.drafts import writing
from ...messages.errors import DataWarning
from ...messages.plurals import counted
from ..streams import Section, Sink
from ..traces.samples import decode, encode
from .input import PutBack, SegyInput


class _Copy:
    def __init__(self, draft: BinaryIO, name: str, source: SegyInput, is_difference: bool) -> None:
        self._draft, self._name, self._source, self._is_difference = draft, name, source, is_difference
        self._index = self.clipped = 0

    def write(self, section: Section) -> None:
        layout, rows = self._source.layout, self._source.sorting.rows(self._index)
        self._index += 1
        section, rows = section[rows >= 0], rows[rows >= 0]
        stored = self._source.file.stored(rows)
        before = decode(stored, layout.code, layout.endian)
        # A sample that comes back as it was read keeps its bytes, since not every one survives decoding.
        is_changed = (section != before) & ~(np.isnan(section) & np.isnan(before))
        if not self._is_difference:
            is_changed[self._source.is_dead[rows]] = section[self._source.is_dead[rows]].any(1, keepdims=True)
        stored[is_changed], clipped = encode(section[is_changed], layout.code, layout.endian)
        self.clipped += clipped
        with writing(self._name):
            for row in np.flatnonzero(is_changed.any(1)):
                self.put(int(rows[row]), stored[row].tobytes())

    def put(self, trace: int, samples: bytes) -> None:
        self._draft.seek(self._source.layout.header_at(trace) + self._source.layout.header_bytes)
        self._draft.write(samples)


@contextmanager
def copy_of(source: SegyInput, draft: BinaryIO, name: str, is_difference: bool = False) -> Iterator[Sink]:
    """Traces that are in no slice, or flagged dead, stay as they are; in a file of differences they are zero."""
    layout, sink = source.layout, _Copy(draft, name, source, is_difference)
    with writing(name):
        source.file.stream.seek(0)
        shutil.copyfileobj(source.file.stream, draft)
        if is_difference:
            for trace in np.delete(np.arange(layout.traces), source.sorting.order):
                sink.put(int(trace), bytes(layout.record - layout.header_bytes))
    yield PutBack(sink, source)
    if sink.clipped:
        warnings.warn(f"{counted(sink.clipped, 'sample')} clipped to fit the integers of {name}", DataWarning, stacklevel=2)
