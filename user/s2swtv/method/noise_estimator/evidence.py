"""What local f-k spectra say about the noise, as planes of features for the networks.

Noise has the same spectrum in every window, while signal moves about. So the noise is near the floor of each
cell's power over the windows, and its level is near the floor of each window's power over the cells. No single floor
is right everywhere, so several are measured. All are logarithms of power.

`live` is 0 where there are no data, and otherwise says how much a sample counts, up to 1.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.filters import asinh
from ...dsp.frames import Windows
from ...dsp.resampling import interpolation
from ...dsp.spectra import around
from ..noise.spectrum import grid_on

# The shipped estimator was trained on evidence that was made with these.
# (traces, samples): fine in frequency, local, fine in wavenumber, and short in time.
SPECTRUM_WINDOWS = (32, 128), (16, 32), (48, 64), (32, 32)
LEVEL_WINDOWS = (8, 32), (16, 32), (32, 32)  # the level is read in the first; the others part noise from signal better
READ_AT = 0.5 * torch.linspace(0, 1, 40, dtype=torch.float32) ** 1.5  # frequencies; closer where seismic data have their detail
DEPTH = 1e-7  # of the mean power: anything weaker is silence
SPECTRUM_FEATURES, LEVEL_FEATURES = 9 * len(SPECTRUM_WINDOWS) + 6, 30 * len(LEVEL_WINDOWS) + 4


class NoiseEvidence(NamedTuple):
    """Each is (channels, lateral, temporal)."""

    features: Tensor
    rough: Tensor  # a first value, which the network corrects
    present: Tensor  # 0 where there are no data


class _Cells(NamedTuple):
    """Windows and cells are each in one row, so that a weighted sum over either is a matrix product."""

    power: Tensor  # (part, window, cell)
    other: Tensor  # the mean power around each cell in the other part, which is independent of this cell's noise
    near: Tensor  # the same over both parts, (window, cell)
    live: Tensor  # the live share of each window, (column, row)


def _cells(windows: Windows, data: Tensor, live: Tensor) -> _Cells:
    has_data = (live > 0).float()
    power = windows.powers(data * has_data).div_(windows.mean(has_data)[..., None, None].clamp(min=0.01)).flatten(1, 2)
    near = around(power.add_(DEPTH * power.mean() + 1e-30)).flatten(2)
    return _Cells(power.flatten(2), near.flip(0), torch.lerp(near[0], near[1], 0.5), windows.mean(live))


def _presence(share: Tensor) -> Tensor:
    """A window cut by a mute leaks, so it counts only for want of a better one."""
    return (share / (share.max() + 1e-12)) ** 4 * (share > 0.02) + 1e-20


def _mean(values: Tensor, weights: Tensor, over: int | tuple[int, ...]) -> Tensor:
    return (values * weights).sum(over) / weights.sum(over)


def _favouring(scores: Tensor, presence: Tensor) -> Tensor:
    """Weights along the first axis, in proportion to presence times exp(scores). Scores of absent windows can't win."""
    scores = scores + presence.log() - 1e3 * (presence < 1e-12)
    return (scores - scores.amax(0)).clamp(min=-60).exp()


def _quiet_means(values: Tensor, power: Tensor, weights: Tensor) -> list[Tensor]:
    """Two means over the first axis, with the weights divided by the cube of the power, and by the power."""
    power = power / (weights > 1e-12 * weights.max())[:, None]
    quiet = power.amin(0) / power
    quieter = quiet.clamp(min=1e-6).pow_(2).mul_(quiet)
    return [1 / (weights @ each) * (weights @ each.mul_(values)) for each in (quieter, quiet)]


def _floors(cells: _Cells) -> Tensor:
    """Nine statistics of each cell over the windows, (9, cell)."""
    presence = _presence(cells.live)
    weights, whole, log_near = (presence / presence.sum()).flatten(), cells.power.mean(0), cells.near.log()
    typical = weights @ whole.log()
    weakest = _favouring(-6 * (log_near @ (typical / 2).softmax(0)), presence.flatten())
    floors = [
        *(each.log() for each in _quiet_means(cells.power.flatten(0, 1), cells.other.flatten(0, 1), weights.repeat(2))),
        *_quiet_means(log_near, cells.near, weights),
        (weakest @ whole / weakest.sum()).log(),
        (weights @ whole).log(),
        typical,
    ]
    weighted = log_near.unflatten(0, presence.shape) * presence[..., None]
    for axis in (0, 1):  # the quietest rows of windows, and the quietest columns
        lines = weighted.sum(axis) / presence.sum(axis)[:, None]
        floors.append(_mean(lines, _favouring(-4 * lines, presence.amax(axis)[:, None]), 0))
    return torch.stack(floors)


@cache
def plane_on(device: torch.device) -> tuple[Tensor, Tensor]:
    """The wavenumbers and frequencies at which the spectrum is read."""
    return grid_on(device)[0], READ_AT.to(device)


@lru_cache(64)
def _to_plane(traces: int, samples: int, device: torch.device) -> tuple[Tensor, Tensor]:
    wavenumbers, (lateral, temporal) = torch.fft.fftshift(torch.fft.fftfreq(traces, device=device)), plane_on(device)
    wrapped = interpolation(torch.cat([wavenumbers - 1, wavenumbers, wavenumbers + 1]), lateral)
    return wrapped.unflatten(1, (3, -1)).sum(1), interpolation(torch.fft.rfftfreq(samples, device=device), temporal).T


def floors_on_plane(size: Shape, data: Tensor, live: Tensor) -> Tensor:
    lateral, temporal = _to_plane(*size, data.device)
    return lateral @ _floors(_cells(Windows(data, size), data, live)).unflatten(1, (size[0], -1)) @ temporal


