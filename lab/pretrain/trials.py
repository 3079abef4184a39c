"""Generated blocks that the method has denoised, with their clean answers: what its judges are fitted to and measured on."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.axes import Axis
from s2swtv.dsp.filters import mean_power
from s2swtv.dsp.lines import lines_of
from s2swtv.method.block import Block, Start
from s2swtv.method.estimate.start import starting_weights
from s2swtv.method.noise.spectrum import GRID, draw
from s2swtv.method.outcome import Outcome
from s2swtv.method.pipeline import final_state, outcome_of
from s2swtv.programs.gathers import angle_stacks, binned, midpoint_gathers, shot_line
from s2swtv.programs.synthetic import section
from s2swtv.programs.volumes import volume
from s2swtv.programs.wavelets import log_uniform
from s2swtv.runtime.drafts import open_draft
from s2swtv.runtime.parameters import resolve

from .bank import SHAPE, SHOT_SHARE, random_cut
from .noises import random_level, random_slab_spectrum, random_spectrum, textured
from .records import random_record
from .resumable import generator_from
from .trace_noises import trace_noises

SIDES = {3: (14, 40), 4: (7, 16), 5: (4, 9)}  # of gathers, by the number of axes: about a second's work


class Case(NamedTuple):
    kind: str
    noisy: Tensor
    clean: Tensor
    remove: str | None = None


class Trial(NamedTuple):
    kind: str
    parameters: dict[str, Any]
    outcome: Outcome
    clean: Tensor  # in the outcome's units


def _normal(rng: Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=generator_from(rng))


def _trace_noise(rng: Generator, clean: Tensor) -> Tensor:
    power = mean_power(clean, GRID[1])[0]
    peak = float(power @ torch.linspace(0, 0.5, GRID[1]) / (power.sum() + 1e-12)) + 0.01
    return sum((each.waves for each in trace_noises(rng, clean.shape, 1.0, peak)), torch.zeros_like(clean))


def _section(rng: Generator) -> Case:
    shape = round(log_uniform(rng, 20, 160)), round(log_uniform(rng, 112, SHAPE[1]))
    bank = section(SHAPE, int(rng.integers(2**32, 2**63)), "shot" if rng.random() < SHOT_SHARE else None)[None]
    kind = str(rng.choice(["even", "trace noise", "record", "stripes", "hum"], p=[0.38, 0.3, 0.22, 0.08, 0.02]))
    if kind == "record":
        return Case(kind, *random_record(rng, bank, shape)[:2])
    clean = textured(rng, random_cut(rng, bank, shape))
    deviation = log_uniform(rng, *((0.3, 2.8) if kind == "even" and rng.random() < 0.7 else (0.03, 0.7)))
    noise = deviation * random_level(rng, shape) * draw(random_spectrum(rng, clean, 0.35), shape, generator_from(rng))
    if kind == "trace noise" or (kind == "stripes" and rng.random() < 0.4):
        noise += _trace_noise(rng, clean)
    if kind == "stripes" and rng.random() < 0.7:
        noise += log_uniform(rng, 0.3, 3) * (1 + rng.choice([0, 0.3]) * _normal(rng, shape[0], 1)) * _normal(rng, shape[1])
    if kind == "hum":
        phases = rng.uniform(0.4, 2) * torch.arange(shape[1]) + rng.choice([0.3, 7]) * _normal(rng, shape[0], 1)
        noise += log_uniform(rng, 0.3, 3) * (0.4 * _normal(rng, shape[0], 1)).exp() * phases.sin()
    return Case(kind, clean + noise, clean, kind if kind in ("stripes", "hum") else None)


def _cube(rng: Generator) -> Case:
    shape = round(log_uniform(rng, 7, 32)), int(rng.integers(24, 48)), int(rng.integers(64, 96))
    clean = textured(rng, torch.from_numpy(volume(shape, int(rng.integers(2**32, 2**63)))))
    kind = str(rng.choice(["even", "trace noise", "footprint"], p=[0.7, 0.1, 0.2]))
    deviation = log_uniform(rng, *((0.25, 2.5) if kind == "even" else (0.05, 0.7)))
    noise = deviation * random_level(rng, shape[1:]) * draw(random_slab_spectrum(rng, clean, 0.35), shape, generator_from(rng))
    if kind == "trace noise":
        noise[::3] += torch.stack([_trace_noise(rng, line) for line in clean[::3]])
    if kind == "footprint":
        period = torch.cos(2 * torch.pi * torch.arange(shape[1]) / rng.uniform(2, 10))[:, None]
        noise += clean * log_uniform(rng, 0.04, 0.2) * (_normal(rng, shape[0], 1, 1) + _normal(rng, shape[1], 1) + period)
    return Case(kind, clean + noise, clean, kind if kind == "footprint" else None)


def _gathers(rng: Generator, axes: int) -> Case:
    """Their noise is shared, if at all, within a line."""
    seed, samples, moveout = int(rng.integers(2**32, 2**63)), int(rng.integers(64, 112)), rng.choice([0, rng.uniform(0, 4)])
    lateral = [round(log_uniform(rng, *SIDES[axes])) for _ in range(axes - 1)]
    if axes == 5 or rng.random() < 0.2:
        count, curvature = round(log_uniform(rng, 2, 20)), rng.choice([0, rng.uniform(0, 3)])
        waves = (
            binned((*lateral, samples), seed, count=count, curvature=curvature)
            if axes > 3
            else shot_line((*lateral, samples), seed)
        )
    elif rng.random() < 0.35:
        waves = angle_stacks((int(rng.integers(3, 7)), *[2 * each for each in lateral[1:]], samples), seed, moveout=moveout).clean
    else:
        waves = midpoint_gathers((*lateral, samples), seed, moveout=moveout).clean
    clean = torch.from_numpy(waves) if axes == 5 else textured(rng, torch.from_numpy(waves))
    noise = draw(random_spectrum(rng, clean.flatten(0, -2), 0.15), clean.shape, generator_from(rng))
    return Case("gathers", clean + log_uniform(rng, 0.25, 3) * random_level(rng, clean.shape[-2:]) * noise, clean)


def _case(rng: Generator, axes: int) -> Case:
    return _section(rng) if axes == 2 else _cube(rng) if axes == 3 and rng.random() < 0.65 else _gathers(rng, axes)


def _with_gaps(rng: Generator, noisy: Tensor) -> Tensor:
    """Scattered traces, a run of them, and a piece of another run are missing."""
    noisy, (traces, samples) = noisy.clone(), noisy.shape[-2:]
    noisy[torch.from_numpy(rng.random(noisy.shape[:-1]) < log_uniform(rng, 0.02, 0.7 if noisy.ndim > 2 else 0.3))] = torch.nan
    for times in (slice(None), slice(start := rng.integers(samples), start + rng.integers(1, 60))):
        first = rng.integers(traces)
        lines_of(noisy)[: rng.integers(1, 8), first : first + round(log_uniform(rng, 1, traces / 5 + 1)), times] = torch.nan
    return noisy


def _parameters(rng: Generator, remove: str | None) -> dict[str, Any]:
    """Without training on the data, which takes most of the time and changes the error by a few percent."""
    strength = rng.choice([1, 0, rng.uniform(0.2, 1), 2, log_uniform(rng, 1.2, 6)], p=[0.7, 0.04, 0.08, 0.1, 0.08])
    switches = {name: bool(rng.random() > 0.04) for name in ("refine", "wiener", "repair")}
    return {"preset": str(rng.choice(["default", "fast"])), "niter": 0, "strength": float(strength), "remove": remove, **switches}


def tried(case: Case, parameters: dict[str, Any]) -> Trial:
    settings, block = resolve(parameters | {"device": "cpu"})[0], Block(case.noisy.numpy(), 0, (Axis(),) * case.noisy.ndim)
    state, scaled, _ = final_state(
        block, settings, Start(starting_weights(settings, min(case.noisy.ndim, 3))), lambda share: None
    )
    clean = (case.clean - scaled.offset) / scaled.unit
    lower = state.bands.working(clean, torch.ones_like(clean))[0]
    return Trial(case.kind, parameters, outcome_of(state).in_lower(state.bands), lower)


def _random_trial(axes: int, seed: int) -> Trial:
    rng = np.random.default_rng([axes, seed])
    while not (case := _case(rng, axes)).noisy.any():
        pass
    case = case._replace(noisy=_with_gaps(rng, case.noisy)) if rng.random() < (0.15 if axes < 4 else 0.3) else case
    parameters = _parameters(rng, case.remove)
    # With more than three axes, the other setting of any switch takes many times as long.
    return tried(case, parameters | {"refine": True, "wiener": True, "repair": False} if axes > 3 else parameters)


def trial_in(folder: Path, axes: int, seed: int) -> Trial:
    """It is made once, and kept. So a changed method needs a new folder."""
    path = folder / f"trial-{axes}-{seed}.pt"
    if not path.exists():
        made = _random_trial(axes, seed)
        with open_draft(path) as draft:
            torch.save(made._asdict() | {"outcome": made.outcome._asdict()}, draft)
    stored = torch.load(path, weights_only=True)
    return Trial(**stored | {"outcome": Outcome(**stored["outcome"])})


def trials_in(folder: Path, seeds: Mapping[int, range]) -> Iterator[Trial]:
    """`seeds` are by the number of axes."""
    folder.mkdir(parents=True, exist_ok=True)
    return (trial_in(folder, axes, seed) for axes, own in seeds.items() for seed in own)
