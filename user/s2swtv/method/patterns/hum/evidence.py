"""The evidence for a line, as a log likelihood ratio. A ratio, here, is a line's power over that of the frequencies beside it."""

import math

import numpy as np
import torch
from torch import Tensor

from ....dsp.filters import box_mean, local_mean, running_max
from ....dsp.spectra import power_of
from ....dsp.tapers import hann
from .band import QUIETEST, Band, hop_for

# In brackets: the change in dB that `benchmark constants` shows when halved, and doubled. Flat is within 0.1.
FEWEST_CYCLES = 3  # in a trace; anything slower is a trend, as a taper spreads zero frequency over two
FEW_CYCLES = 10.0  # in a trace; below it a signal's band is so narrow that its peak may pass for a line [0, -0.3]
OVERSAMPLING = 2  # of the spectrum that is searched [flat]
BESIDE = 8  # frequencies on each side of a line that measure the rest [-0.4, -0.2]
FREEDOM = 8.0  # the median of 2 BESIDE powers is as uncertain as the mean of half as many
BULGE = 2.0  # the ratio that the peak of a smooth spectrum may reach without a line [+0.1, -0.2]
CANDIDATE_FROM = 4.0  # evidence [flat]
LINES_A_ROUND = 8  # bounds the work


def _log_likelihood(ratio: Tensor, scale: Tensor | float) -> Tensor:
    """Of a Gaussian amplitude whose expected ratio is `scale`, over a rest that is itself measured: Snedecor's F."""
    return -(FREEDOM + 1) * torch.log1p(ratio / (FREEDOM * scale)) - torch.as_tensor(scale).log()


def _offsets(reach: int) -> list[int]:
    return [side * step for step in range(1, reach + 1) for side in (-1, 1)]


