"""What the default's steps hand from one to the next. No step changes it, or anything that it holds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

from torch import Tensor

from ..config.parameters import Settings
from ..config.recipes import Recipe
from ..dsp.axes import Axis
from .block import Report
from .condition.conditioned import Conditioned
from .estimate.learning.budget import Budget
from .estimate.learning.learner import Learner
from .estimate.network.unet import UNet
from .noise.estimator import Estimator
from .noise.model import NoiseModel
from .noise.spectrum import sharedness


@dataclass(frozen=True)
class Context:
    """What holds throughout a block, or a part of one."""

    settings: Settings
    axes: tuple[Axis, ...]
    place: tuple[int, ...]  # in the data set
    estimator: Estimator
    report: Report
    is_random: bool  # the starting weights are
    adapted_to: list[float] | None  # the signature of the data that they have learnt from


class WayBack(NamedTuple):
    """A conditioning, and what it was given."""

    conditioned: Conditioned
    data: Tensor
    live: Tensor
    gaps: Tensor


@dataclass(frozen=True)
class State:
    """Tensors are (*lateral, time), in the amplitudes and times that the conditioning so far has brought the data to."""

    context: Context
    network: UNet
    data: Tensor  # once repaired, it holds a prediction where it is not trusted
    live: Tensor  # 1 where there are data
    gaps: Tensor  # true where there are none, and an estimate is wanted
    estimate: Tensor  # the best so far
    trusted: Tensor  # 1 on the samples that are fit to be shown to the network
    intact: Tensor  # 1 where the noise is as it was recorded, and near 0 where a burst was taken out with it
    gain: Tensor  # the smooth gain that has been applied
    noise: NoiseModel  # as estimated, without `strength=`
    trace_level: Tensor  # each sample's noise over the model's
    ways_back: tuple[WayBack, ...] = ()
    patterns: tuple[tuple[str, Tensor], ...] = ()  # what was removed by name
    suspects: tuple[int, ...] = ()  # the lines that may need repair or alignment
    mask_width: int = 1  # traces
    budget: Budget = Budget()  # noqa: RUF009 (it is frozen)
    signature: tuple[float, ...] = ()
    steps_taken: int = 0

    @classmethod
    def begin(cls, context: Context, network: UNet, data: Tensor, live: Tensor, gaps: Tensor) -> "State":
        """Nothing is known yet, so the estimate is the data."""
        one = data.new_ones(())
        return cls(context, network, data, live, gaps, data, live, live, one, NoiseModel.silent(data.device), one)

    @property
    def settings(self) -> Settings:
        return self.context.settings

    @property
    def recipe(self) -> Recipe:
        return self.settings.recipe_for(self.network.axes)

    @property
    def noise_to_remove(self) -> NoiseModel:
        return self.noise.times(self.trace_level * self.settings.strength)

    @property
    def needs_little_network(self) -> bool:
        return self.recipe.trusts_plain_filter and sharedness(self.noise.spectrum) == 0

    def learner(self, purpose: str) -> Learner:
        """With random numbers of its own, so that no step depends on how many another one drew."""
        return Learner.seeded(self.network, self.settings, (*self.context.place, *purpose.encode()), self.mask_width)

    def with_data(self, data: Tensor) -> "State":
        return replace(self, data=data, estimate=data)

    def conditioned(self, change: Conditioned) -> "State":
        live = change.moved(self.live)
        trusted, intact = (live if mask is self.live else change.moved(mask) for mask in (self.trusted, self.intact))
        return replace(
            self,
            data=change.data,
            live=live,
            gaps=change.moved(self.gaps),
            estimate=change.data if self.estimate is self.data else self.estimate * change.gain,
            trusted=trusted,
            intact=intact,
            gain=self.gain * change.gain,
            noise=self.noise.times(change.gain),
            ways_back=(*self.ways_back, WayBack(change, self.data, self.live, self.gaps)),
        )

    def restored(self) -> "State":
        """With all conditioning undone on the estimate, and on the noise's level, which then holds the trace levels."""
        estimate, live, gaps = self.estimate, self.live, self.gaps
        level = (self.noise.level * self.trace_level).expand_as(estimate)
        for change, data, live, gaps in reversed(self.ways_back):  # noqa: B007 (the last is wanted)
            estimate, level = change.restored(data, gaps, estimate), change.inverse(level).abs()
        fresh = State.begin(self.context, self.network, self.ways_back[0].data if self.ways_back else self.data, live, gaps)
        learnt = {"signature": self.signature, "steps_taken": self.steps_taken}
        return replace(fresh, estimate=estimate, noise=replace(self.noise, level=level), patterns=self.patterns, **learnt)  # type: ignore[arg-type]


Step = Callable[[State], State]


def run(steps: Iterable[Step], state: State) -> State:
    """Take the steps, and undo their conditioning."""
    return reduce(lambda before, step: step(before), steps, state).restored()
