"""Where noise is removed and what is known of it: the controls, checked against the data before torch is loaded."""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.axes import Array, Axis
from ..io.axes import Nyquist, axes_of, is_depth, nyquist_of
from ..io.companions import Companion, Mask, check_record_size, open_records
from ..io.sources import Source
from ..io.timing import Timing
from ..runtime.messages import InputError, counted
from ..runtime.parameters import Controls, Settings, Window
from ..runtime.values import FEWEST_SAMPLES
from .spread import check_fan

FEWEST_GATHERS = 4  # for interference: each is compared with the median of three others or more
TIME_TAPER = 12  # samples: about a period of the usual wavelet, so that the noise fades and doesn't step
BAND_TAPER = 0.2  # of the limit's frequency: about a third of an octave, so that it rings for a few periods at most
MOST_TAPERED = 0.25  # of the range, at each end, which leaves half of it whole
MARGIN = 32  # samples beyond the time limits that are denoised too: one frame of the method's filters
ROUNDING = 1e-3  # of a sample: RSF keeps six digits of a time


class Limits(NamedTuple):
    """An end that is infinite is no limit. Each taper is the length over which the weight rises inside its end."""

    low: float
    high: float
    low_taper: float
    high_taper: float

    def weights(self, places: Array) -> Array:
        share = np.minimum((places - self.low) / self.low_taper, (self.high - places) / self.high_taper)
        return np.where(share < 1, np.sin(np.pi / 2 * np.where(share > ROUNDING, share.clip(0, 1), 0)) ** 2, 1)


def _check_times(given: dict[str, float], extent: tuple[float, float], time: Axis) -> None:
    """`given` has each time after the words that name it. A record is said to end one sample after its last."""
    for said, value in given.items():
        if not extent[0] - (reach := (1 + ROUNDING) * abs(time.step)) <= value <= extent[1] + reach:
            raise InputError(f"{said} lies outside the data, which run from {extent[0]:g} to {extent[1]:g} {time.unit}".rstrip())


def _time_limits(controls: Controls, extent: tuple[float, float], time: Axis) -> Limits | None:
    """`extent` is the earliest and the latest time of any trace. A limit at the end of the data needs no taper."""
    given = {f"{name}={value:g}": value for name in ("tmin", "tmax") if (value := getattr(controls, name)) is not None}
    _check_times(given, extent, time)
    step = abs(time.step)
    low = controls.tmin if controls.tmin is not None and controls.tmin > extent[0] + ROUNDING * step else -math.inf
    high = controls.tmax if controls.tmax is not None and controls.tmax < extent[1] - ROUNDING * step else math.inf
    if math.isinf(low) and math.isinf(high):
        return None
    if (length := min(high, extent[1]) - max(low, extent[0])) < (FEWEST_SAMPLES - 1 - ROUNDING) * step:
        raise InputError(f"fewer than {FEWEST_SAMPLES} samples lie within {' '.join(given)}, at an interval of {step:g}")
    return Limits(low, high, *[min(TIME_TAPER * step, MOST_TAPERED * length)] * 2)


def _band_limits(controls: Controls, nyquist: Nyquist) -> Limits | None:
    """As shares of Nyquist's frequency."""
    low, high = (controls.fmin or 0) / nyquist.frequency, 1 if controls.fmax is None else controls.fmax / nyquist.frequency
    if high > 1 + ROUNDING or low >= min(high, 1):
        said = f"fmin={controls.fmin:g}" if low >= 1 else f"fmax={controls.fmax:g}"
        raise InputError(f"{said} lies outside the data, which hold 0 to {nyquist.frequency:g} {nyquist.unit}")
    if not low and high > 1 - ROUNDING:
        return None
    tapers = (min(BAND_TAPER * end, MOST_TAPERED * (high - low)) or 1 for end in (low, high))
    return Limits(low or -math.inf, math.inf if high > 1 - ROUNDING else high, *tapers)


