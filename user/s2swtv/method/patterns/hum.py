"""Power-line hum: lines in the spectrum that last as long as the trace.

    data[trace, time] = sum over lines of Re(amplitude[trace] exp(i phase[time])) + rest[trace, time]

Each line is found by itself, so no fundamental is assumed, though multiples of one need less evidence. It is fitted in
a narrow band, weighted by the inverse local power of the rest there, and kept on the traces where it stands above the
frequencies beside it. A ratio, here, is a line's power over theirs.
"""

import math
from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean

FEWEST_SAMPLES = 48  # 12 frames of the shortest hop
HOPS = (4, 16)  # samples; a frame is two hops, about as long as an arrival
FEWEST_CYCLES = 3  # in a trace; anything slower is a trend
OVERSAMPLING = 2  # of the spectrum that is searched
BESIDE = 8  # frequencies on each side of a line that measure the rest
NEAREST = 3  # of those, to measure it once more
FREEDOM = 8.0  # the median of 2 BESIDE powers is as uncertain as the mean of half as many
ROUNDS = 4  # of the search: weak lines show once the strong ones are gone
LINES_A_ROUND = 8
SEGMENTS = 32  # of a trace, in which the phase is measured
FEWEST_BENDS = 3  # the degree of the polynomial that the phase may follow
SAMPLES_A_BEND = 1000  # for each degree more: a second or more, over which the mains wander
FAMILIES = 2  # the likeliest lines, whose multiples are expected
HIGHEST_HARMONIC = 13
ENVELOPE_DEGREE = 3
QUIETEST = 1e-8  # of a trace's typical power: near the rounding of float32 sums
# The rest were chosen on generated sections and gathers, with and without hum. Evidence is a log likelihood ratio.
BULGE = 2.0  # the ratio that the peak of a smooth spectrum may reach without a line
FEW_CYCLES = 10.0  # in a trace; below it the whole band of a signal is so narrow that its peak may pass for a line
NEIGHBOURS = 8  # traces on each side
CANDIDATE_FROM = 4.0  # evidence
LINE_FROM = 12.0  # evidence, once traces that share their signal are counted as one
HARMONIC_FROM = 4.0  # the same, where the frequency is expected
BEND_FROM = 4.0  # deviations
SEEN_POWER = 0.02  # in squared median sizes: 1% of the power of Gaussian data
SEEN_TRACES = 128  # at most are looked at, for speed


@dataclass(frozen=True)
class _Band:
    """The frames of a slice at one line's frequency. Re(2 a carrier) reads a direct + conj(a) image in them."""

    values: Tensor  # (traces, frames), complex
    direct: Tensor
    image: Tensor

    def reading(self, amplitude: Tensor) -> Tensor:
        return amplitude * self.direct + amplitude.conj() * self.image


@dataclass(frozen=True)
class _Line:
    phase: Tensor  # (time,), in float64 on the CPU, as it runs to many thousands
    amplitudes: Tensor  # (traces, terms), complex: the polynomial in time that multiplies the carrier

    def wave(self) -> Tensor:
        device, terms = self.amplitudes.device, self.amplitudes.shape[1]
        powers = torch.linspace(-1, 1, len(self.phase), device=device) ** torch.arange(terms, device=device)[:, None]
        basis = 2 * powers * _carrier(self.phase, device)
        return torch.cat([self.amplitudes.real, -self.amplitudes.imag], 1) @ torch.cat([basis.real, basis.imag])


