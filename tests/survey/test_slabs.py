"""Surveys in slabs: seams, streaming, resuming, workers, weights and reports."""

import itertools
import json
import re
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import clean_cube, clean_section, packed, read_segy, rms, run, with_noise, write_segy
from s2swtv import DataWarning, InputError, denoise
from s2swtv.method.block import Leak
from s2swtv.method.weights import read_weights
from s2swtv.runtime.recipes import RECIPES
from s2swtv.survey import plan
from stand_in import FILLED, StandIn, piped, surveyed, white

BRIEF = {"preset": "fast", "niter": 2, "niter2": 1, "dims": 3}
WORDS = [f"{key}={value}" for key, value in BRIEF.items()]
CLEAN = clean_cube((100, 16, 32))
LONG = with_noise(CLEAN)
SHORT = LONG[:8]


@pytest.fixture(scope="module")
def serial_state(tmp_path_factory):
    return tmp_path_factory.mktemp("serial")


@pytest.fixture(scope="module")
def serial(serial_state):
    return denoise(LONG, **BRIEF, checkpoint=serial_state)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 130), st.integers(0, 7)), min_size=1, max_size=3),
    st.integers(2, 200),
    st.booleans(),
)
def test_any_run_of_live_and_dead_lines_comes_out_once_and_in_order(runs, per_cube, fill):
    live = np.array([is_live for alive, dead in runs for is_live in [True] * alive + [False] * dead] or [False])
    live = np.resize(live, (-(-len(live) // per_cube), per_cube))
    data, method = ((np.eye(4) + 1 + np.arange(live.size)[:, None, None]) * live.reshape(-1, 1, 1)).astype("f4"), StandIn()
    finished, _ = surveyed(method, data.reshape(*live.shape, 4, 4), dims=3, fill=fill, null="none")
    for block in method.blocks:
        count = block.values.size // 16
        assert count <= plan.THICKEST_LAST and block.first // per_cube == (block.first + count - 1) // per_cube
    for each, section in zip(finished, data, strict=True):
        assert np.array_equal(each.clean, section / 2) or (fill and not section.any() and (each.clean == FILLED).all())


def test_slabs_leave_no_seam(serial, monkeypatch):
    monkeypatch.setattr(plan, "THICKEST", 100)
    whole, shared = denoise(LONG, **BRIEF), np.r_[40:48, 66:74]
    border, others = (rms((serial - CLEAN)[part]) / rms((whole - CLEAN)[part]) for part in (shared, np.r_[:40, 48:66, 74:100]))
    assert 20 * np.log10(border / others) < 0.2


def test_parts_leave_no_seam_and_threads_change_nothing_in_them(monkeypatch):
    clean = clean_cube((8, 68, 104))
    noisy, brief = with_noise(clean), BRIEF | {"niter": 0, "niter2": 0}
    whole = denoise(noisy, **brief) - clean
    monkeypatch.setitem(RECIPES["fast"], 3, replace(RECIPES["fast"][3], part=(40, 64)))
    error = denoise(noisy, **brief) - clean
    assert all(rms(error[part]) < 1.05 * rms(whole[part]) for part in (np.s_[:, 28:40], np.s_[..., 40:64]))
    assert rms(denoise(noisy, **brief, threads=2) - clean - error) < 0.01


@pytest.mark.parametrize("dims", [3, "auto"])
def test_only_a_slab_and_a_tail_are_read_ahead(dims, method):
    taken = []
    with piped(method, (taken.append(0) or section for section in LONG), LONG.shape, dims=dims) as (_, finished):
        first = next(finished)
    assert len(taken) == plan.THICKEST + plan.SHORTEST_TAIL and np.array_equal(first.clean, LONG[0] / 2)


def test_workers_give_the_serial_bytes_from_a_pipe(serial):
    assert np.array_equal(run("s2swtv", *WORDS, "workers=2", "threads=1", stdin=packed(LONG)).data, serial)


def test_a_resumed_run_makes_only_the_missing_slab_and_gives_the_serial_bytes(serial, serial_state, capsys):
    shutil.copytree(serial_state, "state")
    assert json.loads(Path("state/state.json").read_text())["version"] == 7
    Path("state/000/000000040-34.npz").unlink()
    assert np.array_equal(denoise(LONG, **BRIEF, checkpoint="state", verb=True), serial)
    assert re.findall(r"slices (\S+) of 100 in 3-D: \d+ steps", capsys.readouterr().err) == ["41-66"]
    with pytest.raises(InputError, match="slab from slice 1 was made from other data"):
        denoise(2 * LONG, **BRIEF, checkpoint="state")


def test_saved_weights_stand_in_for_the_first_slab(capsys):
    first = denoise(SHORT, **BRIEF, save="w.npz")
    assert read_weights(Path("w.npz")).size == "cube"
    again = denoise(SHORT, preset="fast", load="w.npz", dims=3, verb=True)
    assert "in 3-D: 0 steps" in capsys.readouterr().err and rms(again - first) < 0.01
    with pytest.raises(InputError, match="holds the cube network"):
        denoise(SHORT, load="w.npz", dims=2)


def test_a_slices_weights_keep_a_run_in_two_dimensions():
    cube = with_noise(clean_cube((6, 32, 48), 3))
    denoise(cube[0], **BRIEF, save="w.npz")
    assert np.array_equal(*(denoise(cube, preset="fast", load="w.npz", niter2=0, dims=dims) for dims in ("auto", 2)))


def test_a_ragged_seg_y_cube_gives_what_its_grid_gives():
    inline, crossline = np.nonzero(np.add.outer(np.arange(8), np.arange(16)) > 2)
    write_segy("in.sgy", SHORT[inline, crossline], {189: inline + 100, 193: crossline + 300})
    done, grid = run("s2swtv", *WORDS, "segyin=in.sgy", "segyout=out.sgy", "verb=y"), np.zeros_like(SHORT)
    grid[inline, crossline] = SHORT[inline, crossline]
    assert "3-D for slices 1-8" in done.err and np.array_equal(read_segy("out.sgy"), denoise(grid, **BRIEF)[inline, crossline])


def test_a_run_that_is_abandoned_leaves_no_thread_behind(method):
    before = threading.active_count()
    with piped(method, LONG, LONG.shape, **BRIEF) as (_, finished):
        next(itertools.islice(finished, 41, None))
        assert threading.active_count() == before + 1
    assert threading.active_count() == before


def test_a_short_part_uses_loaded_weights_for_slabs_and_a_lone_slice_says_that_it_cannot(capsys):
    cube = with_noise(clean_cube((8, 32, 48), 3))
    denoise(cube, **BRIEF, save="w.npz")
    for count in (2, 5):
        part = denoise(cube[:count], preset="fast", load="w.npz", verb=True)
        assert f"3-D for slices 1-{count}" in capsys.readouterr().err
        assert np.array_equal(part, denoise(cube[:count], preset="fast", load="w.npz", dims=3))
    unrelated = with_noise(np.stack([clean_section((32, 48), seed) for seed in (1, 2)]))
    for lone in (cube[0], unrelated):
        with pytest.warns(DataWarning, match="load=w.npz holds 3-D weights, which go unused on slice 1 ") as said:
            denoise(lone, preset="fast", load="w.npz")
        assert len(said) == 1


def test_a_leak_at_a_slabs_end_counts_only_where_no_other_slab_follows(method):
    def leaking_at_both_ends(block, result):
        ends = block.first, block.first + len(block.values) - 1
        return result._replace(leaks=tuple(Leak(0.5, end, (0, 3), (0, 1), False) for end in ends))

    method.change = leaking_at_both_ends
    with pytest.warns(DataWarning, match="what was removed"):
        finished, _ = surveyed(method, white(90, 8, 16), dims=3)
    assert len(method.blocks) > 1 and [number for number, each in enumerate(finished) if each.leak] == [0, 89]
