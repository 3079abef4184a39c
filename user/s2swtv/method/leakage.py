"""Whether what was removed from a line holds signal, and where. It is judged from the input and the output alone.

Both are put under gain control, and taken apart by dip and frequency in frames. Two things give signal away.
What was removed follows the events that were kept, in phase: they were dimmed, or cut off at some dip.
Or it holds an event that runs straight across more traces than noise ever does, and that the user did not name.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import chain
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.axes import Axis, Shape
from ..dsp.filters import box_mean, box_means
from ..dsp.lines import lines_of
from ..dsp.spectra import TINY, around, frame_spectra, power_of
from ..runtime.batches import batched, is_known_false
from ..runtime.devices import batch_samples
from ..runtime.lanes import team_device
from ..runtime.parallel import on_cores
from .block import Leak

FRAME, LONG_FRAME = (32, 32), (64, 32)  # traces, samples: a few wavelengths, over which events are about straight
GAIN_REACH, FAINT = (2, 24), 1e-8  # traces and samples to each side; and of the mean power, as in the tails of noise-free events
# These were chosen on the generated cases of `lab.benchmarks.trust`, with public records in view.
INPUT_SHARE = 0.1  # of its power counts in the output's gain, so that what is left of noise alone stays faint
EVENT_FROM = 3.0  # times the mean over the dips
RIDGE_FROM, RIDGE_REACH = 13.0, 3  # times the median over so many dips to each side
VISIBLE = 0.03  # of the energy, which is added to that of the events, so that faint ones count for little
DIMMED = 0.092, 0.5  # the share that the events lost: in a line, and in 3x3 frames
DIMMED_BY_NAME = 0.045, 1.0  # no random noise is left with it, but beside a source some ground roll always is
ALIKE = 0.8  # the cosine between two f-k spectra
NOTHING_LEFT = 0.1  # of the random noise's energy: with less, what was named was all that the line held
ERASED = 0.6  # the share that long events lost, in 3x3 frames


class _Loss(NamedTuple):
    """By (line, *frame)."""

    events: Tensor  # the energy of the signal in what was removed, wherever it counts; 0 elsewhere
    removed: Tensor  # all of its energy
    frame: Shape


def _gain(power: Tensor) -> Tensor:
    power = box_means(power, GAIN_REACH)
    return (power + FAINT * power.mean((1, 2), keepdim=True) + TINY**2).rsqrt()


def _sums(cells: Tensor) -> Tensor:
    return cells.sum((-2, -1))


def _nearby(by_frame: Tensor) -> Tensor:
    """The sum over the 3x3 frames around each."""
    return F.avg_pool2d(by_frame, 3, 1, 1, divisor_override=1)


def _stands_out(power: Tensor) -> Tensor:
    return power > EVENT_FROM * power.mean(-2, keepdim=True)


def _dimmed(kept: Tensor, lost: Tensor, most: float, most_nearby: float) -> _Loss:
    """From the frames' spectra. The events that were kept may lose up to these shares: in a line, and in 3x3 frames."""
    power, common = around(power_of(kept)), around((lost * kept.conj()).real)
    # What is left of noise alone may stand out of a clean output, but it did not in the input.
    events = power * _stands_out(power) * _stands_out(around(power_of(kept + lost)))
    share, whole = common / (power + common.abs() + TINY), _sums(power)
    taken, had = _sums(share * events), _sums(events) + VISIBLE * whole
    chance = (FRAME[0] * FRAME[1]) ** 2 / 8  # a full frame's energy, so that a small line must lose more
    in_line = _sums(taken) > most * (_sums(had) + chance)
    nearby = _nearby(taken) > most_nearby * (_nearby(had) + chance / 5)
    counts = in_line[:, None, None] | (_nearby(nearby.float()) > 0)
    signal = _sums(common.clamp(min=0).square() / (power + TINY) * (events > 0))
    return _Loss(signal * counts, _sums(power_of(lost)), FRAME)


def _named(output: Tensor, named: Tensor, others: Tensor) -> _Loss:
    """All that was named counts if it has the very dips and band of the output, or if it was all that the line held."""
    spectra = frame_spectra(output, FRAME), frame_spectra(named, FRAME)
    loss = _dimmed(*spectra, *DIMMED_BY_NAME)
    kept, taken = (around(power_of(each).sum((1, 2))).flatten(1) for each in spectra)
    is_alike = (F.cosine_similarity(kept, taken) > ALIKE) & (taken.sum(1) > VISIBLE * kept.sum(1))
    was_all = _sums(output.square()) < NOTHING_LEFT * _sums(others.square()).minimum(_sums(named.square()))
    return loss._replace(events=loss.removed.where((is_alike | was_all)[:, None, None], loss.events))


