"""The steps that bring a block to what the network expects.

Corrupt samples, trace noise and what the user names are taken out for good. Margins, drifts, gains and statics are only
set aside, and come back in the result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.axes import Array
from ...dsp.lines import lines_of, live_lines, with_lines
from ...dsp.resampling import stretched
from ...runtime.parallel import on_cores, side_by_side
from ..condition.conditioned import by_gain, without_drifts, without_margins
from ..condition.gains import balancing_gain, equalizing_gain, line_gains, overall_gain, scale_steps
from ..condition.sampling import find_spikes
from ..condition.screening import find_corrupt, findings, suspect_lines
from ..condition.statics import TraceAlignment, aligned, find_alignment
from ..noise.shot import ahead_of_first_breaks, noise_ahead
from ..parts import FEWEST_SAMPLES
from ..patterns import PATTERNS, without_patterns
from ..patterns.fan import find_waves
from ..patterns.footprint import without_footprint
from ..patterns.slant_stack import Fan
from ..state import State
from ..trace_noise.equalize import Equalized, equalized
from ..trace_noise.evidence import with_neighbours

AHEAD_STRETCH = 48  # working samples


def find_suspects(state: State) -> State:
    return replace(state, suspects=suspect_lines(state.data, state.live))


def _drop(find: Callable[[Tensor, Tensor], Tensor], lines: Sequence[int], state: State) -> State:
    """With `repair=n` the samples are no gaps, and so come back as they were."""
    data, live = lines_of(state.data), lines_of(state.live)
    found = side_by_side(lambda line: find(data[line], live[line]), lines, data[0])
    corrupt = {line: flags for line, flags in zip(lines, found, strict=True) if flags.any()}
    if not corrupt:
        return state
    is_corrupt = with_lines(torch.zeros_like(state.gaps), corrupt)
    sound, gaps = state.live * ~is_corrupt, state.gaps | is_corrupt if state.settings.repair else state.gaps
    return replace(state.with_data(state.data * sound), live=sound, intact=sound, gaps=gaps)


def drop_corrupt_samples(state: State) -> State:
    """They would swamp the network."""
    return _drop(find_corrupt, state.suspects, state)


def drop_spikes(state: State) -> State:
    """Without resampling, they go as trace noise."""
    return _drop(partial(find_spikes, state.bands), live_lines(state.live), state) if state.decimation > 1 else state


def equalize_trace_noise(state: State) -> State:
    (data, live, gaps), has_stripes = map(lines_of, (state.data, state.live, state.gaps)), "stripes" in state.settings.patterns

    def examine(line: int) -> Equalized | None:
        beside = [data[other] for other in (line - 1, line + 1) if 0 <= other < len(data)]
        return equalized(data[line], live[line], gaps[line], beside, has_stripes, state.network.device, state.settings.strength)

    found = findings(examine, state.live, state.suspects)
    if not found:
        return state
    fields = state.data, state.intact, state.trace_level.expand_as(state.data)
    even, intact, level = (with_lines(field, {line: each[n] for line, each in found.items()}) for n, field in enumerate(fields))
    return replace(state.with_data(even), intact=intact, trace_level=level)


def clear_ahead(state: State) -> State:
    """Take out of a shot what noise is left ahead of its first breaks. Each band by itself rings there, so this takes both."""
    (data, live, estimate), bands = map(lines_of, (state.data, state.live, state.estimate)), state.bands

    def cleared(line: int) -> Tensor | None:
        if not (ahead := ahead_of_first_breaks(*bands.working(data[line], live[line]))).any():
            return None
        ahead = stretched(ahead, bands.samples) * with_neighbours(live[line])
        # In whole stretches, so that like shots go in a batch.
        end = -(-(int(ahead.any(0).cumsum(0).argmax()) + 1) // (stretch := round(AHEAD_STRETCH * bands.decimation))) * stretch
        noise = noise_ahead(estimate[line, :, :end], ahead[:, :end], bands.decimation, state.settings)
        return estimate[line] - F.pad(noise, (0, bands.samples - noise.shape[1]))

    return replace(state, estimate=with_lines(state.estimate, findings(cleared, state.live, ())))


def _without(state: State, name: str, data: Tensor) -> State:
    return replace(state.with_data(data), patterns=(*state.patterns, (name, state.data - data)))


def remove_stripes_and_hum(state: State) -> State:
    data, live, lines = lines_of(state.data), lines_of(state.live), live_lines(state.live)
    names = PATTERNS.keys() & state.settings.patterns
    cleaned = on_cores(lambda line: without_patterns(data[line], live[line], names), lines)
    return _without(state, "waveforms", with_lines(state.data, dict(zip(lines, cleaned, strict=True))))


def remove_footprint(state: State) -> State:
    scales = scale_steps(state.data, state.live)
    return _without(state, "footprint", scales * without_footprint(state.data / scales, state.live))


def remove_gains(state: State) -> State:
    """The gain and polarity of single traces, which the alignment would equalize and then restore."""
    data, live, lines = lines_of(state.data), lines_of(state.live), live_lines(state.live)
    equalized = side_by_side(lambda line: data[line] / find_alignment(data[line], live[line]).factors[:, None], lines, data[0])
    return _without(state, "gains", with_lines(state.data, dict(zip(lines, equalized, strict=True))))


def remove_interference(interference: Array, state: State) -> State:
    return _without(state, "interference", state.data - torch.from_numpy(interference).float() * state.live)


def reject_fan(places: Array, state: State) -> State:
    """Along each line. The waves hid what else is odd there, so the suspects are found again."""
    velocities, data, live, lines = state.settings.velocities, lines_of(state.data), lines_of(state.live), live_lines(state.live)
    assert velocities
    fan = Fan(1 / velocities.high, 1 / velocities.low if velocities.low else math.inf, velocities.signs)
    places, device = places.reshape(data.shape[:2]), state.network.device
    rest = on_cores(lambda line: data[line] - find_waves(data[line], live[line], places[line], fan, device), lines, device)
    return find_suspects(_without(state, "fan", with_lines(state.data, dict(zip(lines, rest, strict=True)))))


def leave_out_margins(state: State) -> State:
    """Unless the data are so few that, with nothing around them, all would be taken for noise."""
    change = without_margins(state.data, (state.live > 0) | state.gaps) if state.live.sum() >= FEWEST_SAMPLES else None
    return state.conditioned(change) if change else state


def set_drifts_aside(state: State) -> State:
    change = without_drifts(state.data, state.live)
    return state.conditioned(change) if change else state


def equalize_scale(state: State) -> State:
    scales = scale_steps(state.data, state.live)
    return state if (scales == 1).all() else state.conditioned(by_gain(state.data, 1 / scales))


def equalize_lines(state: State) -> State:
    """A line's own gain is signal that no neighbour predicts."""
    gains = line_gains(state.data, state.live)
    return state if (gains == 1).all() else state.conditioned(by_gain(state.data, 1 / gains))


def align_traces(state: State) -> State:
    """So are statics, uneven receivers and reversed ones."""
    data, live = lines_of(state.data), lines_of(state.live)

    def examine(line: int) -> TraceAlignment | None:
        alignment = find_alignment(data[line], live[line])
        return None if alignment.is_identity else alignment

    alignments = findings(examine, state.live, state.suspects)
    return state.conditioned(aligned(state.data, state.gaps, alignments)) if alignments else state


def balance(state: State) -> State:
    """To a deviation of about 1: everywhere, or with `balance=n` on the whole."""
    gain_for = balancing_gain if state.settings.balance else overall_gain
    return state.conditioned(by_gain(state.data, gain_for(state.data, state.live)))


def equalize_noise(state: State) -> State:
    """The network and the filters work best where the noise has one level."""
    return state.conditioned(by_gain(state.data, equalizing_gain(state.data, state.live, state.noise.level)))
