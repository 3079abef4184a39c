"""Generated gathers of every geometry, on which the output must be no worse than the input."""

from typing import NamedTuple

import numpy as np

from ..dsp.annotations import Array
from ..pretrain.wavelets import band_passed, log_uniform, smeared

# Harm as docs/benchmarks.md defines it: so many dB further from the truth, unless within this share of it.
# Without the second, any change at all would harm a gather that has no noise.
MOST_HARM, NEAR_ENOUGH = 1.0, 0.02


class Trial(NamedTuple):
    clean: Array
    noisy: Array
    description: str

    def gain(self, output: Array) -> float:
        """In dB."""
        return float(
            20 * np.log10((np.linalg.norm(self.noisy - self.clean) + 1e-30) / (np.linalg.norm(output - self.clean) + 1e-30))
        )

    def change(self, output: Array) -> float:
        """The output's error over the truth."""
        return float(np.linalg.norm(output - self.clean) / np.linalg.norm(self.clean))

    def is_harmed(self, output: Array) -> bool:
        return self.gain(output) < -MOST_HARM and self.change(output) > NEAR_ENOUGH


def random_trial(seed: int) -> Trial:
    """2 to 100 traces, with dips up to aliasing, decay, statics, mutes, and noise from none to strong.

    The events are made here, so that they differ from those of the pre-training.
    """
    rng = np.random.default_rng(seed)
    traces, samples, peak = round(log_uniform(rng, 2, 100)), int(rng.integers(48, 400)), log_uniform(rng, 0.04, 0.2)
    count, steepest = round(log_uniform(rng, 2, samples * peak * 2)), rng.uniform(0, 1) ** 2 * 0.5 / peak
    place, time = np.arange(traces)[:, None] - traces * rng.random(), np.arange(samples)
    statics = rng.choice([0, 0, log_uniform(rng, 0.1, 3)])
    dips = steepest * (rng.uniform(-1, 1, count) if rng.random() < 0.5 else rng.choice([-1, 1]) * rng.uniform(0.8, 1, count))
    paths = place if rng.random() < 0.5 else np.hypot(place, traces / 4) - traces / 4
    arrivals = rng.uniform(0, samples, count) + dips * paths + statics * rng.standard_normal((traces, 1))
    phase = (np.pi * peak * (time[:, None] - arrivals[:, None])) ** 2
    clean = ((1 - 2 * phase) * np.exp(-phase)) @ rng.standard_normal(count)
    unevenness, decay = rng.choice([0, 0, 0.3]), rng.choice([1, 1, log_uniform(rng, 3, 1000)])
    clean = clean / clean.std() * np.exp(unevenness * rng.standard_normal((traces, 1)))
    kind, level = rng.choice(["white", "white", "band", "shared"]), rng.choice([0, *[log_uniform(rng, 0.01, 2)] * 4])
    noise = rng.standard_normal(clean.shape)
    noise = noise if kind == "white" else band_passed(noise, clean, rng.uniform(0.2, 0.6))
    noise = smeared(noise, rng.uniform(1.5, 4), 0) if kind == "shared" else noise
    fading = decay ** -(time / samples)
    noise = level * noise / noise.std() * (fading if rng.random() < 0.5 else fading.mean())
    is_muted = rng.random() < 0.3
    live = time >= is_muted * np.linspace(rng.uniform(0, 0.5), rng.uniform(0, 0.5), traces)[:, None] * samples
    facts = f"{traces}x{samples}, {count} events to a dip of {steepest:.1f}, peak {peak:.2f}, statics {statics:.1f}"
    facts += f", gains {unevenness}, decay {decay:.0f}, {kind} noise {level:.2f}" + ", muted" * is_muted
    clean = clean * fading * live
    return Trial(clean.astype(np.float32), (clean + noise * live).astype(np.float32), facts)
