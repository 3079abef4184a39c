"""A large section is denoised in panels, which overlap and are faded into each other.

Each takes every step by itself, from its scaling to its judging. So the method's arrays are never larger than a panel,
and only the input, its flags and the results are held whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..dsp.axes import Array, Flags
from ..dsp.tiling import Tile, Tiling, fade_in
from ..runtime.devices import HOST
from ..runtime.parameters import Settings
from .block import Block, Leak, Report, Result, Start
from .condition.samples import Samples

PANEL_SAMPLES = 1_200_000  # a design limit: the steps need about 0.4 GB for so many, and ordinary shots and lines stay whole
LONGEST = 4096  # samples, unless the traces are few: as much of a trace as trace noise is judged by
WIDEST = 2048  # traces, in place of that for stripes, which are told from signal by the many channels that share them
OVERLAP = 24, 96  # traces, samples: the error within a border is then up to 7% larger, and with half of these 10%
NOISE_SAMPLES = PANEL_SAMPLES // 4  # of a record of noise alone, for one panel: hundreds of its spectrum's windows

Denoise = Callable[[Block, Samples, Settings, Start, Report], Result]


def panels_of(shape: tuple[int, ...], is_wide: bool = False, most: int | None = None) -> list[Tile]:
    """Those of a (traces, time) section, of up to `most` samples each. The first axis to be cut leaves the rest to the other."""
    most = most or PANEL_SAMPLES
    first, limit = (0, WIDEST) if is_wide else (1, LONGEST)
    sides = [*shape]
    sides[first] = max(limit, most // shape[1 - first])
    sides[1 - first] = most // Tiling.of(shape, sides, OVERLAP)[0].shape[first]
    return Tiling.of(shape, sides, OVERLAP)


def fullest_first(panels: list[Tile], live: Flags) -> list[Tile]:
    """Of equally full ones, that nearest the middle leads, since a record's corners often hold no signal."""

    def rank(panel: Tile) -> tuple[int, float]:
        offsets = (abs((span.start + span.stop) / length - 1) for span, length in zip(panel.place, live.shape, strict=True))
        return -int(np.count_nonzero(live[panel.place])), sum(offsets)

    return sorted(panels, key=rank)


def _noise_for(panel: Tile, block: Block) -> Array | None:
    """Noise changes from receiver to receiver, so a record of the same traces gives the panel's own."""
    if (record := block.noise_only) is None:
        return None
    record = record[panel.place[0]] if len(record) == len(block.values) else record
    return record[fullest_first(panels_of(record.shape, most=NOISE_SAMPLES), record != 0)[0].place]


def _cut(panel: Tile, block: Block) -> Block:
    return block.within(panel.place)._replace(noise_only=_noise_for(panel, block))


class _Mosaic:
    """The weighted mean of the results so far. A panel that passed through counts only where no other reaches."""

    def __init__(self, samples: Samples, wants_error: bool) -> None:
        shape = samples.live.shape
        self._clean = np.zeros(shape, samples.recorded.dtype)
        self._learnt, self._idle = list[Tile](), list[Tile]()
        self._error = np.zeros_like(self._clean) if wants_error else None
        self._votes = np.zeros(shape[0])  # the samples of each trace that were replaced, less those that were not
        self._norms: list[float] = []  # of what each panel lost
        self._leaks: list[tuple[float, Leak]] = []  # with the norm of the signal in that
        self._steps, self._doubts_sample = 0, False

    def add(self, panel: Tile, samples: Samples, result: Result) -> None:
        weight, is_learnt = panel.weight(HOST).numpy(), result.steps is not None
        share = panel.share(self._learnt) if is_learnt else panel.share(self._idle) * (panel.covered(self._learnt) == 0)
        (self._learnt if is_learnt else self._idle).append(panel)
        for whole, new in ((self._clean, result.clean), (self._error, result.error)):
            if whole is not None and new is not None:
                fade_in(whole[panel.place], new, share.numpy())
        if result.replaced is not None:
            self._votes[panel.place[0]] += np.where(result.replaced, 1, -1) * weight.sum(1, where=samples.wanted)
        removed = np.subtract(samples.recorded, result.clean, out=np.zeros(weight.shape), where=samples.live)
        peak, first = abs(removed).max() or 1, panel.place[0].start
        self._norms.append(norm := float(peak * np.linalg.norm(removed / peak)))
        for leak in result.leaks:
            self._leaks.append((norm * leak.size**0.5, leak._replace(traces=(first + leak.traces[0], first + leak.traces[1]))))
        self._steps += result.steps or 0
        self._doubts_sample |= result.doubts_sample

    def result(self, trained: Result) -> Result:
        """The place of the leak is that in the panel which lost most signal, and its size is that of all."""
        leaks: tuple[Leak, ...] = ()
        if self._leaks:
            lost = np.hypot.reduce([norm for norm, _ in self._leaks]) / (np.hypot.reduce(self._norms) or 1)
            leaks = (max(self._leaks)[1]._replace(size=float(lost**2)),)
        return Result(self._clean, trained.weights, self._steps, leaks, self._error, self._votes > 0, self._doubts_sample)


def in_panels(denoise: Denoise, block: Block, samples: Samples, settings: Settings, start: Start, report: Report) -> Result:
    """The fullest panel trains, and the others start from its weights, as later slices do."""
    if block.values.ndim > 2 or block.values.size <= PANEL_SAMPLES:
        return denoise(block, samples, settings, start, report)
    panels = fullest_first(panels_of(block.values.shape, "stripes" in settings.patterns), samples.live)
    mosaic, trained = _Mosaic(samples, block.wants_error), None
    for done, panel in enumerate(panels):
        own, tell = samples.within(panel.place), partial(lambda done, share: report((done + share) / len(panels)), done)
        result = denoise(_cut(panel, block), own, settings, start, tell) if own.is_learnable else Result(own.passed_through())
        mosaic.add(panel, own, result)
        tell(1)
        if result.weights and not trained:
            # A number of steps that was asked for is the whole section's.
            is_spent = (settings.niter if start.signature is None else settings.niter2) is not None
            trained, start, settings = result, Start(result.weights, True), replace(settings, niter2=0) if is_spent else settings
    # Live traces may be so far apart that no panel has enough.
    return mosaic.result(trained) if trained else denoise(block, samples, settings, start, report)
