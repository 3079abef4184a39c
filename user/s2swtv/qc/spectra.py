"""Spectra for the report."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.annotations import Array

WINDOW = 48, 96  # traces, samples: 48 by 49 cells, a few pixels each in the report, and small enough to average many


def fk_power(section: Array) -> Array:
    """The mean over tapered windows, (wavenumber from -0.5, frequency from 0)."""
    size = [min(pair) for pair in zip(WINDOW, section.shape, strict=True)]
    taper = np.outer(*(np.hanning(length + 2)[1:-1] for length in size))
    columns = sliding_window_view(section, size)[:: -(-size[0] // 2), :: -(-size[1] // 2)]
    power = np.mean([np.mean(abs(np.fft.rfft2(windows * taper)) ** 2, 0) for windows in columns], 0)
    return np.fft.fftshift(power, 0)
