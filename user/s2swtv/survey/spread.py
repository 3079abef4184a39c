"""Where a gather's traces lie, in the terms of `reject=`: a wave's delay in samples is its place over its velocity."""

import numpy as np

from ..dsp.axes import Array, spacing_of
from ..io.axes import axes_of, in_base_units, is_depth, unit_of
from ..io.sources import Source
from ..runtime.messages import InputError
from ..runtime.parameters import Settings

FLATTEST = 0.15  # samples a trace, or about a third of a period over a slant stack: a flatter wave can't be told from a flat one


def places_of(source: Source, index: int) -> Array | None:
    """Offsets over the sample interval, which is in seconds unless it is a depth. None if either is unknown."""
    time, offsets = axes_of(source.header)[-1], source.offsets(index)
    if time.unit is None or offsets is None:
        return None
    is_length = is_depth(source.header, 1) or getattr(unit_of(time.unit), "kind", "s") != "s"
    return offsets / (time if is_length else in_base_units(time)).step


def check_fan(source: Source, settings: Settings) -> None:
    """By the fullest of a few gathers."""
    if not (velocities := settings.velocities):
        return
    some = np.linspace(0, source.header.slices - 1, 5).round().astype(int).tolist()
    known = [places for index in some if (places := places_of(source, index)) is not None and spacing_of(places)]
    if not known:
        ways = "set d2= in an RSF header, or the offsets in SEG-Y's bytes 37-40, or give dx= or offsets= in Python"
        raise InputError(f"reject= needs the distance between traces: {ways}")
    spacing = spacing_of(max(known, key=lambda places: np.isfinite(places).sum()))
    if spacing / velocities.high < FLATTEST and len(velocities.signs) > 1:
        why = f"at this trace spacing, waves faster than {spacing / FLATTEST:.3g} are as flat as reflections"
        raise InputError(f"reject={settings.reject} would take nearly all of the data: {why}")
