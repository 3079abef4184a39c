"""Empirical Wiener filters that take the network's estimate as their pilot, their blend, and interpolation of gaps.

The network sees a few wavelengths around a sample. The filters add what lies further off: long coherent events, in f-k
windows, and patches that look alike, by block matching. They err differently from it and from each other, so a blend beats each.
"""

from collections.abc import Iterable, Iterator
from functools import reduce

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.fourier import irfftn
from ...dsp.resampling import interpolation
from ...dsp.spectra import TINY, filter_locally, power_of, thinned
from ...runtime.batches import batched
from ..noise.model import NoiseModel
from ..noise.spectrum import SLAB_WINDOW
from .block_matching import Grouping, in_groups

FK_CAUTION = 1.3  # on the noise's power, since the pilot holds some of it; flat in `benchmark constants`

# A round: each filter, by its window or its grouping, with its share. The pilot has the rest, and the result is the next pilot.
# A filter with no share gets one only where the data call for it (`weighed`).
Shares = dict[Shape | Grouping, float]

# Shapes and shares were searched on generated sections and cubes, for the most gain in each preset's time.
# Those hold more patches alike than real data do, so of the best, the ones that also held on public data were kept.
_THIN = Grouping((4, 28), (8, 24), (4, 4), (48, 32), 48, 22)
_QUICK_THIN = Grouping((4, 28), (10, 32), (4, 4), (40, 24), 40, 20)
_STOUT = Grouping((8, 24), (12, 14), (4, 4), (36, 28), 48, 20)
_LONG = Grouping((6, 32), (6, 16), (4, 4), (48, 32), 64, 28)
_BROAD = Grouping((14, 20), (8, 16), (4, 4), (40, 32), 64, 16)
_SPARSE = Grouping((8, 24), (8, 16), (4, 4), (40, 32), 56, 20)
_SMALL = Grouping((6, 20), (6, 16), (8, 3), (40, 32), 48, 20)
_DENSE = Grouping((8, 24), (7, 12), (6, 4), (40, 32), 56, 24)
_TALL = Grouping((4, 40), (3, 12), (12, 4), (40, 32), 72, 40)
_WIDE = Grouping((16, 16), (8, 8), (5, 6), (40, 32), 72, 16)
_LARGE = Grouping((12, 36), (6, 12), (6, 4), (40, 32), 96, 36)
_RINGING = Grouping((4, 96), (3, 24), (4, 4), (40, 48), 96, 60)
_SLAB_THIN = Grouping((3, 3, 24), (8, 8, 24), (4, 4, 1), (8, 8, 3), 48, 18)
_SLAB_STOUT = Grouping((4, 4, 20), (6, 6, 16), (4, 4, 1), (6, 6, 3), 48, 15)
_SLAB_FINE = Grouping((2, 2, 28), (5, 5, 16), (4, 4, 1), (8, 8, 3), 72, 28)
_SLAB_DENSE = Grouping((4, 4, 20), (5, 5, 12), (4, 4, 1), (8, 8, 4), 88, 18)
# By the number of axes, and the recipe's name for it.
BLENDS: dict[int, dict[str, list[Shares]]] = {
    2: {
        "quick": [{_SPARSE: 0.85, (48, 48): 0.1}],
        "usual": [{_QUICK_THIN: 0.7}, {_STOUT: 0.88, (64, 64): 0.1}],
        "dense": [{_THIN: 0.7}, {_LONG: 0.5, _BROAD: 0.45}],
        "thorough": [
            {_SMALL: 0.35, _SPARSE: 0.35, (32, 256): 0},
            {_DENSE: 0.25, _TALL: 0.25, _WIDE: 0.2, _LARGE: 0.25, _RINGING: 0, (64, 64): 0.05},
        ],
    },
    3: {
        "quick": [{SLAB_WINDOW: 0.7}],
        "usual": [{_SLAB_THIN: 0.65, SLAB_WINDOW: 0.3}, {_SLAB_STOUT: 1.0}],
        "thorough": [{SLAB_WINDOW: 0.5}, {_SLAB_FINE: 0.8}, {_SLAB_STOUT: 0.4, _SLAB_DENSE: 0.5, (24, 24, 32): 0.1}],
    },
}

# Gaps. Chosen on generated cubes with a deviation of 1. A step over 1 converges sooner.
GAP_SIDE, GAP_LEVELS, GAP_STEP = 16, [3 * 0.81**step for step in range(12)], 1.5

# Weighing the filters for the data at hand.
NUDGE = 0.15  # of the noise: small enough for a derivative, and large enough to change which patches are found alike
# These were chosen on 21 generated sections, with the public patches in view.
SHARE_BANDS, GAIN_BANDS = 8, 24  # for each filter's share, and for a gain on the blend itself
SHARE_SPREAD, GAIN_SPREAD = 0.2, 0.1  # of those, before the data are seen
QUIETEST = 0.1  # of the noise's mean power. An error is measured against this plus the noise at its own frequency
DOUBT = 10.0  # the cost of letting more or less noise through, since the gain in that rests on the noise model
CHANCE = 0.5  # the gain that each free share finds in the data's own noise, since the spectra hold half of the power
MOVE_RIDGE = 1e-4  # of a move's own power: the filters are much alike, and this is far over float32's rounding


def _gains(signal: Tensor, noise: Tensor) -> Tensor:
    return signal.div_(noise.add_(signal).add_(TINY))


def _in_fk_windows(data: Tensor, pilot: Tensor, noise: NoiseModel, side: Shape) -> Tensor:
    """S / (S + N) in each cell of each window's f-k spectrum."""
    side = thinned(side, data)
    return filter_locally(_gains, side, data, noise.level, FK_CAUTION * noise.in_frames(side), pilot)


