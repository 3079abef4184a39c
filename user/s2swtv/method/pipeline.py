"""The default method: one list of steps, for a block with any number of lateral axes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import torch
from torch import Tensor

from ..dsp.axes import Array, Axis
from ..dsp.lines import lines_of
from ..runtime.devices import HOST, choose_device
from ..runtime.parameters import Settings
from .block import Block, Leak, Report, Result, Start
from .condition.conditioned import Scaled, to_unit_size
from .condition.samples import Samples, classify
from .condition.sampling import decimation_for
from .condition.spacing import Spacing, spacing_for
from .error import standard_error, with_upper_error
from .estimate.start import shared_network, weights_of
from .leakage import find_leaks
from .noise.spectrum import in_slice
from .noise_estimator.section import Estimator
from .noise_estimator.slab import estimate_block_noise
from .outcome import Outcome, find_replaced, within_input
from .panels import in_panels
from .parts import in_parts
from .state import Context, State, Step, take
from .steps import conditioning, estimating, modelling, redoing, sampling

GAINS = {"footprint", "gains"}


def _wanted(*rows: tuple[Step, object]) -> list[Step]:
    return [step for step, is_wanted in rows if is_wanted]


def _named(block: Block, unit: float) -> list[Step]:
    """The steps for coherent noise, which need more of a block than its samples."""
    steps = list[Step]()
    if block.interference is not None:
        steps.append(partial(conditioning.remove_interference, block.interference / unit))
    if block.places is not None:
        steps.append(partial(conditioning.reject_fan, block.places))
    return steps


def _preparing(settings: Settings, named: Sequence[Step] = ()) -> list[Step]:
    """The steps at the recorded sampling, which take out what would hide the signal's band."""
    return _wanted(
        (conditioning.find_suspects, True),
        (conditioning.drop_corrupt_samples, True),
        (conditioning.remove_stripes_and_hum, {"stripes", "hum"} & {*settings.patterns}),
        (conditioning.remove_footprint, "footprint" in settings.patterns),
        (conditioning.remove_gains, "gains" in settings.patterns),
        *((step, True) for step in named),
        (conditioning.leave_out_margins, True),
        (conditioning.set_drifts_aside, True),
    )


def _equalizing(settings: Settings) -> list[Step]:
    """The steps that leave only signal and shared noise."""
    # A louder or delayed copy of its neighbours would pass for trace noise. But channels with stripes are known to share noise.
    has_stripes = "stripes" in settings.patterns
    return _wanted(
        (conditioning.equalize_scale, True),
        (conditioning.align_traces, not has_stripes),
        (conditioning.equalize_trace_noise, settings.repair),
        (conditioning.align_traces, has_stripes),
    )


def steps_for(context: Context) -> list[Step]:
    """Those at the working sampling."""
    settings, is_random, axes = context.settings, context.is_random, len(context.axes)
    refine, by_network = settings.refine and settings.strength > 0, axes <= 3 or settings.asks_for_network
    by_one_network = _wanted(
        (conditioning.balance, True),
        (modelling.model_noise, True),
        (estimating.plan_training, True),
        (estimating.learn_from_masks, True),
        (estimating.predict_gaps, True),
        (estimating.predict_hidden, not settings.refine),
        (conditioning.equalize_noise, refine and settings.balance),
        (estimating.learn_by_recorruption, refine),
        (estimating.predict_shown, refine),
        (estimating.filter_by_wiener, refine and settings.wiener),
        (estimating.restore_weak_events, refine and settings.wiener),
        (estimating.smooth_by_wtv, refine and settings.wiener),
        (estimating.interpolate_gaps, True),
    )
    may_redo = refine and not is_random
    in_each_part = by_one_network + _wanted(
        (partial(redoing.denoise_edges, by_one_network), may_redo),
        (partial(redoing.denoise_components, by_one_network), may_redo and settings.conv == "mgr"),
    )
    return _equalizing(settings) + _wanted(
        (conditioning.equalize_lines, True),
        (modelling.weigh_sample, True),
        (modelling.find_shot, True),
        (partial(in_parts, in_each_part), by_network),
        (estimating.filter_along_all_axes, not by_network),
    )


def _keep_within_input(state: State) -> State:
    """What was removed by name is taken as meant."""
    given = state.recorded - sum(pattern for _, pattern in state.patterns) if state.patterns else state.recorded
    return replace(state, estimate=within_input(given, state.estimate, state.live, state.decimation, state.context.zero))


def outcome_of(state: State) -> Outcome:
    level, spectrum = state.noise.level.expand_as(state.live), in_slice(state.noise.spectrum)
    return Outcome(state.recorded, state.estimate, state.live, state.gaps, level, spectrum, dict(state.patterns))


def _judged(state: State, spacing: Spacing | None) -> Outcome:
    return sampling.outcome_at(spacing, outcome_of(state)) if spacing else outcome_of(state)


