"""What was noticed in a run's slices, gathered into one line of each kind."""

import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import torch

from ..errors import DataWarning
from ..limits import FEWEST_LIVE_TRACES
from ..method.noise.leakage import SUSPECT
from ..method.prepare.amplitudes import to_unit_size
from ..method.prepare.patterns.named import patterns_seen
from ..method.prepare.samples import Samples
from ..parameters import Settings
from .tasks import Section

SEARCHED_SLICES = 20  # for patterns, which run through a survey
LISTED_RUNS = 6


@dataclass
class _Tally:
    count: int = 0
    first: str = ""

    def add(self, count: int, where: str) -> None:
        self.count, self.first = self.count + count, self.first or where


def _listed(indices: list[int]) -> str:
    """As in "slices 1-3, 7"."""
    runs = np.split(np.add(indices, 1), np.flatnonzero(np.diff(indices) > 1) + 1)
    shown = ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:LISTED_RUNS])
    others = sum(map(len, runs[LISTED_RUNS:]))
    return f"slice{'s' * (len(indices) > 1)} {shown}" + f" and {others} more" * bool(others)


class Remarks:
    """Patterns are searched for only if `advises`."""

    def __init__(self, settings: Settings, slices: int, advises: bool) -> None:
        self._settings, self._advises = settings, advises
        self._missing, self._small = _Tally(), _Tally()
        self._leaky: list[int] = []
        self._patterns: dict[str, list[int]] = defaultdict(list)
        self._search_every, self._search_from = -(-slices // SEARCHED_SLICES), 0

    def note_input(self, index: int, section: Section, samples: Samples) -> None:
        missing = ~np.isfinite(section)
        if missing.any():
            trace, sample = divmod(int(missing.argmax()), section.shape[1])
            self._missing.add(int(missing.sum()), f"sample {sample + 1} of trace {trace + 1} in slice {index + 1}")
        if not samples.is_flat and not samples.is_learnable:
            self._small.add(1, f"slice {index + 1}")
        if self._advises and samples.is_learnable and index >= self._search_from:
            self._search_from = index + self._search_every
            scaled = to_unit_size(samples, torch.device("cpu"))
            for name in patterns_seen(scaled.data, scaled.usable, but=self._settings.patterns):
                self._patterns[name].append(index)

    def note_leak(self, index: int, share: float) -> None:
        if share > SUSPECT:
            self._leaky.append(index)

    def about_patterns(self) -> list[str]:
        return [
            f"there seem{'s' * (name == 'hum')} to be {name}, as in {_listed(indices)}: unless that is signal, try remove={name}"
            for name, indices in self._patterns.items()
        ]

    def about_leaks(self) -> list[str]:
        settings = self._settings
        remedy = f"strength={min(0.7 * settings.strength, 1):.2g}" if settings.refine else "preset=default refine=y"
        remedy += ", or a lower gamma=" * (settings.gamma > Settings.gamma)
        return [f"what was removed from {_listed(self._leaky)} looks like signal: try {remedy}"] if self._leaky else []

    def warn(self) -> None:
        tallies = (
            (self._missing, "NaN or Inf samples were treated as missing and filled"),
            (self._small, f"slices with fewer than {FEWEST_LIVE_TRACES} live traces passed through unchanged"),
        )
        counted = [f"{tally.count} {what}; the first is {tally.first}" for tally, what in tallies if tally.count]
        for line in counted + self.about_leaks():
            warnings.warn(line, DataWarning, stacklevel=2)
