"""The estimate for a block with many axes: its plane waves, refined by Wiener filters as far as that helps.

With many axes, few plane waves stand far above the noise, and they reach across any gap. At each frequency the strongest
wavenumber is found, refined off the grid, and subtracted on the live traces, for as long as one stands out from what is left.

The filters work in bases that the signal gives itself. For each frame and frequency of a window, each lateral axis is turned
onto the eigenvectors of the pilot's covariance along it. Whatever the signal does along an axis, be it dip, moveout, statics
or AVO, then takes few coefficients. Each is multiplied by S / (S + N), with S from the pilot.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.filters import box_mean, box_means
from ...dsp.fourier import irfftn
from ...dsp.spectra import TINY, frame_sums, from_short_time_spectra, power_of, short_time_spectra
from ...dsp.tiling import Tiling
from ...runtime.batches import along_last_axes, batched
from ...runtime.devices import for_solvers
from ...runtime.parallel import side_by_side
from ..noise.separable import SeparableNoise
from ..noise.spectrum import GRID, on_transform

# Plane waves.
WAVE_SIDE, WAVE_SAMPLES = 16, 128  # of a window. It has no taper, which would bend a dipping wave's amplitude
MOST_WAVES = 24  # at one frequency; this bounds the time, and the filters that follow find the rest
OFF_GRID = 0.6  # of its power is asked of a wave before it is refined: what is left a quarter of a cell off on two axes
SEARCHES = 0.6, 0.15  # cells to each side, in the first pass over the axes and in the second
SEARCH_POINTS = 25  # wavenumbers in a search, which leaves an error of a three-hundredth of a cell
LEAST_SHAPE = 0.05  # shared noise leaks into the cells where it is absent, since there is no taper

# Windows. A short axis is taken whole.
LATERAL_OVERLAP, WHOLE = 3 / 8, 5 / 4  # of a window's side: what two share, and the longest axis that is not cut
TIME_OVERLAP = 32  # samples: the longest frame

# Wiener filters.
FILTER_SAMPLES = 288  # of a window, which then fits in a cache
MOST_MATRICES = 4096  # for one call of the solver, whose work space on a GPU grows with their number
MOST_RAISED = 2.0  # times the noise estimator's power; more than that in the quiet coefficients is taken for signal
# A coefficient so many times the noise is signal, whatever the pilot says. The bases fit some noise, so 12 loses up to 3 dB.
SURE_FROM = 40.0

# Gaps, and the verdict on the filters.
NEARBY, NEARBY_SAMPLES = 2, 8  # traces and samples to each side, over which live samples are counted and gains are judged
SPARSEST = 0.2  # the live share below which the weights grow no further, since their noise would outgrow their use
RECORRUPTION = 0.5  # of the noise: the estimates are 1 dB worse for it, and the verdict is good to about 5%
CHANCES = 4.0  # standard errors, which chance passes in one place in 30,000


class _Round(NamedTuple):
    side: int  # traces of a window, along each axis
    frame: int  # samples
    novelty: float  # the share of what the pilot lacks that the covariance is shown, so that the bases can grow
    stationarity: float  # how far the covariance is drawn to one that depends on the lag alone, as that of plane waves does


# Chosen on generated gathers, angle stacks and binned data. A fourth round gains nothing.
_FIRST, _SHORT, _LAST = _Round(16, 32, 0.1, 0.5), _Round(8, 16, 0.3, 0.0), _Round(16, 24, 0.15, 0.0)
ROUNDS = {"quick": (_FIRST, _SHORT), "usual": (_FIRST, _SHORT, _LAST), "thorough": (_FIRST, _SHORT, _LAST)}


def _in_windows(work: Callable[..., Tensor], side: int, samples: int, *fields: Tensor) -> Tensor:
    """Blend `work` of the fields' windows, which are about `side` traces along each axis, and up to so many samples long."""
    like = fields[0]
    sides = [length if length <= WHOLE * side else side for length in like.shape[:-1]]
    tiles = Tiling.of(like.shape, (*sides, samples), (*[round(LATERAL_OVERLAP * side)] * len(sides), TIME_OVERLAP))
    return tiles.blend(side_by_side(lambda tile: work(*map(tile.of, fields)), tiles, tiles[0].of(like)), like)


