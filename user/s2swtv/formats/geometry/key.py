"""Slices by the header fields that the user names with `key=`."""

import re

import numpy as np

from ...config.values import near_miss
from ...messages.errors import InputError
from ..traces.fields import CDP, CROSSLINE, INLINE, OFFSET, SHOT, Field
from ..traces.file import Traces
from ..traces.layout import TRACE_HEADER_BYTES
from .grids import likely_pairs, on_grid
from .lines import one_line
from .slices import WIDE, Sorting, count_distinct, gathers, run_starts

_ALIASES = {"inline": INLINE, "crossline": CROSSLINE, "shot": SHOT, "cmp": CDP}
Key = tuple[tuple[Field, ...], ...]  # for each field named, the ways to read it, the likelier first. key=none names none


def _standard_fields() -> dict[str, Field]:
    """By their SU and segyio names."""
    import segyio

    names = {name: byte for name, byte in vars(segyio.su.words).items() if type(byte) is int and byte < TRACE_HEADER_BYTES}
    names |= {name.lower(): byte for name, byte in segyio.tracefield.keys.items()}
    starts = {*segyio.tracefield.keys.values()}
    return {name: Field(byte, 2 if byte + 2 in starts else 4) for name, byte in names.items()} | _ALIASES


def _readings(word: str, text: str) -> tuple[Field, ...]:
    standard = _standard_fields()
    if word.lower() in standard:
        return (standard[word.lower()],)
    match = re.fullmatch(r"([0-9]{1,8})(?::([0-9]))?", word)
    if not match:
        hint = f" (the nearest is {near})" if (near := near_miss(word, standard)) else ": give its SU or segyio name, or its byte"
        raise InputError(f"key={text} is not a trace header field{hint}")
    byte = int(match[1])
    sizes = [int(match[2])] if match[2] else [2, 4] if Field(byte, 2) in standard.values() else [4, 2]
    found = tuple(Field(byte, size) for size in sizes if size in (1, 2, 4) and 1 <= byte <= TRACE_HEADER_BYTES + 1 - size)
    if not found:
        raise InputError(f"key={text} is not a field of 1, 2 or 4 bytes within the {TRACE_HEADER_BYTES} of a trace header")
    return found


def parse_key(text: str) -> Key:
    words = [] if text.lower() == "none" else text.split(",")
    if len(words) > 2:
        raise InputError(f"key={text} names over two fields: one numbers the slices, and one may number their traces")
    return tuple(_readings(word, text) for word in words)


def _chosen(traces: Traces, readings: tuple[Field, ...]) -> Field:
    """The size at which the values vary, repeat, and lie closest together."""

    def doubts(field: Field) -> tuple[bool, bool, bool]:
        values = traces[field].astype(np.int64)
        distinct = count_distinct(values)
        return distinct == 1, distinct == values.size, bool(np.ptp(values) >= 2**16 * max(distinct - 1, 1) / 4)

    return min(readings, key=doubts)


def _gathers_by(traces: Traces, key: Field, place: Field | None) -> Sorting:
    values = traces[key]
    order, starts = np.arange(values.size), run_starts(values)
    if place or starts.size > count_distinct(values):
        # The file is sorted some other way. Neighbours in a gather are neighbours in offset.
        order = np.lexsort((traces[place or OFFSET], values))
        starts = run_starts(values[order])
    if 1 < starts.size == values.size:
        raise InputError(f"key= groups nothing: no two traces have the same value at byte {key.byte}")
    return gathers(traces, (key,), starts, order)


def by_key(traces: Traces, key: Key) -> Sorting:
    if not key:
        return one_line(traces)
    line, *named = (_chosen(traces, readings) for readings in key)
    if named:
        return on_grid(traces, line, named[0], is_trusted=False) or _gathers_by(traces, line, named[0])
    if line in (INLINE, CROSSLINE) and (grid := on_grid(traces, line, CROSSLINE if line == INLINE else INLINE, is_trusted=True)):
        return grid
    # A line of a cube has its traces at their crosslines. A gather has them as they come.
    if line not in (CDP, OFFSET) and traces.varies(line) and (line.byte > OFFSET.byte or count_distinct(traces[OFFSET]) < WIDE):
        for _, place in likely_pairs(traces, line):
            if (line != SHOT or traces.varies(CDP)) and (grid := on_grid(traces, line, place, is_trusted=False)):
                return grid
    return _gathers_by(traces, line, None)
