"""Conditioning: a change that makes the data easier to denoise, and is undone afterwards.

    output = before - inverse(conditioned - estimate)

Only what was removed goes through the inverse, so the signal is neither interpolated nor rounded. The simplest such changes
are here: a block's samples are brought to a handy size, and its dead margins and each channel's drift are set aside.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.axes import Array
from ...dsp.lines import fullest_lines, lines_of
from ...runtime.batches import batched
from .samples import Samples

LARGEST = 1e12  # in units; sums of its square stay within float32
UNIT_QUANTILE = 0.99  # of the sizes that are not zero
UNIT_LINES = 3  # the unit only has to be of the right order

DRIFT_TERMS, FASTER_TERMS = 4, 8  # polynomials: up to a cubic is drift, and the others show the slowest noise and signal
DRIFT_FROM = 10.0  # times their power. Noise whose power falls as 1 / f has about 4 times
DRIFT_SAMPLES = 4 * (DRIFT_TERMS + FASTER_TERMS)  # at least, so that those polynomials are slow
DRIFT_TRACES = 6  # at least, for a median that chance seldom moves tenfold
DRIFT_RIDGE = 100  # times the rounding; it holds the coefficients that a short piece of a trace leaves open
DRIFT_PROBES = 3  # lines; drift is in all channels, or else it is trace noise


@dataclass(frozen=True)
class Conditioned:
    """The changed data, and the way back: before = offset + inverse(data)."""

    data: Tensor
    inverse: Callable[[Tensor], Tensor]  # linear
    offset: Tensor | float = 0.0
    gain: Tensor | float = 1.0  # the factor on each sample, if that is all the change does
    moved: Callable[[Tensor], Tensor] = lambda mask: mask  # takes a mask to where its samples are now

    def restored(self, before: Tensor, gaps: Tensor, estimate: Tensor) -> Tensor:
        """The estimate in the terms of `before`. Its `gaps` hold nothing to remove from, so there it goes back whole."""
        removed = self.data - estimate
        if not gaps.any():
            return before - self.inverse(removed)
        gaps = gaps.to(before.device)
        cleaned = before - self.inverse(removed.masked_fill(self.moved(gaps), 0))
        return torch.where(gaps, self.offset + self.inverse(estimate), cleaned)


def by_gain(data: Tensor, gain: Tensor) -> Conditioned:
    return Conditioned(data * gain, lambda values: values / gain, gain=gain)


@dataclass(frozen=True)
class Scaled:
    """data = (values - offset) / unit, and 0 where there are none. This is done in double precision, a line at a time."""

    samples: Samples
    data: Tensor
    live: Tensor  # 1 or 0
    gaps: Tensor  # true where a sample is to be filled
    offset: float
    unit: float

    @property
    def zero(self) -> float:
        """Silence, in `data`: a recorded zero, unless the waves ride on an offset."""
        return -self.offset / self.unit if abs(self.offset) < self.unit else 0.0

    def restored(self, estimate: Tensor, live: Tensor, gaps: Tensor) -> Array:
        """The output. What is neither `live` nor among the `gaps`, and what was not changed, comes back exactly."""
        output = self.samples.kept
        for line, *own in zip(lines_of(output), *map(lines_of, (self.data, estimate, live, gaps)), strict=True):
            data, line_estimate, line_live, line_gaps = (each.cpu() for each in own)
            conditioned = Conditioned(data, lambda values: values.double() * self.unit, self.offset)
            restored = conditioned.restored(torch.from_numpy(line), line_gaps, line_estimate)
            np.copyto(line, restored.numpy(), where=((line_live > 0) | line_gaps).numpy())
        # Envelopes, energies and counts have no negative sample, and get none.
        if self.offset >= 0 and not (self.samples.recorded < 0).any(where=self.samples.live):
            np.maximum(output, 0, out=output, where=self.samples.wanted)
        return output


def _centre_and_size(samples: Samples) -> tuple[float, float]:
    lines = (samples.line(number) for number in range(len(lines_of(samples.live))))
    present = [each for each in lines if not each.is_flat]
    values = np.concatenate([each.recorded[each.live] for each in present[:: -(-len(present) // UNIT_LINES)]])
    values.sort()  # which is vectorized, and so faster than a selection
    offset = float(values[(len(values) - 1) // 2 : len(values) // 2 + 1].mean(dtype=float))
    # One corrupt sample may be 1e30 times the rest, so the unit is not the largest. The larger ones lie at the two ends.
    count = len(values) - int(np.count_nonzero(values == np.float64(offset)))
    rank = count - int((count - 1) * UNIT_QUANTILE)
    ends = np.r_[values[:rank], values[max(len(values) - rank, rank) :]]
    return offset, float(np.sort(abs(ends.astype(float) - offset))[-rank])


def to_unit_size(samples: Samples, device: torch.device) -> Scaled:
    """Centred, with the large values near 1."""
    (offset, unit), data = _centre_and_size(samples), np.zeros(samples.live.shape, np.float32)
    for line, values, live in zip(*map(lines_of, (data, samples.recorded, samples.live)), strict=True):
        wide = np.subtract(values, offset, dtype=float)
        np.copyto(line, np.divide(wide, unit, out=wide).clip(-LARGEST, LARGEST, out=wide), where=live)
    waves, live, gaps = (torch.as_tensor(each, device=device) for each in (data, samples.live, samples.wanted & ~samples.live))
    return Scaled(samples, waves, live.float(), gaps, offset, unit)


def to_unit_range(data: Tensor, live: Tensor) -> Conditioned:
    """The paper's scaling, to [0, 1]."""
    low, high = map(float, data[live > 0].aminmax())
    return Conditioned((data - low) / (high - low) * live, lambda values: values * (high - low), low)


