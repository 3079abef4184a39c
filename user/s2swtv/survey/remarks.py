"""What was worked around in a run's slices, gathered into one warning of each kind."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from ..errors import DataWarning
from ..limits import FEWEST_TRACES
from ..method.prepare.samples import Samples
from .tasks import Section


@dataclass
class _Tally:
    count: int = 0
    first: str = ""

    def add(self, count: int, where: str) -> None:
        self.count, self.first = self.count + count, self.first or where


@dataclass
class Remarks:
    _missing: _Tally = field(default_factory=_Tally)
    _small: _Tally = field(default_factory=_Tally)

    def note(self, index: int, section: Section, samples: Samples) -> None:
        missing = ~np.isfinite(section)
        if missing.any():
            trace, sample = divmod(int(missing.argmax()), section.shape[1])
            self._missing.add(int(missing.sum()), f"sample {sample + 1} of trace {trace + 1} in slice {index + 1}")
        if not samples.is_flat and not samples.is_learnable:
            self._small.add(1, f"slice {index + 1}")

    def warn(self) -> None:
        for tally, what in (
            (self._missing, "NaN or Inf samples were treated as missing and filled"),
            (self._small, f"slices with fewer than {FEWEST_TRACES} live traces passed through unchanged"),
        ):
            if tally.count:
                warnings.warn(f"{tally.count} {what}; the first is {tally.first}", DataWarning, stacklevel=2)