def wiener_estimates(data: Tensor, pilot: Tensor, noise: NoiseModel, rounds: list[Shares]) -> Iterator[Tensor]:
    """Each filter's estimate, and last their blend."""
    for shares in rounds:
        given, pilot = (data, pilot, noise), pilot * (1 - sum(shares.values()))
        for way, share in shares.items():
            yield (estimate := in_groups(*given, way) if isinstance(way, Grouping) else _in_fk_windows(*given, way))
            pilot.add_(estimate, alpha=share)
    yield pilot


@batched
def carried_across(estimate: Tensor, live: Tensor) -> Tensor:
    """Continue the events where `live` is 0, by keeping ever weaker f-k cells and putting the known samples back each time."""
    # What lies beyond the edges is unknown too, and not zero.
    margins = (0, 0, *[GAP_SIDE // 2] * (2 * estimate.ndim - 2))
    estimate, live = F.pad(estimate, margins), F.pad(live, margins)
    filled, white = estimate, NoiseModel.uniform(torch.ones_like(estimate))
    for level in GAP_LEVELS:
        kept = _in_fk_windows(filled, filled, white.times(level), (GAP_SIDE,) * estimate.ndim)
        filled = torch.lerp(torch.lerp(filled, kept, GAP_STEP), estimate, live)
    return F.pad(filled, [-each for each in margins])


def _bands(count: int, frequencies: int, device: torch.device) -> Tensor:
    """Triangles that sum to 1, (count, frequencies)."""
    return interpolation(*(torch.linspace(0, 1, each, device=device) for each in (count, frequencies))).T


def _spectra(field: Tensor) -> Tensor:
    """(traces, frequencies), with room for the bands' ringing."""
    return torch.fft.rfft(F.pad(field.flatten(0, -2), (0, 2 * GAIN_BANDS + field.shape[-1] % 2)), norm="ortho")


def _products(first: Tensor, second: Tensor) -> Tensor:
    """By frequency."""
    return (first * second.conj()).real.sum(0)


def weighed(estimates: Iterable[Tensor], nudged: Iterable[Tensor], data: Tensor, draw: Tensor, counted: Tensor) -> Tensor:
    """Weigh the filters for the data at hand, band by band, by Stein's estimate of the error (Blu and Luisier 2007).

    Adding w'A to the blend b changes its squared error by w'AA'w - 2 w'A(x - b). The signal x is unknown, but A(x - b) is
    A(y - b) less A n. That is measured with new noise, by how much of a nudge of it comes through (Ramani et al. 2008).
    The network's own estimate is never weighed: it has learnt some of n by heart, which no nudge shows.

    The last of the `estimates` of the data is their blend. `nudged` are the same of the data plus NUDGE times the `draw`.
    """
    *others, blend = estimates
    noise, removed = _spectra(draw * counted), _spectra((data - blend) * counted)
    responses = (_spectra((after - before) * counted) for after, before in zip(nudged, [*others, blend], strict=True))
    through = torch.stack([_products(response, noise) for response in responses]) / NUDGE
    through[:-1] -= through[-1]
    moves = [*(each - blend for each in others), blend]
    spectra = [_spectra(move * counted) for move in moves]
    coarse, fine = (_bands(count, noise.shape[1], data.device) for count in (SHARE_BANDS, GAIN_BANDS))
    power = (fine @ power_of(noise).mean(0) / (fine.sum(1) + TINY)) @ fine
    weights = 1 / (power + QUIETEST * power.mean() + TINY**2)
    # Each unknown is one move in one of its bands.
    bands = [*[coarse] * len(others), fine]
    unknowns = list(zip(bands, spectra, strict=True))
    gram = torch.cat(
        [torch.cat([own * weights * _products(move, other) @ its.T for its, other in unknowns], 1) for own, move in unknowns]
    )
    passed = torch.cat([own * weights @ each for own, each in zip(bands, through, strict=True)])
    gained = torch.cat([own * weights @ _products(move, removed) for own, move in unknowns]) - passed
    priors = torch.cat(
        [passed.new_full((SHARE_BANDS * len(others),), SHARE_SPREAD**-2), passed.new_full((GAIN_BANDS,), GAIN_SPREAD**-2)]
    )
    costs = (
        gram + DOUBT * passed.outer(passed / (len(noise) * weights @ power + 1)) + (priors + MOVE_RIDGE * gram.diagonal()).diag()
    )
    brighter = gram[:, -GAIN_BANDS:].sum(1)  # how far each unknown moves along the blend itself
    solution = torch.linalg.solve_ex(costs, torch.cat([gram, torch.stack([gained, brighter], 1)], 1)).result
    shares, to_brighten = solution[:, -2:].T
    # A model that reads too high would have weak signal dimmed, so the blend as a whole never is.
    shares = shares - to_brighten * (brighter @ shares).clamp(max=0) / (brighter @ to_brighten + TINY)
    # Some of the gain that the shares promise is chance (James and Stein), and on a small gather all of it may be.
    trust = 1 - CHANCE * solution.diagonal().sum() / (gained @ shares).clamp(min=TINY)
    shares = (shares * trust.clamp(0, 1)).nan_to_num(0, 0, 0).split([len(own) for own in bands])
    change = reduce(torch.add, (_spectra(move) * (share @ own) for move, share, own in zip(moves, shares, bands, strict=True)))
    return blend + irfftn(change, norm="ortho")[:, : data.shape[-1]].view_as(blend)
