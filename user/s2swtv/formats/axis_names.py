"""What an RSF header's labels and units say that an axis is."""

import re
import warnings

from ..messages.errors import DataWarning
from .header import Header

TIME, DEPTH = {"time", "times", "traveltime", "twt", "twtt", "t", "tau"}, {"depth", "z", "tvd", "tvdss"}
_LATERAL = {"trace", "channel", "offset", "distance", "midpoint", "cdp", "cmp", "inline", "crossline", "receiver", "x", "y"}
_TIME_UNITS = {"s", "sec", "second", "seconds", "ms", "msec", "us", "ns"}


def names_one_of(label: object, words: set[str]) -> bool:
    return not words.isdisjoint(re.findall("[a-z]+", str(label).lower()))


def _label_has(header: Header, axis: int, words: set[str]) -> bool:
    return names_one_of(header.keys.get(f"label{axis}", ""), words)


def is_time(header: Header, axis: int) -> bool:
    """A label outweighs a unit, which programs often leave as it was."""
    has_unit = header.keys.get(f"unit{axis}", "").lower() in _TIME_UNITS
    return _label_has(header, axis, TIME) or (has_unit and not _label_has(header, axis, DEPTH | _LATERAL))


def is_depth(header: Header, axis: int) -> bool:
    return _label_has(header, axis, DEPTH) and not _label_has(header, axis, TIME)


def warn_if_transposed(header: Header) -> None:
    """Depth by time is a record from a borehole on its side. Depth by distance by time is a film, and is right."""
    if is_time(header, 1):
        return
    for axis, size in enumerate(header.sizes[1:], 2):
        if is_depth(header, 1):
            is_misplaced = axis == header.trace_axis and is_time(header, axis)
        else:
            is_misplaced = is_time(header, axis) or is_depth(header, axis)
        if size > 1 and is_misplaced:
            what = "time" if is_time(header, axis) else "depth"
            advice = f"the header puts {what} on axis {axis}, but traces are taken along axis 1: run sftransp plane=1{axis} first"
            warnings.warn(advice, DataWarning, stacklevel=2)
            return
