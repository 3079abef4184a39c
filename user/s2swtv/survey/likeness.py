"""What two slices, or two sets of slices, show of having their signal in common, and of having their noise in common."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..dsp.axes import Array, Flags
from ..dsp.filters import box_mean, hann
from ..dsp.spectra import TINY, power_of
from ..method.condition.sampling import Bands, decimation_for

STRIP, PATCH = 12, 16  # traces and samples: a wavelet or two, so that events which cross mostly lie in different patches
LONGEST_LAG = 7  # samples of dip between slices: under half a patch
CHANCE_LAG = 17  # samples: its search stays three samples clear of the true one, and the dips there are still the same
SHIFTS = -1, 0, 1  # traces: over a fixed spread, the events of a shot move along with its source
# Of the likeness of traces two apart. Generated cubes and shot lines have 0.95 or more, unrelated sections 0.21 at most,
# and unrelated shots with one velocity and one direct arrival 0.49 at most.
ALIKE_FROM = 0.6
RESAMPLED_FROM = 2.0  # the decimation up to which these lengths serve as they are
MOST_SAMPLES = 2**17  # bounds the cost: more are judged by strips that are spread over them
ENOUGH_SAMPLES, ENOUGH_STRIPS = 2**15, 8  # of one slice. More changed no link of generated cubes, even at -15 dB
LARGEST_STEP = 1e3  # in amplitude: a design limit, since 60 dB between lines means other units or another record
FEWEST_FOR_FLOOR = 8  # traces: with fewer, the taper spreads one dip over most wavenumbers
# A floor under this share of the mean power hardly counts, and each frequency counts by this power of its floor's share.
# On generated stacks, (0.1, 4) and (0.1, 8) parted shared from independent noise less well.
SLIGHT, FLATNESS = 0.02, 4
COPY_BELOW = 1e-3  # of a patch's energy, in its difference from another: above the rounding of 8-bit samples


class Measure(NamedTuple):
    """A weighted mean over patches."""

    mean: float
    errors: Tensor  # what each patch adds to the mean's

    @classmethod
    def of(cls, values: Tensor, weights: Tensor) -> "Measure":
        shares = weights / (weights.sum() + TINY)
        mean = (shares * values).sum()
        return cls(float(mean), shares * (values - mean))


class Sketch(NamedTuple):
    """What is kept of slices to compare them by."""

    waves: Tensor  # (strips, traces, time), in units of `size`
    banded: Tensor  # those in the band of most signal
    live: Tensor
    size: float
    along: Measure  # the likeness of its traces two apart


class Evidence(NamedTuple):
    """By default there is none."""

    across: float = 0.0  # the likeness of the two
    along: float = 0.0  # that of the traces within each
    variance: float = math.inf  # of across - ALIKE_FROM along
    shared_noise: float = 0.0  # the correlation of their noise, less two standard errors; 1 for copies
    is_other_scale: bool = False


def spread(length: int, size: int, most: int) -> np.ndarray:
    """The indices, (windows, size), of windows that cover the length, or of `most` that are spread evenly over it."""
    size = min(size, length)
    needed = -(-length // size)
    places = np.linspace(0, 1, needed) if needed <= most else (np.arange(most) + 0.5) / most
    return (places * (length - size)).round().astype(int)[:, None] + np.arange(size)


def _patches(strips: Tensor, length: int, reach: int = 0) -> Tensor:
    """(patches, traces, time), with `reach` more samples at each end, which wrap."""
    samples = strips.shape[2]
    longer = strips.repeat(1, 1, 2 * -(-reach // samples) + 1)[..., -reach % samples :] if reach else strips
    windows = longer.unfold(2, min(length, samples) + 2 * reach, 1).movedim(2, 0)
    return windows.index_select(0, torch.from_numpy(spread(samples, length, samples)[:, 0])).flatten(0, 1)


def _likeness(first: Tensor, second: Tensor, shifts: Sequence[int]) -> tuple[Measure, float]:
    """The squared correlation of patches at the lag and shift of traces that suit each best, less what it is by chance.

    Unrelated slices with like dips and a like wavelet correlate by chance, and as well a little earlier or later.
    The second value is added to the variance, which a few patches would understate.
    """
    (traces, samples), reach = first.shape[1:], CHANCE_LAG + LONGEST_LAG
    own, longer = _patches(first, PATCH), _patches(second, PATCH, reach)
    boxes = torch.ones(longer.shape[2], 2 * reach + 1).tril().triu(1 - own.shape[2])
    own_energy, energies = own.square().sum(2)[:, None], longer.square() @ boxes
    has_own, has_other = own_energy.sign(), energies.sign()
    by_lag, weights = torch.zeros_like(energies[:, 0]), torch.zeros(len(own))
    for shift in shifts:
        here, there = (slice(max(-each, 0), traces - max(each, 0)) for each in (shift, -shift))
        products = (own[:, here].mT @ longer[:, there]).flatten(1).unfold(1, 2 * reach + 1, longer.shape[2] + 1).sum(1)
        # Only traces that are live in both count.
        norms = ((own_energy[..., here] @ has_other[:, there]) * (has_own[..., here] @ energies[:, there]))[:, 0].sqrt()
        by_lag = by_lag.maximum(torch.where(norms > 0, products / norms, 0).clamp(max=1))
        weights += (has_own[:, 0, here] * has_other[:, there, reach]).sum(1)
    best, away = by_lag.square().unfold(1, 2 * LONGEST_LAG + 1, 1).amax(2), min(CHANCE_LAG, samples // 2)
    chance, shares = (best[:, CHANCE_LAG - away] + best[:, CHANCE_LAG + away]) / 2, weights / (weights.sum() + TINY)
    return Measure.of(best[:, CHANCE_LAG] - chance, weights), float((shares**3 * chance**2).sum())


def sketch_decimation(values: Array, live: Flags) -> float:
    """For all slices that are compared with these."""
    found = decimation_for(torch.tensor(values), torch.tensor(live))
    return found if found >= RESAMPLED_FROM else 1.0


def sketch_of(values: Array, live: Flags, decimation: float = 1.0) -> Sketch:
    """Of (slices, traces, time)."""
    slices, traces, samples = values.shape
    enough = max(ENOUGH_SAMPLES // (STRIP * samples), ENOUGH_STRIPS)
    strips = spread(traces, STRIP, min(max(MOST_SAMPLES // (slices * STRIP * samples), 2), enough))
    form = strips.shape[1], samples
    values, live = values[:, strips].reshape(-1, *form), live[:, strips].reshape(-1, *form)
    values = np.where(live, values, 0).astype(float)
    some = values[live][::3] if live.any() else np.zeros(1)
    centre = np.median(some)
    size = float(np.quantile(abs(some - centre), 0.95)) or float(abs((values - centre) * live).max())
    waves = torch.tensor(((values - centre) * live / (size or 1)).clip(-1e6, 1e6), dtype=torch.float32)
    waves, present = Bands.of(samples, decimation).working(waves, torch.tensor(live).float())
    is_live = present > 0
    # The signal's band is narrow, and a static offset of a trace is none of it.
    banded = (box_mean(waves, 1, 2) - box_mean(waves, PATCH, 2)) * is_live
    return Sketch(waves, banded, is_live, size, _likeness(banded, banded, [min(2, waves.shape[1] - 1)])[0])


def _floor(power: Tensor) -> Tensor:
    """The power that is the same at every dip: at each frequency, from the weakest third of the wavenumbers."""
    traces = power.shape[1]
    # Of n exponential numbers with a mean of 1, the k-th smallest has the mean 1/n + ... + 1/(n - k + 1).
    expected = (1 / torch.arange(traces, 0, -1)).cumsum(0)[: -(-traces // 3)]
    return torch.from_numpy(np.sort(power.numpy(), 1)[:, : len(expected)]).mean(1) / expected.mean()


def _shared_noise(first: Sketch, second: Sketch) -> float:
    """Shared noise raises the floor of the sum of two patches, and lowers that of their difference."""
    live, one, other = (_patches(each, 2 * PATCH) for each in (first.live & second.live, first.waves, second.waves))
    counts = live.sum(2, keepdim=True).clamp(min=1)
    one, other = ((each - (each * live).sum(2, keepdim=True) / counts) * live for each in (one, other))
    one, other = (each / torch.linalg.vector_norm(each, dim=(1, 2), keepdim=True) for each in (one, other))
    difference = (one - other).square().sum((1, 2))
    if difference.nanmedian() < COPY_BELOW:
        return 1.0
    # Gaps spread the signal over every dip.
    is_whole, (traces, samples) = live.flatten(1).all(1) & difference.isfinite(), live.shape[1:]
    if is_whole.sum() < 2 or traces < FEWEST_FOR_FLOOR:
        return 0.0
    taper = hann(traces, live.device)[:, None] * hann(samples, live.device)
    spectra = (torch.fft.rfft2(each[is_whole] * taper) for each in (one + other, one - other))
    powers = [*map(power_of, spectra)]
    (both, apart), power = map(_floor, powers), (powers[0] + powers[1]).mean((0, 1))
    # Rough geology has a floor too, so those frequencies count at which there is little but floor.
    slight = SLIGHT * power.mean()
    weights = ((both + apart).mean(0) / (power + slight)) ** FLATNESS
    shared, whole = (both - apart) @ weights, (both + apart + slight) @ weights
    mean, errors = Measure.of(shared / whole, whole)
    return mean - 2 * math.hypot(*errors.tolist())


def compare(first: Sketch, second: Sketch, may_reverse: bool = False) -> Evidence:
    """Of two sketches of one shape. A far stack `may_reverse` its polarity."""
    if not first.size or not second.size:
        return Evidence()
    others = [second.banded, -second.banded] if may_reverse else [second.banded]
    across, by_chance = max((_likeness(first.banded, other, SHIFTS) for other in others), key=lambda found: found[0].mean)
    errors = across.errors - ALIKE_FROM * (first.along.errors + second.along.errors) / 2
    variance = float(errors.square().sum()) + by_chance
    if not variance:
        return Evidence()
    # Slices of unequal noise are as alike as the geometric mean. Lifted above its errors, that has little bias.
    lift = 3 * math.sqrt(variance)
    along = math.sqrt(max(first.along.mean + lift, 0) * max(second.along.mean + lift, 0)) - lift
    is_other_scale = not 1 / LARGEST_STEP < first.size / second.size < LARGEST_STEP
    return Evidence(across.mean, along, variance, _shared_noise(first, second), is_other_scale)
