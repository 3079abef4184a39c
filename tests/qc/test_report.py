"""What the report holds. Its figure is looked into, and is not rendered."""

import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from s2swtv import InputError, process
from s2swtv.dsp.axes import Axis
from s2swtv.io.arrays import ArraySource, Dimension
from s2swtv.method.block import Leak
from s2swtv.qc import report
from s2swtv.qc.gathers import Gathers
from s2swtv.qc.maps import Maps
from s2swtv.qc.numbering import chosen_slices
from s2swtv.qc.plots import Scale
from s2swtv.survey.mosaic import Finished
from stand_in import white

TIME = Axis(1000, 4, "ms")
LINES = Dimension("Inline", Axis(1203, 2, "")), Dimension("Crossline", Axis(40, 1, ""))
OFFSET = Dimension("Offset", Axis(100, 50, "m"))
SIZES = 1 - 0.3 * np.arange(6)  # of the events at each offset
SIGNAL = np.broadcast_to(SIZES[:, None] * np.sin(np.arange(200) / 2), (3, 5, 6, 200))
NOISE = 0.5 * white(*SIGNAL.shape)
SOURCE = ArraySource(SIGNAL + NOISE, [*LINES, OFFSET, Dimension("Time", TIME)])


@pytest.fixture
def figure(monkeypatch):
    """What the report draws on."""
    figure = Figure()
    monkeypatch.setattr(report, "figure_in", contextmanager(lambda *_: iter([figure])))
    return figure


