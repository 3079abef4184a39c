"""What the default's steps hand from one to the next. No step changes it, or anything that it holds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce, wraps
from typing import NamedTuple

from torch import Tensor

from ..dsp.axes import Axis
from ..runtime.batches import Stackable, batched
from ..runtime.lanes import in_turn
from ..runtime.parameters import Settings
from ..runtime.recipes import Recipe
from .block import Leak, Report
from .condition.conditioned import Conditioned
from .condition.sampling import Bands
from .estimate.budget import Budget
from .estimate.networks import UNet
from .estimate.training import Learner
from .noise.model import NoiseModel
from .noise.shot import Shot
from .noise.spectrum import sharedness
from .noise_estimator.section import Estimator


@dataclass(frozen=True)
class Context(Stackable):
    """What holds throughout a block, or a part of one."""

    settings: Settings
    axes: tuple[Axis, ...]
    place: tuple[int, ...]  # in the data set
    estimator: Estimator
    report: Report
    is_random: bool  # the starting weights are
    adapted_to: list[float] | None  # the signature of the data that they have learnt from
    measured: Tensor | None = None  # the spectrum of noise that was recorded alone, in the units that the data came in
    measured_above: Tensor | None = None  # the same in the upper band, at the recorded sampling
    doubts_sample: bool = False  # that record seems to hold signal, and counts for little or nothing
    zero: float = 0.0  # silence, in the centred data


class WayBack(NamedTuple):
    """A conditioning, and what it was given."""

    conditioned: Conditioned
    data: Tensor
    live: Tensor
    gaps: Tensor


@dataclass(frozen=True)
class State(Stackable):
    """Tensors are (*lateral, time), in the amplitudes and times that the conditioning so far has brought the data to."""

    context: Context
    network: UNet
    recorded: Tensor  # the data as they came
    data: Tensor  # after `predict_gaps`, it holds a prediction where it is not live
    live: Tensor  # 1 where there are data
    gaps: Tensor  # true where there are none, and an estimate is wanted
    estimate: Tensor  # the best so far
    intact: Tensor  # 1 where the noise is as it was recorded, and near 0 where trace noise was taken out with it
    gain: Tensor  # the smooth gain that has been applied
    noise: NoiseModel  # as estimated, without `strength=`
    trace_level: Tensor  # each sample's noise over the model's
    ways_back: tuple[WayBack, ...] = ()
    patterns: tuple[tuple[str, Tensor], ...] = ()  # what was removed by name
    suspects: tuple[int, ...] = ()  # the lines that may have trace noise or need alignment
    decimation: float = 1.0  # samples of the data to one working sample
    shot: Shot | None = None  # as it was read before the smooth gain
    mask_width: int = 1  # traces
    budget: Budget = Budget()  # noqa: RUF009 (it is frozen)
    signature: tuple[float, ...] = ()
    steps_taken: int = 0
    leaks: tuple[Leak, ...] = ()

    @classmethod
    def begin(cls, context: Context, network: UNet, data: Tensor, live: Tensor, gaps: Tensor) -> "State":
        """Nothing is known yet, so the estimate is the data."""
        one = data.new_ones(())
        return cls(context, network, data, data, live, gaps, data, live, one, NoiseModel.silent(data.device), one)

    @property
    def settings(self) -> Settings:
        return self.context.settings

    @property
    def recipe(self) -> Recipe:
        return self.settings.recipe_for(self.network.axes)

    @property
    def bands(self) -> Bands:
        return Bands.of(self.data.shape[-1], self.decimation)

    @property
    def bare(self) -> "State":
        """Without what tells one slice from another, but for the tensors of the estimate. Like ones can go in a batch."""
        context = replace(self.context, axes=(), place=(), report=print, adapted_to=None, doubts_sample=False, zero=0.0)
        tensors = self.data, self.data, self.live, self.live, self.estimate, self.intact, self.gain, self.noise, self.trace_level
        return State(context, self.network, *tensors, shot=self.shot, budget=Budget(wiener=self.budget.wiener))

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
        return replace(
            self,
            data=change.data,
            live=live,
            gaps=change.moved(self.gaps),
            estimate=change.data if self.estimate is self.data else self.estimate * change.gain,
            intact=live if self.intact is self.live else change.moved(self.intact),
            trace_level=change.moved(self.trace_level - 1) + 1 if self.trace_level.ndim else self.trace_level,
            gain=self.gain * change.gain,
            noise=self.noise.times(change.gain),
            ways_back=(*self.ways_back, WayBack(change, self.data, self.live, self.gaps)),
        )

    def restored(self) -> "State":
        """With all conditioning undone on the estimate, and on the noise's level, which then holds the trace levels."""
        state = replace(self, noise=replace(self.noise, level=(self.noise.level * self.trace_level).expand_as(self.data)))
        for change, data, live, gaps in reversed(self.ways_back):
            estimate = change.restored(data, gaps, state.estimate)
            noise = replace(self.noise, level=change.inverse(state.noise.level).abs())
            state = replace(state, data=data, live=live, gaps=gaps, intact=live, estimate=estimate, noise=noise)
        return replace(state, gain=(one := self.data.new_ones(())), trace_level=one, ways_back=())


Step = Callable[[State], State]


def in_batches(step: Step) -> Step:
    """For a step that changes only the estimate and the noise, and could be `batched`."""
    together = batched(step)

    @wraps(step)
    def taken(state: State) -> State:
        done = together(state.bare)
        return replace(state, estimate=done.estimate, noise=done.noise)

    return taken


def take(steps: Iterable[Step], state: State) -> State:
    return reduce(lambda before, step: step(before), in_turn(steps), state)


def run(steps: Iterable[Step], state: State) -> State:
    """Take the steps, and undo their conditioning."""
    return take(steps, state).restored()