def _wave(cells: Tensor, length: int) -> Tensor:
    return torch.exp(2j * torch.pi / length * cells[..., None] * torch.arange(length, device=cells.device))


def _refined(rest: Tensor, peaks: Tensor) -> tuple[Tensor, list[Tensor]]:
    """For the wave nearest to each flat index of the transform: its product with `rest`, and its factor along each axis."""
    count, *shape = rest.shape
    factors = [_wave(cells.float(), length) for cells, length in zip(torch.unravel_index(peaks, shape), shape, strict=True)]
    for reach in SEARCHES:
        stacked = rest
        for axis, length in enumerate(shape):
            along = stacked
            for later in reversed(factors[axis + 1 :]):
                along = along.reshape(count, -1, later.shape[1]) @ later.conj()[..., None]
            trials = _wave(torch.linspace(-reach, reach, SEARCH_POINTS, device=rest.device), length)
            factors[axis] = (
                factors[axis] * trials[power_of((along.reshape(count, -1) * factors[axis].conj()) @ trials.mH).argmax(1)]
            )
            stacked = factors[axis].conj()[:, None] @ stacked.reshape(count, length, -1)
    return stacked.flatten(), factors


def _shapes(noise: SeparableNoise, like: Tensor) -> Tensor:
    """The noise's power in each cell of the window's transform over its mean, with frequency first."""
    product = like.new_ones(like.shape[-1] // 2 + 1, *like.shape[:-1])
    for axis, shape in noise.shapes.items():
        cells = on_transform(shape, like.shape[axis], like.shape[-1]).T.clamp(min=LEAST_SHAPE)
        product *= cells.view(len(cells), *[1] * axis, -1, *[1] * (like.ndim - 2 - axis))
    return product.flatten(1)


def _pursued(noise: SeparableNoise, data: Tensor, live: Tensor) -> Tensor:
    present, unit = live.mean(-1), data.abs().max() + TINY**2
    count, axes = present.sum().clamp(min=1), present.ndim
    rest = torch.fft.rfft(data * live / unit).movedim(-1, 0).contiguous()
    found, shapes, active = torch.zeros_like(rest), _shapes(noise, data), torch.arange(len(rest), device=data.device)
    # The largest of n powers of noise is about log n. Each refined axis adds about 1, and the rest makes a false wave rare.
    threshold = math.log(present.numel()) + axes + 2
    for _ in range(MOST_WAVES):
        power = power_of(torch.fft.fftn(rest, dim=tuple(range(1, axes + 1)))).flatten(1).div_(shapes[active])
        (largest, peaks), usual = power.max(1), power.mean(1) + TINY**2
        if not len(likely := (largest > OFF_GRID * threshold * usual).nonzero()[:, 0]):
            break
        rest, active, peaks, usual = (each[likely] for each in (rest, active, peaks, usual))
        product, factors = _refined(rest, peaks)
        strength = power_of(product) / (usual * shapes[active, peaks])
        # A wave's amplitude and wavenumbers have fitted some noise too.
        waves = (product / count * (strength > threshold) * (1 - (1 + axes / 2) / (strength + TINY)))[:, None]
        for factor in factors:
            waves = (waves[..., None] * factor[:, None]).flatten(1)
        found[active] += waves.view_as(rest)
        fruitful = (strength > threshold).nonzero()[:, 0]
        rest, active = (each[fruitful] for each in (rest - waves.view_as(rest) * present, active))
        if not len(active):
            break
    return irfftn(found.movedim(0, -1), 1, data.shape[-1:]) * unit


def plane_waves(data: Tensor, live: Tensor, noise: SeparableNoise) -> Tensor:
    return _in_windows(partial(_pursued, noise), WAVE_SIDE, WAVE_SAMPLES, data, live)


def _spectra(values: Tensor, frame: int) -> Tensor:
    """(frequency, frame, *lateral)."""
    return short_time_spectra(values, frame).movedim((-1, -2), (0, 1))


def _turned(values: Tensor, bases: list[Tensor]) -> Tensor:
    """Each product moves the first lateral axis to the end, so all are back in their places after the last."""
    shape = values.shape
    for basis in bases:
        values = values.reshape(*shape[:2], basis.shape[-1], -1).mT @ basis
    return values.view(shape)


def _eigenvectors(matrices: Tensor) -> Tensor:
    found = [torch.linalg.eigh(some).eigenvectors for some in for_solvers(matrices).flatten(0, -3).split(MOST_MATRICES)]
    return torch.cat(found).view(matrices.shape).to(matrices.device)


def _basis(spectra: Tensor, axis: int, stationarity: float) -> Tensor:
    rows = spectra.movedim(axis + 2, -1).flatten(2, -2)
    covariance, size = rows.mH @ rows, rows.shape[-1]
    for neighbours in (0, 1):
        covariance = covariance + box_mean(covariance, 1, neighbours)
    place = torch.arange(size, device=rows.device)
    lags = (place[:, None] - place + size - 1).flatten()
    by_lag = covariance.new_zeros(*covariance.shape[:2], 2 * size - 1).index_add(2, lags, covariance.flatten(2))
    stationary = by_lag[..., lags].view_as(covariance) / (size - (place[:, None] - place).abs())
    covariance = covariance + stationarity * (stationary - covariance)
    # Distinct values on the diagonal keep the solver from failing where the pilot is empty.
    scale = covariance.diagonal(dim1=2, dim2=3).real.amax(2)[..., None, None] + TINY**2
    return along_last_axes(_eigenvectors, covariance / scale + torch.diag(1e-6 * (1 + place / size)))


def _variances(noise: SeparableNoise, deviation: Tensor, bases: list[Tensor], frame: int) -> Tensor:
    """Of the noise in each coefficient. Its level is taken as a product of one curve for each axis."""
    power = (frame_sums(deviation.square(), (frame,)) / frame).movedim(-1, 0)
    mean = power.flatten(1).mean(1) + TINY**2
    variances = (noise.in_frames(frame)[:, None] * mean)[..., None]
    for axis, basis in enumerate(bases):
        curve = power.movedim(axis + 1, -1).flatten(1, -2).mean(1) / mean[:, None]
        weighted = basis * curve.sqrt()[..., None]
        if axis in noise.shapes:
            shape = on_transform(noise.shapes[axis], cells := GRID[0] - 1, frame).T[:, None, :, None]
            own = (power_of(torch.fft.ifft(weighted, cells, 2, norm="ortho")) * shape).sum(2)
        else:
            own = power_of(weighted).sum(2)
        variances = (variances[..., None] * own[:, :, None]).flatten(2)
    return variances


@batched
def _filtered(
    noise: SeparableNoise, strength: float, way: _Round, data: Tensor, pilot: Tensor, weight: Tensor, level: Tensor
) -> Tensor:
    filled = torch.lerp(pilot, data, weight)
    unit = filled.abs().max() + TINY**2
    given, guide = (_spectra(each / unit, way.frame).contiguous() for each in (filled, pilot))
    shown = guide + way.novelty * (given - guide)
    bases = [_basis(shown, axis, way.stationarity) for axis in range(data.ndim - 1)]
    turned, signal = _turned(given, bases), power_of(_turned(guide, bases)).flatten(2)
    power, variances = power_of(turned).flatten(2), _variances(noise, level * weight / unit, bases, way.frame) + TINY**2
    # The coefficients in which the pilot has nothing measure the noise.
    quiet = (variances / (signal + variances)) ** 4
    seen, expected = (box_mean((each * quiet).sum(2, keepdim=True), 1, 1) + TINY**2 for each in (power, variances))
    # Weights over 1 make up for gaps, and spread the pilot's error over all coefficients as if it were noise.
    spread, ratio = (1 - weight.sum() / (weight.square().sum() + TINY)).clamp(min=0), seen / expected
    variances *= ratio.clamp(max=MOST_RAISED) * strength**2 + spread * (ratio - MOST_RAISED).clamp(min=0)
    signal = signal.maximum(power - SURE_FROM * variances)
    removed = _turned(turned * (variances / (signal + variances + TINY**3)).view(turned.shape), [each.mH for each in bases])
    return filled - unit * from_short_time_spectra(removed.movedim((0, 1), (-1, -2)), data.shape[-1])


def _in_eigenbases(data: Tensor, pilot: Tensor, weight: Tensor, noise: SeparableNoise, strength: float, way: _Round) -> Tensor:
    """`weight` is 0 in gaps, where the pilot stands in, and 1 or more on the data."""
    unit = replace(noise, level=data.new_ones(()))
    return _in_windows(partial(_filtered, unit, strength, way), way.side, FILTER_SAMPLES, data, pilot, weight, noise.level)


def _nearby(values: Tensor, samples: int) -> Tensor:
    return box_means(values, (*[NEARBY] * (values.ndim - 1), samples))


def _both(
    data: Tensor, live: Tensor, noise: SeparableNoise, strength: float, rounds: tuple[_Round, ...]
) -> tuple[Tensor, Tensor]:
    """The plane waves, and what the filters make of them."""
    waves = estimate = plane_waves(data, live, noise)
    # The live traces speak for the gaps around them, but in the last round each speaks for itself alone.
    weight = live if live.min() == 1 else live / _nearby(live, 0).clamp(min=SPARSEST)
    for count, way in enumerate(rounds, 1):
        estimate = _in_eigenbases(data, estimate, weight if count < len(rounds) else live, noise, strength, way)
    return waves, estimate


def _worth_of_filters(change: Tensor, wanted: Tensor, scatter: Tensor) -> Tensor:
    """The share of `change` that best fits what is `wanted`: that of the whole block, or more where a place shows it."""
    agreement, size = change * wanted, change.square()
    whole, count = agreement.sum() / (size.sum() + TINY**2), (2 * NEARBY + 1) ** (change.ndim - 1) * (2 * NEARBY_SAMPLES + 1)
    if whole >= 1:
        return whole.clamp(max=1)
    agreement, size, variance = (_nearby(each, NEARBY_SAMPLES) for each in (agreement, size, size * scatter.square()))
    local = (agreement - CHANCES * (variance / count).sqrt()) / (size + TINY**2)
    return local.maximum(whole).clamp(0, 1)


def estimate_signal(
    data: Tensor, live: Tensor, noise: SeparableNoise, strength: float, blend: str, generator: torch.Generator
) -> Tensor:
    """Where the signal is just a few plane waves, the filters only add noise. Re-corruption tells, with no clean answer:
    estimates from y + a n are judged against y - n / a, whose noise is independent of theirs (Pang et al. 2021).
    """
    waves, filtered = _both(data, live, noise, strength, ROUNDS[blend])
    if blend == "quick" or strength < 1:
        return filtered
    added, grown = noise.draw(generator) * live, (1 + RECORRUPTION**2) ** 0.5
    first, second = _both(data + RECORRUPTION * added, live, noise.times(grown), strength, ROUNDS[blend])
    scatter = noise.level * (grown / RECORRUPTION * noise.colour.max().sqrt())
    return torch.lerp(waves, filtered, _worth_of_filters((second - first) * live, data - added / RECORRUPTION - first, scatter))