def _is_ridge(power: Tensor) -> Tensor:
    """Far over the median of the nearest dips. Counting those that it exceeds takes a fraction of the time of sorting them."""
    bounds = RIDGE_FROM * torch.cat([power[..., -RIDGE_REACH:, :], power, power[..., :RIDGE_REACH, :]], -2)
    others = (bounds.narrow(-2, lag, power.shape[-2]) for lag in range(2 * RIDGE_REACH + 1) if lag != RIDGE_REACH)
    return reduce(torch.add, ((power > each).to(torch.uint8) for each in others)) > RIDGE_REACH


def _erased(given: Tensor, removed: Tensor) -> _Loss:
    lost = frame_spectra(removed, LONG_FRAME)
    is_event = _is_ridge(power := box_mean(power_of(lost), 1, -1))
    is_event[..., 0] = False  # a drift has no dip
    if is_known_false(is_event):
        return _Loss(0 * (energies := _sums(power)), energies, LONG_FRAME)
    whole = power_of(had := frame_spectra(given, LONG_FRAME))
    taken, events, whole = (_nearby(_sums(each)) for each in ((lost * had.conj()).real * is_event, whole * is_event, whole))
    counts = taken > ERASED * (events + VISIBLE * (whole + VISIBLE * whole.amax((1, 2), keepdim=True)))
    return _Loss(_sums(power * is_event) * (_nearby(counts.float()) > 0), _sums(power), LONG_FRAME)


def _located(number: int, time: Axis, shape: Shape, loss: _Loss, line: int, is_pattern: bool) -> Leak:
    """The box around the frames that lost at least half as much as any."""
    lost, spans = loss.events[line], []
    frames = (lost >= lost.max() / 2).nonzero()
    for low, high, side, length in zip(frames.amin(0).tolist(), frames.amax(0).tolist(), loss.frame, shape, strict=True):
        spans.append((max((low - 1) * side // 2, 0), min((high + 1) * side // 2, length) - 1))
    size = min(float(lost.sum() / (loss.removed[line].sum() + TINY**2)), 1)
    return Leak(size, number, spans[0], (time.at(spans[1][0]), time.at(spans[1][1])), is_pattern)


@batched
def _losses(data: Tensor, output: Tensor, live: Tensor, named: Tensor | None) -> tuple[list[_Loss], Tensor, Tensor]:
    """And for each line, the share of the worst in what was removed, and its number."""
    output, given = output * live, (data if named is None else data - named) * live
    gain = _gain(torch.addcmul(output.square(), given, given, value=INPUT_SHARE))
    removed = given - output
    kept, lost = output * gain, removed * gain
    losses = [_dimmed(frame_spectra(kept, FRAME), frame_spectra(lost, FRAME), *DIMMED)]
    if named is not None:
        losses.insert(0, _named(kept, named * live * gain, lost))
    if 2 * data.shape[1] >= LONG_FRAME[0]:
        gain = _gain(given.square())
        losses.append(_erased(given * gain, removed * gain))
    sizes, worst = torch.stack([_sums(each.events) / (_sums(each.removed) + TINY**2) for each in losses]).max(0)
    return losses, sizes, worst


def _leaks_in(first: int, time: Axis, data: Tensor, output: Tensor, live: Tensor, named: Tensor | None = None) -> Iterator[Leak]:
    losses, sizes, worst = _losses(data, output, live, named)
    for line in sizes.nonzero()[:, 0].tolist():
        yield _located(first + line, time, data.shape[1:], losses[worst[line]], line, named is not None and not worst[line])


@torch.no_grad()
def find_leaks(
    first: int, time: Axis, data: Tensor, output: Tensor, live: Tensor, named: Tensor | None = None
) -> tuple[Leak, ...]:
    """At most one for each line, numbered from `first`. `named` is the part of data minus output that the user asked for."""
    fields = [lines_of(each) for each in (data, output, live, named) if each is not None]
    count, traces, samples = fields[0].shape
    device = team_device() or data.device
    step = max(batch_samples(device) // ((traces + FRAME[0]) * (samples + FRAME[1])), 1)
    batches = {first + start: [each[start : start + step] for each in fields] for start in range(0, count, step)}
    found = on_cores(lambda number: [*_leaks_in(number, time, *batches[number])], [*batches], device)
    return tuple(chain.from_iterable(found))
