"""The Wiener filter in local f-k windows."""

import torch
from torch import Tensor

from ..noise.spectrum import through_taper
from ..windows import TINY, filter_locally

FK_CAUTION = 1.3  # on the noise's power, since the pilot holds some of the noise


def in_fk_windows(data: Tensor, pilot: Tensor, level: Tensor, spectrum: Tensor, side: int) -> Tensor:
    """S / (S + N) in each cell of each window's f-k spectrum."""
    colour = FK_CAUTION * through_taper(spectrum, (side, side))

    def gains(_: Tensor, pilots: Tensor, levels: Tensor) -> Tensor:
        signal = torch.fft.rfft2(pilots).abs().square()
        return signal / (signal + colour * levels.square().sum((2, 3), keepdim=True) + TINY)

    return filter_locally(gains, (side, side), data, pilot, level)
