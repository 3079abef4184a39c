"""Writing SEG-Y or SU with headers made from an RSF header."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import segyio

from ..errors import InputError
from ..files import when_complete, writing
from .header import Header
from .segy_input import Field, name_for_segyio, open_traces
from .segy_layout import FILE_HEADER_BYTES, IEEE_FLOAT, LARGEST_SHORT, SU_SAMPLES_AT, TRACE_HEADER_BYTES, Layout
from .streams import Section, Sink

# What one unit of axis 1 is in the trace header's microseconds. Depth data use millimetres in their place.
_MICROSECONDS = {"ms": 1e3, "msec": 1e3, "us": 1.0, "m": 1e3, "ft": 1e3}


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) <= 2e-6 * abs(value) + 1e-6  # RSF keeps six digits


def _time_fields(header: Header, is_su: bool) -> dict[int, int]:
    if header.samples > LARGEST_SHORT:
        raise InputError(f"n1={header.samples} is too long for SEG-Y, which holds up to {LARGEST_SHORT} samples a trace")
    if not header.keys.get("d1"):
        raise InputError("the header has no d1=, and SEG-Y needs a sample interval: set one with sfput")
    unit = _MICROSECONDS.get(header.keys.get("unit1", "").lower(), 1e6)
    interval, delay = header.number("d1", 0) * unit, header.number("o1", 0) * unit / 1e3
    if not (0.5 < interval <= LARGEST_SHORT and _is_whole(interval)):
        raise InputError(
            f"d1={header.keys['d1']} is an interval of {interval:g} microseconds, "
            f"and SEG-Y holds only whole ones from 1 to {LARGEST_SHORT}"
        )
    for scalar in (1,) if is_su else (1, -10, -100, -1000, 10, 100, 1000):
        stored = delay * -scalar if scalar < 0 else delay / scalar
        if abs(stored) <= LARGEST_SHORT and _is_whole(stored):
            return {
                Field.TRACE_SAMPLE_COUNT: header.samples,
                Field.TRACE_SAMPLE_INTERVAL: round(interval),
                Field.DelayRecordingTime: round(stored),
                Field.ScalarTraceHeader: 0 if scalar == 1 else scalar,
            }
    raise InputError(f"o1={header.keys['o1']} is a delay of {delay:g} ms, which a trace header can't hold")


def _line_numbers(header: Header, axis: int, count: int) -> range:
    """The axis's own coordinates if they can be line numbers, otherwise 1, 2, 3..."""
    origin, step = header.number(f"o{axis}", 1), header.number(f"d{axis}", 1)
    is_own = axis <= len(header.sizes) and header.sizes[axis - 1] == count
    if is_own and step and origin.is_integer() and step.is_integer() and abs(origin) + abs(step) * count < 2**31:
        return range(int(origin), int(origin + step * count), int(step))
    return range(1, count + 1)


class _New:
    """Writes slices as inlines."""

    def __init__(self, file: Any, header: Header, time_fields: dict[int, int], path: Path) -> None:
        self._file, self._fields, self._path, self._count = file, time_fields, path, 0
        self._inlines = iter(_line_numbers(header, header.trace_axis + 1, header.slices))
        self._crosslines = _line_numbers(header, header.trace_axis, header.traces)

    def write(self, section: Section) -> None:
        inline = next(self._inlines)
        with writing(self._path):
            for crossline, samples in zip(self._crosslines, section.astype(np.float32), strict=True):
                number = self._count + 1
                self._file.header[self._count] = self._fields | {
                    Field.TRACE_SEQUENCE_LINE: number,
                    Field.TRACE_SEQUENCE_FILE: number,
                    Field.CDP: number,
                    Field.TraceIdentificationCode: 1,
                    Field.INLINE_3D: inline,
                    Field.CROSSLINE_3D: crossline,
                }
                self._file.trace[self._count] = samples
                self._count = number


def _write_blank(draft: Path, layout: Layout, interval: int) -> None:
    """File headers, and room for all traces, so that a full disk shows before training."""
    if layout.is_su:
        draft.write_bytes(bytes(SU_SAMPLES_AT) + layout.samples.to_bytes(2, sys.byteorder))
    else:
        spec = segyio.spec()
        spec.format, spec.samples, spec.tracecount = IEEE_FLOAT, range(layout.samples), layout.traces
        draft.touch()
        with name_for_segyio(draft, "r+") as name, segyio.create(name, spec) as file:
            lines = {1: "WRITTEN BY S2SWTV FROM RSF", 2: "INLINE: BYTE 189  CROSSLINE: BYTE 193"}
            file.text[0] = segyio.create_text_header(lines | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"})
            file.bin.update(hdt=interval, dto=interval, ntrpr=1, nart=0, rev=1, trflag=1)
    size = (0 if layout.is_su else FILE_HEADER_BYTES) + layout.traces * (TRACE_HEADER_BYTES + 4 * layout.samples)
    with draft.open("r+b") as blank:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(blank.fileno(), 0, size)
        blank.truncate(size)


@contextmanager
def new_file(header: Header, path: Path) -> Iterator[Sink]:
    """SEG-Y of big-endian IEEE floats, or native SU if the name ends in .su."""
    is_su = path.suffix.lower() == ".su"
    time_fields = _time_fields(header, is_su)
    layout = Layout(is_su, sys.byteorder if is_su else "big", header.samples, header.traces * header.slices)
    if layout.traces >= 2**31:
        raise InputError(f"{layout.traces} traces are too many for SEG-Y to number")
    with when_complete(path) as draft:
        with writing(path):
            _write_blank(draft, layout, time_fields[Field.TRACE_SAMPLE_INTERVAL])
        with open_traces(draft, "r+", layout) as file:
            yield _New(file, header, time_fields, path)
