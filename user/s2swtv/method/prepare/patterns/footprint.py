"""Acquisition footprint: striping from line to line, in both directions of a (slices, traces, time) slab.

It has two parts. Each line has its own gain, and streaks that run along a line are added to it.
Geology is told from both by being smooth across the lines, or else local.
"""

import math

import torch
from torch import Tensor

from ...filters import local_mean, running_median
from ...noise.evidence import around
from ...windows import TINY, filter_locally, power_of

FEWEST_LINES = 6  # with fewer, a gain is as likely a trend
SLIGHTEST_GAIN = 0.015  # in rms over the lines; generated geology alone stays under it
LOUDEST_TRACE = 4.0  # times the power of its neighbours in the line; more is no matter of gain
SHORTEST_STREAK, WINDOW = 24, (32, 32)  # a wavelength along the lines; lines across, and samples
LONGEST_PERIOD, PERIODIC_FROM = 12, 4.0  # lines; times the power of the wavenumbers around


def _cosines(count: int, length: int, device: torch.device) -> Tensor:
    """The first rows of the orthonormal cosine transform."""
    rows = torch.cos(torch.pi * torch.arange(count, device=device)[:, None] * (torch.arange(length, device=device) + 0.5) / length)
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
    return (by_slice * _log_gains((energy / by_slice**2).T, count.T).exp())[..., None]


def _periodic(section: Tensor) -> Tensor:
    """Stripes with a period have one wavenumber at every frequency, where a dip's grows with it."""
    spectrum = torch.fft.rfft2(section)
    power, is_short = power_of(spectrum), torch.fft.fftfreq(len(section), device=section.device).abs() > 1 / LONGEST_PERIOD
    floor = running_median(power, 4, 0) + TINY**2
    band = floor.median(0).values
    in_band = band >= 0.1 * band.max()
    excess = (power / floor)[:, in_band].median(1).values
    is_line = is_short & (excess > PERIODIC_FROM)
    return torch.fft.irfft2(spectrum * (is_line * (1 - 1 / excess.clamp(min=1)))[:, None], section.shape)


def _irregular(section: Tensor) -> Tensor:
    """Other stripes fill every wavenumber in every window of a row, which no fault or dip does."""

    def shares(power: Tensor, _: Tensor) -> Tensor:
        floor = power.median(2, keepdim=True).values.median(0, keepdim=True).values / math.log(2)
        return 1 / (1 + (around(power) / (3 * floor + TINY**2)).clamp(max=1e4) ** 4)

    return filter_locally(shares, WINDOW, section, section)


def _streaks(data: Tensor) -> Tensor:
    """Those that run along the first axis. They are all that is rough across the sections which change slowly along it."""
    if len(data) < SHORTEST_STREAK // 2 or data.shape[1] < FEWEST_LINES:
        return torch.zeros_like(data)
    cosines = _cosines(2 * len(data) // SHORTEST_STREAK + 1, len(data), data.device)
    sections = torch.tensordot(cosines, data, 1)
    for section in sections:
        periodic = _periodic(section)
        section.copy_(periodic + _irregular(section - periodic))
    return torch.tensordot(cosines.T, sections, 1)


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
