"""How near the probe's figure is to the share that like reflectors truly keep, and what it costs."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from s2swtv.api import process
from s2swtv.dsp.axes import Array
from s2swtv.programs.synthetic import section
from s2swtv.programs.wavelets import band_passed, log_uniform, receiver_noise, smeared, standardized
from s2swtv.qc.measures import envelope

from ..outside import run_program
from .cases import Row, with_noise

CASES, SETS, NEAR = 60, 3, 0.1


def _like_reflectors(rng: Generator, noisy: Array, peak: float) -> Array:
    """As weak as the probe's and in its range of dips and frequencies, but at random."""
    (traces, samples), waves = noisy.shape, np.zeros(noisy.shape)
    place = np.arange(traces)[:, None] - traces / 2
    for top in np.arange(rng.uniform(2, 4) / peak, samples, 4.5 / peak):
        cycles = peak * (np.arange(samples) - top) - rng.uniform(-0.08, 0.08) * place
        phase = (np.pi * log_uniform(rng, 0.6, 1.5) * cycles) ** 2
        waves += rng.choice([-1, 1]) * (1 - 2 * phase) * np.exp(-phase)
    return np.asarray(waves * envelope(noisy) * (np.pi / 2) ** 0.5)


def _miss(seed: int) -> float:
    rng = np.random.default_rng([12, seed])
    peak, shape = rng.uniform(0.06, 0.11), (int(rng.integers(48, 129)), 384)
    clean, white = section(shape, int(rng.integers(2**32)), str(rng.choice(["layers", "gather"])), peak), rng.normal(size=shape)
    band = band_passed(white, clean, 0.4)
    noise = standardized([white, band, smeared(band, 3, 0), receiver_noise(rng, *shape)][seed % 4])
    noisy, strength = clean + log_uniform(rng, 0.2, 2) * noise, rng.choice([1, 1, 2, 4])
    run = partial(process, preset="fast", niter=0, strength=strength, error=False)
    probed, sets = run(noisy, probe=True), [_like_reflectors(rng, noisy, peak) for _ in range(SETS)]
    size = envelope(noisy) ** 2  # each time weighs alike, as in the probe
    kept = [np.vdot(run(noisy + added).clean - probed.clean, added / size) / np.vdot(added, added / size) for added in sets]
    return float(probed.stats["totals"]["signal_kept"] - np.mean(kept))


def probe(files: list[Path]) -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        misses = np.array([*map(_miss, range(CASES))])
    survey = with_noise(0.15 * np.stack([section((120, 500), seed, "layers", 0.08) for seed in range(16)]))
    without, with_probe = (run_program(survey, f"probe={each}").seconds for each in "ny")
    yield f"Within {NEAR}, of {CASES}", "Mean miss", "Time of 16 slices with the probe, over that without"
    yield int((abs(misses) <= NEAR).sum()), float(misses.mean()), with_probe / without
