"""The noise's spectrum, in time and across traces.

In a small window, reflections fill a few cells of the f-k plane, and random noise fills all wavenumbers.
So the noise is the floor of the windows' f-k spectra. A window's even and odd parts (the real and imaginary
parts of its transform) hold independent noise but like signal: one picks the quiet cells, and the other is
averaged over them. Faults and steep dips are left out, and the choice does not bias the average.
"""

import torch
from torch import Tensor

from ..filters import box_mean, ramp, resample, running_max
from ..windows import TINY, Windows

SPECTRUM_WINDOW = 32, 128  # traces, samples
BINS = 65
STRICT, OWN_LIMIT = 4, 2.5
LEAK = 0.005  # of the signal: what the quiet cells may still hold
# Over these ranges the evidence for noise that is limited in wavenumber goes from none to full.
UNEVEN, STEADY = (1.7, 2.4), (0.15, 0.25)


def quietness(relative: Tensor) -> Tensor:
    """A weight for each cell: 1 where the other part of the window holds nothing but noise nearby."""
    near = box_mean(box_mean(relative.clamp(max=1e4), 2, -2), 2, -1)
    # An event can be all even or all odd, so a part is also judged by itself, where noise alone never reaches.
    return torch.exp(-(STRICT * (near.flip(0) - 1).clamp(min=0) + 2 * (near - OWN_LIMIT).clamp(min=0)).clamp(max=60))


def audible(expected: Tensor) -> Tensor:
    """A weight for each frequency: near 0 where there is too little noise to measure it by."""
    return (expected / (expected + 0.1 * expected.mean())) ** 2


def _floor(powers: Tensor, weights: Tensor, over: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """The mean of the quiet cells `over` these axes, and the mean of all."""

    def mean(weights: Tensor) -> Tensor:
        return (weights * powers).sum(over, keepdim=True) / (weights.sum(over, keepdim=True) + 1e-35) + TINY

    floor = total = mean(weights.expand_as(powers))
    for _ in range(6):
        floor = mean(quietness(powers / floor) * weights)
    return floor.flatten(), total.flatten()


def _spectra(data: Tensor, level: Tensor, lateral: Tensor) -> tuple[Tensor, Tensor]:
    windows = Windows(data, SPECTRUM_WINDOW)
    return windows.powers(data, level, lateral), windows.mean((level > 0).float())[..., None, None]


def _without_leak(floor: Tensor, total: Tensor) -> Tensor:
    """Level those bumps on the floor that the signal at their frequencies can explain."""
    base = -running_max(-box_mean(floor, 1, 0), BINS // 5)
    base = torch.minimum(running_max(base, BINS // 5), floor)
    signal, bump = (total - floor).clamp(min=0), floor - base
    # A floor beside the bump makes a leak more likely, and a larger one.
    leak = LEAK * box_mean(signal, 2, 0)
    explained = leak + torch.minimum(leak, 50 * base) + torch.minimum(0.6 * base, 0.2 * signal)
    return base + bump * (1 - (explained / (bump + TINY)) ** 2).clamp(min=0)


def spectrum_in_time(data: Tensor, level: Tensor, lateral: Tensor) -> Tensor:
    """The floor of the power at each frequency, in units of `level`."""
    floor, total = _floor(*_spectra(data, level, lateral), over=(0, 1, 2, 3))
    return _without_leak(resample(floor, BINS), resample(total, BINS))


def shared_by(width: int, device: torch.device) -> Tensor:
    """The spectrum of white noise that is averaged over `width` neighbouring traces."""
    wavenumber = torch.linspace(0, 0.5, BINS, device=device)
    return (torch.sinc(wavenumber * width) / torch.sinc(wavenumber)) ** 2


def lateral_spectrum(data: Tensor, level: Tensor) -> Tensor:
    """Migration and trace mixing take noise out of the high wavenumbers, so that they read far below its true floor.

    That floor is taken at the median wavenumber, if it is well above the lowest, and steady as signal is not.
    """
    flat = shared_by(1, data.device)
    powers, live = _spectra(data, level, flat)
    traces = powers.shape[-2]
    if traces < SPECTRUM_WINDOW[0]:
        return flat
    # The low wavenumbers give the noise's spectrum, and all of them say at which frequencies there is any.
    expected, anywhere = (_floor(part, live, (0, 1, 2, 3))[0] for part in (powers[..., traces // 4 : -traces // 4, :], powers))
    weights = live * (anywhere > 0.5 * anywhere.mean())
    floors, totals = (
        part[1:].minimum(part[1:].flip(0))[traces // 2 - 1 :] for part in _floor(powers / expected, weights, (0, 1, 2, 4))
    )
    typical, middle = floors.median(0)
    floors = floors.flip(0).cummax(0).values.flip(0)  # a dip at a low wavenumber is chance
    evidence = ramp(float(typical / floors.min()), *UNEVEN) * ramp(float(typical / totals[middle]), *STEADY)
    return resample((floors / typical).clamp(max=1) ** evidence, BINS)
