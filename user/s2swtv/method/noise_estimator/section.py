"""The blind estimate of the noise model: how its level varies, and then its spectrum in each zone.

Small networks read each from a plane of evidence: trace by time, and wavenumber by frequency. They read twice. The second time
they also see what the denoiser takes out under the first reading.
"""

from collections.abc import Callable
from functools import cache

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...dsp.filters import box_means, ramped
from ...dsp.frames import Windows
from ...dsp.resampling import interpolation, stretched
from ...dsp.spectra import TINY
from ...runtime.batches import batched, in_mixed_precision
from ...runtime.parallel import side_by_side
from ..estimate.networks import UNet
from ..estimate.start import shipped_denoiser
from ..noise.model import NoiseModel, zones_of
from ..noise.spectrum import grid_on, shared_weight, variance
from ..weights import SHIPPED_ESTIMATOR, loaded
from .evidence import LEVEL_FEATURES, LEVEL_WINDOWS, SPECTRUM_FEATURES, NoiseEvidence, level_evidence, plane_on, spectrum_evidence
from .residuals import FINE_FEATURES, RESIDUAL_FEATURES, STRETCH, fine_evidence, residual_features, residual_of

NETWORK_WIDTH, POOLINGS = 32, 8  # as the shipped weights have them; the poolings are the `choices` below

BUMP = 1.2  # times the median over the dips, to which a second reading of independent noise may rise; chosen with public data
ENOUGH_DATA = 0.1, 0.25  # of the fullest zone's. With less a zone reads next to no noise, and so takes that of the others
# Fewer traces can't tell crossing events from shared noise, so that counts in proportion. On generated gathers of 12, the worst
# then keep 0.6 to 0.8 of their signal in place of 0.5 to 0.6, for 0.7 dB of the mean gain.
RESOLVING = 24
NEARBY = 4, 64  # traces and samples to each side, in which the size of white noise is measured to 2%
WIDEST_READ = 192  # traces: the most that the network was trained on
Estimator = Callable[[Tensor, Tensor, Tensor], NoiseModel]  # anything that is called as `estimate_noise` is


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
        self.fine = EstimatorNet(FINE_FEATURES, (1, 2, 4, 8, 1), has_gaps=True)
        self.spectrum = EstimatorNet(SPECTRUM_FEATURES + RESIDUAL_FEATURES, (1, 2, 4, 1), has_gaps=False)


@cache
def shipped_estimator(device: torch.device) -> EstimatorNets:
    return loaded(EstimatorNets, SHIPPED_ESTIMATOR, device)


def _read(network: EstimatorNet, evidence: NoiseEvidence) -> Tensor:
    return in_mixed_precision(lambda *batch: network(NoiseEvidence(*batch)), *(each[None] for each in evidence))[0, 0]


def _with_gain(log_power: Tensor, gain: Tensor, live: Tensor) -> Tensor:
    log_level = log_power / 2 + gain.log()
    return (log_level - (log_level * live).sum() / live.sum().clamp(min=1)).clamp(-12, 12).exp()


def coarse_level(network: EstimatorNet, data: Tensor, gain: Tensor, live: Tensor) -> Tensor:
    """The noise's deviation in `data`, up to one factor. It is smooth where `gain` is undone."""
    windows, log_power = Windows(data, LEVEL_WINDOWS[0]), _read(network, level_evidence(data, gain, live))
    return _with_gain(windows.spread(log_power).clamp(log_power.min() - 2, log_power.max() + 2), gain, live)


def fine_level(network: EstimatorNet, data: Tensor, gain: Tensor, live: Tensor, residual: Tensor, first: NoiseModel) -> Tensor:
    """The same, trace by trace."""
    log_power = _read(network, fine_evidence(data, gain, live, residual, first))
    return _with_gain(stretched(log_power, STRETCH * log_power.shape[1])[:, : data.shape[1]], gain, live)


@cache
def _to_frequencies(device: torch.device) -> Tensor:
    return interpolation(plane_on(device)[1], grid_on(device)[1]).T


