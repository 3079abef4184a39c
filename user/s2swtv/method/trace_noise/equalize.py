"""Taking trace noise down to what all traces have. The rest is even, and is left to the model of shared noise.

The smooth level of that model can't follow how what is left differs from trace to trace, so it is told that too.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.filters import box_mean, local_mean, running_median, sine_bell
from ...dsp.frames import strided_starts
from ...dsp.spectra import TINY, power_of
from ...dsp.tiling import Tiling
from ...runtime.batches import along_last_axes, batched, is_known_false
from ...runtime.devices import HOST, for_solvers, moved, read, whole_batch
from .cells import FRAME, analyse, at_samples, frame_means, from_cells, smoothed, synthesise
from .estimator import CHANCE, HEADROOM, REACH, TraceNoise, estimate_trace_noise, may_be_uneven
from .evidence import with_neighbours, with_silences

LOUDEST_LEVEL = 1.4  # of a trace over those around, in log level: a design limit, of four times

WINDOW = 16  # traces of the filter; on generated records 24 and 32 gain under 0.15 dB, at up to twice the time
RIDGE = 1e-4  # of the signal's variance; it keeps the filter's matrix invertible in float32

FEWEST_TRACES, FEWEST_SAMPLES = 3, FRAME  # the least that the network was trained on
# A trace's quiet times bound its noise, so a tile takes it whole if it can. Tiles that differ in those show their borders.
TILE_LENGTH, TILE_OVERLAP = 4096, (2 * WINDOW, 1024)  # samples of a tile; traces and samples of two
TILE_SAMPLES = 96 * TILE_LENGTH  # this bounds the memory
LEAST_INTACT = 0.1  # so that the model of shared noise still has samples to go by
SPIKE_FROM = 5.0  # deviations: one Gaussian sample in two million
# These were chosen on twelve generated records.
ROUNDS = 4  # three lose 0.04 dB
DOUBT = 10.0  # times the noise, for the first pilot; with MacKay's steps it is worth up to 1 dB
SLIGHT = 2.0  # in log power; worth 0.05 dB
EVEN_UP_TO, TAKEOVER = 0.15, 5.0  # of the mean size of the log ratio


class Equalized(NamedTuple):
    data: Tensor
    intact: Tensor  # the share of each sample's even noise that is still in it
    level: Tensor  # of the noise that is left, over that of the traces around


@lru_cache(16)
def _window_traces(traces: int, size: int, device: torch.device) -> Tensor:
    return (torch.tensor(strided_starts(traces, size, max(size // 2, 1)))[:, None] + torch.arange(size)).to(device)


def _solution(covariance: Tensor, values: Tensor, wants_diagonal: bool) -> tuple[Tensor, Tensor]:
    """With K = L L*, the diagonal of K^-1 holds the energies of the columns of L^-1. That doubles the cost."""
    factor = torch.linalg.cholesky_ex(for_solvers(covariance)).L
    solution = torch.cholesky_solve(for_solvers(values)[..., None], factor)[..., 0].to(values.device)
    if not wants_diagonal:
        return solution, torch.zeros_like(solution.real)
    identity = torch.eye(factor.shape[1], dtype=factor.dtype, device=factor.device)
    return solution, power_of(torch.linalg.solve_triangular(factor, identity, upper=False)).sum(1).to(values.device)


def solved(
    spectra: Tensor, pilot: Tensor, noise: Tensor, is_wanted: Tensor, wants_diagonal: bool = True
) -> tuple[Tensor, Tensor]:
    """The Wiener filter across traces, for noise whose power differs from each trace to the next.

    For one frame and frequency, the traces y of a window hold signal with a Toeplitz covariance C, which a pilot gives,
    and noise with a diagonal one, N. With K = C + N, the noise is most likely N K^-1 y.

    Gives K^-1 y, and the diagonal of K^-1 or zeros. All are (trace, frame, frequency); windows with no wanted cell give zeros.
    """
    return along_last_axes(partial(_solved, wants_diagonal), spectra, pilot, noise, is_wanted)


def _solved(wants_diagonal: bool, *fields: Tensor) -> tuple[Tensor, Tensor]:
    """For any number of lines. Windows go many at a time, since a GPU must be waited for to count their wanted cells."""
    shape, device = fields[0].shape, fields[0].device
    (traces, frames, bins), size = shape[-3:], min(WINDOW, shape[-3])
    spectra, pilot, noise, is_wanted = (each.expand(shape).flatten(0, -3).contiguous() for each in fields)
    bell, in_line = sine_bell(size, device), _window_traces(traces, size, device)
    taper, shares = (bell**0.7)[:, None, None], bell.square()
    cover = noise.new_zeros(traces).index_add_(0, in_line.flatten(), shares.repeat(len(in_line)))[:, None, None]
    windows = (torch.arange(0, len(spectra), traces, device=device)[:, None, None] + in_line).flatten(0, 1)
    solution, diagonal = torch.zeros_like(spectra), torch.zeros_like(noise)
    for rows in windows.split(max(whole_batch(device) // (2 * size * frames * bins), 1)):
        window, frame, frequency = is_wanted[rows].any(1).nonzero().unbind(1)
        if not len(window):
            continue
        periodogram = power_of(torch.fft.fft(pilot[rows] * taper, 2 * size, dim=1)) / taper.square().sum()
        by_lag = torch.fft.ifft(smoothed(periodogram)[window, :, frame, frequency])
        covariance = by_lag.roll(size - 1, 1).unfold(1, size, 1)[:, :size].flip(2)
        cells = (rows[window] * frames + frame[:, None]) * bins + frequency[:, None]
        covariance.diagonal(dim1=1, dim2=2).copy_(noise.view(-1)[cells] + (1 + RIDGE) * by_lag[:, :1].real + TINY**2)
        found, variances = _solution(covariance, spectra.view(-1)[cells], wants_diagonal)
        solution.view(-1).index_add_(0, cells.flatten(), (found * shares).flatten())
        diagonal.view(-1).index_add_(0, cells.flatten(), (variances * shares).flatten())
    return solution.view(shape) / cover, diagonal.view(shape) / cover


@batched
def log_levels(estimate: TraceNoise, taken: Tensor | float, samples: int) -> Tensor:
    """Of each sample's noise over that of the traces around, once the filter has `taken` so much off each cell's log ratio."""
    ratio, shares, present = estimate.ratio + estimate.slight, estimate.shares, estimate.present[..., :1]
    logs = (ratio - taken + shares.log()).logsumexp(2, keepdim=True) / 2
    # What all traces have at one time is the smooth level's business.
    logs = (logs - local_mean(logs, present, (REACH, 0, 0))).clamp(-LOUDEST_LEVEL, LOUDEST_LEVEL) * (present > 0)
    return at_samples(from_cells(logs.expand_as(ratio))[..., 0], samples)


def _with_takeover(excess: Tensor, estimate: TraceNoise) -> Tensor:
    """Where most traces differ, and not just in level, none is even, and all of the noise goes here."""
    unevenness = estimate.ratio.abs().clamp(max=1)
    for radii in ((WINDOW * 3 // 4, 1, 1), (WINDOW * 3 // 4, 1, 0)):
        unevenness = local_mean(unevenness, estimate.present, radii)
    whole = (excess + estimate.ratio.clamp(max=0) + TAKEOVER * (unevenness - EVEN_UP_TO).clamp(min=0)).clamp(min=0)
    return excess.lerp(whole, estimate.unlikeness)


def _noise_in(data: Tensor, live: Tensor, estimate: TraceNoise, is_wanted: Tensor, strength: float = 1.0) -> Tensor:
    """Its short-time spectra. The signal's covariance and the noise's power are improved in turn."""
    spectra, noise, ratio = analyse(data), from_cells(estimate.power).exp(), from_cells(estimate.ratio.clamp(min=0)).exp()
    power = smoothed(power_of(spectra))
    gaps = (frame_means(live) < 0.3) * 1e3 * box_mean(power, WINDOW // 2, 0)  # a gap is noise far stronger than the data
    trust, most = 1 - 1 / ratio, from_cells(estimate.most.maximum(estimate.power)).exp()
    # What is left in the first pilot would pass for signal from then on, so that errs the other way.
    assumed = most.minimum(noise * DOUBT**trust)
    pilot = spectra * (((power - 1.5 * assumed).clamp(min=0) + power / 20) / (power + assumed / 2 + TINY**2)) ** is_wanted.float()
    for turn in range(ROUNDS - 1):
        solution, diagonal = solved(spectra, pilot, assumed + gaps, is_wanted, turn > 0)
        if turn:  # MacKay's fixed point for a variance
            seen, expected = (box_mean(smoothed(each * assumed), 2, 1) + TINY for each in (power_of(solution), diagonal))
            noise = most.minimum(assumed * (seen / expected).clamp(1, 4) ** trust)
        pilot, assumed = analyse(synthesise(spectra - (assumed + gaps) * solution, data.shape[1])), noise
    # What a lower strength no longer counts as noise is signal.
    pilot, assumed = pilot + (1 - min(strength, 1)) * (spectra - pilot) * (gaps == 0), strength**2 * assumed
    return (assumed + gaps) * solved(spectra, pilot, assumed + gaps, is_wanted, False)[0]


def _usual(estimate: TraceNoise) -> Tensor:
    return from_cells(estimate.power - estimate.ratio.clamp(min=0)).exp()


@batched
def _spikes(data: Tensor, live: Tensor, estimate: TraceNoise) -> Tensor:
    """A spike spoils whole frames, but only one sample needs to go."""
    rise = estimate.ratio.mean(2, keepdim=True).expand_as(estimate.ratio)
    is_sudden = from_cells(rise - rise.median(1, keepdim=True).values) > CHANCE
    if is_known_false(is_sudden):
        return torch.zeros_like(data)
    noise = synthesise(_noise_in(data, live, estimate._replace(most=estimate.power + HEADROOM), is_sudden), data.shape[1]) * live
    deviation = torch.maximum(
        1.48 * running_median(noise.abs(), 8, 1), at_samples(_usual(estimate).mean(2).sqrt(), data.shape[1])
    )
    # A spike is a good part of its sample. Less than that is the error of predicting an impulsive arrival.
    return noise * (noise.abs() > (SPIKE_FROM * deviation).maximum(data.abs() / 3))


def _removed(data: Tensor, live: Tensor, beside: Sequence[Tensor], has_stripes: bool, strength: float) -> list[Tensor] | None:
    """From data with a peak of 1; the share of the even noise that goes with it; and the log level of what is left."""
    if not read(may_be_uneven(data, live)):
        return None
    if not read((estimate := estimate_trace_noise(data, live, beside, has_stripes)).is_uneven()):
        return None
    if has_spikes := read((spikes := _spikes(data, live, estimate)).any()):
        estimate = estimate_trace_noise(data - spikes, live, beside, has_stripes)
    if not read((estimate := estimate.capped(estimate.most)).is_uneven()):
        return [spikes, 0 * spikes, log_levels(estimate, 0, data.shape[1])] if has_spikes else None
    return _filtered(data, live, spikes, estimate, strength)


@batched
def _filtered(data: Tensor, live: Tensor, spikes: Tensor, estimate: TraceNoise, strength: float) -> list[Tensor]:
    samples = data.shape[1]
    # A slight excess is brought down to the usual noise and no further, which keeps that even.
    excess, usual = estimate.ratio.clamp(min=0) - estimate.ratio.clamp(0, SLIGHT) / 2, _usual(estimate)
    left = from_cells(-_with_takeover(excess, estimate)).exp()
    removed = spikes + synthesise(_noise_in(data - spikes, live, estimate, left < 0.9, strength) * (1 - left), samples)
    lost = at_samples((usual * (1 - left)).sum(2) / (usual.sum(2) + TINY**2), samples)
    return [removed, lost, log_levels(estimate, excess, samples)]


def _tile_equalized(has_stripes: bool, strength: float, device: torch.device, gaps: Tensor, *tile: Tensor) -> list[Tensor] | None:
    """What `_removed` gives, in true amplitudes. The tile and the result are on the host."""
    data, live, *beside = tile
    unit, heard = (data * live).abs().max() + TINY**2, with_silences(live, gaps)
    waves, heard_there, *others = moved([data * live / unit, heard, *(each / unit for each in beside)], device)
    if not (found := _removed(waves, heard_there, others, has_stripes, strength)):
        return None
    removed, *others = moved(found, HOST)
    return [removed * unit * live * with_neighbours(heard), *others]


def equalized(
    data: Tensor,
    live: Tensor,
    gaps: Tensor | None = None,
    beside: Sequence[Tensor] = (),
    has_stripes: bool = False,
    device: torch.device = HOST,
    strength: float = 1.0,
) -> Equalized | None:
    """A (traces, time) line in true amplitudes, or None if its noise is even already. The `device` gets a tile at a time.

    What is not live is taken for `gaps`, unless they are given.
    """
    if live.amax(1).sum() < FEWEST_TRACES or data.shape[1] < FEWEST_SAMPLES:
        return None
    tiles = Tiling.of(data.shape, (TILE_SAMPLES // min(data.shape[1], TILE_LENGTH), TILE_LENGTH), TILE_OVERLAP)
    fields = live == 0 if gaps is None else gaps, data, live, *beside
    found = [_tile_equalized(has_stripes, strength, device, *map(tile.of, fields)) for tile in tiles]
    if not any(found):
        return None
    parts = (torch.stack(each) if each else data.new_zeros(()) for each in found)
    removed, lost, levels = tiles.blend(parts, data.expand(3, -1, -1))
    return Equalized(removed.neg_().add_(data), lost.neg_().add_(1).clamp_(min=LEAST_INTACT).mul_(live), levels.exp_())