def panels_of(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def halved(section):
    return Finished(section / 2, section / 2, np.zeros(section.shape, bool), None, np.zeros(len(section), bool), None, 2)


@pytest.mark.parametrize(("most", "stride"), [(1200, 1), (16, 2)])
def test_the_cuts_are_a_crossline_and_a_time_slice(figure, monkeypatch, most, stride):
    monkeypatch.setattr(report, "MOST_DRAWN", most)
    drawn = report.Report(Path("qc.png"), ArraySource(cube := white(20, 24, 32), [*LINES, Dimension("Time", TIME)]), [])
    for section in cube:
        drawn.add(halved(section), TIME)
    drawn.save([])
    crossline, time_slice = (panels_of(figure)[f"{place}: Input"] for place in ("Crossline 52", "Time 1064 ms"))
    assert np.array_equal(crossline.images[0].get_array().T, cube[::stride, 12, ::stride])
    assert np.array_equal(time_slice.images[0].get_array().T, cube[::stride, ::stride, 16])
    assert crossline.get_xlim() == (1203 - stride, 1243 - stride)


@pytest.mark.parametrize("across", [LINES[1], OFFSET], ids=["section", "gather"])
def test_a_longer_record_takes_no_more_memory(figure, monkeypatch, across):
    monkeypatch.setattr(report, "MOST_DRAWN", 100)

    def peak(samples):
        record = white(240, samples) * np.geomspace(1000, 1, samples, dtype="f4")  # which gets an AGC
        source, finished = ArraySource(record, [across, Dimension("Time", TIME)]), halved(record)
        tracemalloc.start()
        try:
            drawn = report.Report(Path("qc.png"), source, [])
            drawn.add(finished, TIME)
            drawn.save([])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(4096)
    assert peak(5 * 4096) - short < 240 * 4 * 4096  # a byte for each further sample


def test_a_record_that_is_thinned_for_its_picture_keeps_its_whole_spectrum(figure, monkeypatch):
    monkeypatch.setattr(report, "MOST_DRAWN", 100)
    record = 0.1 * white(300, 5000)
    record[250:, 4000:] += np.sin(2 * np.pi * 0.4 * np.arange(1000))
    drawn = report.Report(Path("qc.png"), ArraySource(record, [LINES[1], Dimension("Time", TIME)]), [])
    drawn.add(halved(record), TIME)
    drawn.save([])
    panels = panels_of(figure)
    frequencies, decibels = panels["Amplitude spectra"].lines[0].get_data()
    assert frequencies[decibels.argmax()] == pytest.approx(100, abs=0.5)
    assert np.array_equal(panels["Input"].images[0].get_array().T, record[::3, ::50])


def test_the_report_speaks_in_the_surveys_numbers(figure):
    drawn = report.Report(Path("qc.png"), SOURCE, ["addback=0.1"], chosen_slices(SOURCE, "1207:41"))
    for clean, removed in zip(SIGNAL.reshape(-1, 6, 200), NOISE.reshape(-1, 6, 200), strict=True):
        drawn.add(Finished(clean, removed, clean > 9, None, np.arange(6) == 2, None, 4), TIME)
    drawn.save(["some advice"])
    panels = panels_of(figure)
    gather, removed = panels["Inline 1207, Crossline 41: Input"], figure.subfigs[-1].axes[0]
    assert np.allclose(gather.images[0].get_array().T, (SIGNAL + NOISE)[2, 1], atol=1e-6)
    assert (gather.get_xlabel(), gather.get_xlim(), gather.get_ylim()) == ("Offset (m)", (75, 375), (1798, 998))
    assert (removed.get_xlabel(), removed.get_ylabel(), removed.get_ylim()) == ("Crossline", "Inline", (1208, 1202))
    assert {"Inline 1205: RMS amplitude", "Stack: Input", "Leakage: none found", "Inline 1205, Offset 250 m: Input"} <= {*panels}
    texts = {text.get_text().strip() for text in figure.subfigs[0].texts}
    assert {
        "addback=0.1",
        "some advice",
        "4-D for 15 slices",
        "15",
        "3 by 5 by 6 by 200 (Inline, Crossline, Offset, samples)",
    } <= texts


@pytest.mark.parametrize("place", [0, 1, 2])
def test_amplitudes_are_measured_whichever_axis_is_the_offset(place):
    signal, noise = (np.moveaxis(each, 2, place) for each in (SIGNAL, NOISE))
    gathers = Gathers.of(ArraySource(signal, [*LINES[:place], OFFSET, *LINES[place:], Dimension()]))
    for index, position in enumerate(np.ndindex(signal.shape[:2])):
        gathers.add(index, (signal + noise)[position], noise[position])
    offsets, sizes, shares = gathers.curves()
    assert np.array_equal(offsets, 100 + 50 * np.arange(6)) and np.allclose(
        sizes[1:], [abs(SIZES) / 2**0.5, [0.5] * 6], atol=0.04
    )
    assert np.allclose(shares * SIZES.mean(), SIZES, atol=0.06)


def test_python_draws_the_slices_that_are_asked_for(method, figure):
    data = white(3, 6, 40)
    process(data, dt=0.002, dims=2).report("qc.png", slices=[2])
    panels = panels_of(figure)
    assert np.array_equal(panels["Slice 2: Input"].images[0].get_array().T, data[1]) and "Slice 1: Input" not in panels
    assert panels["Amplitude spectra"].get_xlim() == (0, 250)


def test_a_large_map_is_binned_and_shows_where_a_leak_is():
    maps, norms = Maps((2000, 4, 8), None), np.sqrt([[8] * 4, [2] * 4])
    for index in range(1000, 1004):
        maps.add(index, norms, Leak(0.25, index, (2, 3), (0, 1), False))
    assert maps.energy.shape == (3, 500, 4) and np.allclose(maps.energy[:, 250], [[32] * 4, [8] * 4, [0, 0, 4, 4]])


def test_uneven_numbers_are_written_truly():
    axis = Figure().subplots().xaxis
    assert Scale("Shot", np.array([17, 18, 40.0])).mark(axis) == (0, 1) and axis.get_major_formatter()(2) == "40"
    assert Scale("Crossline", np.array([np.nan, 12, 14, np.nan, 18])).mark(axis) == (10, 2)


@pytest.mark.parametrize("text", ["1204:40", "1203", "1203:40:1"])
def test_a_slice_that_the_data_lack_is_refused(text):
    with pytest.raises(InputError, match="whose inline:crossline runs from 1203:40 to 1207:44"):
        chosen_slices(SOURCE, f"1203:40,{text}")


def test_the_fk_panels_mark_velocities_and_the_sections_are_not_smoothed(figure):
    source = ArraySource(record := white(40, 200), [Dimension("Offset", Axis(0, 25, "m")), Dimension("Time", TIME)])
    drawn = report.Report(Path("qc.png"), source, [])
    drawn.add(halved(record), TIME)
    drawn.save([])
    panels = panels_of(figure)
    marks = {text.get_text(): text.get_position() for text in panels["f-k of the input"].texts}
    assert marks["2000"] == pytest.approx((0.5, 40)) and marks["10000"] == pytest.approx((0.3125, 125))
    assert panels["Removed"].images[0].get_interpolation() == "nearest" and "Coherence of the output" in panels
