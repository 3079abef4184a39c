"""Reading each slice with all that the controls say about it: its times, its mask, its record of noise, and what is named."""

import itertools
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..dsp.axes import Array
from ..io.companions import FEWEST_NOISE_SAMPLES
from ..io.segy.corrections import lined_up
from ..io.sources import Source
from ..method.condition.conditioned import to_unit_size
from ..method.condition.mutes import SHORTEST_INNER_MUTE
from ..method.condition.samples import classify
from ..method.condition.screening import find_corrupt
from ..method.patterns.interference import find_interference
from ..runtime.devices import HOST
from ..runtime.messages import DataWarning, InputError
from ..runtime.parameters import Settings, Window
from ..runtime.values import FEWEST_TRACES
from .scope import ROUNDING, Scope
from .spread import places_of

REACH = 4  # gathers to each side, for interference; at the end of a line, twice as many to one
MOST_JOINED = 1 << 22  # samples of the records that all slices share: 16 MB, and thousands of frames of the noise's spectrum


class Slice(NamedTuple):
    section: Array
    starts: Array  # the time of each trace's first sample, (traces or 1, 1)
    span: slice  # the samples that are denoised
    mask: Array | None = None
    record: Array | None = None  # of noise alone
    places: Array | None = None  # of each trace, for `reject=`
    interference: Array | None = None  # what `remove=interference` takes

    @property
    def start(self) -> float:
        return float(np.median(self.starts))


class _Records:
    """A window of each slice, or what `noisein=` holds. In a record, whatever is no recorded value is zero, as in a mute."""

    def __init__(self, scope: Scope, settings: Settings) -> None:
        self._name, self._window, self._step = scope.record_name, scope.controls.window, abs(scope.time.step)
        self._null, self._slices = settings.fill_value, scope.source.header.slices
        self._supplied = self._each_of(scope.records) if scope.records else None
        self._has_any = False

    def _waves(self, section: Array) -> Array:
        samples = classify(section, False, self._null)
        return np.where(samples.live & (not samples.is_flat), section, 0)

    def _each_of(self, source: Source) -> Iterator[Array]:
        """With as many records as slices, each has its own. Otherwise all share them, end to end with a mute between."""
        header, records = source.header, map(self._waves, source.slices())
        if header.slices == self._slices > 1:
            return records
        count = max(MOST_JOINED // (header.traces * header.samples), 1)
        parts = [
            np.pad(record, ((0, header.traces - len(record)), (SHORTEST_INNER_MUTE, 0)))
            for record in itertools.islice(filter(np.any, records), count)
        ]
        if not parts:
            raise InputError(f"{self._name} holds no noise: it is constant, NaN or Inf throughout")
        return itertools.repeat(np.hstack(parts)[:, SHORTEST_INNER_MUTE:])

    def _box(self, window: Window, times: Array) -> tuple[slice, slice]:
        (start, end), slack = window.times, ROUNDING * self._step
        inside = np.flatnonzero((times >= start - slack) & (times <= end + slack))
        traces = slice(window.traces[0] - 1, window.traces[1]) if window.traces else slice(None)
        return traces, slice(inside[0], inside[-1] + 1) if inside.size else slice(0)

    def of(self, section: Array, times: Array) -> Array | None:
        """For each slice in turn. `times` are those of its samples."""
        if self._supplied:
            record = next(self._supplied)
        elif self._window:
            record = self._waves(section)[self._box(self._window, times)].copy()
        else:
            return None
        if record.any(1).sum() < FEWEST_TRACES or record.any(0).sum() < FEWEST_NOISE_SAMPLES:
            return None
        self._has_any = True
        return record

    def warn_if_unused(self) -> None:
        if (self._supplied or self._window) and not self._has_any:
            said = f"{self._name} is dead or muted in every slice, so the noise was estimated without it"
            warnings.warn(said, DataWarning, stacklevel=2)


def _scaled(given: Slice, settings: Settings) -> tuple[Tensor, float]:
    """Centred, with 0 where there are no data, and the unit that they are in."""
    samples = classify(given.section, False, settings.fill_value)
    if not samples.is_learnable:
        return torch.zeros(given.section.shape), 1.0
    scaled = to_unit_size(samples, HOST)
    return scaled.data * ~find_corrupt(scaled.data, scaled.live), scaled.unit


def _with_interference(slices: Iterable[Slice], per_line: int, settings: Settings) -> Iterator[Slice]:
    """Each gather is compared with those beside it as the line is read, whatever blocks it is then denoised in."""
    held = deque[tuple[Slice, Tensor, float]](maxlen=2 * REACH + 1)

    def compared(place: int) -> Slice:
        given, waves, unit = held[place]
        others = [each for number, (_, each, _) in enumerate(held) if number != place and each.any()]
        return given._replace(interference=unit * find_interference(waves, others).numpy().astype(given.section.dtype))

    for index, given in enumerate(slices):
        held.append((given, *_scaled(given, settings)))
        count, is_last = index % per_line + 1, (index + 1) % per_line == 0
        if count >= 2 * REACH + 1 or is_last:
            yield from map(compared, range(REACH if count > 2 * REACH + 1 else 0, len(held) if is_last else REACH + 1))
        if is_last:
            held.clear()


def slices_of(scope: Scope, settings: Settings) -> Iterator[Slice]:
    """Not a generator itself, so that a record which all slices share is refused before any output is begun."""
    records = _Records(scope, settings)

    def slices() -> Iterator[Slice]:
        masks = scope.mask.slices() if scope.mask else None
        for index, section in enumerate(scope.source.slices()):
            starts, samples = scope.timing.starts(index, section), section.shape[1]
            mask = lined_up(next(masks)[: len(section)], starts.shifts) if masks else None
            record = records.of(section, scope.times(np.median(starts.times), samples))
            places = places_of(scope.source, index) if settings.reject else None
            yield Slice(section, starts.times, scope.span(starts.times, samples), mask, record, places)
        records.warn_if_unused()

    if "interference" not in settings.patterns:
        return slices()
    return _with_interference(slices(), scope.source.header.slices_per_cube, settings)
