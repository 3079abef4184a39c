"""Time-frequency clipping, the usual first step against the noise of single receivers."""

from collections.abc import Iterator, Sequence

from torch import Tensor

from ...dsp.filters import neighbours_median
from ...dsp.spectra import TINY, from_short_time_spectra, short_time_spectra
from ...messages.errors import InputError
from ...method.noise.model import NoiseModel

# Samples, and traces to each side: the best of 16 to 128 and 2 to 10, on generated layers and a gather with own= and swell=.
FRAME, RADIUS = 32, 5


def clipping(noisy: Tensor, noise: NoiseModel, multiples: Sequence[float]) -> Iterator[Tensor]:
    """Short-time amplitudes above a multiple of the median of nearby live traces are cut down to it. The phase stays."""
    if min(multiples) <= 0:
        raise InputError("knob= is a multiple of the median for time-frequency clipping, so it must be above 0")
    spectra = short_time_spectra(noisy, FRAME)
    amplitude = spectra.abs()
    median = neighbours_median(amplitude, amplitude > 0, RADIUS)
    for multiple in multiples:
        yield from_short_time_spectra(spectra * (multiple * median / (amplitude + TINY)).clamp(max=1), noisy.shape[-1])