def _span_of(limits: Limits, times: Array) -> slice:
    """The samples that are denoised, for times shaped (traces or 1, samples). A slice beyond the limits gives its nearest end."""
    count, slack = times.shape[1], ROUNDING * abs(times[0, 1] - times[0, 0])
    distance = np.maximum(limits.low - times, times - limits.high).min(0)
    inside = np.flatnonzero(distance <= max(distance.min(), slack))
    return slice(max(int(inside[0]) - MARGIN, 0), min(int(inside[-1]) + 1 + MARGIN, count))


class Scope:
    """`shape` and `axes` are those of what is denoised: the data, from `first_sample` on, as far as the time limits need."""

    def __init__(
        self, source: Source, settings: Settings, controls: Controls, mask: Companion | None, records: Companion | None
    ) -> None:
        header, self.source, self.controls = source.header, source, controls
        *lateral, self.time = axes_of(header)
        timed = [f"{name}=" for name in ("tmin", "tmax", "fmin", "fmax", "quiet") if getattr(controls, name) is not None]
        timed += ["strength= by time"] * bool(settings.strengths) + ["reject="] * bool(settings.reject)
        if timed and self.time.unit is None:
            raise InputError(f"{timed[0]} needs the sample interval: set d1= in an RSF header, or give dt= in Python")
        check_fan(source, settings)
        if "interference" in settings.patterns and header.slices_per_cube < FEWEST_GATHERS:
            had = counted(header.slices_per_cube, "gather")
            raise InputError(f"remove=interference compares a line of at least {FEWEST_GATHERS} gathers, and this one has {had}")
        self.record_name = records.name if records else f"quiet={controls.quiet}"
        if (records or controls.quiet) and not settings.refine:
            raise InputError(f"{self.record_name} needs refine=y and a preset other than paper: nothing else has a noise model")
        self.timing = Timing(source)
        self.zone = _time_limits(controls, self.timing.extent, self.time)
        _check_times({f"{time:g} in strength=": time for time, _ in settings.strengths}, self.timing.extent, self.time)
        self.band = _band_limits(controls, nyquist_of(self.time, is_depth(header, 1)))
        if window := controls.window:
            self._check_window(window)
        self.records = open_records(records, header) if records else None
        self.mask = Mask(mask, source) if mask else None
        span = self.span(np.full((1, 1), self.time.origin), header.samples)
        self.first_sample, self.shape = span.start, (*header.shape[:-1], span.stop - span.start)
        self.axes = *lateral, self.time._replace(origin=self.time.at(span.start))

    def _check_window(self, window: Window) -> None:
        (start, end), extent, traces = window.times, self.timing.extent, self.source.header.traces
        _check_times({f"{time:g} in {self.record_name}": time for time in window.times}, extent, self.time)
        first, last = window.traces or (1, traces)
        if last > traces:
            raise InputError(f"trace {last} in {self.record_name} lies outside the data, whose slices have {traces}")
        samples = math.floor((min(end, extent[1]) - max(start, extent[0])) / abs(self.time.step) + ROUNDING) + 1
        check_record_size(self.record_name, last - first + 1, samples)

    def times(self, starts: Array | np.floating, samples: int) -> Array:
        return starts + self.time.step * np.arange(samples)

    def span(self, starts: Array, samples: int) -> slice:
        return _span_of(self.zone, self.times(starts, samples)) if self.zone else slice(0, samples)

    def in_zone(self, starts: Array, samples: int) -> Array:
        """The weights of the time limits, for each trace or for all alike."""
        return self.zone.weights(self.times(starts, samples)) if self.zone else np.ones((1, samples))

    @property
    def record_samples(self) -> int:
        """Of noise alone, for each trace of the data, where each slice has its own."""
        header, window = self.source.header, self.controls.window
        if self.records and self.records.header.slices == header.slices:
            return -(-self.records.header.traces * self.records.header.samples // header.traces)
        return math.ceil((window.times[1] - window.times[0]) / abs(self.time.step)) if window else 0

    @property
    def limits_removal(self) -> bool:
        return bool(self.zone or self.band or self.mask or self.controls.addback)
