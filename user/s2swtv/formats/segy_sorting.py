"""Which traces of a SEG-Y or SU file are neighbours. The headers propose slices, and in doubt the samples decide."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .segy_codes import by_sensor
from .segy_fields import CDP, CHANNEL, CROSSLINE, INLINE, OFFSET, SHOT, SOURCE_POINT, Field, Numbers
from .segy_grids import layers_of, likely_pairs, on_grid, oriented
from .segy_key import Key, by_key
from .segy_lines import lines, one_line
from .segy_slices import WIDE, Sorting, count_distinct, gathers, guessed, joined, regular_axis, run_starts, typical_run
from .segy_traces import Traces

_GATHER_KEYS = ((SHOT,), (INLINE, CROSSLINE), (CDP,), (SOURCE_POINT,))
_FIRST_FREE_BYTE = 181  # the bytes before it describe the recording
_LONGEST_LEFTOVER = 32  # traces of a stack that share a shot number. Slices this wide lose little by a wrong cut


def find_sorting(traces: Traces, key: Key | None) -> Sorting:
    sensors = by_sensor(traces)
    parts = [by_key(each, key) if key else _detected(each) for each in sensors.values()]
    axis = regular_axis(np.array([*sensors]), "Trace code", "Sensor")
    return joined(parts, axis, f"sensors (byte 29: {', '.join(map(str, sensors))})")


def _detected(traces: Traces) -> Sorting:
    if cube := _standard_cube(traces, in_layers=False):
        return cube
    if wide := _wide_gathers_over_offset(traces):
        return wide
    stacked = _standard_cube(traces, in_layers=True) or _other_cube(traces) or _layered_lines(traces)
    stacked = stacked or _other_wide_gathers(traces) or lines(traces)
    narrow = next(_narrow_gathers(traces), None)
    return guessed(narrow) if narrow and _is_better(traces, narrow, stacked) else stacked


def _standard_cube(traces: Traces, in_layers: bool) -> Sorting | None:
    if not traces.varies(CROSSLINE):
        return None
    return on_grid(traces, *oriented(traces, INLINE, CROSSLINE), is_trusted=True, in_layers=in_layers)


def _runs(traces: Traces, every_keys: tuple[tuple[Field, ...], ...]) -> Iterator[tuple[tuple[Field, ...], Numbers]]:
    for keys in every_keys:
        starts = run_starts(*(traces[key] for key in keys))
        if 1 < starts.size <= len(traces) // 2:
            yield keys, starts


def _offset_varies_within(traces: Traces, starts: Numbers) -> bool:
    return run_starts(traces[OFFSET]).size > 1.5 * starts.size


def _is_leftover(traces: Traces, starts: Numbers) -> bool:
    """Whether runs are only what the stack of one line kept of its shots: CDPs count through them, and no seam shows."""
    run = typical_run(starts, len(traces))
    steps = np.diff(traces[CDP].astype(np.int64))
    if run >= _LONGEST_LEFTOVER or not 0 < abs(np.sign(steps).sum()) == steps.size:
        return False
    at_seams = traces.likeness_to_previous(traces.numbers, starts[1:])
    within = traces.likeness_to_previous(traces.numbers, np.delete(np.arange(len(traces)), starts))
    return 1 - at_seams < 1.5 * (1 - within) + 0.05  # the margins allow for the scatter of a few pairs


def _wide_gathers_over_offset(traces: Traces) -> Sorting | None:
    """The finest, since a field that is constant over many gathers numbers lines."""
    if count_distinct(traces[OFFSET]) < WIDE:
        return None
    for keys, starts in sorted(_runs(traces, _GATHER_KEYS), key=lambda run: -run[1].size):
        if typical_run(starts, len(traces)) >= WIDE and _offset_varies_within(traces, starts):
            return one_line(traces, is_guess=True) if _is_leftover(traces, starts) else gathers(traces, keys, starts)
    return None


def _other_cube(traces: Traces) -> Sorting | None:
    # Traces with a CDP each are one stack.
    in_layers = count_distinct(traces[CDP]) < len(traces)
    for pair in likely_pairs(traces):
        line, place = oriented(traces, *pair)
        starts = min(run_starts(traces[line]), run_starts(traces[place]), key=len)
        if min(pair).byte < _FIRST_FREE_BYTE and _is_leftover(traces, starts):
            continue
        if (line, place) == (SHOT, CHANNEL) and not traces.varies(CDP) and starts.size == count_distinct(traces[SHOT]):
            return gathers(traces, (SHOT,), starts)
        if cube := on_grid(traces, line, place, is_trusted=False, in_layers=in_layers):
            # SU has no field for inlines, and panels go by their record number.
            return replace(cube, is_guess=not (traces.file.layout.is_su and line == SHOT))
    return None


def _layered_lines(traces: Traces) -> Sorting | None:
    """A few stacks of one line, or the few channels of a short streamer, trace by trace in turn."""
    for keys, starts in _runs(traces, _GATHER_KEYS):
        is_bin = keys in ((CDP,), (INLINE, CROSSLINE))
        if not is_bin and ((traces.varies(CDP) and count_distinct(traces[CDP]) == len(traces)) or not traces.varies(OFFSET)):
            continue
        bins = np.repeat(np.arange(starts.size), np.diff(starts, append=len(traces)))
        found = layers_of(bins, traces[OFFSET])
        if found and found[0].size < starts.size:
            axis, layers = found
            parts = [lines(traces.only(layers == layer)) for layer in np.unique(layers)]
            if len(parts) == axis.size:
                return guessed(joined(parts, axis, "stacks or offsets"))
    return None


def _other_wide_gathers(traces: Traces) -> Sorting | None:
    """With no offsets to go by, or one for each gather."""
    is_stack = not traces.varies(OFFSET) and count_distinct(traces[CDP]) == len(traces)
    for keys, starts in _runs(traces, ((INLINE,),) if is_stack else (*_GATHER_KEYS, (OFFSET,), (INLINE,))):
        if typical_run(starts, len(traces)) >= WIDE and not _is_leftover(traces, starts):
            return replace(gathers(traces, keys, starts), is_guess=keys not in ((SHOT,), (CDP,), (OFFSET,)))
    return None


def _narrow_gathers(traces: Traces) -> Iterator[Sorting]:
    for keys, starts in _runs(traces, _GATHER_KEYS):
        if typical_run(starts, len(traces)) < WIDE and _offset_varies_within(traces, starts):
            yield gathers(traces, keys, starts)


def _is_better(traces: Traces, narrow: Sorting, other: Sorting) -> bool:
    """Narrow gathers are the last resort: for what is no stack, or where other slices put unlike traces side by side."""
    if other.slices == 1 and count_distinct(traces[CDP]) < len(traces):
        return True
    if other.slices == 1:
        others = traces.likeness_to_previous(narrow.order, narrow.bounds[1:-1])
    else:
        others = traces.likeness_to_previous(other.order, other.inner_positions())
    within = traces.likeness_to_previous(narrow.order, narrow.inner_positions())
    return within > 0.2 and others < within / 3  # 0.2 is well above what unrelated traces reach by chance
