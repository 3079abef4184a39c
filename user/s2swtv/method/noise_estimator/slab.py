"""The noise model of a slab or of gathers, which is put together from those of a few of its lines."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.filters import outer, sine_bell
from ...dsp.lines import fullest_lines, lines_of
from ...dsp.spectra import TINY, around, power_of
from ...runtime.batches import batched
from ...runtime.devices import read
from ...runtime.parallel import side_by_side
from ..condition.gains import balancing_gain
from ..noise.measured import with_measured
from ..noise.model import NoiseModel
from ..noise.separable import SeparableNoise
from ..noise.spectrum import (
    FEWEST_ACROSS,
    GRID,
    PROBED_LINES,
    from_transform,
    grid_on,
    in_slice,
    in_time,
    on_transform,
    ridge_free,
    shared_weight,
    through_taper,
    window_powers,
)
from .section import Estimator, estimate_noise, first_reading, read_spectrum, shipped_estimator

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
MOST_SHARED = 0.95  # the correlation of neighbouring slices at which the bell reaches the 16 lags that it is made of
FLOOR_QUANTILE = 0.3  # the quantile over windows that stands for the floor [flat]
FLOOR_OF_NOISE = 0.7  # there, pure noise reads about 0.8 of its power; the rest allows for chance
UNBIASED, MOST_MISSED = 0.85, 1.4  # the factor that takes that allowance off; and in power, the most that a model gains by it


class _Quiet(NamedTuple):
    """Each line's 2-D spectrum in units of the usual one, and the cells in which they hold little but noise."""

    spectra: Tensor
    weights: Tensor
    shares: Tensor  # of each line that is live, in samples

    @classmethod
    def of(cls, relative: Tensor, live: Tensor, spectrum: Tensor) -> "_Quiet":
        _, traces, samples = relative.shape
        tapered = (live > 0) * outer(sine_bell(length, live.device).mul(3).clamp(max=1) for length in (traces, samples))
        spectra, shares = torch.fft.rfft2(relative * tapered), tapered.square().sum((1, 2))
        usual = around(power_of(spectra).sum(0) / shares.sum()) + TINY**2
        return cls(spectra * usual.rsqrt(), (on_transform(spectrum, traces, samples) / usual).clamp(max=1) ** 6 + 1e-20, shares)


@batched
def _by_line(relative: Tensor, live: Tensor, spectrum: Tensor) -> Tensor:
    """Each line's noise over the mean of all."""
    spectra, weights, shares = _Quiet.of(relative, live, spectrum)
    ratios = (power_of(spectra) * weights).sum((1, 2)) / (weights.sum() * shares + TINY)
    chance = 2 * weights.square().sum() / weights.sum().square() * live[0].numel() / (shares + TINY)
    logs = (ratios + 1e-4).log()
    # The non-negative garrote: nothing within chance, and nearly all far beyond it.
    return (logs * (1 - (4 * chance + 0.05**2) / (logs.square() + TINY)).clamp(min=0) / 2).exp()


def _across_few(relative: Tensor, live: Tensor, spectrum: Tensor) -> Tensor:
    """The shape across slices that are too few to be read: a bell, from the correlation of neighbours' noise."""
    spectra, weights, _ = _Quiet.of(relative, live, spectrum)
    weights, early, late = weights * on_transform(spectrum, *relative.shape[1:]), spectra[:-1], spectra[1:]
    sizes = (power_of(early) * weights).sum((1, 2)) * (power_of(late) * weights).sum((1, 2))
    correlation = (((early * late.conj()).real * weights).sum() / (sizes.sqrt().sum() + TINY)).clamp(0, MOST_SHARED)
    lags = torch.arange(-16, 17, device=relative.device)
    shape = torch.cos(2 * torch.pi * grid_on(relative.device)[0][:, None] * lags) @ correlation ** lags.square()
    return shape.clamp(min=0)[:, None]


