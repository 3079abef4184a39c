"""The `qc=` report: a few slices in full, a crossline and a time slice, and the removed energy of every slice."""

from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.annotations import Array
from ..formats.header import Header
from .cuts import Cuts
from .gain import for_display
from .plots import axis_values, check_format, figure_in, show, show_denoising
from .similarity import local_similarity, removed_percent
from .spectra import fk_power

SLICES_SHOWN = 3  # from the start, the middle and the end
FEWEST_FOR_CUTS = SLICES_SHOWN + 1  # with fewer, every slice is shown whole


class Report:
    """Shows the first slice with data in each third of the survey, and holds no others."""

    def __init__(self, path: Path, header: Header, first: int = 0) -> None:
        """`first` is the number, from 0, of the first slice that will be added."""
        check_format(path)
        for axis in (1, header.trace_axis, header.slice_axis):
            axis_values(header, axis, 1)  # a bad d1= is better found before training
        self._path, self._header, self._first = path, header, first
        is_cube = header.slices_per_cube >= FEWEST_FOR_CUTS
        self._cuts = Cuts((header.slices_per_cube, header.traces, header.samples)) if is_cube else None
        self._shares: list[float] = []
        self._shown: dict[int, tuple[int, Array, Array]] = {}

    def add(self, clean: Array, removed: Array) -> None:
        index, has_data = len(self._shares), (clean + removed).any()
        self._shares.append(removed_percent(clean, clean + removed) if has_data else np.nan)
        if self._cuts:
            self._cuts.add(index, clean, removed)
        if has_data:
            self._shown.setdefault(index * SLICES_SHOWN // self._header.slices, (index, clean, removed))

    def save(self, advice: list[str]) -> None:
        heights = [3.6] * (len(self._shown) + bool(self._cuts)) + [2.0]
        with figure_in(self._path, 24, sum(heights)) as figure:
            if advice:
                figure.suptitle("\n".join(advice), color="tab:red", fontsize=12)
            rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
            for row, shown in zip(rows, self._shown.values(), strict=False):
                self._draw_slice(row.subplots(1, 7, width_ratios=[1] * 5 + [0.7] * 2), *shown)
            if self._cuts:
                self._draw_cuts(rows[-2].subplots(1, 6), self._cuts)
            self._draw_shares(rows[-1].subplots())

    def _draw_slice(self, axes: Any, index: int, clean: Array, removed: Array) -> None:
        clean, removed, gained = for_display(clean, removed)
        show_denoising(axes, clean, removed, self._header, f"Slice {self._first + index + 1}{gained}: ")
        similarity = np.where(clean + removed != 0, local_similarity(clean, removed), np.nan)
        title = f"Similarity of output and removed: mean {np.nanmean(similarity):.2f}"
        axes[3].figure.colorbar(show(axes[3], similarity, self._header, title, (0, 1), "viridis"), ax=axes[3])
        self._draw_spectra(axes[4], clean, removed)
        self._draw_fk(axes[5:], clean, removed)

    def _draw_cuts(self, axes: Any, cuts: Cuts) -> None:
        header = self._header
        across, along = header.slice_axis, header.trace_axis
        place, time = axis_values(header, along, cuts.trace + 1)[-1], axis_values(header, 1, max(cuts.sample, 0) + 1)[-1]
        clean, removed, gained = for_display(*cuts.crossline)
        show_denoising(axes[:3], clean, removed, header, f"Crossline at {place:g}{gained}: ", (across, 1))
        show_denoising(axes[3:], cuts.time_slice[0], cuts.time_slice[1], header, f"Time slice at {time:g}: ", (across, along))

    def _frequency_axis(self) -> tuple[float, str]:
        """Nyquist's frequency, and the label."""
        interval, unit = abs(self._header.number("d1", 0)), self._header.keys.get("unit1") or "s"
        label = "cycles per sample" if not interval else "Hz" if unit in ("s", "sec", "ms") else "cycles per unit of axis 1"
        return 0.5 / (interval or 1) * (1000 if interval and unit == "ms" else 1), f"Frequency ({label})"

    def _draw_fk(self, pair: Any, clean: Array, removed: Array) -> None:
        nyquist, label = self._frequency_axis()
        powers = {"f-k of the input": fk_power(clean + removed), "f-k of the estimated noise": fk_power(removed)}
        peak = max(power.max() for power in powers.values()) or 1
        for axes, (title, power) in zip(pair, powers.items(), strict=True):
            half = 0.5 / len(power)
            left = -(len(power) // 2) / len(power) - half
            decibels = 10 * np.log10(power.T / peak + 1e-12)
            image = axes.imshow(decibels, cmap="magma", vmin=-60, vmax=0, aspect="auto", extent=(left, left + 1, nyquist, 0))
            axes.set(title=title, xlabel="Wavenumber (cycles per trace)")
        pair[0].set(ylabel=label)
        pair[1].set(yticklabels=[])
        pair[1].figure.colorbar(image, ax=pair[1], label="dB")

    def _draw_spectra(self, axes: Any, clean: Array, removed: Array) -> None:
        samples, (nyquist, label) = clean.shape[1], self._frequency_axis()
        frequency = 2 * nyquist * np.fft.rfftfreq(samples)
        parts = {"Input": clean + removed, "Output": clean, "Removed": removed}
        taper = np.hanning(samples + 2)[1:-1]
        powers = {name: np.mean(abs(np.fft.rfft(part * taper)) ** 2, 0) for name, part in parts.items()}
        for (name, power), colour in zip(powers.items(), ("black", "tab:blue", "tab:red"), strict=True):
            axes.plot(frequency, 10 * np.log10(power / powers["Input"].max() + 1e-12), colour, linewidth=1, label=name)
        axes.set(title="Amplitude spectra", xlabel=label, ylabel="dB", ylim=(-70, 3), xlim=(0, frequency[-1]))
        axes.grid(alpha=0.3)
        axes.legend()

    def _draw_shares(self, axes: Any) -> None:
        shown, first = [index for index, *_ in self._shown.values()], self._first + 1
        axes.plot(np.arange(len(self._shares)) + first, self._shares, ".-", color="black", linewidth=0.7)
        axes.plot(np.add(shown, first), [self._shares[index] for index in shown], "o", color="tab:red", label="shown above")
        axes.set(xlabel="Slice", ylabel="Energy removed (%)", xlim=(first - 0.5, first + len(self._shares) - 0.5))
        axes.set_ylim(0, 1.2 * max(np.nanmax([0, *self._shares]), 1))
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
