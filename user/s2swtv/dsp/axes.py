"""Where the samples of an axis lie."""

from typing import NamedTuple


class Axis(NamedTuple):
    """With no `unit`, and by default, it counts from 1."""

    origin: float = 1.0
    step: float = 1.0
    unit: str | None = None  # empty if the sampling is known but its unit is not

    def at(self, index: float) -> float:
        return self.origin + self.step * index
