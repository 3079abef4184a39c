"""Where the samples of an axis lie, and names for arrays. torch is not imported."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Flags = NDArray[np.bool_]
Shape = tuple[int, ...]


class Axis(NamedTuple):
    """With no `unit`, and by default, it counts from 1."""

    origin: float = 1.0
    step: float = 1.0
    unit: str | None = None  # empty if the sampling is known but its unit is not

    def at(self, index: float) -> float:
        return self.origin + self.step * index


def spacing_of(places: Array | None) -> float:
    """The usual distance from a trace to the next, or 0."""
    steps = np.zeros(0) if places is None else abs(np.diff(places[np.isfinite(places)]))
    return float(np.median(steps) or steps.mean()) if steps.size else 0.0
