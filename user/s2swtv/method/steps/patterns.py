"""The steps that take out what `remove=` names."""

from dataclasses import replace

from torch import Tensor

from ...dsp.lines import lines_of, live_lines, with_lines
from ...hardware.parallel import side_by_side
from ..patterns.footprint import without_footprint
from ..patterns.named import PATTERNS, without_patterns
from ..state import State


def _without(state: State, name: str, data: Tensor) -> State:
    return replace(state.with_data(data), patterns=(*state.patterns, (name, state.data - data)))


def remove_stripes_and_hum(state: State) -> State:
    data, live, lines = lines_of(state.data), lines_of(state.live), live_lines(state.live)
    names = PATTERNS.keys() & state.settings.patterns
    cleaned = side_by_side(lambda line: without_patterns(data[line], live[line], names), lines, data.device)
    return _without(state, "waveforms", with_lines(state.data, dict(zip(lines, cleaned, strict=True))))


def remove_footprint(state: State) -> State:
    return _without(state, "footprint", without_footprint(state.data, state.live))
