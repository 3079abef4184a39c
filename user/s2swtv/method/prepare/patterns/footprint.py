"""Acquisition footprint: striping from line to line, in both directions of a (slices, traces, time) slab.

It has two parts. Each line has its own gain, and streaks that run along a line are added to it.
Geology is told from both by being smooth across the lines, or else local.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ...filters import local_mean, ramp, running_median
from ...noise.evidence import around
from ...windows import TINY, Windows, filter_locally, power_of, sine_bell

FEWEST_LINES, FEWEST_FOR_STREAKS = 6, 24  # with fewer, a gain is as likely a trend, and a streak a dip or a fault
SLIGHTEST_GAIN = 0.015  # in rms over the lines; generated geology alone stays under it
LOUDEST_TRACE = 4.0  # times the power of its neighbours in the line; more is no matter of gain
SHORTEST_STREAK, WINDOW = 16, (32, 32)  # a wavelength along the lines; lines across, and samples
STREAKY = 2.0, 4.0  # times the roughness that changes along the lines; generated geology mostly stays under the first
LONGEST_PERIOD, PERIODIC_FROM = 12, 4.0  # lines; times the power of the wavenumbers around
BAND_FROM = 0.03  # of the power at the strongest frequency


def _cosines(count: int, length: int, device: torch.device) -> Tensor:
    """The first rows of the orthonormal cosine transform."""
    rows = torch.cos(
        torch.pi * torch.arange(count, device=device)[:, None] * (torch.arange(length, device=device) + 0.5) / length
    )
    return rows / rows.norm(dim=1, keepdim=True)


def _roughness(profile: Tensor) -> Tensor:
    """The matrix that takes the trend out of `profile`: Wiener's, for white values on the likeliest smooth curve."""
    cosines = _cosines(len(profile), len(profile), profile.device)[1:]
    order, corners = torch.arange(1, len(profile), device=profile.device), torch.logspace(-0.5, 3, 40, device=profile.device)
    shapes = torch.cat([1 + (corners[:, None] / order) ** steepness for steepness in (2, 4)])
    costs = shapes.log().mean(1) + ((cosines @ profile).square() / shapes).mean(1).add(TINY).log()
    return cosines.T @ (cosines / shapes[costs.argmin(), :, None])


def _log_gains(energy: Tensor, count: Tensor) -> Tensor:
    """Of each line, from each trace's `energy` and `count` of live samples. Believed as far as the line's halves agree."""
    usual = running_median(energy.masked_fill(count == 0, torch.nan), 3, 1).nan_to_num(torch.inf)
    energy, expected = torch.minimum(energy, LOUDEST_TRACE * usual), count * (energy.sum(0) / count.sum(0).clamp(min=1))
    is_early = expected.cumsum(1) < expected.sum(1, keepdim=True) / 2
    own, reference = (torch.stack([(each * is_early).sum(1), (each * ~is_early).sum(1)]) for each in (energy, expected))
    is_known, gains = ((own > 0) & (reference > 0)).all(0), energy.new_zeros(len(energy))
    if is_known.sum() < FEWEST_LINES:
        return gains
    profile = (own.sum(0) / reference.sum(0))[is_known].log() / 2
    rough = _roughness(profile)
    stripes, halves = rough @ profile, (own / reference)[:, is_known].log() / 2
    # Second differences leave out the trends, in which the halves differ most.
    first, second = halves.diff(2)
    belief = (4 * (first * second).sum() / ((first + second).square().sum() + TINY)).clamp(min=0)
    gains[is_known] = belief * stripes
    return gains if gains.square().mean() > SLIGHTEST_GAIN**2 else 0 * gains


def line_gains(data: Tensor, live: Tensor) -> Tensor:
    """The gain of each trace, (slices, traces, 1): its slice's times its crossline's."""
    energy, count = torch.linalg.vector_norm(data, dim=2).square(), live.sum(2)
    by_slice = _log_gains(energy, count).exp()[:, None]
    gains = by_slice * _log_gains((energy / by_slice**2).T, count.T).exp()
    return (gains / gains.mean())[..., None]


