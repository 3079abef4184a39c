"""Reading SEG-Y and SU through segyio."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from numpy.typing import NDArray

from ..errors import DataWarning, InputError
from ..files import Claims
from . import words
from .header import Header
from .segy_layout import IBM_FLOAT, Layout, find_layout
from .segy_sorting import Numbers, find_sorting, key_position
from .streams import Section, as_floats

Field = segyio.TraceField
DEAD = 2  # the trace identification code of a dead trace
ASSUMED_INTERVAL = 4000  # microseconds


@contextmanager
def name_for_segyio(path: Path, mode: str) -> Iterator[str]:
    """segyio takes only names in UTF-8, so a file of any other name is handed over open."""
    if str(path).encode(errors="replace") == os.fsencode(path):
        yield str(path)
        return
    with path.open(f"{mode}b") as file:
        yield f"/dev/fd/{file.fileno()}"


def from_ibm(stored: NDArray[np.uint32]) -> NDArray[np.float32]:
    """segyio misreads the IBM floats whose first digit is 0, which older writers leave. Too large gives Inf."""
    size = np.ldexp((stored & 0xFFFFFF).astype(np.float64), 4 * (stored >> 24 & 0x7F).astype(np.int32) - 280)
    with np.errstate(over="ignore"):
        return np.where(stored >> 31, -size, size).astype(np.float32)


def open_traces(path: Path, mode: str, layout: Layout) -> Any:
    opener = segyio.su.open if layout.is_su else segyio.open
    try:
        with name_for_segyio(path, mode) as name:
            file = opener(name, mode, ignore_geometry=True, endian=layout.endian)
    except (RuntimeError, OSError, ValueError) as error:
        raise InputError(f"segyio cannot open {path}: {error}") from None
    if (file.tracecount, len(file.samples)) != (layout.traces, layout.samples):
        file.close()
        raise InputError(f"segyio misreads {path}: it holds {layout.traces} traces of {layout.samples} samples")
    return file


class SegyInput:
    def __init__(self, path: Path, key: str | None, claims: Claims, cleanup: ExitStack) -> None:
        position = None if key is None else key_position(key)
        self.path, self.layout = path, find_layout(path)
        claims.read(path, f"the input {path}")
        self._file = cleanup.enter_context(open_traces(path, "r", self.layout))
        self._raw = cleanup.enter_context(path.open("rb"))
        self.sorting = find_sorting(cache(self._column), position)
        self._is_dead = self._column(Field.TraceIdentificationCode) == DEAD
        self._doubts: list[str] = []
        keys: dict[str, str | int | float] = {"n1": self.layout.samples, "d1": self._interval(), "o1": self._delay()}
        keys |= {"label1": "Time", "unit1": "s"}
        for number, axis in ((2, self.sorting.across), (3, self.sorting.along)):
            if number == 2 or axis.size > 1:
                keys |= {f"n{number}": axis.size, f"d{number}": axis.step, f"o{number}": axis.origin}
                keys[f"label{number}"] = axis.label
        self.header = Header.from_keys(keys)

    @property
    def description(self) -> str:
        kind = "SU" if self.layout.is_su else f"SEG-Y ({self._file.format})"
        return f"{words.inert(str(self.path))} is {self.layout.endian}-endian {kind}: {self.sorting.description}"

    def _column(self, position: int) -> Numbers:
        return np.asarray(self._file.attributes(position)[:])

    def _interval(self) -> float:
        """In seconds. segyio reads the 16 bits as signed."""
        of_traces = [int(value) for value in np.unique(self._column(Field.TRACE_SAMPLE_INTERVAL) % 2**16) if value]
        of_file = 0 if self.layout.is_su else self._file.bin[segyio.BinField.Interval] % 2**16
        stated = list(dict.fromkeys(filter(None, [of_file, *of_traces])))
        used = stated[0] if stated else ASSUMED_INTERVAL
        if not stated:
            self._doubts.append(f"the sample interval is zero in every header, so d1={used / 1e6:g} is assumed")
        elif len(stated) > 1:
            self._doubts.append(f"the headers disagree on the sample interval ({used} and {stated[1]} us): d1={used / 1e6:g}")
        elif not of_file and not self.layout.is_su:
            self._doubts.append(f"the sample interval is zero in the binary header, so the traces' gives d1={used / 1e6:g}")
        count = self._file.header[0][Field.TRACE_SAMPLE_COUNT] % 2**16
        if count not in (0, self.layout.samples):
            self._doubts.append(
                f"the headers disagree on the samples in a trace ({count}); the file's size fits n1={self.layout.samples}"
            )
        return used / 1e6

    def _delay(self) -> float:
        """In seconds. A negative scalar divides, and SU keeps something else in its place."""
        delays = self._column(Field.DelayRecordingTime) / 1e3
        if not self.layout.is_su:
            scalars = self._column(Field.ScalarTraceHeader)
            delays *= np.maximum(scalars, 1) / np.maximum(-scalars, 1)
        if np.ptp(delays) > 0:
            self._doubts.append(f"the headers disagree on the delay ({delays.min():g} to {delays.max():g} s): o1={delays[0]:g}")
        return float(delays[0])

    def warn_of_axes(self) -> None:
        padding = self.header.traces * self.header.slices - self.layout.traces
        padded = [f"{padding} dead traces are added, to make the slices equal in size"] if padding else []
        for doubt in self._doubts + padded:
            warnings.warn(doubt, DataWarning, stacklevel=2)

    def read(self, index: int) -> Section:
        """Missing traces, and those flagged dead, are zero."""
        rows = self.sorting.rows(index)
        section = np.zeros((rows.size, self.layout.samples), self._file.dtype)
        for place, trace in enumerate(rows.tolist()):
            if trace >= 0 and not self._is_dead[trace]:
                section[place] = self._trace(trace)
        return as_floats(section)

    def _trace(self, number: int) -> NDArray[np.number]:
        if self.layout.code != IBM_FLOAT:
            return np.asarray(self._file.trace[number])
        size = 4 * self.layout.samples
        raw = os.pread(self._raw.fileno(), size, self.layout.samples_at(number))
        if len(raw) < size:
            raise InputError(f"{self.path} was cut short while it was being read")
        return from_ibm(np.frombuffer(raw, ">u4" if self.layout.endian == "big" else "<u4"))

    def slices(self) -> Iterator[Section]:
        return map(self.read, range(self.sorting.along.size))
