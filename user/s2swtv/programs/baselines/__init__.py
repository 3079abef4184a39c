"""The six methods that the paper compares with, BM4D, DRR, clipping and a fan. Each has one knob, tuned against the answer."""

import importlib
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...dsp.filters import box_mean, mean_power, neighbours_median, ramped, resample
from ...dsp.frames import Windows
from ...dsp.spectra import TINY, from_short_time_spectra, short_time_spectra
from ...method.condition.gains import balancing_gain
from ...method.noise.model import NoiseModel
from ...method.noise.spectrum import GRID, grid_for, on_transform, variance
from ...method.noise_estimator.slab import estimate_block_noise
from ...runtime.messages import DataWarning, InputError, needing_extra
from ..metrics import psnr
from .low_rank import drr, mssa, wnnm
from .networks import ddae, dip, patchunet

# Samples, and traces to each side: the best of 16 to 128 and 2 to 10, on generated layers and a gather with trace noise.
CLIP_FRAME, CLIP_RADIUS = 32, 5

LEVEL = 0.1  # dB: training has levelled off when twice the steps gain less, a difference too small to rank methods by
DOUBLINGS = [25 << power for power in range(12)]  # up to 51,200 steps, which bounds the book's time
MULTIPLES = 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 16, 64  # of the median: from cutting most amplitudes to cutting next to none


class Baseline(NamedTuple):
    """`run` yields an estimate for each knob, from data of unit deviation."""

    run: Callable[..., Iterator[Tensor]]  # of the data, their noise and the knobs
    default: float
    tried: Sequence[float]  # in rising order
    counts_steps: bool = False  # so each estimate builds on the one before
    patience: float = 0.1  # tuning ends this many dB under its best
    at_least: float = 0  # but not before this knob
    then: str = ""  # a baseline that follows at its default, and is told the noise that is left

    def default_for(self, section: Tensor) -> float:
        """Steps are given for 256x256. The best number grows about as the side does."""
        return round(self.default * section.numel() ** 0.5 / 256) if self.counts_steps else self.default