def _periodic(section: Tensor, in_band: Tensor) -> Tensor:
    """Stripes with a period have one wavenumber throughout the data's band, where a dip's grows with the frequency."""
    # Untapered, a strong dip would leak into every frequency at its wavenumber.
    power = power_of(torch.fft.rfft2(section * sine_bell(section.shape[1], section.device) ** 2))
    excess = (power / (running_median(power, 4, 0) + TINY**2))[:, in_band].quantile(0.3, 1)
    is_line = (torch.fft.fftfreq(len(section), device=section.device).abs() > 1 / LONGEST_PERIOD) & (excess > PERIODIC_FROM)
    return torch.fft.ifft(torch.fft.fft(section, dim=0) * (is_line * (1 - 1 / excess.clamp(min=1)))[:, None], dim=0).real


def _floor(section: Tensor) -> Tensor:
    """The typical power of the shortest wavelengths across, by row of windows and frequency, as `filter_locally` reads it."""
    side = WINDOW[0] // 2, WINDOW[1]
    padded = F.pad(section, (side[1] // 2, side[1] // 2 + -section.shape[1] % (side[1] // 2)))
    windows = Windows(padded, side, exponents=(2, 1))
    power = windows.powers(padded).mean(0)
    short = power[:, :, torch.fft.fftshift(torch.fft.fftfreq(power.shape[2])).abs() >= 0.25]
    return short.transpose(1, 2).flatten(0, 1).median(0).values * (math.prod(WINDOW) / 4 / math.log(2))


def _irregular(section: Tensor, floor: Tensor) -> Tensor:
    """Other stripes fill every wavenumber in every window of a row, which no fault or dip does."""
    margin = min(WINDOW[0] // 2, len(section) - 1)
    # A cut edge would fill them too.
    padded = F.pad(section.T[None], (margin, margin), mode="reflect")[0].T

    def shares(power: Tensor, _: Tensor) -> Tensor:
        return (2 * floor[:, None] / (around(power) + TINY**2)).clamp(max=1) ** 2

    return filter_locally(shares, WINDOW, padded, padded)[margin:-margin]


def _streaks(data: Tensor) -> Tensor:
    """Those that run along the first axis: what is rough across it, and far rougher where it changes slowly along it."""
    if len(data) < SHORTEST_STREAK // 2 or data.shape[1] < FEWEST_FOR_STREAKS:
        return torch.zeros_like(data)
    count = 2 * len(data) // SHORTEST_STREAK + 1
    cosines = _cosines(count + 3, len(data), data.device)
    sections = torch.tensordot(cosines, data, 1)
    background = torch.stack([_floor(section) for section in sections[-3:]]).mean(0)
    # A dip along the lines leaves each section only a narrow band, so the whole slab gives it.
    band = power_of(torch.fft.rfft(data[:: -(-len(data) // 8)])).mean((0, 1))
    for section in sections[:count]:
        periodic = _periodic(section, band >= BAND_FROM * band.max())
        floor = _floor(section - periodic)
        belief = ramp(float(floor.sqrt().sum() / (background.sqrt().sum() + TINY)) ** 2, *STREAKY)
        section.copy_(periodic + _irregular(section - periodic, belief * floor))
    return torch.tensordot(cosines[:count].T, sections[:count], 1)


def without_footprint(data: Tensor, live: Tensor) -> Tensor:
    data = data / line_gains(data, live)
    # A hole would read as a streak.
    for line in (live.amin((1, 2)) == 0).nonzero()[:, 0].tolist():
        near = slice(max(line - 1, 0), line + 2)
        filled = local_mean(data[near], live[near], (1, 2, 0))[line - near.start]
        data[line] = torch.lerp(filled, data[line], live[line])
    data -= _streaks(data)
    data -= _streaks(data.transpose(0, 1)).transpose(0, 1)
    return data.mul_(live)
