"""The `qc=` report: the figures, a few slices, cuts through a cube, amplitudes in gathers, and maps of the survey.

Each slice is reduced to what will be drawn as it passes, so the memory is bounded whatever the size of the slices or the survey.
"""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import __version__
from ..dsp.axes import Array, Axis, spacing_of
from ..io.axes import axes_of, is_depth, nyquist_of
from ..io.sources import Source
from ..runtime.messages import counted
from ..survey.sample import SAMPLED, Sample
from ..survey.spread import places_of
from .evidence import FIGURES
from .figures import Figures, parts_in, trace_norms, waves_in
from .gathers import Gathers
from .maps import Maps
from .measures import Spectra, coherence, display_gain, envelope, for_display, local_similarity
from .numbering import Numbering
from .plots import Scale, check_format, clip_of, draw, draw_denoising, figure_in, printable

if TYPE_CHECKING:
    from ..survey.mosaic import Finished

FEWEST_FOR_CUTS = SAMPLED + 1  # with fewer, every slice is shown whole
MOST_DRAWN = 1200  # along an axis of a cut, or of a slice of more than its square: about one for each pixel
SPECTRUM_TILE = 240, 2048  # the most traces and samples that are transformed at once
WIDTH, MAIN_ROW, ROW, LINE = 24, 8.0, 3.6, 0.2  # inches: three large panels side by side, or six small ones; and a line of text
PANEL = 6.5  # inches: the least width of a large one
BAND = 0.01  # of the peak power: the f-k spectra end a little above the last frequency that has as much
VELOCITY_STEPS = 1, 2, 5  # in each decade
ROWS, LONGEST_WORD, LONGEST_REMARK = 9, 28, 250  # lines of the table at the head, and characters


def _figure_rows(size: str, totals: Mapping[str, Any]) -> dict[str, str]:
    dims = ", ".join(f"{dims}-D for {counted(count, 'slice')}" for dims, count in totals["slices_by_dims"].items())
    before, after, kept = (totals[name] for name in FIGURES)
    return {
        "Data": size,
        "Denoised in": dims,
        "Energy removed": f"{totals['removed_percent']:.3g}% of the input; {totals['balanced_removed_percent']:.3g}% under AGC",
        "Signal to noise": "not measured" if None in (before, after) else f"{before:g} dB before, {after:g} dB after",
        "Weak reflectors": "not probed" if kept is None else f"keep {kept:.2f} of their amplitude",
        "Leakage": f"{totals['leakage_percent']:.3g}% of what was removed",
        "Slices with leakage": f"{totals['slices_with_leakage']} of {totals['slices']}",
        "Traces replaced": str(totals["traces_replaced"]),
        "Made by": f"s2swtv {__version__}",
    }


def _short(word: str) -> str:
    name, _, value = word.partition("=")
    return word if len(word) <= LONGEST_WORD else f"{name}=...{value[len(name) + 4 - LONGEST_WORD :]}"


class _Summary:
    def __init__(self, figures: Mapping[str, str], parameters: Sequence[str], advice: Sequence[str]) -> None:
        self._figures, self._parameters = figures, parameters
        self._advice = [line for remark in advice for line in textwrap.wrap(printable(remark), LONGEST_REMARK)]
        self._lines = ROWS + 2 + len(self._advice)
        self.height = LINE * self._lines

    def draw(self, figure: Any) -> None:
        def write(left: float, line: int, text: str, **style: object) -> None:
            figure.text(left, 1 - (line + 1) / self._lines, printable(text), fontsize=11, **style)

        write(0.01, 0, "Figures", weight="bold")
        for line, (name, value) in enumerate(self._figures.items(), 1):
            write(0.01, line, name)
            write(0.085, line, value)
        write(0.32, 0, "Parameters", weight="bold")
        columns = [[*map(_short, self._parameters[start : start + ROWS])] for start in range(0, len(self._parameters), ROWS)]
        widths = [max(map(len, column)) + 3 for column in columns]
        for line in range(ROWS):
            words = (column[line].ljust(width) for column, width in zip(columns, widths, strict=True) if line < len(column))
            write(0.32, line + 1, "".join(words), family="monospace")
        for line, remark in enumerate(self._advice, ROWS + 1):
            write(0.01, line, remark, color="tab:red")


