"""The six methods that the paper compares with. Each has one knob, which can be tuned against the clean answer."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...method.filters import mean_power
from ...method.noise import NoiseModel
from ...method.noise_colour import BINS
from . import learned, low_rank
from .bm3d import bm3d


class Baseline(NamedTuple):
    """`run` yields an estimate for each knob, from data of unit deviation."""

    run: Callable[[Tensor, NoiseModel, Sequence[float]], Iterator[Tensor]]
    default: float
    tried: Sequence[float]
    is_one_run: bool = False  # the knob counts steps, so each estimate builds on the one before


BASELINES = {
    "bm3d": Baseline(bm3d, 1, (0.85, 1, 1.2)),
    "wnnm": Baseline(low_rank.wnnm, 1.1, (0.85, 1.1, 1.4)),
    "mssa": Baseline(low_rank.mssa, 3, (1, 2, 3, 4, 6)),
    "ddae": Baseline(learned.ddae, 400, (0, 20, 50, 100, 200, 400, 800), is_one_run=True),
    "dip": Baseline(learned.dip, 300, range(25, 451, 25), is_one_run=True),
    "patchunet": Baseline(learned.patchunet, 800, (50, 100, 200, 400, 800, 1600), is_one_run=True),
}


def known_noise(noise: Tensor) -> NoiseModel:
    power = mean_power(noise, BINS)[0] + 1e-12
    return NoiseModel(torch.full_like(noise, float(noise.std()) + 1e-6), power / power.mean(), torch.ones(BINS))


class Choice(NamedTuple):
    estimate: Tensor
    knob: float
    seconds: float  # of a run at this knob alone


def run_baseline(name: str, noisy: Tensor, noise: NoiseModel, clean: Tensor | None, knob: float | None) -> Choice:
    """At `knob`; without one, at the best for `clean`; without that, at the default."""
    baseline = BASELINES[name]
    knobs = [knob] if knob is not None else [baseline.default] if clean is None else baseline.tried
    estimates, moments = [], [time.perf_counter()]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        for estimate in baseline.run(noisy, noise, knobs):
            estimates.append(estimate)
            moments.append(time.perf_counter())
    seconds = [end - (moments[0] if baseline.is_one_run else start) for start, end in itertools.pairwise(moments)]
    choices = map(Choice, estimates, knobs, seconds)
    return min(choices, key=lambda choice: 0 if clean is None else float((choice.estimate - clean).square().sum()))
