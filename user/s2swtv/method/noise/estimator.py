"""The blind estimate of the noise model: first how its level varies, then its spectrum in each zone.

A small network reads each from a plane of evidence: trace by time, and wavenumber by frequency. A slab's model is put
together from those of a few of its lines.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...dsp.filters import outer, sine_bell
from ...dsp.frames import Windows
from ...dsp.lines import fullest_lines, lines_of
from ...dsp.resampling import interpolation
from ...dsp.spectra import TINY, around, power_of
from ...runtime.batches import batched
from ...runtime.devices import read
from ...runtime.parallel import side_by_side
from ..weights import SHIPPED_ESTIMATOR, loaded
from .evidence import LEVEL_FEATURES, LEVEL_WINDOWS, SPECTRUM_FEATURES, NoiseEvidence, level_evidence, plane_on, spectrum_evidence
from .model import NoiseModel, zones_of
from .spectrum import (
    PROBED_LINES,
    from_transform,
    grid_on,
    in_time,
    on_transform,
    ridge_free,
    shared_weight,
    through_taper,
    variance,
    window_powers,
)
from .trends import missed_trends

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.

NETWORK_WIDTH, POOLINGS = 32, 8  # as the shipped weights have them; the poolings are the `choices` below

NEGLIGIBLE = 0.03  # in log level [flat]
UNPREDICTED = 0.4  # of the power, over the square of the number of traces; chosen on the gathers of `lab.harm`
WIDEST_READ = 192  # traces: the most that the network was trained on
OVER_QUIET = 1.3  # times the power of quiet windows, which read noise a little low
Estimator = Callable[[Tensor, Tensor, Tensor], NoiseModel]  # anything that is called as `estimate_noise` is

# Slabs.
FEWEST_ACROSS = 12  # slices: three quarters of the estimator's narrowest window
MOST_SHARED = 0.95  # the correlation of neighbouring slices at which the bell reaches the 16 lags that it is made of
FLOOR_QUANTILE = 0.3  # the quantile over windows that stands for the floor [flat]
FLOOR_OF_NOISE = 0.7  # there, pure noise reads about 0.8 of its power; the rest allows for chance
UNBIASED, MOST_MISSED = 0.85, 1.4  # the factor that takes that allowance off; and in power, the most that a model gains by it


def _pooled(values: Tensor, weights: Tensor, over: tuple[int, ...]) -> Tensor:
    return (values * weights).sum(over, keepdim=True) / weights.sum(over, keepdim=True)


class _Block(nn.Module):
    """Each cell hears from its neighbours, its two lines and the whole plane. Channels come last."""

    def __init__(self, width: int, dilation: int, hears_mirror: bool) -> None:
        super().__init__()
        self.near, self.out = nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation), nn.Linear(width, width)
        self.lateral, self.temporal, self.whole = (nn.Linear(width, width, bias=False) for _ in range(3))
        self.mirror = nn.Linear(width, width, bias=False) if hears_mirror else None

    def forward(self, features: Tensor, present: Tensor | None) -> Tensor:
        if present is None:
            lateral, temporal = (features.sum(axis, keepdim=True) / features.shape[axis] for axis in (1, 2))
        else:
            lateral, temporal = (_pooled(features, present, (axis,)) for axis in (1, 2))
        heard = self.near(features.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        heard += self.lateral(lateral) + self.whole(lateral.mean(2, keepdim=True))
        heard += self.temporal(temporal)
        if self.mirror:
            heard += self.mirror(features).flip(1)
        return features + self.out(heard.relu_())


class EstimatorNet(nn.Module):
    """Corrects each cell's rough value and says how far it is to be trusted. Trusted cells then speak for the others:
    for their neighbours, their mirror image, a line or the whole plane, in shares that the network chooses too.
    """

    def __init__(self, inputs: int, dilations: tuple[int, ...], has_gaps: bool) -> None:
        super().__init__()
        self.has_gaps = has_gaps
        self.stem, self.direct = nn.Linear(inputs, NETWORK_WIDTH), nn.Linear(inputs, 1)
        self.blocks = nn.ModuleList(_Block(NETWORK_WIDTH, dilation, dilation == 2 and not has_gaps) for dilation in dilations)
        self.head = nn.Linear(NETWORK_WIDTH, 3 + POOLINGS)
        for layer in (self.direct, self.head):
            nn.init.zeros_(layer.weight)

    def forward(self, evidence: NoiseEvidence) -> Tensor:
        """A batch of evidence gives the logarithm of power, (batch, 1, lateral, temporal)."""
        inputs = evidence.features.movedim(1, -1).contiguous()
        features = self.stem(inputs)
        for block in self.blocks:
            features = block(features, evidence.present.movedim(1, -1) if self.has_gaps else None)
        correction, trust, doubt, shares = self.head(features).movedim(-1, 1).contiguous().float().split([1, 1, 1, POOLINGS], 1)
        values = evidence.rough + correction + self.direct(inputs).movedim(-1, 1)
        weights = (torch.sigmoid(2 * trust) + 1e-6) * evidence.present
        both = torch.cat([values * weights, weights], 1)
        close = F.avg_pool2d(both, 3, 1, 1)
        wide = F.avg_pool2d(F.avg_pool2d(close, 3, 1, 1), 3, 1, 1)
        lateral, temporal, whole = (_pooled(values, weights, over) for over in ((2,), (3,), (2, 3)))
        local = [each[:, :1] / each[:, 1:] for each in (close, wide, close + close.flip(2))]
        choices = torch.broadcast_tensors(values, *local, lateral, temporal, whole, lateral + temporal - whole)
        # Doubt lowers the result: what can't be told from signal is left in.
        return (torch.cat(choices, 1) * (2 * shares).softmax(1)).sum(1, keepdim=True) - 2 * F.softplus(2 * doubt - 3)


class EstimatorNets(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.level = EstimatorNet(LEVEL_FEATURES, (1, 2, 4, 8, 1), has_gaps=True)
        self.spectrum = EstimatorNet(SPECTRUM_FEATURES, (1, 2, 4, 1), has_gaps=False)


@cache
def shipped_estimator(device: torch.device) -> EstimatorNets:
    return loaded(EstimatorNets, SHIPPED_ESTIMATOR, device)


def _read(network: EstimatorNet, evidence: NoiseEvidence) -> Tensor:
    """The mean of the readings of a plane and of its mirror image."""
    direct, mirrored = network(NoiseEvidence(*(torch.stack([each, each.flip(1)]) for each in evidence)))[:, 0]
    return (direct + mirrored.flip(0)) / 2


def relative_level(network: EstimatorNet, data: Tensor, gain: Tensor, live: Tensor) -> Tensor:
    """The noise's deviation in `data`, up to one factor. It is smooth where `gain` is undone."""
    windows, log_power = Windows(data, LEVEL_WINDOWS[0]), _read(network, level_evidence(data, gain, live))
    log_level = windows.spread(log_power).clamp(log_power.min() - 2, log_power.max() + 2) / 2 + gain.log()
    return (log_level - (log_level * live).sum() / live.sum().clamp(min=1)).clamp(-12, 12).exp()


