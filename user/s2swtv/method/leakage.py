"""Whether input minus output looks like signal, and where. This needs no clean answer.

Each line is judged in frames. A denoiser removes less than the noise that is there, so only frames that lost more are
looked into. There, an event is what gathers in a few dips and frequencies. The noise of single traces, such as a burst
or a spike, spreads over all dips, so it raises the bar; a feature that its neighbours predict down to the noise doesn't.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from ..dsp.axes import Axis
from ..dsp.filters import local_mean
from ..dsp.frames import framed, padded
from ..dsp.lines import lines_of
from ..dsp.spectra import TINY, around, frame_spectra, frame_sums, power_of
from ..dsp.tapers import outer, sine_bell
from .block import Leak
from .noise.model import NoiseModel
from .noise.spectrum import in_slice, through_taper

FRAME = 32, 32  # traces, samples: a few wavelengths, over which events are about straight
EVENT_FROM = 4.0  # times the noise's power, over 3x3 cells: about ten degrees of freedom, so noise reaches it once in 50,000
SUSPECT = 0.2  # of what was removed from 3x3 frames; on generated gathers the default reads mostly under 0.05
VISIBLE = 0.02**2  # of a frame's energy: a change of 2% can't be seen
FAINT = 1e-3**2  # of the mean frame's: nor can one 60 dB down, in the tails of noise-free events
NOTHING_LEFT = 2.0  # times weaker than the noise: what the denoiser leaves of noise alone is weaker still
COPY_FROM = 0.2  # squared correlation beyond chance; generated stripes and hum read under 0.1, and removed layers over 0.3


def _lost_events(data: Tensor, removed: Tensor, level: Tensor, colour: Tensor) -> Tensor:
    """The energy of removed events in each frame of a line."""
    energy, noise, whole = (frame_sums(each.square(), FRAME) for each in (removed, level, data))
    is_loud = (energy > noise) & (energy > VISIBLE * whole) & (energy > FAINT * whole.mean())
    events = torch.zeros_like(energy)
    if not is_loud.any():
        return events
    taper = outer(sine_bell(size, data.device) for size in FRAME)
    lost, given = (power_of(frame_spectra(framed(padded(each, FRAME), FRAME)[is_loud], taper)) for each in (removed, data))
    expected, near = colour * noise[is_loud][:, None, None], around(lost)
    floor = torch.minimum(*(each.median(1, keepdim=True).values for each in (near, around(given))))
    # Were single traces' noise in phase across the frame, it would gather at one dip, this many times as strong.
    own = FRAME[0] * (floor - EVENT_FROM * expected.mean(1, keepdim=True)).clamp(min=0)
    share = (lost * (near > EVENT_FROM * (expected + own))).sum((1, 2)) / (lost.sum((1, 2)) + TINY**2)
    events[is_loud] = energy[is_loud] * share
    return events * (local_mean(events / (energy + TINY**2), energy.maximum(noise), (1, 1)) > SUSPECT)


def _copies(waveforms: Tensor, output: Tensor, level: Tensor) -> Tensor:
    """The energy in each frame of stripes or hum that the output has a copy of, as it has of signal and not of noise."""
    if waveforms.norm() > level.norm() > NOTHING_LEFT * output.norm():  # so they were all that the slice held: flat layers
        return frame_sums(waveforms.square(), FRAME)
    own, others = (spectra / (spectra.norm(dim=1, keepdim=True) + TINY) for spectra in map(torch.fft.rfft, (waveforms, output)))
    products = own * others.conj()
    copies = waveforms.square() * (power_of(products.sum(1)) - power_of(products).sum(1))[:, None]
    return frame_sums(copies.clamp(min=0), FRAME) * (copies.sum() > COPY_FROM * waveforms.square().sum())


def _located(number: int, time: Axis, lost: Tensor, removed: Tensor, is_pattern: bool) -> Leak:
    """The box around the frames that lost at least half as much as any."""
    frames, spans = (lost >= lost.max() / 2).nonzero(), []
    for low, high, side, length in zip(frames.amin(0).tolist(), frames.amax(0).tolist(), FRAME, removed.shape, strict=True):
        spans.append((max((low - 1) * side // 2, 0), min((high + 1) * side // 2, length) - 1))
    size = float(lost.sum() / (removed.square().sum() + TINY**2))
    return Leak(size, number, spans[0], (time.at(spans[1][0]), time.at(spans[1][1])), is_pattern)


@torch.no_grad()
def find_leaks(
    first: int, time: Axis, data: Tensor, output: Tensor, live: Tensor, noise: NoiseModel, patterns: Mapping[str, Tensor]
) -> tuple[Leak, ...]:
    """At most one for each line, numbered from `first`. `patterns` are what the user asked to have removed, by name."""
    colour, leaks = through_taper(in_slice(noise.spectrum), FRAME), []
    for line, (given, kept, level, mask) in enumerate(zip(*map(lines_of, (data, output, noise.level, live)), strict=True)):
        named = {name: lines_of(pattern)[line] * mask for name, pattern in patterns.items()}
        removed, asked = (given - kept) * mask, sum(named.values())
        events = _lost_events(given * mask - asked, removed - asked, level * mask, colour)
        copies = _copies(named["waveforms"], kept * mask, level * mask) if "waveforms" in named else 0 * events
        if (lost := events + copies).any():
            leaks.append(_located(first + line, time, lost, removed, bool(copies.sum() > events.sum())))
    return tuple(leaks)