def _powers(noisy: Tensor, noise: NoiseModel, strengths: Sequence[float], scale: float) -> Iterator[Any]:
    """The noise as the packages take it: a deviation if it is white, and otherwise its spectrum. The knob scales it."""
    if not hasattr(np, "trapz"):
        vars(np)["trapz"] = np.trapezoid  # the packages still use this old name for coloured noise
    half, axes = on_transform(noise.spectrum, *noisy.shape), list(range(noisy.ndim))
    mirrored = half[..., 1 : (noisy.shape[-1] + 1) // 2].flip(axes).roll([1] * len(axes[1:]), axes[:-1])
    colour, deviation = torch.cat([half, mirrored], -1), float(noise.level.square().mean().sqrt())
    for strength in strengths:
        sigma = strength * deviation / scale
        yield sigma if colour.min() > 0.7 else ((colour + 1e-4) * sigma**2 * noisy.numel()).numpy()


def block_matching(noisy: Tensor, noise: NoiseModel, strengths: Sequence[float]) -> Iterator[Tensor]:
    """BM3D on a slice, and BM4D on a cube (Dabov et al. 2007; Makinen et al. 2020). Their packages are for non-commercial use."""
    name = f"bm{noisy.ndim + 1}d"
    with needing_extra("baselines", f"method={name}"):
        method = getattr(importlib.import_module(name), name)
    # The packages' thresholds suit a range of about 1.
    scale = float(noisy.max() - noisy.min())
    for power in _powers(noisy, noise, strengths, scale):
        yield torch.tensor(method(noisy.numpy() / scale, power), dtype=torch.float32) * scale


def clipping(noisy: Tensor, noise: NoiseModel, multiples: Sequence[float]) -> Iterator[Tensor]:
    """Time-frequency clipping, the usual first step against trace noise.

    Short-time amplitudes above a multiple of the median of nearby live traces are cut down to it. The phase stays.
    """
    if min(multiples) <= 0:
        raise InputError("knob= is a multiple of the median for time-frequency clipping, so it must be above 0")
    spectra = short_time_spectra(noisy, CLIP_FRAME)
    amplitude = spectra.abs()
    median = neighbours_median(amplitude, amplitude > 0, CLIP_RADIUS)
    for multiple in multiples:
        yield from_short_time_spectra(spectra * (multiple * median / (amplitude + TINY)).clamp(max=1), noisy.shape[-1])


def fk_fan(noisy: Tensor, noise: NoiseModel, dips: Sequence[float]) -> Iterator[Tensor]:
    """It passes dips up to so many samples a trace, with a taper from 0.7 to 1.3 times that."""
    if min(dips) <= 0:
        raise InputError("knob= is the steepest dip that the fan passes, so it must be above 0")
    traces, samples = noisy.shape
    spectrum = torch.fft.rfft2(torch.cat([noisy, noisy.flip(0)]), (2 * traces, 2 * samples))
    slowness = torch.fft.fftfreq(2 * traces).abs()[:, None] / (torch.fft.rfftfreq(2 * samples) + TINY)
    for steepest in dips:
        yield torch.fft.irfft2(spectrum * torch.cos(torch.pi / 2 * ramped(slowness / steepest, 0.7, 1.3)) ** 2)[:traces, :samples]


# docs/reproduction.md lists the book's cases whose best knob lies beyond those tried.
BASELINES = {
    "bm3d": Baseline(block_matching, 1, (0.5, 0.65, 0.8, 0.95, 1.1, 1.3, 1.6)),
    "bm4d": Baseline(block_matching, 1, (0.8, 1, 1.25, 1.6), patience=0),
    "wnnm": Baseline(wnnm, 1.25, (0.4, 0.55, 0.7, 0.85, 1.05, 1.25, 1.5, 1.8, 2.2)),
    "mssa": Baseline(mssa, 3, (1, 2, 3, 4, 5, 6, 8, 10)),
    "drr": Baseline(drr, 4, (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)),
    "fan": Baseline(fk_fan, 2, [0.25 * 1.2**power for power in range(24)], patience=3),
    "clip": Baseline(clipping, 2, MULTIPLES),
    "clip+bm3d": Baseline(clipping, 2, MULTIPLES, then="bm3d"),
    # DDAE gets worse before it gets better.
    "ddae": Baseline(ddae, 1600, (0, *DOUBLINGS), counts_steps=True, at_least=1600),
    # In heavy noise DIP finds nothing for its first few hundred steps.
    "dip": Baseline(dip, 1000, [round(50 * 1.15**power) for power in range(36)], counts_steps=True, at_least=400),
    "patchunet": Baseline(patchunet, 3200, DOUBLINGS, counts_steps=True, at_least=400),
}


def known_noise(noise: Tensor) -> NoiseModel:
    """Its measured spectrum, which is flat in wavenumber unless it is clearly not. A cube's is flat across slices."""
    if noise.ndim > 2:
        flat = known_noise(noise.flatten(0, 1))
        return NoiseModel.uniform(flat.level.view_as(noise), flat.spectrum.expand(grid_for(3)))
    windows = Windows(noise, (GRID[0] - 1, 64))
    power = windows.powers(noise).mean((0, 1, 2)) + 1e-12
    power = resample(resample(torch.cat([power, power[:1]]).T, GRID[0]).T, GRID[1])
    lateral = power / power.mean(0)
    unevenness = ((box_mean(lateral, 2, 1) - 1).square() * power.mean(0)).mean() / power.mean()
    spectrum = (mean_power(noise, GRID[1]) + 1e-12) * (lateral if unevenness > 0.15 else torch.ones(GRID))
    return NoiseModel.uniform(torch.full_like(noise, float(noise.std()) + 1e-6), spectrum / variance(spectrum))


def estimated_noise(data: Tensor) -> NoiseModel:
    """As the denoiser would find it."""
    live = (data != 0).float()
    gain = balancing_gain(data, live)
    return estimate_block_noise(data * gain, gain, live).times(1 / gain)


def noise_in(data: Tensor, clean: Tensor | None) -> NoiseModel:
    return estimated_noise(data) if clean is None else known_noise(data - clean)


class Choice(NamedTuple):
    estimate: Tensor
    knob: float
    seconds: float  # of a run at this knob alone


def _is_tuned(baseline: Baseline, scored: list[tuple[float, Choice]]) -> bool:
    """Whether the last knob is past the peak, or training has levelled off."""
    quality, last = scored[-1]
    if last.knob < baseline.at_least:
        return False
    halfway = [score for score, choice in scored if baseline.counts_steps and 2 * choice.knob <= last.knob]
    best = max(score for score, _ in scored)
    return quality < best - baseline.patience or bool(halfway and best < max(halfway) + LEVEL)


def run_baseline(name: str, noisy: Tensor, noise: NoiseModel | None, clean: Tensor | None, knob: float | None) -> Choice:
    """At `knob`; without one, at the best for `clean`; without that, at the default. DRR needs no `noise`."""
    baseline = BASELINES[name]
    knobs = [knob] if knob is not None else [baseline.default_for(noisy)] if clean is None else baseline.tried
    scored: list[tuple[float, Choice]] = []
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        began = time.perf_counter()
        for setting, estimate in zip(knobs, baseline.run(noisy, noise, knobs), strict=True):
            if baseline.then:
                estimate = run_baseline(baseline.then, estimate, noise_in(estimate, clean), None, None).estimate
            quality = 0 if clean is None else psnr(estimate.numpy(), clean.numpy())
            scored.append((quality, Choice(estimate, setting, time.perf_counter() - began)))
            if _is_tuned(baseline, scored):
                break
            began = began if baseline.counts_steps else time.perf_counter()
    best = max(scored, key=lambda each: each[0])[1]
    if len(knobs) > 1 and best.knob == knobs[-1] and not _is_tuned(baseline, scored):
        warnings.warn(
            f"{name} is not fully tuned: it still gains at knob={best.knob:g}, the last tried", DataWarning, stacklevel=2
        )
    return best
