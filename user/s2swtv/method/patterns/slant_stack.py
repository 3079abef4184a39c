"""A sparse slant stack, which finds the waves of a fan of slownesses in a window of traces.

At each frequency the traces y are a sum of plane waves, each with a power of its own, and of noise on single traces.
With K the covariance of all that and F the fan's part of it, the fan's waves are most likely F K^-1 y. The powers are learnt from
the window (sparse Bayesian learning). Neighbouring frequencies share them by slowness, which tells an aliased wave from a
reflection, and leaves room for dispersion.

There are three families of waves: those outside the fan, and its two directions. A direction has an amplitude for each trace,
so that a wave may decay, or begin at a source within the window.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.fourier import irfftn
from ...dsp.resampling import interpolation
from ...dsp.spectra import TINY, power_of
from ...runtime.devices import for_solvers

# These were chosen on generated shots, with public ones in view.
ROUNDS, ENVELOPE_STEP = 6, 0.8  # of Newton's step
POOLED = 0.25  # of a frequency, to each side
FIRST_SHARE = 0.03  # of a flat wave's power, for a slow one: what could be either is a reflection
# Design limits.
STEP, MOST_CYCLES = 0.25, 5.0  # between wavenumbers, in cycles a window; and the last, in cycles a trace
LAG_STEPS = 256  # places in a trace spacing, so that rounding turns the shortest wave by a few degrees
BEYOND = 1.5  # times the fan's slowness: slower waves are modelled so far, and pass for noise from there on
RIDGE = 1e-4  # of a trace's power; it keeps K invertible in float32


class Fan(NamedTuple):
    """Slownesses, in samples for a unit of distance, and the signs that they may have."""

    low: float
    high: float
    signs: tuple[int, ...]


class _PlaneWaves:
    """Their wavenumbers are rounded, so that all frequencies share one table. Powers are (frequency, slowness)."""

    def __init__(self, places: Tensor, frequencies: Tensor, fan: Fan, period: float) -> None:
        device, step, knee = places.device, STEP / len(places), period / 2
        # Slownesses are evenly spaced up to where the data's usual frequency is aliased, and in proportion beyond.
        half = torch.arange(step / 2, math.asinh(min(BEYOND * fan.high / knee, 30)) + 0.1, step, device=device).sinh() * knee
        slowness = torch.cat([-half.flip(0), half])
        forward, backward = (
            (sign * slowness >= fan.low) & (sign * slowness <= fan.high) & (sign in fan.signs) for sign in (1, -1)
        )
        cycles, most = (frequencies[:, None] * slowness / step).round().long(), round(MOST_CYCLES / step)
        first = (1 - (slowness / fan.low).square()).clamp(min=0) + FIRST_SHARE
        first = first * (knee**2 + slowness**2).sqrt() * (cycles.abs() <= most)
        self.first_powers = first / first.sum(1, keepdim=True)
        # On an even spread, aliases share a wavenumber.
        count = round(1 / step) if (places - places.round()).abs().max() < 1 / LAG_STEPS else 2 * most + 1
        self._cells = count * (forward + 2 * backward) + (cycles + count // 2) % count
        turns = -2j * torch.pi * step * (torch.arange(count, device=device)[:, None] - count // 2)
        lags, pairs = ((places[:, None] - places) * LAG_STEPS).round().unique(return_inverse=True)
        self._by_trace, self._pairs = (turns * places).exp().conj().T.contiguous(), pairs.flatten()
        self._by_lag = torch.view_as_real((turns * lags / LAG_STEPS).exp()).flatten(1)
        # Of the real and imaginary parts in a matrix, the place among the lags.
        self._parts = (2 * self._pairs[:, None] + torch.arange(2, device=device)).flatten()

    def covariances(self, powers: Tensor) -> Tensor:
        """(frequency, family, trace, trace)"""
        by_cell = powers.new_zeros(len(powers), 3 * len(self._by_lag)).scatter_add_(1, self._cells, powers)
        by_lag = torch.view_as_complex((by_cell.view(3 * len(powers), -1) @ self._by_lag).unflatten(1, (-1, 2)))
        return by_lag.gather(1, self._pairs.expand(len(by_lag), -1)).view(len(powers), 3, len(self._by_trace), -1)

    def power_in(self, vectors: Tensor) -> Tensor:
        """|a* v|^2 for each wave a, from a vector v for each frequency and family."""
        return power_of(vectors @ self._by_trace).flatten(1).gather(1, self._cells)

    def form_of(self, matrices: Tensor) -> Tensor:
        """a* M a, likewise."""
        parts = torch.view_as_real(matrices).reshape(3 * len(matrices), -1)
        by_lag = parts.new_zeros(len(parts), self._by_lag.shape[1]).scatter_add_(1, self._parts.expand_as(parts), parts)
        return (by_lag @ self._by_lag.T).view(len(matrices), -1).gather(1, self._cells)


def _bands(count: int, device: torch.device) -> Tensor:
    """Triangles over so many frequencies, each as wide as a fixed share of its own: (bands, frequencies)."""
    first, last = (math.log(each + 2 / POOLED) / POOLED for each in (0, count - 1))
    places = (torch.arange(count, device=device) + 2 / POOLED).log() / POOLED
    return interpolation(torch.linspace(first, last, math.ceil(last - first) + 1, device=device), places).T


def _growth(bands: Tensor, seen: Tensor, expected: Tensor) -> Tensor:
    """MacKay's fixed point for a variance."""
    return ((bands.T @ (bands @ seen)) / (bands.T @ (bands @ expected) + TINY)).clamp(0.01, 100)


