"""First guesses at the noise in a slice, from plain filters. They tell the network what the noise looks like."""

import torch
from torch import Tensor

from ..filters import filter_time, noise_share
from ..windows import TINY, filter_locally
from .evidence import around
from .model import NoiseModel
from .spectrum import in_time, through_taper

HINT_WINDOWS = (16, 32), (48, 48)  # traces, samples
HINTS = 1 + len(HINT_WINDOWS)
LARGEST_HINT = 6.0  # deviations
CAUTION = 1.4  # on the noise's power; the filter alone did best with it on generated sections


def _by_frequency(spectrum: Tensor, level: Tensor, data: Tensor) -> Tensor:
    typical = level.square().mean().sqrt() + TINY
    filtered = filter_time(data, noise_share(data, in_time(spectrum) * typical**2))
    # Where the noise is weaker than is typical, the filter would mostly take signal.
    return filtered * level / torch.maximum(level, typical) ** 2


def noise_in_windows(spectrum: Tensor, level: Tensor, data: Tensor, side: tuple[int, int]) -> Tensor:
    """What a local f-k filter takes out: all of a cell that reads about as noise would, and less of a stronger one."""
    colour = CAUTION * through_taper(spectrum, side)

    def noise_shares(spectra: Tensor, levels: Tensor) -> Tensor:
        excess = (spectra.real.square() + spectra.imag.square()) / (colour * levels.square().sum((2, 3), keepdim=True) + TINY**2)
        excess = excess.clamp(max=1e6)
        signal = (0.4 * excess + 0.6 * around(excess.sqrt()).square() - 1).clamp(min=0)
        return 1 / (1 + signal.square() / (signal + 2))

    return filter_locally(noise_shares, side, data, level)


def hints_in_zone(spectrum: Tensor, level: Tensor, data: Tensor) -> Tensor:
    """(HINTS + 1, traces, time): the guesses in units of `level`, and then the noise's peak amplitude by frequency."""
    local = [
        (noise_in_windows(spectrum, level, data, side) / (level + TINY)).clamp(-LARGEST_HINT, LARGEST_HINT)
        for side in HINT_WINDOWS
    ]
    return torch.stack([_by_frequency(spectrum, level, data), *local, level * in_time(spectrum).max().sqrt()])


def hints_for(data: Tensor, noise: NoiseModel) -> Tensor:
    """The same for a whole slice. Zones are blended in amplitudes, since each has its own level."""

    def in_amplitudes(spectrum: Tensor, level: Tensor, data: Tensor) -> Tensor:
        hints = hints_in_zone(spectrum, level, data)
        hints[:HINTS] *= level
        return hints

    hints = noise.by_zone(in_amplitudes, data, channels=(HINTS + 1,))
    hints[:HINTS] /= noise.level + TINY
    return hints
