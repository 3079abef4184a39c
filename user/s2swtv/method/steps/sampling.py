"""Taking steps at the working sampling and trace spacing. The band above, and the wavenumbers beyond, have a plainer filter."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ...dsp.lines import lines_of, live_lines
from ...dsp.resampling import stretched
from ...runtime.batches import batched
from ...runtime.parallel import side_by_side
from ...runtime.parameters import Settings
from ..condition.conditioned import Conditioned
from ..condition.sampling import CROSSOVER, Bands, bridged
from ..condition.spacing import Spacing
from ..noise.measured import measured_spectrum
from ..noise.spectrum import from_transform, window_powers
from ..noise.steady import TRACES, steady_noise
from ..outcome import Outcome
from ..state import State, Step, run, take
from .conditioning import find_suspects

UPPER_FRAME = 16  # working samples: about a period
FLOOR_FRAME = 32  # recorded samples: two or three periods, where time is sampled as usual


def _lower_band(state: State) -> State:
    if (bands := state.bands).count == bands.samples:
        return state
    data, live = bands.working(state.data, state.live)
    return find_suspects(State.begin(state.context, state.network, data, live, bands.gaps(state.gaps, live)))


def measure_sample(steps: Sequence[Step], sample: State, factor: float, state: State) -> State:
    """The `state` is told of what the `steps` leave of a sample of noise, which this `factor` brings to its units."""
    if not (lower := _lower_band(sample)).live.any():
        return state
    lower, device = take(steps, lower), state.network.device
    context = replace(state.context, measured=measured_spectrum(lower.data * factor, lower.live).to(device))
    if state.decimation > 1:
        above = sample.bands.upper(sample.bands.whole(sample.data, sample.live)) * factor
        context = replace(context, measured_above=measured_spectrum(above, sample.live))
    return replace(state, context=context)


@batched
def _upper_noise(bands: Bands, settings: Settings, measured: Tensor | None, data: Tensor, live: Tensor, level: Tensor) -> Tensor:
    frame, lowest = 2 * round(UPPER_FRAME * bands.decimation / 2), CROSSOVER[1] / 2 / bands.decimation
    return bands.from_upper(steady_noise(bands.upper(bands.whole(data, live)), live, level, frame, lowest, settings, measured))


def _subtract_upper_noise(state: State, estimate: Tensor, level: Tensor) -> None:
    measured = None if state.context.doubts_sample else state.context.measured_above
    fields, lines = [lines_of(each) for each in (state.data, state.live, level)], live_lines(state.live)

    def in_line(line: int) -> Tensor:
        return _upper_noise(state.bands, state.settings, measured, *(each[line] for each in fields))

    for line, noise in zip(lines, side_by_side(in_line, lines, fields[0][0]), strict=True):
        lines_of(estimate)[line] -= noise


def in_bands(steps: Sequence[Step], state: State) -> State:
    """Only what was removed is resampled, so the signal is never interpolated. A gap is filled in the lower band alone."""
    if (lower := _lower_band(state)) is state:
        return take(steps, state)
    done, bands = run(steps, lower), state.bands
    state = replace(state, context=done.context)
    level = stretched(done.noise.level, bands.samples)
    estimate = bands.from_lower(done.estimate - lower.data, lower.live).add_(state.data)
    _subtract_upper_noise(state, estimate, level)
    if state.gaps.any():
        estimate = torch.where(state.gaps, bands.from_lower(done.estimate, lower.live.maximum(lower.gaps)), estimate)
    state = replace(state, network=done.network, signature=done.signature, steps_taken=done.steps_taken)
    return replace(state, estimate=estimate, noise=replace(done.noise, level=level))


def at_spacing(spacing: Spacing, state: State) -> State:
    """The floor beyond the cliff loses its noise here. The later steps see the other wavenumbers, on fewer traces."""
    traces, settings = state.data.shape[-2], state.settings
    data, working, lines = state.data.clone(), spacing.mask(state.live), live_lines(state.live)

    def in_line(line: int) -> tuple[Tensor, Tensor]:
        waves, live = lines_of(state.data)[line], lines_of(state.live)[line]
        floor = waves - spacing.up(fitted := spacing.fitted(waves, live), traces)
        # The cliff's foot is noise too, and lies at one wavenumber for all frequencies, as no dip does.
        powers, size = window_powers(floor, live, (TRACES, FLOOR_FRAME))
        by_dip = from_transform(powers.mean((0, 2))[:, None].expand(powers.shape[1:]), size)
        return fitted, steady_noise(floor, live, live, FLOOR_FRAME, 0, settings, by_dip)

    for line, (fitted, noise) in zip(lines, side_by_side(in_line, lines, lines_of(data)[0]), strict=True):
        lines_of(working)[line] *= fitted
        lines_of(data)[line] -= noise
    context = replace(state.context, settings=replace(settings, width=math.ceil(settings.width / spacing.step)))
    change = Conditioned(working, partial(spacing.up, traces=traces), moved=spacing.mask)
    return find_suspects(replace(state.with_data(data), context=context).conditioned(change))


def outcome_at(spacing: Spacing, outcome: Outcome) -> Outcome:
    """At the working spacing, which is that of the spectrum."""
    live, gaps = spacing.mask(outcome.live), spacing.mask(outcome.gaps)

    def working(waves: Tensor, present: Tensor = outcome.live) -> Tensor:
        return torch.stack(list(map(spacing.fitted, lines_of(waves), lines_of(present)))).view(live.shape)

    data, patterns = working(outcome.data), {name: working(each) for name, each in outcome.patterns.items()}
    output = data - working(outcome.data - outcome.output)
    output = output.where(~gaps, working(outcome.output, outcome.live.maximum(outcome.gaps))) if gaps.any() else output
    return Outcome(data * live, output, live, gaps, spacing.share(outcome.level), outcome.spectrum, patterns)


def on_recorded_traces(error: Tensor, outcome: Outcome) -> Tensor:
    """The error of the working traces, interpolated."""
    whole = bridged(error.mT, (error.mT > 0).float(), error.shape[-2])
    return stretched(whole, outcome.live.shape[-2]).mT * outcome.live.maximum(outcome.gaps)