def _judge_leakage(state: State, spacing: Spacing | None) -> State:
    first, time, bands = state.context.place[0], state.context.axes[-1], state.bands
    outcome = _judged(state, spacing).in_lower(bands)
    step = state.data.shape[-2] / outcome.live.shape[-2]

    def recorded(start: float, end: float, step: float) -> tuple[int, int]:
        return round(start * step), round((end + 1) * step) - 1

    def located(leak: Leak) -> Leak:
        start, end = recorded(*leak.times, bands.decimation)
        return leak._replace(traces=recorded(*leak.traces, step), times=(time.at(start), time.at(end)))

    # A gain that was taken out on request is a copy of the signal, and no loss.
    data = (
        outcome.data - sum(outcome.patterns.get(name, 0) for name in GAINS) if GAINS & outcome.patterns.keys() else outcome.data
    )
    waves = [each for name, each in outcome.patterns.items() if name not in GAINS]
    leaks = find_leaks(first, Axis(0, 1), data, outcome.output, outcome.live, reduce(torch.add, waves) if waves else None)
    return replace(state, leaks=tuple(map(located, leaks)))


def _error_of(state: State, spacing: Spacing | None) -> Tensor:
    outcome, bands = _judged(state, spacing), state.bands
    lower = outcome.in_lower(bands)
    error = standard_error(lower, state.settings)
    error = error if lower is outcome else with_upper_error(error, outcome, bands)
    return sampling.on_recorded_traces(error, outcome_of(state)) if spacing else error


def _with_sample(state: State, record: Array, unit: float, spacing: Spacing | None) -> State:
    """With the spectra of the noise that the first steps would leave of a record of noise alone, if it holds any."""
    if not (samples := classify(record, False, state.settings.fill_value)).live.any() or samples.is_flat:
        return state
    scaled = to_unit_size(samples, HOST)
    sample = take(_preparing(state.settings), State.begin(state.context, state.network, scaled.data, scaled.live, scaled.gaps))
    sample = sampling.at_spacing(spacing, sample) if spacing else sample
    sample = conditioning.drop_spikes(replace(sample, decimation=state.decimation))
    return sampling.measure_sample(_equalizing(state.settings), sample, scaled.unit / unit, state)


def _samples_of(block: Block, settings: Settings) -> Samples:
    return block.samples or classify(block.values, settings.fill, settings.fill_value)


def final_state(
    block: Block, settings: Settings, start: Start, report: Report, estimator: Estimator = estimate_block_noise
) -> tuple[State, Scaled, Spacing | None]:
    """After every step, in the units of the scaling that comes with it. The block is taken whole."""
    scaled = to_unit_size(_samples_of(block, settings), HOST)
    context = Context(
        settings, block.axes, (block.first,), estimator, report, start.weights is None, start.signature, zero=scaled.zero
    )
    network = shared_network(start.weights, settings, choose_device(settings.device), block.values.ndim)
    state = State.begin(context, network, scaled.data, scaled.live, scaled.gaps)
    state = take(_preparing(settings, _named(block, scaled.unit)), state)
    if spacing := spacing_for(state.data, state.live):
        state = sampling.at_spacing(spacing, state)
    state = conditioning.drop_spikes(replace(state, decimation=decimation_for(state.data, state.live, start.decimation)))
    if block.noise_only is not None:
        state = _with_sample(state, block.noise_only, scaled.unit, spacing)
    state = sampling.in_bands(steps_for(state.context), state).restored()
    if spacing:  # it was found without the dead margins
        margin = lines_of(state.live.maximum(state.gaps)).amax((0, 2)).argmax()
        spacing = replace(spacing, place=spacing.place + int(margin))
    state = _keep_within_input(state)
    state = conditioning.clear_ahead(state) if settings.refine and settings.strength else state
    return _judge_leakage(state, spacing), scaled, spacing


def _denoise_whole(
    estimator: Estimator, block: Block, samples: Samples, settings: Settings, start: Start, report: Report
) -> Result:
    state, scaled, spacing = final_state(block._replace(samples=samples), settings, start, report, estimator)
    clean = scaled.restored(state.estimate, state.live, state.gaps)
    error = _error_of(state, spacing).cpu().numpy().astype(clean.dtype) * scaled.unit if block.wants_error else None
    weights = start.weights if start.weights and not state.steps_taken else weights_of(state.network, [])
    weights = replace(weights, signature=list(state.signature), decimation=state.decimation)
    replaced = find_replaced(outcome_of(state)).cpu().numpy()
    return Result(clean, weights, state.steps_taken, state.leaks, error, replaced, state.context.doubts_sample)


def denoise(
    block: Block, settings: Settings, start: Start, report: Report, estimator: Estimator = estimate_block_noise
) -> Result:
    return in_panels(partial(_denoise_whole, estimator), block, _samples_of(block, settings), settings, start, report)
