"""The estimate for a block with many axes: its plane waves, refined by Wiener filters as far as that helps."""

import torch
from torch import Tensor

from ...dsp.filters import box_means
from ...dsp.spectra import TINY
from .bases import Round, in_own_bases
from .noise import SeparableNoise
from .waves import plane_waves

# Chosen on generated gathers, angle stacks and binned data. A fourth round gains nothing.
_FIRST, _SHORT, _LAST = Round(16, 32, 0.1, 0.5), Round(8, 16, 0.3, 0.0), Round(16, 24, 0.15, 0.0)
ROUNDS = {"quick": (_FIRST, _SHORT), "usual": (_FIRST, _SHORT, _LAST), "thorough": (_FIRST, _SHORT, _LAST)}
NEARBY, NEARBY_SAMPLES = 2, 8  # traces and samples to each side, over which live samples are counted and gains are judged
SPARSEST = 0.2  # the live share below which the weights grow no further, since their noise would outgrow their use
RECORRUPTION = 0.5  # of the noise: the estimates are 1 dB worse for it, and the verdict is good to about 5%
CHANCES = 4.0  # standard errors, which chance passes in one place in 30,000


def _nearby(values: Tensor, samples: int) -> Tensor:
    return box_means(values, (*[NEARBY] * (values.ndim - 1), samples))


def _both(data: Tensor, live: Tensor, noise: SeparableNoise, strength: float, rounds: tuple[Round, ...]) -> tuple[Tensor, Tensor]:
    """The plane waves, and what the filters make of them."""
    waves = estimate = plane_waves(data, live, noise)
    # The live traces speak for the gaps around them, but in the last round each speaks for itself alone.
    weight = live if live.min() == 1 else live / _nearby(live, 0).clamp(min=SPARSEST)
    for count, way in enumerate(rounds, 1):
        estimate = in_own_bases(data, estimate, weight if count < len(rounds) else live, noise, strength, way)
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