@cache
def _to_frequencies(device: torch.device) -> Tensor:
    return interpolation(plane_on(device)[1], grid_on(device)[1]).T


def on_grid(log_power: Tensor) -> Tensor:
    """The spectrum network's plane as a spectrum."""
    return log_power.clamp(max=60).exp() @ _to_frequencies(log_power.device)


def _flattened(spectrum: Tensor) -> Tensor:
    """Much noise is independent from trace to trace. On a spectrum that is nearly so, a bump is more likely signal."""
    return torch.lerp(torch.minimum(spectrum, spectrum.median(0).values + TINY**2), spectrum, shared_weight(spectrum))


def read_spectrum(network: EstimatorNet, equalized: Tensor, live: Tensor) -> Tensor:
    """Of one zone, whose noise has one level."""
    return _read_zone(network, equalized, live)[0]


@batched
def _read_zone(network: EstimatorNet, equalized: Tensor, live: Tensor) -> Tensor:
    """Its spectrum, and the power of its quiet windows. Of its strips, those that read more noise count for more."""
    count = -(-len(live) // WIDEST_READ)
    planes = map(spectrum_evidence, equalized.tensor_split(count), live.tensor_split(count))
    readings = torch.stack([torch.stack([_flattened(on_grid(_read(network, each))), on_grid(each.rough[0])]) for each in planes])
    weights = torch.stack([each.mean() for each in live.tensor_split(count)]) * variance(readings[:, 0]) + TINY**2
    return torch.tensordot(weights / weights.sum(), readings, 1)


def with_neighbours(spectra: Tensor, quiet: Tensor, live: Tensor) -> Tensor:
    """Where the evidence is thin, a zone reads far too low. So it gets the noise of those around, if it has room for it."""
    if len(zones := zones_of(live)) == 1:
        return spectra
    places = torch.tensor([[span.start / span.size for span in zone.spans] for zone in zones], device=live.device)
    weights = torch.stack([zone.of(live).mean() for zone in zones]) * variance(spectra) + TINY**2
    weights = weights * torch.exp(-(places[:, None] - places).square().sum(2) / 2)
    return spectra.maximum(torch.tensordot(weights / weights.sum(1, keepdim=True), spectra, 1).minimum(OVER_QUIET * quiet))


@batched
def _with_spectra(network: EstimatorNet, data: Tensor, level: Tensor, live: Tensor) -> NoiseModel:
    equalized, zones = data / level, zones_of(data)
    readings = side_by_side(lambda zone: _read_zone(network, zone.of(equalized), zone.of(live)), zones, zones[0].of(data))
    spectra, quiet = torch.stack(list(readings), 1)
    return NoiseModel.scaled(level, with_neighbours(spectra, quiet, live))


@batched
def _first_reading(networks: EstimatorNets, data: Tensor, gain: Tensor, live: Tensor) -> tuple[NoiseModel, Tensor, Tensor]:
    """And the level with the trends that it missed, and their size."""
    level = relative_level(networks.level, data, gain, live)
    noise = _with_spectra(networks.spectrum, data, level, live)
    factor = missed_trends(noise, data, live)
    return noise, level * factor, factor.log().std()


@batched
def _beyond_doubt(noise: NoiseModel, data: Tensor, live: Tensor) -> NoiseModel:
    """Few traces leave some of any signal unpredicted, so a reading that is as faint is no noise."""
    found, doubt = (noise.level.square() * live).sum(), (data.square() * live).sum() * UNPREDICTED / len(data) ** 2
    return noise.times((found / (found + doubt + TINY**2)).sqrt())


@torch.no_grad()
def estimate_noise(data: Tensor, gain: Tensor, live: Tensor) -> NoiseModel:
    """`data` has had a smooth `gain` applied that equalizes its amplitudes."""
    networks = shipped_estimator(data.device)
    noise, level, trend = _first_reading(networks, data, gain, live)
    return _beyond_doubt(_with_spectra(networks.spectrum, data, level, live) if read(trend) > NEGLIGIBLE else noise, data, live)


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
    models = [*side_by_side(lambda line: estimate_noise(data[line], gain[line], live[line]), probes, data[0], 1)]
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
