"""Noise that was recorded alone, and whether such a sample is what the user takes it for.

It may look just like signal, which no blind estimate can know, so coherence is no sign of signal in it. But noise is in the data
at all times and places, and the data hold events that it lacks. What can't be told from reflectors so is not taken for noise.
"""

import torch
from torch import Tensor

from ...dsp.filters import nanmedian, ramped
from ...dsp.lines import fullest_lines, lines_of
from ...dsp.spectra import TINY, around
from .model import NoiseModel
from .spectrum import FEWEST_ACROSS, GRID, PROBED_LINES, from_transform, in_slice, on_transform, variance, window_powers

RECORD_WINDOW = GRID[0] - 1, 2 * (GRID[1] - 1)  # traces, samples: the spectrum's own cells
SLAB_RECORD_WINDOW = 16, *RECORD_WINDOW
MOST_LINES = 8  # that are measured one by one; this bounds the time
ENOUGH_WINDOWS = 16  # windows, which give a cell's power to a third; with fewer, neighbouring cells are averaged too

# Judging a sample.
JUDGED_WINDOW = 32, 32  # traces, samples: wide enough to part dips, and so short that reflectors leave some windows empty
QUIET, OVER_QUIET = 0.25, 3.0  # noise seldom has over so many times the power that the weakest quarter of the windows reaches
STANDS_OUT, LACKED = 2.0, 3.0  # times the median over the dips, and times the sample's share of the power
# These were chosen on generated sections, with windows of noise alone and windows among reflectors.
MISSING = 0.15, 0.3  # of the sample's power
COHERENT = 0.05, 0.2  # of it too
UNSTEADY = 0.45, 0.65  # the deviation, over the data's windows, of the log power at the sample's dips
DISTINCT = 0.06, 0.5  # of the data's events: what a steady sample must lack to be trusted whole, and an unsteady one


def _spectrum(records: list[Tensor], lives: list[Tensor], size: tuple[int, ...]) -> Tensor:
    found = [window_powers(record, live, size) for record, live in zip(records, lives, strict=True)]
    powers = torch.cat([powers for powers, _ in found])
    return from_transform(powers.mean(0) if len(powers) >= ENOUGH_WINDOWS else around(powers.mean(0), len(size)), found[0][1])


def measured_spectrum(record: Tensor, live: Tensor) -> Tensor:
    """With the record's variance. It has an axis across slices if the record is a slab of noise, and not a few, repeated."""
    record, live = lines_of(record), lines_of(live)
    if len(record) >= FEWEST_ACROSS and not (record[1:] == record[0]).flatten(1).all(1).any():
        return _spectrum([record], [live], SLAB_RECORD_WINDOW)
    lines = live.flatten(1).any(1).nonzero()[:MOST_LINES, 0]
    return _spectrum(list(record[lines]), list(live[lines]), RECORD_WINDOW)


def with_measured(blind: NoiseModel, measured: Tensor, gain: Tensor, live: Tensor) -> NoiseModel:
    """At least the `measured` noise, which is even where `gain` is undone, and any more that the blind estimate found."""
    relative = blind.level / gain
    typical = nanmedian(relative.where(live > 0, torch.nan).flatten())
    spectrum = torch.maximum(in_slice(measured) if live.ndim == 2 else measured, typical**2 * blind.spectrum) + TINY**2
    size = variance(spectrum, live.ndim)
    return NoiseModel.uniform(gain * relative.maximum(size.sqrt()), spectrum / size)


def _events(power: Tensor) -> Tensor:
    return (power - STANDS_OUT * power.median(0).values).clamp(min=0)


def _shares(power: Tensor) -> Tensor:
    return power / (power.sum() + TINY**2)


def share_missing(sample: Tensor, powers: Tensor) -> Tensor:
    """Of the sample's power, which many of the data's windows don't reach."""
    floor = around(powers).kthvalue(int(QUIET * len(powers)) + 1, 0).values
    return (around(sample) - OVER_QUIET * floor).clamp(min=0).sum() / (sample.sum() + TINY**2)


def _like_reflectors(sample: Tensor, powers: Tensor) -> Tensor:
    """From 0 to 1."""
    mean, events = powers.mean(0), _events(sample)
    distinct = (_shares(_events(mean)) * (_shares(around(mean)) > LACKED * _shares(around(sample)))).sum()
    at_its_dips = (powers * (_shares(events) / (mean + TINY**2))).sum((1, 2))
    needed = DISTINCT[0] + (DISTINCT[1] - DISTINCT[0]) * ramped((at_its_dips + TINY).log().std(correction=0), *UNSTEADY)
    return ramped(_events(around(sample)).sum() / (sample.sum() + TINY**2), *COHERENT) * (1 - ramped(distinct / needed, 0.5, 1))


def trust_in(measured: Tensor, data: Tensor, live: Tensor) -> float:
    """From 0 to 1: how much of a sample's spectrum to take for noise."""
    found = [
        window_powers(lines_of(data)[line], lines_of(live)[line], JUDGED_WINDOW) for line in fullest_lines(live, PROBED_LINES)
    ]
    powers, sample = torch.cat([powers for powers, _ in found]), on_transform(in_slice(measured), *found[0][1])
    return float((1 - ramped(share_missing(sample, powers), *MISSING)) * (1 - _like_reflectors(sample, powers)))
