"""What every format offers: slices, shaped (traces, time), one after another."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .header import Header

Section = NDArray[np.floating]
STRIP_SAMPLES = 1 << 18  # a design limit: a copy in double precision takes 2 MB


class Source(Protocol):
    @property
    def header(self) -> Header: ...

    @property
    def description(self) -> str: ...

    def slices(self) -> Iterator[Section]: ...

    def slice_numbers(self, index: int) -> dict[str, float]:
        """The survey's own numbers of a slice, the slowest first, as {"inline": 5, "crossline": 9}."""

    def trace_numbers(self, index: int) -> dict[str, NDArray[np.float64]]:
        """Those of each trace of a slice, as {"offset": ...}; NaN for a trace that the file lacks."""


class Sink(Protocol):
    def write(self, section: Section) -> None: ...


def strips_of(traces: int, samples: int) -> list[slice]:
    """Runs of whole traces, for work that makes several wide copies of them."""
    step = max(STRIP_SAMPLES // samples, 1)
    return [slice(first, first + step) for first in range(0, traces, step)]


def as_floats(samples: NDArray[np.number]) -> Section:
    """Native floats wide enough to hold the samples."""
    return samples.astype(np.result_type(samples.dtype, np.float32))