def _fitted(envelopes: Tensor, parts: Tensor, inverse: Tensor, solution: Tensor, waves: Tensor, weights: Tensor) -> Tensor:
    """A step of each direction's log amplitudes up the likelihood. Their mean power is left to the waves' own."""
    slope = (solution.conj()[:, None] * waves).real - torch.linalg.vecdot(
        *(torch.view_as_real(each).flatten(3) for each in (inverse[:, None], parts))
    )
    curvature = inverse.diagonal(dim1=1, dim2=2).real[:, None] * power_of(waves)
    moved = envelopes * (ENVELOPE_STEP * (slope * weights).sum(0) / ((curvature * weights).sum(0) + TINY)).clamp(-1, 1).exp()
    return torch.cat([envelopes[:1], (moved * envelopes.norm(dim=1, keepdim=True) / moved.norm(dim=1, keepdim=True))[1:]])


def waves_of_fan(data: Tensor, live: Tensor, places: Tensor, fan: Fan, count: int, period: float) -> Tensor:
    """In the first `count` frequencies of (traces, time) data, whose usual `period` is so many samples.

    The `places` are about 1 apart. What is not `live` is unknown, and not zero.
    """
    length, spectra, bands = data.shape[1], torch.fft.rfft(data)[:, :count].T, _bands(count, data.device)
    plane_waves = _PlaneWaves(
        ((places - places[0]) * LAG_STEPS).round() / LAG_STEPS,
        torch.fft.rfftfreq(length, device=data.device)[:count],
        fan,
        period,
    )
    size = spectra.norm(dim=0)
    size = size / (size.median() + TINY) + 1e-3
    unit = (bands.T @ (bands @ power_of(spectra / size).mean(1) / bands.sum(1))).sqrt()[:, None] + TINY
    powers, envelopes = plane_waves.first_powers, torch.stack([torch.ones_like(size), size, size])
    noise, weights = 0.1 * size.square().expand(count, -1), unit / unit.max()
    for turn in range(ROUNDS):
        scales = (envelopes[:, :, None] * envelopes[:, None]).to(spectra.dtype)
        parts = plane_waves.covariances(powers).mul_(scales)
        whole = parts.sum(1)
        whole.diagonal(dim1=1, dim2=2).add_(noise + RIDGE * (whole.diagonal(dim1=1, dim2=2).real + 0.01))
        inverse = torch.cholesky_inverse(torch.linalg.cholesky_ex(for_solvers(whole)).L).to(data.device).contiguous()
        solution = (inverse @ (spectra / unit)[..., None])[..., 0]
        waves = (parts.flatten(1, 2) @ solution[..., None]).view(count, 3, -1)
        if turn == ROUNDS - 1:
            break
        spectra = torch.fft.rfft(irfftn((waves.sum(1) * unit).T, 1, [length]).lerp(data, live))[:, :count].T
        seen, expected = plane_waves.power_in(solution[:, None] * envelopes), plane_waves.form_of(inverse[:, None] * scales)
        powers = powers * _growth(bands, seen * powers, expected * powers)
        seen, expected = power_of(solution) * noise, inverse.diagonal(dim1=1, dim2=2).real * noise
        by_trace = ((seen * weights).sum(0) / ((expected * weights).sum(0) + TINY)).clamp(0.1, 10).sqrt()
        noise = noise * _growth(bands, seen.sum(1), expected.sum(1))[:, None] * by_trace
        envelopes = _fitted(envelopes, parts, inverse, solution, waves, weights[..., None].square())
    return irfftn((waves[:, 1:].sum(1) * unit).T, 1, [length]).nan_to_num(0, 0, 0)