def _power(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def _carrier(phase: Tensor, device: torch.device) -> Tensor:
    return torch.exp(1j * phase).to(torch.complex64).to(device)


def _hop(samples: int) -> int:
    return min(max(samples // 24, HOPS[0]), HOPS[1])


def _frame_sums(data: Tensor, factor: Tensor) -> Tensor:
    """The sums of data times the complex `factor` under Hann windows, centred on every hop from the first sample."""
    hop = _hop(data.shape[1])
    padding = (0, -data.shape[1] % hop)
    rise = torch.sin((torch.arange(hop, device=data.device) + 0.5) * (math.pi / (2 * hop))).square() / hop
    blocks = F.pad(factor, padding).view(-1, hop)
    kernels = torch.view_as_real(torch.stack([blocks * rise, blocks * rise.flip(0)], 2)).flatten(2)
    sums = F.pad(data, padding).reshape(len(data), -1, hop).transpose(0, 1) @ kernels
    rising, falling = torch.view_as_complex(sums.view(-1, len(data), 2, 2)).permute(2, 1, 0)
    return (F.pad(rising, (1, 0)) + F.pad(falling, (0, 1))).contiguous()


def _band(data: Tensor, live: Tensor, phase: Tensor) -> _Band:
    back = _carrier(-phase, data.device)
    return _Band(_frame_sums(data, back), _frame_sums(live, torch.ones_like(back)).real, _frame_sums(live, back.square()))


def _weights(rest: Tensor, cover: Tensor) -> Tensor:
    """The inverse of the power around each frame; 0 where there are no data."""
    power, covered = box_mean(torch.stack([_power(rest), cover]), 2, -1)
    return (cover > 0) * covered / (power + QUIETEST)


def _amplitude(band: _Band, weights: Tensor) -> Tensor:
    """Weighted least squares on each trace. The image counts at mutes, and near 0 and Nyquist."""
    match = (weights * (band.values * band.direct + band.values.conj() * band.image)).sum(1, keepdim=True)
    own = (weights * (band.direct.square() + _power(band.image))).sum(1, keepdim=True) + QUIETEST
    mixed = 2 * (weights * band.direct * band.image).sum(1, keepdim=True) / own
    # On Nyquist the sine vanishes, and only this damping settles its amplitude.
    mixed = mixed / (mixed.abs() / 0.995).clamp(min=1)
    return (match - mixed * match.conj()) / (own * (1 - _power(mixed)))


def _robust_fit(band: _Band) -> tuple[Tensor, Tensor]:
    """The amplitudes, and the weights that their residual gives."""
    weights = _weights(band.values, band.direct)
    for _ in range(2):
        weights = _weights(band.values - band.reading(_amplitude(band, weights)), band.direct)
    return _amplitude(band, weights), weights


def _frame_times(band: _Band, samples: int) -> Tensor:
    """From -1 on the first sample to 1 on the last."""
    centres = torch.arange(band.values.shape[1], device=band.values.device) * _hop(samples) - 0.5
    return (2 * centres / (samples - 1) - 1).clamp(-1, 1)


def _detuning(band: _Band, weights: Tensor, amplitude: Tensor, times: Tensor) -> Tensor:
    """The error in a line's frequency, as the phase that it adds at time 1: one step of Gauss and Newton."""
    change = times * band.reading(1j * amplitude)
    change = change - band.reading(_amplitude(replace(band, values=change), weights))
    slope = (weights * (change.conj() * (band.values - band.reading(amplitude))).real).sum()
    return (slope / ((weights * _power(change)).sum() + QUIETEST)).clamp(-math.pi / 2, math.pi / 2)


def _drift(band: _Band, weights: Tensor, amplitude: Tensor, samples: int) -> Tensor:
    """The error in a line's phase, which may run to many cycles, as a polynomial in time that all traces share."""
    precision = weights * band.direct.square()
    ratio = _power(amplitude) * precision.sum(1, keepdim=True)
    trust = ratio / (ratio + FREEDOM)
    agreement = (trust * weights * band.direct * amplitude.conj() * (band.values - amplitude.conj() * band.image)).sum(0)
    support = (trust * precision * _power(amplitude)).sum(0)
    columns = torch.stack([agreement.real, agreement.imag, support, support * _frame_times(band, samples)])
    sums = F.adaptive_avg_pool1d(columns.cpu().double(), min(SEGMENTS, len(support)))
    real, imaginary, support, moment = sums[:, sums[2] > 0]
    degree = min(FEWEST_BENDS + samples // SAMPLES_A_BEND, len(support) // 4)
    if degree == 0:
        return torch.zeros(samples, dtype=torch.float64)
    angles = torch.atan2(imaginary, real)
    angles = angles - 2 * math.pi * F.pad((angles.diff() / (2 * math.pi)).round().cumsum(0), (1, 0))
    exponents, root = torch.arange(degree + 1), support.sqrt()
    orthogonal, triangle = torch.linalg.qr(root[:, None] * (moment / support)[:, None] ** exponents)
    terms = (root * angles) @ orthogonal
    scatter = (root * angles - orthogonal @ terms).norm() / math.sqrt(len(support) - degree - 1)
    terms = terms * (terms.abs() > BEND_FROM * scatter)
    polynomial = torch.linalg.solve_triangular(triangle, terms[:, None], upper=True)[:, 0]
    return torch.linspace(-1, 1, samples, dtype=torch.float64)[:, None] ** exponents @ polynomial


def _log_likelihood(ratio: Tensor, scale: Tensor | float) -> Tensor:
    """Of a Gaussian amplitude whose expected ratio is `scale`, over a rest that is itself measured: Snedecor's F."""
    return -(FREEDOM + 1) * torch.log1p(ratio / (FREEDOM * scale)) - torch.as_tensor(scale).log()


def _offsets(reach: int) -> list[int]:
    return [side * step for step in range(1, reach + 1) for side in (-1, 1)]


def _ratio(band: _Band, weights: Tensor, amplitude: Tensor) -> tuple[Tensor, Tensor]:
    """Each trace's ratio, and the amplitudes that the same fit finds beside the line."""
    total = (weights * band.direct.square()).sum(1, keepdim=True) + QUIETEST
    fitted = band.reading(amplitude)
    spectrum = torch.fft.fft(weights * band.direct * (band.values - fitted)) / total
    beside = spectrum[:, _offsets(min(BESIDE, spectrum.shape[1] // 4))]
    # The signal's whole band may be narrower than BESIDE, when traces are short.
    medians = [_power(part).quantile(0.5, 1, keepdim=True) for part in (beside, beside[:, : 2 * NEAREST])]
    typical = torch.maximum(*medians) / math.log(2)
    # Near 0 and Nyquist a frame holds the image too, and so counts everything twice.
    doubling = 1 + (weights * _power(band.image)).sum(1, keepdim=True) / total
    # A white rest gives 4/3, as Hann frames overlap.
    return (weights * _power(fitted)).sum(1, keepdim=True) / (doubling * (typical * total).clamp(min=4 / 3)), beside


def _continuity(amplitudes: Tensor, presence: Tensor) -> Tensor:
    """How well each trace's phase follows from its two neighbours', at any dip: from 0 to 1."""
    units = amplitudes.sgn()
    bends = (units.roll(1, 0) * units.roll(-1, 0) * units.conj().square()).real
    return (presence @ bends.mean(1) / (presence.sum() + QUIETEST)).clamp(min=0)


def _repeats(amplitude: Tensor, beside: Tensor, presence: Tensor) -> Tensor:
    """How many of the traces count as one. Those that share their signal share the chance peaks of its spectrum."""
    count = presence.sum() + QUIETEST
    spectrum = presence @ (_power(beside) + QUIETEST**2).log() / count
    offsets = torch.tensor(_offsets(len(spectrum) // 2), dtype=spectrum.dtype, device=spectrum.device)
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
    # Traces that hum tend to be neighbours.
    for _ in range(2):
        posterior = (fits + (box_mean(posterior, NEIGHBOURS, 0) + QUIETEST).log()).softmax(1)
    share = posterior[:, 1:] @ (1 - 1 / scales[1:, None]) * (posterior[:, :1] < 0.5)
    return (fits + prior).logsumexp(1).sum(), presence, share


def _judge(band: _Band, weights: Tensor, amplitude: Tensor, cycles: float) -> tuple[float, Tensor]:
    """The evidence for a line, and the share of each trace's amplitude to believe."""
    if cycles < FEWEST_CYCLES:
        return 0.0, torch.zeros_like(amplitude.real)
    ratio, beside = _ratio(band, weights, amplitude)
    has_data = weights.any(1, keepdim=True)
    evidence, presence, _ = _mixture(ratio / (1 + (FEW_CYCLES / cycles) ** 4), has_data)
    return float(evidence / _repeats(amplitude, beside, presence)), _mixture(ratio, has_data)[2]


def _cycles(phase: Tensor) -> float:
    """How many a trace seems to hold, after aliasing."""
    return abs(math.remainder(float(phase[-1] - phase[0]) / (2 * math.pi * (len(phase) - 1)), 1)) * len(phase)


def _as_harmonic(phase: Tensor, lines: list[_Line]) -> Tensor | None:
    """The multiple of a line's phase that has the frequency of `phase`, if there is one. It brings the drift with it."""
    cycles = _cycles(phase)
    for line in lines:
        sweep = float(line.phase.diff().std()) * len(phase) / (2 * math.pi)
        miss, order = min((abs(_cycles(order * line.phase) - cycles), order) for order in range(2, HIGHEST_HARMONIC + 1))
        if miss < 1 / OVERSAMPLING + order * sweep:
            return order * line.phase
    return None


def _tuned(data: Tensor, live: Tensor, phase: Tensor) -> tuple[Tensor, _Band]:
    """A better phase, and its band."""
    band, samples = _band(data, live, phase), data.shape[1]
    amplitude, weights = _robust_fit(band)
    times = _frame_times(band, samples)
    detuning = _detuning(band, weights, amplitude, times)
    back = torch.exp(-1j * detuning * times)
    band = _Band(band.values * back, band.direct, band.image * back.square())
    phase = phase + float(detuning) * torch.linspace(-1, 1, samples, dtype=torch.float64)
    phase = phase + _drift(band, weights, _amplitude(band, weights), samples)
    return phase, _band(data, live, phase)


def _trial_line(data: Tensor, live: Tensor, phase: Tensor) -> _Line:
    phase, band = _tuned(data, live, phase)
    return _Line(phase, _robust_fit(band)[0])


def _believed_line(data: Tensor, live: Tensor, phase: Tensor, needed: float) -> _Line | None:
    """The line near `phase`, as far as the evidence bears it out.

    Terms beyond the first let its size change in time, and its frequency differ between traces recorded apart.
    """
    phase, band = _tuned(data, live, phase)
    amplitude, weights = _robust_fit(band)
    evidence, share = _judge(band, weights, amplitude, _cycles(phase))
    if not evidence > needed:
        return None
    samples, weights = data.shape[1], weights * (share > 0)
    exponents = torch.arange(ENVELOPE_DEGREE + 1, device=data.device)
    powers = _frame_times(band, samples) ** exponents[:, None]
    precision = weights * band.direct.square()
    polynomials = [(exponents == 0).float().expand(len(data), -1)]
    amplitudes, rest = share * amplitude * polynomials[0], band.values - band.reading(amplitude)
    for degree in range(1, ENVELOPE_DEGREE + 1):
        # Orthogonal under each trace's weights, so that the terms can be fitted and judged one by one.
        polynomial = (exponents == degree).float()
        for lower in polynomials:
            shape = lower @ powers
            overlap = (precision * shape * powers[degree]).sum(1) / ((precision * shape.square()).sum(1) + QUIETEST)
            polynomial = polynomial - overlap[:, None] * lower
        shape = polynomial @ powers
        term = _Band(rest, band.direct * shape, band.image * shape)
        amplitude = _amplitude(term, weights)
        evidence, share = _judge(term, weights, amplitude, _cycles(phase))
        if not evidence > LINE_FROM:
            break
        polynomials.append(polynomial)
        amplitudes, rest = amplitudes + share * amplitude * polynomial, rest - term.reading(amplitude)
    return _Line(phase, amplitudes)


def _candidates(data: Tensor, live: Tensor, known: list[_Line]) -> list[Tensor]:
    """The phases of the likeliest new lines, best first, from the spectra of the traces.

    Muffling the arrivals bares a line in their band, but smears one outside it, so both spectra are searched.
    """
    samples = data.shape[1]
    taper = torch.hann_window(samples + 2, periodic=False, device=data.device)[1:-1].mul(2).clamp(max=1)
    size = OVERSAMPLING * samples
    evidence = torch.zeros(3, 2, size // 2 + 1, device=data.device)
    muffled = torch.zeros_like(evidence[0, 0])
    shares = torch.tensor([1 / (len(data) + 1), 0.1, 0.7], device=data.device).view(3, 1, 1, 1)  # of the traces that hum
    for traces, alive in zip(data.split(256), live.split(256), strict=True):
        power, covered = _coarse_mean(torch.stack([traces.square(), alive]), _hop(samples), 1)
        versions = torch.stack([traces, traces * covered / (power + QUIETEST)])
        spectra = _power(torch.fft.rfft(versions * taper, size)) + QUIETEST**2
        # The geometric mean is little raised by a line. For noise it is the mean over exp(Euler's constant).
        ratio = spectra / (_coarse_mean(spectra.log(), 2 * OVERSAMPLING, BESIDE // 2) + 0.5772).exp()
        odds = (_log_likelihood(ratio, 16 * BULGE) - _log_likelihood(ratio, BULGE)).exp()
        evidence += (1 - shares + shares * odds).log().mul(alive.any(1, keepdim=True)).sum(2)
        muffled += (ratio[1] * alive.any(1, keepdim=True)).sum(0) / live.any(1).sum()
    best = evidence.amax((0, 1)).cpu()
    best[: FEWEST_CYCLES * OVERSAMPLING] = muffled[: FEWEST_CYCLES * OVERSAMPLING] = 0
    # Hum that shows only in short gaps between arrivals is a low, broad peak on all traces.
    if muffled.max() > BULGE:
        best[int(muffled.argmax())].clamp_(min=2 * CANDIDATE_FROM)
    is_peak = (best == F.max_pool1d(best[None], 4 * OVERSAMPLING + 1, 1, 2 * OVERSAMPLING)[0]) & (best > CANDIDATE_FROM)
    for line in known:
        is_peak &= (torch.arange(len(best)) / OVERSAMPLING - _cycles(line.phase)).abs() > 1
    peaks = (best * is_peak).argsort(descending=True)[: min(LINES_A_ROUND, int(is_peak.sum()))]
    return [torch.arange(samples, dtype=torch.float64) * (2 * math.pi * int(peak) / size) for peak in peaks]


def _coarse_mean(values: Tensor, step: int, radius: int) -> Tensor:
    """A running mean along the last axis, over 2 radius + 1 steps, interpolated between the steps."""
    rows = values.reshape(1, -1, values.shape[-1])
    means = box_mean(F.avg_pool1d(rows, step, ceil_mode=True), radius, -1)
    return F.interpolate(means, scale_factor=step, mode="linear")[..., : values.shape[-1]].reshape(values.shape)


def _standardized(data: Tensor, live: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The traces without offset and with a median size of 1, where they are long enough to judge, and their units."""
    live = live * (live.sum(1, keepdim=True) >= FEWEST_SAMPLES)
    data = data.masked_fill(live == 0, torch.nan)
    data = data - data.nanmedian(1, keepdim=True).values
    unit = data.abs().nanmedian(1, keepdim=True).values.nan_to_num(0)
    live = live * (unit > 0)
    return (data / unit).nan_to_num(0).clamp(-1 / QUIETEST, 1 / QUIETEST) * live, live, unit


def _sift(lines: list[_Line], known: list[_Line] | None, rest: Tensor, live: Tensor) -> tuple[list[_Line], Tensor]:
    """Fit and judge each line again with the others gone, as they would pass for the rest beside it.

    Harmonics are sought of the `known` lines or, if `lines` come likeliest first, of the first that are kept.
    """
    kept: list[_Line] = []
    for line in lines:
        rest = rest + line.wave() * live
        harmonic = _as_harmonic(line.phase, (kept if known is None else known)[:FAMILIES])
        believed = None if harmonic is None else _believed_line(rest, live, harmonic, HARMONIC_FROM)
        if believed := believed or _believed_line(rest, live, line.phase, LINE_FROM):
            kept.append(believed)
            rest = rest - believed.wave() * live
    return kept, rest


def find_hum(data: Tensor, live: Tensor) -> Tensor:
    """The hum of a (traces, time) slice, to be subtracted; 0 where `live` is, and on traces that show none."""
    rest, live, unit = _standardized(data, live)
    if not live.any():
        return torch.zeros_like(data)
    lines: list[_Line] = []
    for _ in range(ROUNDS):
        trials = []
        for phase in _candidates(rest, live, lines):
            trials.append(_trial_line(rest, live, phase))
            rest = rest - trials[-1].wave() * live
        # The weakest first, so that a false line gives back what it took before the true ones are fitted again.
        new, rest = _sift(trials[::-1], lines, rest, live)
        if not new:
            break
        lines, rest = _sift(lines + new[::-1], None, rest, live)
    return sum((line.wave() for line in lines), torch.zeros_like(data)) * unit * live


def seems_to_hum(data: Tensor, live: Tensor) -> bool:
    """Whether the likeliest line is borne out, and holds enough of the power to matter."""
    step = math.ceil(len(data) / SEEN_TRACES)
    data, live, _ = _standardized(data[::step], live[::step])
    if not live.any():
        return False
    for phase in _candidates(data, live, [])[:1]:
        phase, band = _tuned(data, live, phase)
        amplitude, weights = _robust_fit(band)
        evidence, share = _judge(band, weights, amplitude, _cycles(phase))
        return evidence > LINE_FROM and bool((2 * _power(share * amplitude) * live).sum() > SEEN_POWER * live.sum())
    return False
