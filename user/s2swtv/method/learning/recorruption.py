"""The refinement stage: the network sees every trace, and learns by re-corruption.

With new noise n like the data's own, f(y + a n) is trained toward y - n / a (Pang et al. 2021). The two
noises are uncorrelated, so on average this is training toward the clean data.
"""

import torch
from torch import Tensor

from ..filters import filter_circular, filter_time, noise_share
from ..network.unet import NoiseView, View
from ..noise.model import NoiseModel
from ..tiles import in_tiles
from .crops import Crops
from .learner import Learner
from .loop import Fit, mean_square

RECORRUPTION = 0.3


class WienerHint:
    """A first guess at the noise, from a filter in time. It tells the network which frequencies are noisy."""

    def __init__(self, data: Tensor, level: Tensor, spectrum: Tensor) -> None:
        self.typical = level.square().mean().sqrt() + 1e-12
        self.response = noise_share(data, spectrum * self.typical**2)

    def __call__(self, data: Tensor, level: Tensor) -> Tensor:
        return self.scaled(filter_time(data, self.response), level)

    def scaled(self, filtered: Tensor, level: Tensor) -> Tensor:
        # Where the noise is weaker than is typical, the filter would mostly take signal.
        return filtered * level / torch.maximum(level, self.typical) ** 2


class Refinement:
    """`data` has the masked prediction in place of the samples that are not `trusted`."""

    def __init__(self, learner: Learner, data: Tensor, trusted: Tensor, noise: NoiseModel) -> None:
        self.learner, self.data, self.trusted, self.noise = learner, data, trusted, noise
        self.wiener = WienerHint(data, noise.level * trusted, noise.spectrum)
        self.hint, self.colour = self.wiener(data, noise.level), noise.spectrum.max().sqrt()

    def fit(self, crops: Crops) -> Fit:
        data, trusted, level, hint = map(crops.take, (self.data, self.trusted, self.noise.level, self.hint))
        # Filtering a crop alone would treat the new noise unlike the data's own, and the network would tell them apart.
        samples = data.shape[-1]
        drawn = self.noise.draw((*data.shape[:-1], max(2 * samples, 128)), self.learner.generator)
        added, filtered = (level * part[..., :samples] for part in (drawn, filter_circular(drawn, self.wiener.response)))
        nudge, growth = RECORRUPTION * added, (1 + RECORRUPTION**2) ** 0.5
        hint_nudge = self.wiener.scaled(RECORRUPTION * filtered, level)
        # Adding and subtracting the same noise cancels most of the scatter that it gives the gradient.
        hints = torch.cat([hint + hint_nudge, hint - hint_nudge]) / growth
        noise = NoiseView(level.repeat(2, 1, 1, 1) * growth, hints, self.colour)
        view = View(torch.cat([data + nudge, data - nudge]), trusted.repeat(2, 1, 1, 1), noise)
        estimates = self.learner.estimate(view).unflatten(0, (2, -1))
        targets = torch.stack([data - added / RECORRUPTION, data + added / RECORRUPTION])
        estimate = estimates.mean(0)
        return Fit(estimate, ((estimates - targets).square() * trusted).sum() / 2, mean_square(estimate - data, trusted))

    def predict(self, mirrors: int) -> Tensor:
        def average(data: Tensor, trusted: Tensor, level: Tensor, hint: Tensor) -> Tensor:
            view = View(data, trusted, NoiseView(level, hint, self.colour))
            return torch.stack([self.learner.estimate(view, mirror) for mirror in range(mirrors)]).mean(0)

        return in_tiles(average, self.data, self.trusted, self.noise.level, self.hint)
