"""A crossline and a time slice of the first cube, gathered while its slices pass."""

import numpy as np

from ..dsp.annotations import Array

MOST_LINES = 2000  # bounds the memory; a panel of the report has about 400 pixels to show them in


class Cuts:
    """Each cut is (output or removed, slices, samples or traces). Where they lie is chosen on the first slice with data."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        slices, traces, samples = shape
        self.crossline, self.time_slice = (np.zeros((2, min(slices, MOST_LINES), size), np.float32) for size in (samples, traces))
        self.trace, self.sample = traces // 2, -1

    def add(self, index: int, clean: Array, removed: Array) -> None:
        if index >= self.crossline.shape[1] or not (has_data := clean + removed != 0).any():
            return
        samples = self.crossline.shape[2]
        if self.sample < 0:
            # The middle of the times at which most traces have data.
            counts = has_data[:, :samples].sum(0)
            full = np.flatnonzero(counts >= 0.9 * counts.max())
            self.sample = int(full[len(full) // 2])
        for part, section in enumerate((clean, removed)):
            self.time_slice[part, index, : len(section)] = section[:, self.sample]
            if self.trace < len(section):
                self.crossline[part, index] = section[self.trace, :samples]
