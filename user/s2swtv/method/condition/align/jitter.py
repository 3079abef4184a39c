"""Small delays and gains, from comparing each trace with what its neighbours predict.

The comparison is made in cells of time and frequency. There a dip is one complex factor from trace to trace,
which the pairs of traces nearby give. So dips may alias, vary with time, and differ from band to band.
"""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.filters import neighbours_median, resample
from .band import Band
from .shrinkage import SURE, Estimates, lateral_sum, regress

NEIGHBOURS = 3  # on each side; their noise adds a sixth to a trace's own
RADIUS = 8  # traces over which a dip and a noise level are taken
PERIODS_IN_A_WINDOW = 3
BANDS = 9  # up to three times the main frequency
LEAST_LIKENESS = 0.4  # a trace with less is mostly noise, and a matter for the repairs
LOUD_LIKENESS = 0.75  # a more sensitive trace is no less like its neighbours than they are; a noisier one is
CELLS_AT_ONCE = 2**18  # bounds the memory
REDUNDANCY = 1.5  # windows that overlap by half, and their bands, share noise


@dataclass(frozen=True)
class Jitter:
    delays: Estimates  # in samples
    log_gains: Estimates  # with a smooth trend
    likeness: Estimates  # to the prediction, whatever the gain: 1 as a rule, 0 for noise, -1 if reversed
    is_known: Tensor  # the trace has enough in common with its neighbours for its delay and gain to mean something
    explained: float  # the energy that neighbours predict, with each window of each trace counting 1 at most


def _power(cells: Tensor) -> Tensor:
    return cells.real.square() + cells.imag.square()


def _predict(cells: Tensor, present: Tensor) -> Tensor:
    """The stack of each trace's neighbours along the local dips, up to a smooth factor."""
    stack, fold, power = torch.zeros_like(cells), torch.zeros_like(present), _power(cells)
    for lag in range(1, min(NEIGHBOURS + 1, len(cells))):
        products = cells[lag:] * cells[:-lag].conj()
        # A pair must not steer itself, or noise would predict itself.
        others = torch.view_as_complex(lateral_sum(torch.view_as_real(products), RADIUS)) - products
        steering = others * (1 / (lateral_sum(power[lag:] + power[:-lag], RADIUS) + 1e-3))
        stack[lag:] += steering * cells[:-lag]
        stack[:-lag] += steering.conj() * cells[lag:]
        fold[lag:] += present[:-lag]
        fold[:-lag] += present[lag:]
    return stack * (present / fold.clamp(min=1))


def _compare(cells: Tensor, present: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each cell times its prediction's conjugate, and the prediction's power, both over the noise's; and the energy explained."""
    stack = _predict(cells, present)
    products, power = cells * stack.conj(), _power(stack)
    shared, predicted, total = (lateral_sum(part, RADIUS) for part in (products.real, power, _power(cells)))
    factor = shared.clamp(min=0) / (predicted.clamp(min=0) + 1e-6)
    # A cell's power is about 1 / BANDS. No prediction is trusted to better than 20 dB below that.
    variance = (total - factor * shared).clamp(min=0) / lateral_sum(present, RADIUS).clamp(min=1) + 0.01 / BANDS
    weight = 2 * factor / variance / REDUNDANCY
    return products * weight, power * factor * weight, (factor * (2 * products.real - factor * power)).sum()


def _loudness(log_sizes: Tensor, present: Tensor) -> Tensor:
    """The size of each (trace, window) over a smooth mean of those around it."""
    usual = neighbours_median(log_sizes, present, 4)
    both = torch.stack([log_sizes.clamp(usual - 1, usual + 1) * present, present], 2)
    for _ in range(3):
        both = lateral_sum(both, 3) / 7
    return (log_sizes - both[..., 0] / both[..., 1].clamp(min=1e-3)).clamp(-10, 10).exp() * present


def measure_jitter(data: Tensor, live: Tensor, log_units: Tensor, band: Band) -> Jitter:
    """Each trace of `data` is in a unit of its own."""
    hop = max(round(PERIODS_IN_A_WINDOW * band.period / 2), 2)
    taper = torch.sin(torch.pi * (torch.arange(2 * hop, device=data.device) + 0.5) / (2 * hop))
    bands = slice(1, min(BANDS, hop - 1) + 1)
    angular = torch.pi / hop * torch.arange(hop + 1, device=data.device)[bands]
    response = resample(band.response, 8 * hop + 1)
    response = F.avg_pool1d(response[None], 9, 8, 4, count_include_pad=False)[0, bands]

    def windows(field: Tensor) -> Tensor:
        return F.pad(field, (hop // 2, hop // 2 + -(field.shape[1] + 2 * (hop // 2)) % hop)).unfold(1, 2 * hop, hop)

    # A mute's edge is no event, so a window that it cuts deeply is left out.
    present = (windows(live) @ taper.square() > 0.8 * hop).float()
    cells = torch.cat([torch.fft.rfft(rows * taper)[..., bands] * response for rows in windows(data).split(256)])
    sizes = _power(cells).sum(2).sqrt()
    sizes = sizes + 1e-3 * sizes.amax(1, keepdim=True) + 1e-20
    cells *= (present / sizes)[..., None]
    loudness = _loudness(sizes.log() + log_units[:, None], present)

    by_time, by_band, explained = [], data.new_zeros(6, len(data), len(angular)), 0.0
    step = max(CELLS_AT_ONCE // cells[:, 0].numel(), 1)
    for part, is_there, gain in zip(*(whole.split(step, 1) for whole in (cells, present[..., None], loudness)), strict=True):
        products, power, energy = _compare(part, is_there)
        explained += float(energy)
        in_phase, gain = products.real, gain[..., None]
        terms = torch.stack([in_phase, power, -products.imag * angular, power * angular.square(), in_phase * gain, power * gain])
        by_time.append(terms.sum(3))
        by_band += terms.sum(2)
    sums = [torch.cat(by_time, 2), by_band]
    likeness, delays, gains, sized = (
        regress([part[score] for part in sums], [part[information] for part in sums])
        for score, information in ((0, 1), (2, 3), (4, 1), (5, 1))
    )
    frequency = (by_band[3].sum() / by_band[1].sum().clamp(min=1e-20)).sqrt().clamp(min=1e-3)
    return _judged(likeness, delays, gains, sized.values, frequency, explained)


def _judged(
    likeness: Estimates, delays: Estimates, gains: Estimates, loudness: Tensor, angular: Tensor, explained: float
) -> Jitter:
    """From the linear fits to angles and logarithms."""
    quadrature = delays.values * angular
    match = (likeness.values.square() + quadrature.square()).sqrt().clamp(min=1e-3)
    is_known = (match > (SURE - 1) * likeness.variances.sqrt()) & (match > LEAST_LIKENESS)
    angles = torch.atan2(quadrature, likeness.values.abs())
    size = gains.values.clamp(min=1e-3)
    # Noise adds energy but no coherent amplitude, and a fault takes only the latter away. A gain changes both.
    limit = 2 * loudness.clamp(min=1e-3).log()
    return Jitter(
        Estimates(angles / angular, delays.variances / match.square()),
        Estimates(
            size.log().clamp(limit.clamp(max=0), limit.clamp(min=0) * (match > LOUD_LIKENESS)), gains.variances / size.square()
        ),
        likeness,
        is_known,
        explained,
    )
