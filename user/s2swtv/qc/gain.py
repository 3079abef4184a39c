"""A gain for the report's pictures, without which a raw gather shows nothing but its first breaks."""

import numpy as np

from ..dsp.annotations import Array
from .similarity import triangle

# Choices for the display alone.
REACH = 3, 40  # traces, samples: few traces, since first breaks are steep, and a few periods of a wavelet
UNEVEN = 30  # the loudest hundredth over the quietest quarter, from which one clip can't show both
FAINTEST = 1e-4  # of the loudest: the tails of noise-free events are no quiet data


def display_gain(section: Array) -> Array | None:
    """An AGC. None where the amplitudes are even enough."""
    live = section != 0
    if not live.any():
        return None
    size = triangle(abs(section).astype(float), REACH) / np.maximum(triangle(live.astype(float), REACH), 1e-9)
    quiet, loud = np.percentile(size[live], [25, 99])
    return None if loud < UNEVEN * quiet else 1 / np.maximum(size, FAINTEST * loud)


def for_display(clean: Array, removed: Array) -> tuple[Array, Array, str]:
    """Both parts under the input's gain, and what a title should say of it."""
    gain = display_gain(clean + removed)
    return (clean, removed, "") if gain is None else (clean * gain, removed * gain, ", with AGC")