def spectrum_evidence(data: Tensor, live: Tensor) -> NoiseEvidence:
    """On the plane of `WAVENUMBERS` and `READ_AT`, from data whose noise is even."""
    fitting = [tuple(map(min, size, data.shape)) for size in SPECTRUM_WINDOWS]  # in a narrow gather, some are the same
    by_size = {size: floors_on_plane(size, data, live) for size in set(fitting)}
    planes = [by_size[size] for size in fitting]
    floors = torch.cat(planes)
    rough = (planes[0][1:2] + planes[2][1:2]) / 2
    # Beyond these sizes, the networks saw no slices.
    limited = (live.amax(1).sum(), 192), (live.amax(0).sum(), 512), (live.sum() / 256, 192)
    sizes = torch.stack([size.clamp(0.05, most) for size, most in limited]).log()[:, None, None] / 2 - 2
    wavenumbers, frequencies = plane_on(data.device)
    context = [
        (rough - rough.exp().mean().log()) / 4,
        sizes,
        wavenumbers[None, :, None].abs() * 4 - 1,
        frequencies[None, None] * 4 - 1,
    ]
    features = torch.cat([asinh(floors - rough), *(each.expand(-1, *rough.shape[1:]) for each in context)])
    return NoiseEvidence(features, rough, torch.ones_like(rough))


def _attention(shape: Tensor, typical: Tensor, traces: int) -> Tensor:
    """Weights of the cells, in rows: all alike, by how much of them is noise, by its power, and that for each sign of dip."""
    noisy, side = (shape.log() - typical).exp(), torch.arange(len(shape), device=shape.device) // (len(shape) // traces)
    noisy, sides = noisy / noisy.max(), [(sign * (side - traces // 2) > 0) & (side >= 1 - traces % 2) for sign in (1, -1)]
    rows = torch.stack([torch.ones_like(shape), shape.sqrt() * noisy, shape, shape * noisy**2, *(shape * each for each in sides)])
    return rows / (rows.amax(1, keepdim=True) + 1e-30) + 1e-9


def _level_readings(windows: Windows, data: Tensor, gain: Tensor, live: Tensor) -> NoiseEvidence:
    cells = _cells(windows, data, live)
    presence, total, log_near = _presence(cells.live), cells.power.mean((0, 2)), cells.near.log()
    ungained = -windows.mean((gain / gain.max()).square()).clamp(min=1e-30).log()
    # A cell counts inversely as the square of the other part's power. Units of the window's total keep that within range.
    quiet = torch.div(total[:, None], cells.other).pow_(2)
    counts, sums = quiet.sum(0), quiet.mul_(cells.power).sum(0).div_(total[:, None])
    typical, planes, shares = presence.flatten() @ log_near / presence.sum(), [], []
    # The noise's shape is best seen where the signal is weak, which one choice of amplitudes or the other reveals.
    for offset in (0, ungained.flatten()):
        weights = _favouring(-2 * (total.log() + offset), presence.flatten())
        shape = weights @ sums / (weights @ counts)
        heard = _attention(shape, typical, windows.size[0])
        of_quiet = (total * (heard * shape @ sums.T) / (heard * shape.square() @ counts.T)).log()
        of_all = (heard @ log_near.T - heard @ shape.log()[:, None]) / heard.sum(1, keepdim=True)
        planes += [of_quiet, of_all]
        shares.append(_mean(shape.log(), shape, 0) - shape.mean().log())
    floors, total = torch.stack(planes).unflatten(2, presence.shape), total.log().view(1, *presence.shape)
    present = presence[None].sqrt() * (cells.live > 0.02) + 1e-12

    def centred(planes: Tensor) -> Tensor:
        return planes - _mean(planes, present, (-2, -1))[..., None, None]

    levels = centred(floors + ungained)
    rough = levels[::2, 1:3].mean((0, 1))[None]
    # The louder and the quieter sign, so that a mirror image has the mirrored evidence.
    others = torch.cat([levels[:, :-2].flatten(0, 1), *levels[:, -2:].aminmax(dim=1), centred(total + ungained)])
    planes = [others - rough, floors[0, 2] - total, centred(rough - ungained)]
    # Noise in few cells is measured less well.
    context = torch.stack(shares)[:, None, None].expand(-1, *presence.shape) / 2
    return NoiseEvidence(torch.cat([asinh(torch.cat(planes)), context]) * (present > 1e-6), rough, present)


def level_evidence(data: Tensor, gain: Tensor, live: Tensor) -> NoiseEvidence:
    """On the plane of the first `LEVEL_WINDOWS`, from data that have had `gain` applied. Levels are those without it."""
    sizes = [tuple(map(min, size, data.shape)) for size in LEVEL_WINDOWS]  # in a narrow gather, some are the same
    finest, by_size = Windows(data, sizes[0]), {}
    for size in set(sizes):
        windows = Windows(data, size)
        lateral, temporal = map(interpolation, windows.centres, finest.centres)
        by_size[size] = NoiseEvidence(*(lateral @ each @ temporal.T for each in _level_readings(windows, data, gain, live)))
    readings = [by_size[size] for size in sizes]
    rough, present = (readings[0].rough + readings[1].rough) / 2, readings[0].present
    gains = finest.mean(gain.log())[None]
    planes = [*(each.rough - rough for each in readings), rough, 2 * (gains - _mean(gains, present, (1, 2)))]
    context = [present, torch.full_like(rough, math.log(sizes[-1][0] * sizes[-1][1] / 512) / 2)]
    features = torch.cat([*(each.features for each in readings), asinh(torch.cat(planes)), *context])
    return NoiseEvidence(features * (present > 1e-6), rough, present)
