"""The steps that take out what `remove=` names."""

from dataclasses import replace

from torch import Tensor

from ...dsp.lines import lines_of, live_lines, with_lines
from ...hardware.parallel import side_by_side
from ..condition.align.alignment import find_alignment
from ..condition.scale_steps import scale_steps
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
    scales = scale_steps(state.data, state.live)
    return _without(state, "footprint", scales * without_footprint(state.data / scales, state.live))


def remove_gains(state: State) -> State:
    """The gain and polarity of single traces, which the alignment would even out and then restore."""
    data, live, lines = lines_of(state.data), lines_of(state.live), live_lines(state.live)
    evened = side_by_side(lambda line: data[line] / find_alignment(data[line], live[line]).factors[:, None], lines, data.device)
    return _without(state, "gains", with_lines(state.data, dict(zip(lines, evened, strict=True))))
