"""The refinement stage: the network sees every trace, and learns by re-corruption.

With new noise n like the data's own, f(y + a n) is trained toward y - n / a (Pang et al. 2021). The two
noises are uncorrelated, so on average this is training toward the clean data.
"""

from functools import reduce

import torch
from torch import Tensor

from ....dsp.tiles import in_tiles
from ...noise.model import NoiseModel
from ..guesses import guesses_for
from ..network.unet import NoiseView, View
from .crops import Crops
from .learner import Learner
from .loop import Fit, mean_square

RECORRUPTION = 0.3  # a; half and twice move `benchmark constants` by 0.02 dB at most


class Recorruption:
    """The objective. `data` has a prediction in place of the samples that are not `live`."""

    def __init__(self, learner: Learner, data: Tensor, live: Tensor, noise: NoiseModel) -> None:
        self.learner, self.data, self.live, self.noise = learner, data, live, noise
        self.grown = noise.times((1 + RECORRUPTION**2) ** 0.5)
        self._renew()

    def _renew(self) -> None:
        """The guesses reach beyond a crop, so the whole slice is re-corrupted. That serves until the crops could cover it."""
        self.added, self.samples_left = self.noise.draw(self.learner.generator), self.data.numel()
        # Adding and subtracting the same noise cancels most of the scatter that it gives the gradient.
        self.guesses = [guesses_for(self.data + sign * RECORRUPTION * self.added, self.grown) for sign in (1, -1)]

    def __call__(self, crops: Crops) -> Fit:
        if self.samples_left <= 0:
            self._renew()
        data, live, level, added = map(crops.take, (self.data, self.live, self.grown.level, self.added))
        self.samples_left -= data.numel()
        noise = NoiseView.of(torch.cat([level, level]), torch.cat([crops.take(each) for each in self.guesses]))
        nudge = RECORRUPTION * added
        view = View(torch.cat([data + nudge, data - nudge]), torch.cat([live, live]), noise)
        estimates = self.learner.estimate(view).unflatten(0, (2, -1))
        targets = torch.stack([data - added / RECORRUPTION, data + added / RECORRUPTION])
        estimate = estimates.mean(0)
        return Fit(estimate, ((estimates - targets).square() * live).sum() / 2, mean_square(estimate - data, live))


def average_mirrors(learner: Learner, data: Tensor, live: Tensor, noise: NoiseModel, mirrors: int) -> Tensor:
    """The prediction of a network that sees every live sample, averaged over symmetries."""

    def average(data: Tensor, live: Tensor, level: Tensor, guesses: Tensor) -> Tensor:
        view = View(data, live, NoiseView.of(level, guesses))
        return reduce(torch.add, (learner.estimate(view, mirror) for mirror in range(mirrors))) / mirrors

    return in_tiles(average, data, live, noise.level, guesses_for(data, noise))
