"""What was noticed in a run's slices, gathered into one line of each kind."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from ..dsp.axes import Array, Axis
from ..method.block import Leak
from ..method.condition.conditioned import to_unit_size
from ..method.condition.samples import Samples
from ..method.condition.screening import find_corrupt
from ..method.panels import fullest_first, panels_of
from ..method.patterns import patterns_seen
from ..method.patterns.fan import FEWEST_TRACES
from ..runtime.messages import DataWarning, counted
from ..runtime.parameters import Settings
from ..runtime.values import FEWEST_LIVE_TRACES
from .links import Link

SEEN = {
    "stripes": "there seem to be stripes, as in {}: unless that is signal",
    "hum": "there seems to be hum, as in {}: unless that is signal",
    "gains": "single traces have an odd gain or polarity, as in {}, and would show as false faults: to even them out",
}
SEARCHED_SLICES = 20  # for patterns, which run through a survey; a fixed number bounds the cost
LISTED_RUNS = 6  # of slices, so that a warning stays one line
STRETCH = 64  # samples: a few wavelets
NEXT_TO_NOTHING = 0.02**2  # of the energy: a change of 2% can't be seen


class Part(NamedTuple):
    """Where a survey lies in its data set, by whose numbers its messages name places. All count from 0."""

    slices: Sequence[int]
    first_trace: int = 0
    first_sample: int = 0


@dataclass
class _Tally:
    count: int = 0
    first: str = ""

    def add(self, count: int, where: str) -> None:
        self.count, self.first = self.count + count, self.first or where


class _Runs:
    """Rising slice numbers, of which only the first few runs are held."""

    def __init__(self) -> None:
        self.count, self._runs = 0, list[list[int]]()

    def add(self, index: int) -> None:
        self.count += 1
        if self._runs and self._runs[-1][1] == index:
            self._runs[-1][1] += 1
        elif len(self._runs) < LISTED_RUNS:
            self._runs.append([index + 1, index + 1])

    def __str__(self) -> str:
        """As in "slices 1-3, 7"."""
        shown = ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in self._runs)
        others = self.count - sum(last - first + 1 for first, last in self._runs)
        return f"slice{'s' * (self.count > 1)} {shown}" + f" and {others} more" * bool(others)


class Diagnostics:
    """Patterns are searched for only if `advises`."""

    def __init__(self, settings: Settings, part: Part, advises: bool, time: Axis, record_name: str) -> None:
        self._record_name, self._doubted = record_name, _Tally()
        self._settings, self._part, self._advises, self._time = settings, part, advises, time
        self._worst: Leak | None = None
        self._has_removed = False
        self._missing, self._small, self._empty, self._narrow = _Tally(), _Tally(), _Tally(), _Tally()
        self._leaky, self._by_axes = _Runs(), defaultdict[int, _Runs](_Runs)
        self._unlinked = defaultdict[tuple[int, Link], _Runs](_Runs)
        self._patterns: dict[str, _Runs] = defaultdict(_Runs)
        self._search_every, self._search_from = -(-len(part.slices) // SEARCHED_SLICES), 0

    def _slice(self, index: int) -> str:
        return f"slice {self._part.slices[index] + 1}"

    def note_input(self, index: int, samples: Samples) -> None:
        missing = ~np.isfinite(samples.recorded)
        if missing.any():
            trace, sample = divmod(int(missing.argmax()), missing.shape[1])
            where = f"sample {self._part.first_sample + sample + 1} of trace {self._part.first_trace + trace + 1}"
            self._missing.add(int(missing.sum()), f"{where} in {self._slice(index)}")
        if self._settings.reject and samples.is_learnable and samples.live.any(1).sum() < FEWEST_TRACES:
            self._narrow.add(1, self._slice(index))
        if self._advises and samples.is_learnable and index >= self._search_from:
            self._search_from = index + self._search_every
            for name in self._patterns_in(samples):
                self._patterns[name].add(self._part.slices[index])

    def _patterns_in(self, samples: Samples) -> list[str]:
        """A large section's fullest panel tells enough."""
        fullest = samples.within(fullest_first(panels_of(samples.live.shape, is_wide=True), samples.live)[0].place)
        if not fullest.is_learnable:
            return []
        scaled = to_unit_size(fullest, torch.device("cpu"))
        sound = scaled.live * ~find_corrupt(scaled.data, scaled.live)
        return patterns_seen(scaled.data * sound, sound, but=self._settings.patterns)

    def note_link(self, axis: int, number: int, link: Link) -> None:
        if link is not Link.ALIKE:
            self._unlinked[axis, link].add(self._part.slices[number])

    def note_doubted_sample(self, index: int) -> None:
        self._doubted.add(1, self._slice(index))

    def note_output(self, index: int, samples: Samples, dims: int) -> None:
        """`dims` is 0 if the slice passed through."""
        if dims:
            self._by_axes[dims].add(self._part.slices[index])
        elif not samples.is_flat:
            self._small.add(1, self._slice(index))
        elif not np.isfinite(samples.recorded).any():
            self._empty.add(1, self._slice(index))

    def note_removal(self, waves: Array, removed: Array) -> None:
        """By stretches of time, so that the quiet part of an ungained record counts."""
        if not self._has_removed:
            starts, middle = np.arange(0, waves.shape[1], STRETCH), np.sort(waves, axis=None)[waves.size // 2]
            given, taken = (
                np.add.reduceat(np.einsum("ij,ij->j", each, each, dtype=float), starts) for each in (waves - middle, removed)
            )
            self._has_removed = bool((taken > NEXT_TO_NOTHING * given).any())

    def about_removal(self) -> list[str]:
        is_moot = self._has_removed or not self._settings.strength or not any(runs.count for runs in self._by_axes.values())
        advice = "if you see noise, try strength=2, width=3 where neighbouring traces share it, or remove= for a pattern"
        return [] if is_moot else [f"next to nothing was removed: {advice}"]

    def note_leak(self, leak: Leak) -> None:
        self._leaky.add(self._part.slices[leak.slice])
        if self._worst is None or leak.size > self._worst.size:
            self._worst = leak

    def about_dimensions(self, why_slice_by_slice: str | None) -> list[str]:
        count = sum(runs.count for runs in self._by_axes.values())
        if why_slice_by_slice or count < 2:
            return [f"2-D throughout: {why_slice_by_slice}"] * (count > 1)
        why = (", whose neighbours are alike", ", with too few neighbours alike") if self._settings.dims == "auto" else ("", "")
        taken = [f"{axes}-D for {runs}{why[axes == 2]}" for axes, runs in sorted(self._by_axes.items())[::-1] if runs.count]
        return taken + [
            f"axis {axis} is cut before {runs}, where neighbours {link.value}" for (axis, link), runs in self._unlinked.items()
        ]

    def about_patterns(self) -> list[str]:
        return [SEEN[name].format(indices) + f", try remove={name}" for name, indices in self._patterns.items()]

    def _remedy(self, leak: Leak) -> str:
        settings = self._settings
        if leak.is_pattern:
            ways = [f"without remove={settings.remove}"] * bool(settings.remove)
            return ", or ".join(ways + [f"a lower second velocity in reject={settings.reject}"] * bool(settings.reject))
        remedies = [f"strength={min(0.7 * settings.strength, 1):.2g}" if settings.refine else "preset=default refine=y"]
        remedies += ["a lower gamma="] * (settings.gamma > Settings.gamma)
        is_usual = settings.refine and settings.strength <= 1
        # A lower strength= leaves the noise in patches, which costs far more than putting some back evenly.
        gentle = ["addback=0.2", *["repair=n"] * settings.repair]
        return ", or ".join(gentle + remedies[1:] if is_usual else remedies)

    def about_leaks(self) -> list[str]:
        if (leak := self._worst) is None:
            return []
        start, end = (f"{round(time, 6):g}" for time in leak.times)
        times = f"samples {start}-{end}" if self._time.unit is None else f"{start} to {end} {self._time.unit}".rstrip()
        first, last = (self._part.first_trace + trace + 1 for trace in leak.traces)
        place = f"{self._slice(leak.slice)}, traces {first}-{last}, {times}"
        return [f"what was removed from {self._leaky} looks like signal: try {self._remedy(leak)}. See {place}"]

    def warn(self) -> None:
        tallies = (
            (self._missing, "NaN or Inf sample", "treated as missing and filled"),
            (self._small, "slice", f"with fewer than {FEWEST_LIVE_TRACES} live traces passed through unchanged"),
            (self._narrow, "slice", f"with fewer than {FEWEST_TRACES} live traces can't show a velocity, so reject= did nothing"),
            (self._empty, "slice", "of nothing but NaN or Inf had no neighbours to be filled from, and became zeros"),
        )
        lines = [
            f"{counted(tally.count, noun)} {fate}; the first is {tally.first}" for tally, noun, fate in tallies if tally.count
        ]
        if self._doubted.count:
            where = self._doubted.first + f" and {self._doubted.count - 1} more" * (self._doubted.count > 1)
            cause = "seems to hold signal, or noise that looks just like it"
            lines.append(f"{self._record_name} {cause}: it counted for little or nothing in {where}")
        has_gathers = any(axes > 3 and runs.count for axes, runs in self._by_axes.items())
        if has_gathers and not self._settings.asks_for_network and (idle := self._settings.idle_without_network):
            lines.append(f"{' '.join(idle)} had no effect on blocks of four or five axes, which need no network")
        if "footprint" in self._settings.patterns and (alone := self._by_axes[2]).count:
            lines.append(f"remove=footprint needs neighbouring slices that are alike, and left {alone} with theirs")
        for line in lines + self.about_leaks() + self.about_removal():
            warnings.warn(line, DataWarning, stacklevel=2)
