"""Whether two slices are neighbours through the same geology, so that each is evidence about the other."""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.filters import box_mean
from ..dsp.spectra import TINY
from ..method.condition.samples import Samples

# Of 120 generated pairs of neighbours, with noise of 0.25 to 2 times the signal, all pass; none of 120 unrelated pairs does,
# nor of 30 copies. That holds with any one of the first five constants halved or doubled, but for two doublings:
# CHANCES then passes 87% of the neighbours, and ALIKE_FROM 39%.
PATCH, LONGEST_LAG = (8, 32), 4  # traces and samples; the dip between slices, in samples
CHANCES = 1.0  # standard errors by which the likeness must pass its limit
ALIKE_FROM = 0.5  # of the likeness of traces two apart; below it a generated cube is better done in 2-D
COPY_BELOW = 0.02  # of their unlikeness: such slices share their noise too
MOST_TRACES = 256  # bounds the cost: a wider slice is judged by patches spread over it
LARGEST_STEP = 1e3  # in amplitude: a design limit, since 60 dB between lines means other units or another record


class Sketch(NamedTuple):
    """What is kept of a slice to compare it by."""

    waves: Tensor  # (patches, traces, time), band-passed and in units of `size`
    size: float


def sketch_of(samples: Samples) -> Sketch:
    traces = len(samples.live)
    width = min(PATCH[0] + 2, traces)
    starts = np.linspace(0, traces - width, max(min(traces, MOST_TRACES) // PATCH[0], 1)).astype(int)
    values, live = (each[starts[:, None] + np.arange(width)] for each in (samples.recorded, samples.live))
    values = np.where(live, values, 0).astype(float)
    some = values[live][::3]
    if not some.size:
        return Sketch(torch.zeros(values.shape), 0.0)
    centre = np.median(some)
    size = float(np.quantile(abs(some - centre), 0.95)) or float(abs(values[live] - centre).max())
    waves = torch.tensor(((values - centre) * live / (size or 1)).clip(-1e6, 1e6), dtype=torch.float32)
    # The signal's band is narrow, and a static offset of a trace is none of it.
    waves = box_mean(waves, 1, 2) - box_mean(waves, PATCH[1] // 2, 2)
    return Sketch(waves * torch.tensor(live), size)


def _likeness(first: Tensor, second: Tensor) -> Tensor:
    """The squared correlation of each patch, at the lag that suits it best. NaN where either has no data."""
    length = min(PATCH[1], first.shape[2])
    patches = first.unfold(2, length, length).transpose(1, 2).flatten(2)
    longer = F.pad(second, (LONGEST_LAG, LONGEST_LAG)).unfold(2, length + 2 * LONGEST_LAG, length)
    others = longer.unfold(3, length, 1).permute(0, 2, 3, 1, 4).flatten(3)
    norms = torch.linalg.vector_norm(others, dim=3) * patches.norm(dim=2)[..., None]
    return ((others @ patches[..., None])[..., 0] / norms).amax(2).clamp(min=0).square().flatten()


def are_alike(first: Sketch, second: Sketch) -> bool:
    if first.waves.shape != second.waves.shape or not 1 / LARGEST_STEP < first.size / (second.size or np.inf) < LARGEST_STEP:
        return False
    step = min(2, first.waves.shape[1] - 1)
    own, beside, other = first.waves[:, step:], first.waves[:, :-step], second.waves[:, step:]
    across, along = _likeness(own, other), (_likeness(own, beside) + _likeness(other, second.waves[:, :-step])) / 2
    # Unrelated lines with like dips and a like wavelet correlate by chance, and as well at any other time.
    chance = torch.stack(
        [_likeness(own, turned) for turned in (other.roll(own.shape[2] // 3, 2), -other.roll(-PATCH[1] // 2 - 5, 2))]
    ).nanmean(0)
    is_known = (across + along + chance).isfinite()
    if is_known.sum() < 2:
        return False
    across, along, chance = across[is_known], along[is_known], chance[is_known]
    gain = across - chance
    least = gain.mean() - CHANCES * gain.std() / len(gain) ** 0.5
    is_copy = (1 - across).mean() < COPY_BELOW * (1 - along).mean() + TINY
    return bool(least > ALIKE_FROM * (along - chance).mean().abs() and not is_copy)
