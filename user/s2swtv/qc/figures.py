"""The figures by which a result is signed off, for each slice and for all, and `stats=`, whose format is in docs/evidence.md."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from .. import __version__
from ..dsp.axes import Array, Axis
from ..io.axes import axes_of, is_depth, lateral_names, nyquist_of
from ..io.sources import Source
from ..runtime.drafts import writing
from ..survey.sample import Sample
from .evidence import Evidence

if TYPE_CHECKING:
    from ..survey.mosaic import Finished

FORMAT_VERSION = 1  # of `stats=`
DIGITS = 4  # of a percentage: more than its scatter from seed to seed
STRETCH = 64  # samples: a few wavelets
MEASURED_AT_ONCE = 1 << 18  # samples, so that a long record is never copied whole


def waves_in(finished: "Finished", box: tuple[slice, slice]) -> tuple[Array, Array]:
    """Copies of a part of the output, with zeros for fill values, and of what was removed."""
    return np.where(finished.is_fill_value[box], 0, finished.clean[box]), finished.removed[box].copy()


def parts_in(finished: "Finished", box: tuple[slice, slice]) -> tuple[Array, Array]:
    """A part of the input, and the noise that was taken from it. What was filled into a dead trace is no such noise."""
    clean, removed = waves_in(finished, box)
    given = clean + removed
    return given, removed * given.any(1, keepdims=True)


def _norms(traces: Array) -> Array:
    """Whatever the scale, where a sum of squares would overflow."""
    peaks = abs(traces).max(1)
    scaled = traces / np.where(peaks > 0, peaks, 1)[:, None]
    return peaks * np.sqrt(np.einsum("ij,ij->i", scaled, scaled, dtype=float))


def trace_norms(finished: "Finished") -> Array:
    """Of the input and of the noise that was taken from it, shaped (2, traces)."""
    traces, samples = finished.clean.shape
    count = max(MEASURED_AT_ONCE // samples, 1)
    groups = (parts_in(finished, np.s_[first : first + count, :]) for first in range(0, traces, count))
    return np.hstack([[_norms(given), _norms(removed)] for given, removed in groups])


def _balanced_shares(finished: "Finished") -> Array:
    """The sum of the share of its energy that each stretch of each trace lost, and the number of stretches with data."""
    traces, samples = finished.clean.shape
    count, starts, sums = max(MEASURED_AT_ONCE // samples, 1), np.arange(0, max(samples - STRETCH // 2, 1), STRETCH), np.zeros(2)
    for first in range(0, traces, count):
        parts = parts_in(finished, np.s_[first : first + count, :])
        scale = float(abs(parts[0]).max()) or 1
        given, removed = (np.add.reduceat(np.square(np.divide(each, scale, dtype=float)), starts, 1) for each in parts)
        sums += (removed[given > 0] / given[given > 0]).clip(max=1).sum(), np.count_nonzero(given)
    return sums


def _percent(part: float, whole: float) -> float:
    """Of the energy, from two norms."""
    return float(f"{100 * (part / whole) ** 2:.{DIGITS}g}") if whole else 0.0


def plain(number: float) -> float | int | None:
    """Whole where it is, and without the rounding of its arithmetic. None for NaN."""
    if not math.isfinite(number):
        return None
    return int(rounded) if (rounded := float(f"{number:.12g}")).is_integer() else rounded


def own_names(source: Source) -> list[str]:
    """For each lateral axis, the survey's number that changes along it. The header's label may only say "Gather"."""
    outer, first, names = source.header.shape[:-2], source.slice_numbers(0), []
    for axis, label in enumerate(lateral_names(source.header)[:-1]):
        later = source.slice_numbers(math.prod(outer[axis + 1 :]))
        names.append(next((name for name in first if first[name] != later.get(name)), label))
    return [*names, next(iter(source.trace_numbers(0)))]


class Figures:
    """It holds only the totals."""

    def __init__(self, source: Source, chosen: Sequence[int] = ()) -> None:
        header, self._source, self._by_dims = source.header, source, Counter[int]()
        self._sample = Sample(header.slices, chosen)
        self._evidence = Evidence(header.samples, nyquist_of(axes_of(header)[-1], is_depth(header, 1)).frequency)
        self._balanced = np.zeros(2)
        self._given = self._removed = self._leaked = 0.0  # norms
        self._slices = self._leaky = self._replaced = 0

    def add(self, finished: "Finished", time: Axis) -> dict[str, Any]:
        """The figures of the next slice."""
        index, leak, (given, removed) = self._slices, finished.leak, np.hypot.reduce(trace_norms(finished), 1)
        self._balanced += (balanced := _balanced_shares(finished))
        if given and self._sample.takes(index):
            self._evidence.add_slice(finished, time)
        if finished.probe:
            self._evidence.add_probe(finished.probe)
        replaced = np.flatnonzero(finished.replaced).tolist()
        numbers = self._source.trace_numbers(index) if leak or replaced else {}

        def place(trace: int) -> dict[str, Any]:
            return {"trace": trace + 1, "numbers": {name: plain(values[trace]) for name, values in numbers.items()}}

        # A place that the file has no trace for is in no output.
        replaced = [trace for trace in replaced if any(np.isfinite(values[trace]) for values in numbers.values())]
        leaked = removed * math.sqrt(min(leak.size, 1)) if leak else 0.0
        self._given, self._removed = math.hypot(self._given, given), math.hypot(self._removed, removed)
        self._leaked, self._leaky = math.hypot(self._leaked, leaked), self._leaky + bool(leak)
        self._slices, self._replaced = index + 1, self._replaced + len(replaced)
        self._by_dims[finished.dims] += 1
        return {
            "slice": index + 1,
            "numbers": {name: plain(number) for name, number in self._source.slice_numbers(index).items()},
            "dims": finished.dims,
            "removed_percent": _percent(removed, given),
            "balanced_removed_percent": _percent(*np.sqrt(balanced)),
            "leakage_percent": _percent(leaked, removed),
            "leak": leak and {"first": place(leak.traces[0]), "last": place(leak.traces[1]), "times": [*map(plain, leak.times)]},
            "replaced": [*map(place, replaced)],
        }

    @property
    def totals(self) -> dict[str, Any]:
        return {
            "slices": self._slices,
            "slices_by_dims": {str(dims): count for dims, count in sorted(self._by_dims.items())},
            "removed_percent": _percent(self._removed, self._given),
            "balanced_removed_percent": _percent(*np.sqrt(self._balanced)),
            "leakage_percent": _percent(self._leaked, self._removed),
            "slices_with_leakage": self._leaky,
            "traces_replaced": self._replaced,
        } | self._evidence.figures


def opening(source: Source, parameters: Mapping[str, object]) -> dict[str, Any]:
    """What comes before the slices."""
    header = source.header
    names = [*own_names(source), header.keys.get("label1", "").strip().lower() or "time"]
    axes = [
        {"name": name, "size": size, "unit": axis.unit or None}
        for name, size, axis in zip(names, header.shape, axes_of(header), strict=True)
    ]
    return {"version": FORMAT_VERSION, "release": __version__, "parameters": dict(parameters), "axes": axes}


def closing(figures: Figures, choices: Sequence[str], warnings: Sequence[str]) -> dict[str, Any]:
    return {"totals": figures.totals, "choices": [*choices], "warnings": [*warnings]}


class StatsFile:
    """Each slice is written as it is finished, on a line of its own."""

    def __init__(self, file: BinaryIO, name: str, source: Source, parameters: Mapping[str, object]) -> None:
        self._file, self._name, self._figures, self._separator = file, name, Figures(source), "\n"
        self._write("{\n" + _members(opening(source, parameters)) + ',\n"slices": [')

    def add(self, finished: "Finished", time: Axis) -> None:
        self._write(self._separator + json.dumps(self._figures.add(finished, time)))
        self._separator = ",\n"

    def finish(self, choices: Sequence[str], warnings: Sequence[str]) -> None:
        self._write("\n],\n" + _members(closing(self._figures, choices, warnings)) + "\n}\n")

    def _write(self, text: str) -> None:
        with writing(self._name):
            self._file.write(text.encode())


def _members(members: Mapping[str, object]) -> str:
    return ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in members.items())