def on_grid(log_power: Tensor) -> Tensor:
    """The spectrum network's plane as a spectrum."""
    return log_power.clamp(max=60).exp() @ _to_frequencies(log_power.device)


def _flattened(spectrum: Tensor, bump: float, trust: Tensor | float) -> Tensor:
    """Much noise is independent from trace to trace. On a spectrum that is nearly so, a bump is more likely signal."""
    return torch.lerp(spectrum.minimum(bump * spectrum.median(0).values + TINY**2), spectrum, trust * shared_weight(spectrum))


def zone_evidence(data: Tensor, live: Tensor, *first: Tensor) -> NoiseEvidence:
    """For the spectrum of an even noise. A `first` reading is its residual, its level and its spectrum."""
    features, rough, present = spectrum_evidence(data, live)
    more = residual_features(rough, data, live, *first) if first else rough.new_zeros(RESIDUAL_FEATURES, *rough.shape[1:])
    return NoiseEvidence(torch.cat([features, more]), rough, present)


@batched
def read_spectrum(network: EstimatorNet, data: Tensor, live: Tensor, *first: Tensor) -> Tensor:
    """Of one zone, whose noise has one level. Of its strips, those that read more noise count for more."""
    strips = list(zip(*(each.tensor_split(-(-len(live) // WIDEST_READ)) for each in (data, live, *first[:2])), strict=True))
    planes = (zone_evidence(*strip, *first[2:]) for strip in strips)
    bump, trust = (BUMP, ramped(live.amax(1).sign().sum(), 0, RESOLVING)) if first else (1, 1)
    spectra = torch.stack([_flattened(on_grid(_read(network, each)), bump, trust) for each in planes])
    weights = torch.stack([strip[1].mean() for strip in strips]) * variance(spectra) + TINY**2
    return torch.tensordot(weights / weights.sum(), spectra, 1)


def _with_spectra(network: EstimatorNet, level: Tensor, data: Tensor, live: Tensor, *first: Tensor) -> NoiseModel:
    """A `first` reading is its residual, its level and its zones' spectra."""
    zones, fields = zones_of(level), (data / level, live, *(each / level for each in first[:2]))

    def in_zone(number: int) -> Tensor:
        return read_spectrum(network, *map(zones[number].of, fields), *(each[number] for each in first[2:]))

    spectra = torch.stack([*side_by_side(in_zone, range(len(zones)), zones[0].of(level))])
    if len(zones) > 1:
        filled = torch.stack([zone.of(live).sign().mean() for zone in zones])[:, None, None]
        usual = (filled * spectra).sum(0) / (filled.sum() + TINY)
        spectra = usual.lerp(spectra, ramped(filled / (filled.max() + TINY), *ENOUGH_DATA))
    return NoiseModel.scaled(level, spectra)


@batched
def first_reading(networks: EstimatorNets, data: Tensor, gain: Tensor, live: Tensor) -> NoiseModel:
    return _with_spectra(networks.spectrum, coarse_level(networks.level, data, gain, live), data, live)


def within_data(noise: NoiseModel, data: Tensor, live: Tensor) -> NoiseModel:
    """Where the noise has another spectrum than its zone, the level that covers it can exceed the data, and would blank them."""
    present, modelled = box_means(torch.stack([data, noise.level]).square() * live, NEARBY) + TINY**2
    return noise.times((present / modelled).clamp(max=1).sqrt())


@batched
def _second_reading(
    networks: EstimatorNets, denoiser: UNet, data: Tensor, gain: Tensor, live: Tensor, first: NoiseModel
) -> NoiseModel:
    residual = residual_of(denoiser, data, live, first)
    level = fine_level(networks.fine, data, gain, live, residual, first)
    return within_data(_with_spectra(networks.spectrum, level, data, live, residual, first.level, first.spectra), data, live)


@torch.no_grad()
def estimate_noise(data: Tensor, gain: Tensor, live: Tensor) -> NoiseModel:
    """`data` has had a smooth `gain` applied that equalizes its amplitudes."""
    networks = shipped_estimator(data.device)
    return _second_reading(networks, shipped_denoiser(data.device), data, gain, live, first_reading(networks, data, gain, live))
