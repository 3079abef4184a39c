"""The Wiener filter in local f-k windows."""

from torch import Tensor

from ....dsp.annotations import Shape
from ....dsp.local_filter import filter_locally
from ....dsp.spectra import TINY, thinned
from ...noise.spectrum import through_taper

FK_CAUTION = 1.3  # on the noise's power, since the pilot holds some of it; flat in `benchmark constants`


def _gains(signal: Tensor, noise: Tensor) -> Tensor:
    return signal.div_(noise.add_(signal).add_(TINY))


def in_fk_windows(data: Tensor, pilot: Tensor, level: Tensor, spectrum: Tensor, side: Shape) -> Tensor:
    """S / (S + N) in each cell of each window's f-k spectrum."""
    side = thinned(side, data)
    return filter_locally(_gains, side, data, level, FK_CAUTION * through_taper(spectrum, side), pilot)