@torch.no_grad()
def shape_along(relative: Tensor, live: Tensor, axis: int) -> Tensor:
    """The noise's power by wavenumber along this axis, over its mean at each frequency. Exactly 1 unless it is shared."""
    network, (lines, present) = (
        shipped_estimator(live.device).spectrum,
        (lines_of(each.movedim(axis, -2)) for each in (relative, live)),
    )
    probed = fullest_lines(present, PROBED_LINES)
    probes = side_by_side(lambda line: read_spectrum(network, lines[line], present[line]), probed, lines[0], 1)
    spectrum = torch.stack([*probes]).mean(0).minimum(ridge_free(lines, present)) + TINY**2
    return torch.lerp(torch.ones_like(spectrum), spectrum / in_time(spectrum), shared_weight(spectrum))


@torch.no_grad()
def estimate_block_noise(data: Tensor, gain: Tensor, live: Tensor) -> NoiseModel:
    """As `estimate_noise`, for a slice or a slab.

    The networks give a slab's spectrum along a few slices, A(kx, f), and along a few crosslines, B(ky, f). The product
    A B / (the mean of B over ky) has both of those, and assumes nothing more. In three dimensions signal leaves most
    cells empty, so the block's own windows then bound it.
    """
    if data.ndim == 2:
        return estimate_noise(data, gain, live)
    probes = fullest_lines(live, PROBED_LINES)
    read_line = partial(first_reading, shipped_estimator(data.device))  # a second one gains slabs under 0.1 dB
    models = [*side_by_side(lambda line: read_line(data[line], gain[line], live[line]), probes, data[0], 1)]
    ungained = torch.stack([(model.level / gain[line] + TINY**2).log() for model, line in zip(models, probes, strict=True)])
    level, along = gain * ungained.mean(0).exp(), torch.stack([model.spectrum for model in models]).mean(0)
    by_slice = _by_line(data / level, live, along)
    level *= (by_slice / by_slice[probes].log().mean().exp())[:, None, None]
    relative = data / level
    is_thick = read(live.any(2).any(1).sum()) >= FEWEST_ACROSS
    shape = shape_along(relative, live, 0) if is_thick else _across_few(relative, live, along)
    spectrum = shape[:, None] * along
    powers, side = window_powers(relative, live)
    floor = around(powers, 3).kthvalue(int(FLOOR_QUANTILE * len(powers)) + 1, 0).values / FLOOR_OF_NOISE
    model = around(through_taper(spectrum, side), 3)
    # The networks read small slices low, in doubt. The slab's many windows leave none.
    missed = (floor / model).where(model > model.mean() / 4, torch.nan).nanmedian().mul(UNBIASED).clamp(1, MOST_MISSED)
    bound = from_transform((floor / model).minimum(missed), side)
    return NoiseModel.scaled(level, (spectrum * bound)[None])


def estimate_separable_noise(data: Tensor, live: Tensor, estimator: Estimator, measured: Tensor | None = None) -> SeparableNoise:
    """The estimator reads the lines along the longest axis, as one thick slab."""
    order = [*sorted(range(data.ndim - 1), key=lambda axis: data.shape[axis]), data.ndim - 1]
    waves, present = (lines_of(each.permute(order)) for each in (data, live))
    gain = balancing_gain(waves, present)
    model = estimator(waves * gain, gain, present)
    model = model if measured is None else with_measured(model, in_time(measured).expand(GRID), gain, present)
    level = (model.level / gain).view(data.permute(order).shape).movedim(tuple(range(data.ndim)), tuple(order)).contiguous()
    relative, long_axes = data / (level + TINY), [axis for axis in order[:-1] if data.shape[axis] >= FEWEST_ACROSS]
    shapes = {axis: shape_along(relative, live, axis) for axis in long_axes}
    if measured is not None:
        shapes[data.ndim - 2] = (in_slice(measured) + TINY**2) / (in_time(measured) + TINY**2)
    return SeparableNoise(level, in_time(model.spectrum), {axis: each for axis, each in shapes.items() if (each != 1).any()})