def _ratio(band: Band, weights: Tensor, amplitude: Tensor) -> tuple[Tensor, Tensor]:
    """Each trace's ratio, and the amplitudes that the same fit finds beside the line."""
    total = (weights * band.direct.square()).sum(1, keepdim=True) + QUIETEST
    fitted = band.reading(amplitude)
    spectrum = torch.fft.fft(weights * band.direct * (band.values - fitted)) / total
    beside = spectrum[:, _offsets(min(BESIDE, spectrum.shape[1] // 4))]
    typical = power_of(beside).quantile(0.5, 1, keepdim=True) / math.log(2)
    # Near 0 and Nyquist a frame holds the image too, and so counts everything twice.
    doubling = 1 + (weights * power_of(band.image)).sum(1, keepdim=True) / total
    # A white rest gives 4/3, as Hann frames overlap.
    return (weights * power_of(fitted)).sum(1, keepdim=True) / (doubling * (typical * total).clamp(min=4 / 3)), beside


def _continuity(amplitudes: Tensor, presence: Tensor) -> Tensor:
    """How well each trace's phase follows from its two neighbours', at any dip: from 0 to 1."""
    units = amplitudes.sgn()
    bends = (units.roll(1, 0) * units.roll(-1, 0) * units.conj().square()).real
    return (presence @ bends.mean(1) / (presence.sum() + QUIETEST)).clamp(min=0)


def _repeats(amplitude: Tensor, beside: Tensor, presence: Tensor) -> Tensor:
    """How many of the traces count as one. Those that share their signal share the chance peaks of its spectrum."""
    count = presence.sum() + QUIETEST
    spectrum = presence @ (power_of(beside) + QUIETEST**2).log() / count
    offsets = spectrum.new_tensor(_offsets(len(spectrum) // 2))
    roughness = (spectrum - offsets * (offsets @ spectrum) / offsets.square().sum()).var()
    # The logarithm of one trace's power has the variance pi^2 / 6.
    repeats = (count * (roughness / (math.pi**2 / 6)).clamp(max=1)).clamp(min=1)
    # A line whose phase jumps from trace to trace is no peak of a signal whose phase runs on.
    # One that runs on itself counts half: the false lines in generated sections were of that kind.
    own = _continuity(amplitude, presence)
    return (1 + own) * repeats ** (1 - (_continuity(beside, presence) - 2 * own).clamp(min=0))


def _mixture(ratio: Tensor, has_data: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Empirical Bayes: a trace has no hum, or hum of one of several sizes, and how often is learnt from the traces.

    Returns the evidence for hum, its probability on each trace, and the share of each amplitude to believe.
    """
    scales = BULGE * 8.0 ** torch.arange(8, device=ratio.device)
    fits = (_log_likelihood(ratio, scales) - _log_likelihood(ratio, BULGE)) * has_data
    prior = torch.zeros_like(scales)
    for _ in range(4):
        posterior = (fits + prior).softmax(1)
        prior = ((posterior * has_data).sum(0) + QUIETEST).log().log_softmax(0)
    presence = (1 - posterior[:, 0]) * has_data[:, 0]
    share = posterior[:, 1:] @ (1 - 1 / scales[1:, None]) * (posterior[:, :1] < 0.5)
    return (fits + prior).logsumexp(1).sum(), presence, share


def judge(band: Band, weights: Tensor, amplitude: Tensor, cycles: float) -> tuple[float, Tensor]:
    """The evidence for a line, and the share of each trace's amplitude to believe."""
    if cycles < FEWEST_CYCLES:
        return 0.0, torch.zeros_like(amplitude.real)
    ratio, beside = _ratio(band, weights, amplitude)
    has_data = weights.any(1, keepdim=True)
    evidence, presence, _ = _mixture(ratio / (1 + (FEW_CYCLES / cycles) ** 4), has_data)
    return float(evidence / _repeats(amplitude, beside, presence)), _mixture(ratio, has_data)[2]


def candidate_phases(data: Tensor, live: Tensor) -> list[Tensor]:
    """The phases of the likeliest lines, best first, from the spectra of the traces.

    Muffling the arrivals bares a line in their band, but smears one outside it, so both spectra are searched.
    """
    samples, has_data = data.shape[1], live.any(1)
    taper, size = hann(samples, data.device, steepness=2), OVERSAMPLING * samples
    evidence, muffled = data.new_zeros(2, size // 2 + 1), data.new_zeros(size // 2 + 1)
    one_trace = 1 / (len(data) + 1)  # the prior share of the traces that hum
    for traces, alive in zip(data[has_data].split(256), live[has_data].split(256), strict=True):
        power = local_mean(traces.square(), alive, (3 * hop_for(samples) // 2,))
        spectra = power_of(torch.fft.rfft(torch.stack([traces, traces / (power + QUIETEST)]) * taper, size)) + QUIETEST**2
        # The geometric mean is little raised by a line. For noise it is the mean over exp(Euler's constant).
        ratio = spectra / (box_mean(spectra.log(), OVERSAMPLING * (BESIDE + 1), -1) + np.euler_gamma).exp()
        odds = (_log_likelihood(ratio, 16 * BULGE) - _log_likelihood(ratio, BULGE)).exp()
        evidence += (1 - one_trace + one_trace * odds).log().sum(1)
        muffled += ratio[1].sum(0) / has_data.sum()
    best = evidence.amax(0).cpu()
    best[: FEWEST_CYCLES * OVERSAMPLING] = muffled[: FEWEST_CYCLES * OVERSAMPLING] = 0
    # Hum that shows only in short gaps between arrivals is a low, broad peak on all traces.
    if muffled.max() > BULGE:
        best[int(muffled.argmax())].clamp_(min=2 * CANDIDATE_FROM)
    is_peak = (best == running_max(best, 2 * OVERSAMPLING)) & (best > CANDIDATE_FROM)
    peaks = (best * is_peak).argsort(descending=True)[: min(LINES_A_ROUND, int(is_peak.sum()))]
    return [torch.arange(samples, dtype=torch.float64) * (2 * math.pi * int(peak) / size) for peak in peaks]
