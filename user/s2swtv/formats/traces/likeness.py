"""How alike pairs of traces are, which settles what the headers leave in doubt."""

import numpy as np
from numpy.typing import NDArray

from ..streams import Section

# Signs of unrelated traces correlate by 1 / sqrt(independent samples), so this is two deviations for one pair with 100 of them.
BEYOND_CHANCE = 0.2


def _changing(traces: Section) -> tuple[Section, NDArray[np.bool_]]:
    """Finite values, and which of them count. Mutes and fill values repeat a value, and don't."""
    values = np.where(np.isfinite(traces), traces, 0).astype(np.float64).clip(-1e300, 1e300)
    return values, np.diff(values, axis=1, prepend=values[:, :1]) != 0


def _medians(values: Section, is_live: NDArray[np.bool_]) -> Section:
    return np.array([np.median(trace[live]) if live.any() else 0 for trace, live in zip(values, is_live, strict=True)], float)


def sizes(traces: Section) -> Section:
    """The typical amplitude of each trace; 0 if it is dead."""
    return _medians(*_changing(abs(traces)))


def likeness(first: Section, second: Section) -> float:
    """The typical correlation of signs in pairs of traces."""

    def signs(traces: Section) -> Section:
        values, is_live = _changing(traces)
        return np.sign(values - _medians(values, is_live)[:, None]) * is_live

    products = signs(first) * signs(second)
    counts = np.count_nonzero(products, 1)
    return float(np.median(products.sum(1)[counts > 0] / counts[counts > 0])) if counts.any() else 0.0
