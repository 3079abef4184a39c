"""What a sample of the slices shows by time and frequency: signal-to-noise before and after, and what the probe kept."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.axes import Array, Axis
from .measures import envelope

if TYPE_CHECKING:
    from ..survey.mosaic import Finished
    from ..survey.probe import Probe

FIGURES = "snr_before_db", "snr_after_db", "signal_kept"
ZONES, BANDS = 8, 14  # equal spans of time; and half octaves, down from Nyquist's frequency
FRAME, LONG_FRAME, TRACES = 32, 512, 12  # samples, for time and for frequency; and the traces over which a dip is steady
MOST_MEASURED = 240, 4096  # traces and samples, in the middle of a slice
HIGHEST_RATIO, LEAST_SHARE = 1000.0, 0.01  # a coherence can't tell more than 30 dB; a zone or band with less energy has no figure


def _zones(places: Array, samples: int) -> np.ndarray:
    return (places * ZONES / samples).astype(int).clip(0, ZONES - 1)


def _bands(frequencies: Array) -> np.ndarray:
    return (BANDS + 2 * np.log2(2 * frequencies.clip(1e-9))).astype(int).clip(0, BANDS - 1)


def _coherent_power(section: Array, frame: int) -> Array:
    """By (frame, frequency): what neighbouring traces share along any one dip, and all the power."""
    frame, traces = min(frame, section.shape[1]), min(TRACES, len(section) - 1)
    cells = np.fft.rfft(sliding_window_view(section, frame, 1)[:, :: max(frame // 2, 1)] * np.hanning(frame + 2)[1:-1])
    pairs = cells[1:] * cells[:-1].conj(), (abs(cells[1:]) ** 2 + abs(cells[:-1]) ** 2) / 2
    products, power = (sliding_window_view(each, traces, 0)[:: max(traces // 2, 1)] for each in pairs)
    # Without each product's own square, unrelated traces read 0 on average.
    squared = (np.abs(products.sum(-1)) ** 2 - (np.abs(products) ** 2).sum(-1)) * traces / max(traces - 1, 1)
    power = power.sum(-1)
    return np.stack([(squared / np.where(power > 0, power, 1)).sum(0), power.sum(0)])


def _decibels(squared: float, power: float) -> float:
    """`squared` over `power` is the square of a coherence, which is S / (S + N)."""
    coherence = math.sqrt(min(max(squared / power, 0), 1))
    return round(10 * math.log10(min(max(coherence / max(1 - coherence, 1e-9), 1 / HIGHEST_RATIO), HIGHEST_RATIO)), 1)


class Evidence:
    """Sums are (quantity, part or whole, zone or band). The quantities are the input, the output and the probe."""

    def __init__(self, samples: int, nyquist: float) -> None:
        self._samples, self._nyquist, self._time = samples, nyquist, Axis()
        self._by_time, self._by_frequency = np.zeros((3, 2, ZONES)), np.zeros((3, 2, BANDS))

    def add_slice(self, finished: "Finished", time: Axis) -> None:
        first = [max(length - most, 0) // 2 for length, most in zip(finished.clean.shape, MOST_MEASURED, strict=True)]
        box = tuple(slice(start, start + most) for start, most in zip(first, MOST_MEASURED, strict=True))
        output, self._time = np.where(finished.is_fill_value[box], 0, finished.clean[box]).astype(float), time
        given = output + finished.removed[box]
        if len(given) < 3 or not (size := envelope(given)).any():
            return
        for quantity, section in enumerate(each / np.maximum(size, 1e-6 * size.max()) for each in (given, output)):
            by_frame, by_bin = _coherent_power(section, FRAME).sum(2), _coherent_power(section, LONG_FRAME).sum(1)
            zones = _zones(first[1] + (np.arange(by_frame.shape[1]) + 1) * FRAME / 2, self._samples)
            np.add.at(self._by_time[quantity].T, zones, by_frame.T)
            np.add.at(self._by_frequency[quantity].T, _bands(np.linspace(0, 0.5, by_bin.shape[1])), by_bin.T)

    def add_probe(self, probe: "Probe") -> None:
        added, kept = probe.added, probe.added - probe.lost
        zones = _zones(probe.box[1].start + np.arange(added.shape[1]), self._samples)
        np.add.at(self._by_time[2].T, zones, np.stack([(kept * added).sum(0), (added**2).sum(0)], 1))
        given, left = np.fft.rfft(added), np.fft.rfft(kept)
        sums = np.stack([(left * given.conj()).real.sum(0), (abs(given) ** 2).sum(0)], 1)
        np.add.at(self._by_frequency[2].T, _bands(np.fft.rfftfreq(added.shape[1])), sums)

    @staticmethod
    def _figures(sums: Array, whole: Array) -> dict[str, float | None]:
        counts = sums[:, 1] > LEAST_SHARE * whole[:, 1] * [0.1, 1e-4, 1]
        before, after = (_decibels(*sums[each]) if counts[0] and counts[each] else None for each in (0, 1))
        kept = round(float((sums[2, 0] / sums[2, 1]).clip(0, 1)), 3) if counts[2] else None
        return dict(zip(FIGURES, (before, after, kept), strict=True))

    def _rows(self, sums: Array, edges: Array) -> list[dict[str, Any]]:
        rows = [self._figures(each, sums.sum(2)) for each in np.moveaxis(sums, 2, 0)]
        spans = ({"from": float(f"{low:.6g}"), "to": float(f"{high:.6g}")} for low, high in itertools.pairwise(edges))
        return [span | row for span, row in zip(spans, rows, strict=True) if any(each is not None for each in row.values())]

    @property
    def figures(self) -> dict[str, Any]:
        times = self._time.origin + self._time.step * np.linspace(0, self._samples, ZONES + 1)
        frequencies = np.r_[0, self._nyquist * 2 ** (np.arange(1 - BANDS, 1) / 2)]
        return self._figures(self._by_time.sum(2), self._by_time.sum(2)) | {
            "by_time": self._rows(self._by_time, times),
            "by_frequency": self._rows(self._by_frequency, frequencies),
        }
