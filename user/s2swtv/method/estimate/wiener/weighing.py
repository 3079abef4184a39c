"""Weighing the filters for the data at hand, band by band, by Stein's estimate of the error (Blu and Luisier 2007).

Adding w'A to the blend b changes its squared error by w'AA'w - 2 w'A(x - b). The signal x is unknown, but A(x - b) is
A(y - b) less A n. That is measured with new noise, by how much of a nudge of it comes through (Ramani et al. 2008).
The network's own estimate is never weighed: it has learnt some of n by heart, which no nudge shows.
"""

from collections.abc import Iterable
from functools import reduce

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.spectra import TINY, power_of
from ...noise.spectrum import interpolation

NUDGE = 0.15  # of the noise: small enough for a derivative, and large enough to change which patches are found alike
# These were chosen on 21 generated sections, with the public patches in view.
BANDS, GAIN_BANDS = 8, 24  # for each filter's share, and for a gain on the blend itself
SPREAD, GAIN_SPREAD = 0.2, 0.1  # of those, before the data are seen
QUIETEST = 0.1  # of the noise's mean power. An error is measured against this plus the noise at its own frequency
DOUBT = 10.0  # the cost of letting more or less noise through, since the gain in that rests on the noise model
CHANCE = 0.5  # the gain that each free share finds in the data's own noise, since the spectra hold half of the power
RIDGE = 1e-4  # of a move's own power: the filters are much alike, and this is far over float32's rounding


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
    """The last of the `estimates` of the data is their blend. `nudged` are the same of the data plus NUDGE times the `draw`."""
    *others, blend = estimates
    noise, removed = _spectra(draw * counted), _spectra((data - blend) * counted)
    responses = (_spectra((after - before) * counted) for after, before in zip(nudged, [*others, blend], strict=True))
    through = torch.stack([_products(response, noise) for response in responses]) / NUDGE
    through[:-1] -= through[-1]
    moves = [*(each - blend for each in others), blend]
    spectra = [_spectra(move * counted) for move in moves]
    coarse, fine = (_bands(count, noise.shape[1], data.device) for count in (BANDS, GAIN_BANDS))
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
    priors = torch.cat([passed.new_full((BANDS * len(others),), SPREAD**-2), passed.new_full((GAIN_BANDS,), GAIN_SPREAD**-2)])
    costs = gram + DOUBT * passed.outer(passed / (len(noise) * weights @ power + 1)) + (priors + RIDGE * gram.diagonal()).diag()
    brighter = gram[:, -GAIN_BANDS:].sum(1)  # how far each unknown moves along the blend itself
    solution = torch.linalg.solve_ex(costs, torch.cat([gram, torch.stack([gained, brighter], 1)], 1)).result
    shares, to_brighten = solution[:, -2:].T
    # A model that reads too high would have weak signal dimmed, so the blend as a whole never is.
    shares = shares - to_brighten * (brighter @ shares).clamp(max=0) / (brighter @ to_brighten + TINY)
    # Some of the gain that the shares promise is chance (James and Stein), and on a small gather all of it may be.
    trust = 1 - CHANCE * solution.diagonal().sum() / (gained @ shares).clamp(min=TINY)
    shares = (shares * trust.clamp(0, 1)).nan_to_num(0, 0, 0).split([len(own) for own in bands])
    change = reduce(torch.add, (_spectra(move) * (share @ own) for move, share, own in zip(moves, shares, bands, strict=True)))
    return blend + torch.fft.irfft(change, norm="ortho")[:, : data.shape[-1]].view_as(blend)
