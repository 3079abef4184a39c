"""Writing SEG-Y or SU as a copy of the input with new samples."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataWarning, InputError
from ..files import when_complete, writing
from .segy_input import SegyInput, open_traces
from .segy_layout import SUFFIXES
from .streams import Section, Sink


class _Copy:
    """Replaces the samples in a copy of the input. Traces that didn't change keep their bytes."""

    def __init__(self, file: Any, source: SegyInput, path: Path) -> None:
        self._file, self._source, self._path, self._index, self.clipped = file, source, path, 0, 0

    def write(self, section: Section) -> None:
        rows = self._source.sorting.rows(self._index)
        is_changed = (rows >= 0) & (section != self._source.read(self._index)).any(1)
        self._index += 1
        with writing(self._path):
            for trace, samples in zip(rows[is_changed].tolist(), self._stored(section[is_changed]), strict=True):
                self._file.trace[trace] = samples

    def _stored(self, samples: Section) -> np.ndarray:
        kind = self._file.dtype
        if kind.kind == "f":
            return samples.astype(kind)
        rounded, limits = np.rint(samples.astype(np.float64)), np.iinfo(kind)
        # The largest 8-byte integers round up as floats, and would wrap.
        highest = limits.max if kind.itemsize < 8 else np.nextafter(float(limits.max), 0)
        self.clipped += int(((rounded < limits.min) | (rounded > highest)).sum())
        return rounded.clip(limits.min, highest).astype(kind)


@contextmanager
def copy_of(source: SegyInput, path: Path) -> Iterator[Sink]:
    if path.suffix.lower() in SUFFIXES and (path.suffix.lower() == ".su") != source.layout.is_su:
        kind = "SU" if source.layout.is_su else "SEG-Y"
        raise InputError(f"{path} would be {kind} like the input, whose headers it keeps: give it a name to match")
    with when_complete(path) as draft:
        with writing(path):
            shutil.copyfile(source.path, draft)
        with open_traces(draft, "r+", source.layout) as file:
            yield (sink := _Copy(file, source, path))
    if sink.clipped:
        warnings.warn(f"{sink.clipped} samples were clipped to fit the integers of {path}", DataWarning, stacklevel=2)
