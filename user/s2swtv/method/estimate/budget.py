"""How long and how fast the default trains, and which filters are worth their time beside that.

A later slice gets more the further its signature, the mean f-k spectrum, is from that of the slice whose weights it starts from.
"""

from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import ramp
from ...dsp.frames import Windows
from ...dsp.lines import lines_of, probed_lines
from ...dsp.spectra import TINY, power_of
from ...runtime.batches import batched
from ...runtime.devices import HOST, moved
from ...runtime.parameters import Settings
from ...runtime.recipes import Recipe

# Distances of signatures between which a later slice goes from its own budget to a first one's. Neighbouring generated lines
# lie under 0.1, and other kinds of record over the second. At 0.25, a first one's budget gains 0.05 to 0.25 dB.
ALIKE, UNLIKE = 0.2, 0.4
MASKED_SHARE, COLD_MASKED_SHARE = 0.1, 0.3  # of the steps; half or twice the first moves `benchmark constants` by 0.05 dB
COLD_STEPS, COLD_RATE = 4, 1.5e-3  # with these, random weights catch up with the shipped ones in `benchmark parts`
FEWEST_STEPS = 4  # for a later slice that trains only as it is unlike the first; on generated gathers, fewer gain 0.01 dB
COLD_BETA2 = 0.95  # at that rate Adam must follow growing gradients quickly, or the loss leaps and never recovers

SIGNATURE_WINDOW, SIGNATURE_CELLS = (32, 32), (16, 8)  # fixed by the signatures in released weights


@dataclass(frozen=True)
class Budget:
    masked_steps: int = 0
    refined_steps: int = 0
    learning_rate: float = 0.0
    beta2: float = 0.999
    trains_encoder: bool = True
    mirrors: int = 1  # that the trained network is averaged over
    wiener: str = "usual"  # the blend of Wiener filters that follows

    @property
    def steps(self) -> int:
        return self.masked_steps + self.refined_steps


def may_train(settings: Settings, recipe: Recipe, is_cold: bool) -> bool:
    return bool(recipe.steps or settings.niter or settings.niter2 or is_cold or not settings.refine)


def _novelty(drift: float | None) -> float:
    """`drift` is a later slice's distance from the slice whose weights it starts from, and None for a first slice."""
    return 1 if drift is None else ramp(drift, ALIKE, UNLIKE)


def plan(settings: Settings, recipe: Recipe, live_samples: int, drift: float | None, is_cold: bool) -> Budget:
    steps = settings.niter if drift is None else settings.niter2
    if steps is None:
        # Small slices soon overfit. Large ones repeat themselves, so they need fewer steps for each sample.
        size = live_samples / recipe.reference_samples
        scale = min(size, size**0.5) * (COLD_STEPS if is_cold else 1)
        first, later = recipe.long_steps if is_cold or not settings.refine else (recipe.steps, recipe.later_steps)
        usual = later + _novelty(drift) * (first - later)
        steps = max(round(usual * scale), int(live_samples > 0 and (first if drift is None else later) > 0))
        steps *= steps >= FEWEST_STEPS or drift is None or later > 0
    masked = max(round(steps * (COLD_MASKED_SHARE if is_cold else MASKED_SHARE)), int(steps > 3)) if settings.refine else steps
    # With no filters after it, the network's own error counts in full.
    is_thorough = drift is None or (_novelty(drift) == 1 and steps > 0) or not settings.wiener
    mirrors, wiener = (is_thorough and recipe.first) or (recipe.mirrors, recipe.wiener)
    budget = Budget(masked, steps - masked, recipe.learning_rate, mirrors=mirrors, wiener=wiener)
    if is_cold:
        return replace(budget, learning_rate=COLD_RATE, beta2=COLD_BETA2)
    if recipe.decoder_rate and settings.refine:
        return replace(budget, learning_rate=recipe.decoder_rate, trains_encoder=False)
    return budget


def signature_of(data: Tensor, live: Tensor) -> list[float]:
    """The share of the power in each f-k cell. Dips to the left and right count alike, as they do in training."""
    return moved([_shares(data, live)], HOST)[0].tolist()


@batched
def _shares(data: Tensor, live: Tensor) -> Tensor:
    fullest = probed_lines(live, 3)
    data, live = (lines_of(each)[fullest].flatten(0, 1) for each in (data, live))
    data = (data - data.sum() / live.sum()) * live
    spectra = torch.fft.rfft2(Windows(data, SIGNATURE_WINDOW).cut(data), SIGNATURE_WINDOW)
    power = power_of(spectra).mean((0, 1))
    power = torch.fft.fftshift(power + power.flip(0).roll(1, 0), 0)[:, :-1]
    cells = F.adaptive_avg_pool2d(power[None], SIGNATURE_CELLS).flatten()
    return cells / (cells.sum() + TINY)


def distance(first: list[float], second: list[float]) -> float:
    """Hellinger's: 0 for equal spectra, and 1 for those with no cell in common."""
    overlap: float = sum((a * b) ** 0.5 for a, b in zip(first, second, strict=False))
    return float(max(1 - overlap, 0) ** 0.5)
