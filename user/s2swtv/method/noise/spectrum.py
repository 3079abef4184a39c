"""The f-k spectrum of noise, and what follows from it.

A spectrum is power on a grid of (wavenumber from -0.5 to 0.5, frequency from 0 to 0.5), in cycles a trace and
a sample. White noise reads its variance everywhere.
"""

from functools import lru_cache

import torch
from torch import Tensor

from ..filters import ramp
from ..windows import TINY, sine_bell

GRID = 33, 65
WAVENUMBERS, FREQUENCIES = torch.linspace(-0.5, 0.5, GRID[0]), torch.linspace(0, 0.5, GRID[1])
FINE = 128, 256  # a transform that holds every lag of the largest window or patch
UNEVEN = 0.3, 0.6  # in log power; on generated sections, independent noise reads under 0.1 and shared noise over 0.9
RIDGE = 1e-3  # white noise that keeps a covariance invertible


def interpolation(known: Tensor, wanted: Tensor) -> Tensor:
    """The matrix that interpolates linearly from rising positions `known`, and holds the end values beyond."""
    if len(known) == 1:
        return wanted.new_ones(len(wanted), 1)
    after = torch.searchsorted(known, wanted).clamp(1, len(known) - 1)
    share = ((wanted - known[after - 1]) / (known[after] - known[after - 1])).clamp(0, 1)
    identity = torch.eye(len(known))
    return torch.lerp(identity[after - 1], identity[after], share[:, None])


@lru_cache(64)
def _to_transform(traces: int, samples: int, device: torch.device) -> tuple[Tensor, Tensor]:
    lateral, temporal = (
        interpolation(WAVENUMBERS, torch.fft.fftfreq(traces)),
        interpolation(FREQUENCIES, torch.fft.rfftfreq(samples)),
    )
    return lateral.to(device), temporal.T.to(device)


def on_transform(spectrum: Tensor, traces: int, samples: int) -> Tensor:
    """At the cells of `rfft2` of that size."""
    lateral, temporal = _to_transform(traces, samples, spectrum.device)
    return lateral @ spectrum @ temporal


def variance(spectrum: Tensor) -> Tensor:
    """The mean over the last two axes, whose end cells are half as wide as the others."""
    return torch.trapezoid(torch.trapezoid(spectrum)) / ((GRID[0] - 1) * (GRID[1] - 1))


def in_time(spectrum: Tensor) -> Tensor:
    """The power of one trace, by frequency."""
    return torch.trapezoid(spectrum, dim=0) / (GRID[0] - 1)


@lru_cache(16)
def _blur(size: int, positions: int, device: torch.device) -> Tensor:
    """The matrix from one axis of the grid to what a sine-tapered window of `size` reads."""
    fine = torch.fft.fftfreq(4 * FINE[1])
    is_lateral = positions == GRID[0]
    cells = torch.fft.fftfreq(size) if is_lateral else torch.fft.rfftfreq(size)
    phases = 2j * torch.pi * (cells[:, None] - fine)[..., None] * torch.arange(size)
    leakage = (phases.exp() * sine_bell(size, fine.device)).sum(-1).abs().square()
    spread = interpolation(WAVENUMBERS, fine) if is_lateral else interpolation(FREQUENCIES, fine.abs())
    return (leakage / leakage.sum(1, keepdim=True) @ spread).to(device)


def through_taper(spectrum: Tensor, side: tuple[int, int]) -> Tensor:
    """As it reads in the windows of `filter_locally`."""
    return _blur(side[0], GRID[0], spectrum.device) @ spectrum @ _blur(side[1], GRID[1], spectrum.device).T + TINY


def correlation(spectrum: Tensor) -> Tensor:
    """By lag in traces and in samples. Negative lags count from the end."""
    return torch.fft.irfft2(on_transform(spectrum, *FINE))


def inverse_covariance(spectrum: Tensor, size: tuple[int, int]) -> Tensor:
    """For the flattened samples of a patch of this size."""
    places = torch.cartesian_prod(*(torch.arange(length, device=spectrum.device) for length in size))
    lags = places[:, None] - places
    return torch.linalg.inv_ex(correlation(spectrum + RIDGE)[lags[..., 0], lags[..., 1]]).inverse


def shared_traces(spectrum: Tensor) -> int:
    """The number of neighbouring traces whose noise is correlated by more than a half, the trace itself included."""
    by_lag = correlation(spectrum)[:16].abs().amax(1)
    return int((by_lag > by_lag[0] / 2).cumprod(0).sum().clamp(min=1))


def sharedness(spectrum: Tensor) -> float:
    """0 for a spectrum that is nearly flat in wavenumber, and 1 for one that clearly is not."""
    floor = spectrum.median(0).values + TINY**2
    bumps = (spectrum / floor + 1e-3).log()
    return ramp(float(((bumps.square() * floor).mean() / floor.mean()).sqrt()), *UNEVEN)


def averaged_over(width: int, device: torch.device) -> Tensor:
    """By wavenumber, with a peak of 1: the power of white noise that is averaged over `width` neighbouring traces."""
    return ((torch.sinc(WAVENUMBERS * width) / torch.sinc(WAVENUMBERS)) ** 2).to(device)


def draw(spectrum: Tensor, shape: tuple[int, ...], generator: torch.Generator | None) -> Tensor:
    """New Gaussian noise. The last two axes of `shape` are traces and time."""
    # The margin keeps one edge of the noise from continuing at the other.
    traces, samples = (-(-(length + 8) // 16) * 16 for length in shape[-2:])
    white = torch.randn(*shape[:-2], traces, samples, generator=generator, device=spectrum.device)
    return torch.fft.irfft2(torch.fft.rfft2(white) * on_transform(spectrum, traces, samples).sqrt())[
        ..., : shape[-2], : shape[-1]
    ]
