"""The Wiener filter in local f-k windows."""

from torch import Tensor

from ....dsp.annotations import Shape
from ....dsp.spectra import TINY, filter_locally, thinned
from ...noise.spectrum import through_taper

FK_CAUTION = 1.3  # on the noise's power, since the pilot holds some of it; flat in `benchmark constants`


def in_fk_windows(data: Tensor, pilot: Tensor, level: Tensor, spectrum: Tensor, side: Shape) -> Tensor:
    """S / (S + N) in each cell of each window's f-k spectrum."""
    side = thinned(side, data)
    colour = FK_CAUTION * through_taper(spectrum, side)

    def gains(signal: Tensor, white: Tensor) -> Tensor:
        return signal.div_(signal.addcmul(colour, white).add_(TINY))

    return filter_locally(gains, side, data, level, pilot)