def without_margins(data: Tensor, is_wanted: Tensor) -> Conditioned | None:
    """Filters would take dead traces at the sides for data, as where a gather of low fold is padded. None if there are none."""
    used = lines_of(is_wanted).any(2).any(0).nonzero()[:, 0].tolist()
    if not used or (used[0], used[-1]) == (0, data.shape[-2] - 1):
        return None

    def cut(values: Tensor) -> Tensor:
        return values[..., used[0] : used[-1] + 1, :].contiguous()

    return Conditioned(cut(data), lambda values: F.pad(values, (0, 0, used[0], data.shape[-2] - 1 - used[-1])), moved=cut)


@lru_cache(8)
def _polynomials(samples: int, device: torch.device) -> Tensor:
    """Orthonormal, and by degree: (time, DRIFT_TERMS + FASTER_TERMS)."""
    time = torch.linspace(-1, 1, samples, dtype=torch.float64)[:, None]
    return torch.linalg.qr(torch.cos(time.acos() * torch.arange(DRIFT_TERMS + FASTER_TERMS))).Q.to(device)


def _coefficients(data: Tensor, live: Tensor, polynomials: Tensor) -> tuple[Tensor, Tensor]:
    """On the polynomials as they are made orthonormal over each trace's live samples, and the triangle that does so."""
    count = polynomials.shape[1]
    gram = (live @ (polynomials[:, :, None] * polynomials[:, None]).flatten(1)).unflatten(-1, (count, count))
    triangle = torch.linalg.cholesky_ex(gram + DRIFT_RIDGE * torch.finfo(data.dtype).eps * torch.eye(count, device=data.device)).L
    return torch.linalg.solve_triangular(triangle, ((data * live) @ polynomials)[..., None], upper=False), triangle


@batched
def _drifting(data: Tensor, live: Tensor) -> Tensor:
    """For each polynomial of drift, whether these traces differ in it."""
    is_long = live.sum(1) >= DRIFT_SAMPLES
    order = (~is_long).byte().sort(stable=True).indices
    # Under a mute the polynomials are nearly alike, and only double precision tells the faster ones apart.
    coefficients = _coefficients(data.double(), live.double(), _polynomials(data.shape[1], data.device))[0][order, :, 0]
    power = coefficients.diff(dim=0).square().where(is_long[order[1:], None], torch.nan).nanmedian(0).values
    return (power[:DRIFT_TERMS] > DRIFT_FROM * power[DRIFT_TERMS:].max()) & (is_long.sum() >= DRIFT_TRACES)


def without_drifts(data: Tensor, live: Tensor) -> Conditioned | None:
    """No neighbour predicts a channel's bias and slow drift, and they would hide the noise.

    None if the slowest part of the traces differs no more from each to the next than faster parts do.
    """
    probes = fullest_lines(live, DRIFT_PROBES)
    waves, present = (lines_of(each)[probes].flatten(0, 1) for each in (data, live))
    if len(waves) < DRIFT_TRACES or waves.shape[1] < DRIFT_SAMPLES or not len(degrees := _drifting(waves, present).nonzero()):
        return None
    chosen = _polynomials(data.shape[-1], data.device)[:, : int(degrees[-1]) + 1].to(data)
    coefficients, triangle = _coefficients(data, live, chosen)
    drifts = torch.linalg.solve_triangular(triangle.mT, coefficients, upper=True)[..., 0] @ chosen.T
    return Conditioned(data - drifts * live, lambda values: values, drifts)