def _stride(length: int) -> int:
    return -(-length // MOST_DRAWN)


class _Cuts:
    """A crossline and a time slice of one cube, gathered while its slices pass.

    Each is (output or removed, slices, samples or traces), at `strides`. Where they lie is chosen on the first slice with data.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.strides = [*map(_stride, shape)]
        slices, traces, samples = (-(-length // stride) for length, stride in zip(shape, self.strides, strict=True))
        self.crossline, self.time_slice = (np.zeros((2, slices, size), np.float32) for size in (samples, traces))
        self.trace, self.sample = traces // 2, -1

    def add(self, index: int, finished: "Finished") -> None:
        line, is_skipped = divmod(index, self.strides[0])
        if is_skipped:
            return
        clean, removed = waves_in(finished, np.s_[:: self.strides[1], :: self.strides[2]])
        if not (has_data := clean + removed != 0).any():
            return
        samples = self.crossline.shape[2]
        if self.sample < 0:
            # The middle of the times at which most traces have data.
            counts = has_data[:, :samples].sum(0)
            full = np.flatnonzero(counts >= 0.9 * counts.max())
            self.sample = int(full[len(full) // 2])
        for part, section in enumerate((clean, removed)):
            self.time_slice[part, line, : len(section)] = section[:, self.sample]
            if self.trace < len(section):
                self.crossline[part, line] = section[self.trace, :samples]


def _equal_spans(length: int, most: int) -> list[slice]:
    """The fewest that cover `length`. They overlap a little where it doesn't divide."""
    count = -(-length // most)
    size = -(-length // count)
    return [slice(start, start + size) for start in np.linspace(0, length - size, count).round().astype(int)]


class _Shown(NamedTuple):
    """What is drawn of one slice."""

    number: int  # from 0
    clean: Array
    removed: Array
    has_agc: bool
    scales: tuple[Scale, Scale]
    spectra: Spectra
    velocity: float  # of a dip of one sample a trace; 0 if it is unknown

    @classmethod
    def of(cls, number: int, finished: "Finished", traces: Scale, times: Scale, velocity: float) -> "_Shown":
        """Pictures and similarity compare sample with sample, so they may skip some. The spectra take every one."""
        shape = finished.clean.shape
        across, down = map(_stride, shape) if finished.clean.size > MOST_DRAWN**2 else (1, 1)
        clean, removed = waves_in(finished, np.s_[::across, ::down])
        if (gain := display_gain(clean + removed)) is not None:
            clean, removed = (clean * gain).astype(np.float32), (removed * gain).astype(np.float32)

        def tile(box: tuple[slice, slice]) -> tuple[Array, Array]:
            kept, taken = waves_in(finished, box)
            size = 1 if gain is None else np.maximum(envelope(kept + taken), 1 / gain.max())
            return kept / size, taken / size

        rows, columns = map(_equal_spans, shape, SPECTRUM_TILE)
        spectra = Spectra.summed(map(tile, itertools.product(rows, columns)), columns[0].stop)
        return cls(number, clean, removed, gain is not None, (traces.every(across), times.every(down)), spectra, velocity)


class Report:
    """Shows the `chosen` slices, or else the first with data in each third of the survey, and holds no others."""

    def __init__(self, path: Path, source: Source, parameters: Sequence[str], chosen: Sequence[int] = ()) -> None:
        check_format(path)
        header, self._path, self._source, self._parameters, self._chosen = source.header, path, source, parameters, chosen
        self._sample = Sample(header.slices, chosen)
        self._strengths: dict[float, _Shown] = {}
        self._header, self._time = header, axes_of(header)[-1]
        self._nyquist = nyquist_of(self._time, is_depth(header, 1))
        is_cube = header.slices_per_cube >= FEWEST_FOR_CUTS
        self._cuts = _Cuts((header.slices_per_cube, header.traces, header.samples)) if is_cube else None
        self._figures, self._numbering, self._gathers = Figures(source, chosen), Numbering(source), Gathers.of(source)
        self._maps = Maps(header.shape, self._gathers.axis if self._gathers else None)
        self._shown: dict[int, _Shown] = {}
        # The cuts are of the middle cube, since the first often lies on the survey's edge.
        self._cube = header.slices // header.slices_per_cube // 2

    def add(self, finished: "Finished", time: Axis) -> None:
        index, norms = self._figures.add(finished, time)["slice"] - 1, trace_norms(finished)
        traces = self._numbering.traces_of(index)
        self._maps.add(index, norms, finished.leak)
        if self._gathers:
            self._gathers.add(index, *parts_in(finished, np.s_[:, :: self._gathers.down]))
        if self._cuts and index // self._header.slices_per_cube == self._cube:
            self._cuts.add(index % self._header.slices_per_cube, finished)
        if index == 0:
            self._time = time
        if (self._chosen or norms[0].any()) and self._sample.takes(index):
            times, velocity = self._numbering.time(time, finished.clean.shape[1]), spacing_of(places_of(self._source, index))
            self._shown[index] = _Shown.of(index, finished, traces, times, velocity)

    def compare(self, strength: float, index: int, finished: "Finished") -> None:
        """Offer it each slice of a run at this strength. The last one that is shown is set beside the others."""
        if index == max(self._shown, default=None):
            self._strengths[strength] = _Shown.of(index, finished, *self._shown[index].scales, 0)

    def save(self, advice: Sequence[str]) -> None:
        labels = [*map(self._numbering.label, self._numbering.names), "samples"]
        size = " by ".join(map(str, self._header.shape)) + f" ({', '.join(label.partition(' (')[0] for label in labels)})"
        summary = _Summary(_figure_rows(size, self._figures.totals), self._parameters, advice)
        is_lone = self._header.slices == 1
        heights = [
            summary.height,
            *[MAIN_ROW, ROW] * len(self._shown),
            *[MAIN_ROW * 1.5] * bool(self._strengths),
            *[ROW] * (1 + bool(self._cuts) + bool(self._gathers)),
            ROW * (0.6 if is_lone else 1.2),
        ]
        dpi = max([100, *(math.ceil(len(shown.clean) / PANEL) for shown in self._shown.values())])
        with figure_in(self._path, WIDTH, sum(heights), dpi) as figure:
            rows = iter(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0])
            summary.draw(next(rows))
            for shown in self._shown.values():
                self._draw_slice([*next(rows).subplots(1, 3), *next(rows).subplots(1, 6)], shown)
            if self._strengths:
                self._draw_strengths(next(rows).subplots(2, len(self._strengths), squeeze=False).T)
            self._draw_evidence(next(rows).subplots(1, 4), self._figures.totals)
            if self._cuts:
                self._draw_cuts(next(rows).subplots(1, 6), self._cuts)
            if self._gathers:
                self._gathers.draw(next(rows), self._numbering, self._time)
            last = next(rows).subplots(1, 1 if is_lone else 3, squeeze=False)[0]
            if not is_lone:
                self._maps.draw(last[:2], self._numbering)
            self._maps.draw_curve(last[-1], self._numbering, [shown.number for shown in self._shown.values()])

    def _draw_slice(self, axes: Any, shown: _Shown) -> None:
        clean, removed = shown.clean, shown.removed
        name = self._numbering.place(self._source.slice_numbers(shown.number)) + ", with AGC" * shown.has_agc
        name = "With AGC" if name == ", with AGC" else name
        draw_denoising(axes, clean, removed, shown.scales, f"{name}: " * bool(name))
        if not (live := clean + removed != 0).any():
            for empty in axes[3:]:
                empty.set_visible(False)
            return
        similarity = np.where(live, local_similarity(clean, removed), np.nan).astype(np.float32)
        title = f"Similarity of output and removed: mean {np.nanmean(similarity):.2f}"
        axes[3].figure.colorbar(draw(axes[3], similarity, shown.scales, title, (0, 1), "viridis"), ax=axes[3])
        for panel, name, section in ((axes[4], "input", clean + removed), (axes[5], "output", clean)):
            image = draw(panel, np.where(live, coherence(section), np.nan), shown.scales, f"Coherence of the {name}", (0.4, 1))
        axes[5].figure.colorbar(image, ax=axes[5])
        self._draw_spectra(axes[6], shown.spectra)
        self._draw_fk(axes[7:], shown.spectra)
        for panel in axes[7:] if shown.velocity else ():
            self._mark_velocities(panel, shown.velocity)

    def _draw_strengths(self, columns: Any) -> None:
        for pair, (strength, shown) in zip(columns, sorted(self._strengths.items()), strict=True):
            clip = clip_of(shown.clean + shown.removed)
            for panel, name, section in zip(pair, ("Output", "Removed"), (shown.clean, shown.removed), strict=True):
                draw(panel, section, shown.scales, f"{name} at strength={strength:g}", (-clip, clip))

    def _draw_evidence(self, panels: Any, totals: Mapping[str, Any]) -> None:
        labels = self._numbering.time(self._time, 1).label, f"Frequency ({printable(self._nyquist.unit)})"
        for ratio, kept, rows, label in zip(
            panels[:2], panels[2:], (totals["by_time"], totals["by_frequency"]), labels, strict=True
        ):
            places = [(row["from"] + row["to"]) / 2 for row in rows]
            before, after, share = (np.array([row[name] for row in rows], float) for name in FIGURES)
            ratio.plot(places, before, ".-", color="black", label="Input")
            ratio.plot(places, after, ".-", color="tab:blue", label="Output")
            ratio.set(title="Signal to noise, from lateral coherence", xlabel=label, ylabel="dB")
            ratio.legend()
            kept.plot(places, share, ".-", color="tab:blue")
            title = "Share kept of weak reflectors" + ": not probed" * (totals["signal_kept"] is None)
            kept.set(title=title, xlabel=label, ylim=(0, 1.05))
            for panel in (ratio, kept):
                panel.grid(alpha=0.3)

    def _mark_velocities(self, panel: Any, of_unit_dip: float) -> None:
        """Round ones, up to where they are aliased."""
        top = panel.get_ylim()[0]
        at_corner = of_unit_dip * top / self._nyquist.frequency
        decade = math.floor(math.log10(at_corner))
        for velocity in (step * 10.0**power for power in range(decade - 2, decade + 2) for step in VELOCITY_STEPS):
            if 0.25 <= (dip := at_corner / velocity) <= 20:
                wavenumber, frequency = min(dip / 2, 0.5), top * min(1 / dip, 1)
                panel.plot(
                    [-wavenumber, 0, wavenumber],
                    [frequency, 0, frequency],
                    color="cyan",
                    linewidth=0.6,
                    scalex=False,
                    scaley=False,
                )
                panel.text(
                    wavenumber,
                    frequency,
                    f"{velocity:g}",
                    color="cyan",
                    ha="right",
                    va="bottom" if dip < 1.1 else "top",
                    fontsize=8,
                )

    def _draw_cuts(self, axes: Any, cuts: _Cuts) -> None:
        numbering, outer = self._numbering, len(self._header.shape) - 2
        scales = numbering.along(outer - 1), numbering.along(outer), numbering.time(self._time, self._header.samples)
        lines, traces, times = map(Scale.every, scales, cuts.strides)
        cube = [*self._source.slice_numbers(self._cube * self._header.slices_per_cube).items()][: outer - 1]
        within = f"{numbering.place(dict(cube))}, " * bool(cube)
        place, time = traces.at(cuts.trace), times.at(max(cuts.sample, 0))
        clean, removed, gained = for_display(*cuts.crossline)
        draw_denoising(axes[:3], clean, removed, (lines, times), f"{within}{place}{gained}: ")
        draw_denoising(axes[3:], cuts.time_slice[0], cuts.time_slice[1], (lines, traces), f"{within}{time}: ")

    def _draw_fk(self, pair: Any, spectra: Spectra) -> None:
        nyquist, label = self._nyquist.frequency, f"Frequency ({printable(self._nyquist.unit)})"
        powers = {"f-k of the input": spectra.fk[0], "f-k of the estimated noise": spectra.fk[1]}
        peak = max(power.max() for power in powers.values()) or 1
        by_frequency = spectra.fk[0].mean(0)
        top = nyquist * min(1.3 * (np.flatnonzero(by_frequency >= BAND * by_frequency.max())[-1] + 1) / len(by_frequency), 1)
        for axes, (title, power) in zip(pair, powers.items(), strict=True):
            half = 0.5 / len(power)
            left = -(len(power) // 2) / len(power) - half
            decibels = 10 * np.log10(power.T / peak + 1e-12)
            image = axes.imshow(decibels, cmap="magma", vmin=-50, vmax=0, aspect="auto", extent=(left, left + 1, nyquist, 0))
            axes.set(title=title, xlabel="Wavenumber (cycles per trace)", ylim=(top, 0))
        pair[0].set(ylabel=label)
        pair[1].set(yticklabels=[])
        pair[1].figure.colorbar(image, ax=pair[1], label="dB")

    def _draw_spectra(self, axes: Any, spectra: Spectra) -> None:
        frequency, label = 2 * self._nyquist.frequency * spectra.frequencies, f"Frequency ({printable(self._nyquist.unit)})"
        powers = dict(zip(("Input", "Output", "Removed"), spectra.of_traces, strict=True))
        for (name, power), colour in zip(powers.items(), ("black", "tab:blue", "tab:red"), strict=True):
            axes.plot(frequency, 10 * np.log10(power / powers["Input"].max() + 1e-12), colour, linewidth=1, label=name)
        axes.set(title="Amplitude spectra", xlabel=label, ylabel="dB", ylim=(-70, 3), xlim=(0, frequency[-1]))
        axes.grid(alpha=0.3)
        axes.legend()
