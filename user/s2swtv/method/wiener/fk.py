"""The Wiener filter in local f-k windows."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..noise.model import NoiseModel
from ..windows import TINY, at_wavenumbers, sine_bell, through_taper

FK_CAUTION = 1.3


def in_fk_windows(data: Tensor, pilot: Tensor, level: Tensor, noise: NoiseModel, side: int) -> Tensor:
    """S / (S + N) in each cell of each window's f-k spectrum."""
    hop = side // 2
    bell = sine_bell(side, data.device)
    taper, padding = bell[:, None] * bell, (hop, hop + -data.shape[1] % hop, hop, hop + -data.shape[0] % hop)
    padded = F.pad(torch.stack([data, pilot, level]), padding)
    noisy, signal, levels = padded.unfold(1, side, hop).unfold(2, side, hop) * taper
    colour = at_wavenumbers(noise.lateral, side)[:, None] * through_taper(noise.spectrum, bell)
    noise_power = FK_CAUTION * colour * levels.square().sum((2, 3), keepdim=True)
    signal_power = torch.fft.rfft2(signal).abs().square()
    windows = torch.fft.irfft2(torch.fft.rfft2(noisy) * signal_power / (signal_power + noise_power + TINY)) * taper
    # The squared tapers sum to 1.
    whole = F.fold(windows.reshape(-1, side * side).T, padded.shape[1:], side, stride=hop)[0]
    return whole[hop : hop + data.shape[0], hop : hop + data.shape[1]]
