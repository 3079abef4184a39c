"""preview=y: the part that it takes, and what it says."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from helpers import clean_cube, packed, run, with_noise, write_rsf
from s2swtv import DataWarning
from s2swtv.dsp.axes import Axis
from s2swtv.io.arrays import ArraySource, Dimension
from s2swtv.io.companions import Companion
from s2swtv.qc import preview, report
from s2swtv.runtime.parameters import Controls, Settings
from s2swtv.survey.plan import times_denoised
from s2swtv.survey.scope import Scope
from s2swtv.survey.slices import slices_of
from stand_in import white

LONG = white(100, 16, 32)


def scope_of(data, mask=None, **controls):
    source = ArraySource(data, [Dimension("Time", Axis(1, 0.004, "s"))])
    return Scope(
        source, Settings(), Controls(**controls), mask is not None and Companion("mask", lambda: ArraySource(mask, [])), None
    )


def part_of(data, chosen=None, **controls):
    scope = scope_of(data, **controls)
    return preview.Excerpt(scope, slices_of(scope, Settings()), chosen)


def samples_of(part):
    return np.reshape([*part.slices()], part.header.shape)


def test_a_preview_draws_a_part_projects_the_time_and_writes_nothing_else():
    others = "noise=n.rsf", "save=w.npz", "checkpoint=state", "log=log", "stats=s.json", "error=e.rsf", "addback=0.1"
    words = "preset=fast", "niter=2", "dims=3", "preview=y", "qc=qc.png", "qcslices=51"
    done = run("s2swtv", *words, *others, stdin=write_rsf("in.rsf", with_noise(clean_cube(LONG.shape))))
    assert re.fullmatch(r"sfs2swtv: preview of slices 43-58, 16% of the data, in 3-D: .* about \d+:\d\d here\n", done.err)
    assert (done.code, done.out) == (0, b"") and imread("qc.png").std() > 0.1
    assert {path.name for path in Path().iterdir()} - {"home"} == {"in.rsf", "in.rsf@", "qc.png"}


def test_a_preview_needs_a_report_and_data():
    run("s2swtv", "preview=y", stdin=packed(LONG[:2])).assert_refused("needs qc=")
    run("s2swtv", "preview=y", "qc=qc.png", stdin=write_rsf("in.rsf", 0 * LONG[:8])).assert_refused("found no data")


@pytest.mark.parametrize("empty", [0, np.nan, np.inf, -999.25])
@pytest.mark.parametrize("live", [np.s_[:16], np.s_[10:26], np.s_[50:66], np.s_[84:]], ids=str)
def test_a_preview_finds_the_live_slices(empty, live):
    cube = np.full_like(LONG, empty)
    cube[live], cube[40, 3] = LONG[live], LONG[40, 3]
    assert np.array_equal(samples_of(part_of(cube)), LONG[live])


@pytest.mark.parametrize("empty", [0, np.nan, np.inf, -999.25])
def test_a_preview_finds_the_live_traces_and_times_in_a_later_cube(empty, monkeypatch):
    monkeypatch.setattr(preview, "SAMPLES", 16 * 48 * 20)
    cubes = np.full((2, 16, 200, 100), empty, "f4")
    cubes[1, 1:, 140:188, 70:91] = white(15, 48, 21)
    part = part_of(cubes)
    assert np.array_equal(samples_of(part), cubes[1, :, 140:188, 70:90], equal_nan=True)
    assert part.part.slices[0] == 16 and part.given[0].start == pytest.approx(1.28)


def test_a_preview_takes_a_box_on_every_axis():
    stacks, gathers = white(3, 40, 4, 8), white(20, 30, 4, 8)
    assert np.array_equal(samples_of(part_of(stacks)), stacks[:, 12:28])
    assert np.array_equal(samples_of(part := part_of(gathers, 10 * 30 + 29)), gathers[6:14, 22:])
    assert part.slice_numbers(9) == {"axis 4": 8, "slice": 24}


def test_a_preview_looks_where_noise_is_removed_and_counts_from_the_data_sets_start(method, monkeypatch):
    monkeypatch.setattr(preview, "SAMPLES", 16 * 48 * 40)
    monkeypatch.setattr(report.Report, "save", lambda self, advice: said.extend(advice))
    data, mask, said, method.leak = white(40, 100, 200), np.zeros((40, 100, 200)), [], ((2, 7), (10, 20))
    mask[20:36, 50:98], data[21, 60, 130] = 1, np.nan
    with pytest.warns(DataWarning) as warned:
        preview.preview(scope_of(data, mask, tmin=1.476, tmax=1.644), Settings(dims="2"), Path("qc.png"), [], [])
    lines = [str(each.message) for each in warned]
    assert len(lines) == 2 and "sample 131 of trace 61 in slice 22" in lines[0] and said[-1] == lines[1]
    assert re.search(r"from slices 21-36 looks .* See slice (2\d|3[0-6]), traces 53-58, 1\.52 to 1\.56 s", lines[1])


@pytest.mark.parametrize(
    ("shape", "times"),
    [((900, 4000), 1), ((56, 500, 500), 1), ((120, 50, 60), 136 / 120), ((100, 60, 10, 64), 1), ((2, 404, 60, 300), 408 / 404)],
)
def test_the_projection_counts_twice_only_what_blocks_share(shape, times):
    assert times_denoised(shape) == pytest.approx(times)
