"""Data sets with four and five axes: their blocks, and what passes through blocks of any kind."""

import math
import os
import shutil
import tempfile
import tracemalloc
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import clean_cube, gain, with_noise
from s2swtv import DataWarning, InputError, denoise
from s2swtv.dsp.axes import Axis
from s2swtv.io.arrays import ArraySource, Dimension
from s2swtv.io.sources import Companion
from s2swtv.method.block import Leak
from s2swtv.runtime.parameters import Controls, resolve
from s2swtv.runtime.process import Limit
from s2swtv.runtime.progress import Progress
from s2swtv.survey import memory, plan, run
from s2swtv.survey.scope import Scope
from s2swtv.survey.slices import slices_of
from stand_in import piped, surveyed, white

DATA = with_noise(np.zeros((2, 14, 12, 80)))
CUBE = with_noise(np.zeros((70, 4, 8)))


@pytest.fixture
def small_blocks(monkeypatch):
    """DATA is cut in two along each of its three long axes, and waits on disk."""
    monkeypatch.setattr(plan, "MOST_SAMPLES", 1)
    monkeypatch.setattr(run, "GRID_IN_MEMORY", 1)
    os.mkdir("spool")
    monkeypatch.setenv("DATAPATH", "spool/")


def stacked(finished, field):
    return np.array([getattr(each, field) for each in finished])


def with_its_size_as_error(block, result):
    return result._replace(error=abs(result.clean) if block.wants_error else None)


@pytest.mark.parametrize(
    ("shape", "whole"),
    [
        ((100, 100, 40, 250), [2]),
        ((40, 40, 60, 1000), [2]),
        ((4, 400, 400, 1000), [0]),
        ((60, 60, 8, 8, 500), [2, 3]),
        ((20,) * 4 + (500,), []),
    ],
)
def test_large_surveys_get_bounded_blocks_with_short_axes_whole_at_a_modest_cost(shape, whole):
    shapes = np.array([tile.shape for tile in plan.tiling_of(tuple(map(range, shape[:-2])), shape[-2:])])
    assert shapes.prod(1).max() <= plan.MOST_SAMPLES and all((shapes[:, axis] == shape[axis]).all() for axis in whole)
    assert shapes.prod(1).sum() < 1.8 * math.prod(shape)


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_overlapping_blocks_give_each_slice_once_in_order_with_its_error(kind, small_blocks, method):
    method.change = with_its_size_as_error
    blocks, data = method.blocks, DATA.astype(kind) / 3
    axes = Axis(1, 1, ""), Axis(100, 2, ""), Axis(0, 25, "m"), Axis(0.5, 0.25, "s")
    finished, choices = surveyed(method, data, dims=5, axes=axes, wants_error=True)
    assert [block.values.shape for block in blocks] == [(2, 9, 8, 52)] * 8 and choices == ["4-D for slices 1-28"]
    assert [axis.origin for axis in blocks[-1].axes] == [1, 110, 100, 7.5] and {each.dims for each in finished} == {4}
    half = data.reshape(-1, 12, 80) / 2
    assert np.array_equal(stacked(finished, "clean"), half) and np.array_equal(stacked(finished, "error"), abs(half))
    assert finished[0].clean.dtype == kind and not os.listdir("spool")


def test_blocks_fade_into_each_other(small_blocks, method):
    method.change = lambda block, result: result._replace(clean=0 * result.clean + (block.first > 0))
    along = stacked(surveyed(method, DATA, dims=4)[0], "clean")[:14, 5, 40]
    assert not along[:5].any() and (np.diff(along[4:10]) > 0.03).all() and (along[9:] == 1).all()


@pytest.mark.parametrize(("dims", "shapes"), [(2, [()] * 12), (3, [(3,)] * 4), (4, [(2, 3)] * 2), (5, [(2, 2, 3)])])
def test_dims_takes_the_first_axes_and_the_rest_count_separate_data_sets(dims, shapes, method):
    blocks, data = method.blocks, CUBE[:12].reshape(2, 1, 2, 3, 4, 8)
    assert np.array_equal(denoise(data, dims=dims), data / 2) and [block.values.shape[:-2] for block in blocks] == shapes


def test_slices_of_different_shapes_keep_them(small_blocks, method):
    ragged = [section[: 3 + number % 10, : 80 - 7 * (number % 9)] for number, section in enumerate(DATA.reshape(-1, 12, 80))]
    for dims in (4, "auto"):
        finished, _ = surveyed(method, ragged, shape=DATA.shape, dims=dims)
        assert all(np.array_equal(each.clean, section / 2) for each, section in zip(finished, ragged, strict=True))


def test_leaks_and_replaced_traces_get_their_places_in_the_data_set(small_blocks, method):
    def marked(block, result):
        is_marked = block.values == 99
        places = np.argwhere(is_marked.reshape(-1, *block.values.shape[-2:])).tolist()
        leaks = [Leak(0.5, block.first + line, (trace, trace), (block.axes[-1].at(at),) * 2, False) for line, trace, at in places]
        return result._replace(leaks=tuple(leaks), replaced=is_marked.any(-1))

    method.change = marked
    blocks, data = method.blocks, DATA.copy()
    data[1, 11, 10, 70] = 99
    for made in (8, 0):
        blocks.clear()
        with pytest.warns(DataWarning, match="See slice 26, traces 11-11, samples 71-71"):
            finished, _ = surveyed(method, data, dims=4, checkpoint="state")
        assert np.argwhere(stacked(finished, "replaced")).tolist() == [[25, 10]] and len(blocks) == made
        assert [each.leak.slice for each in finished if each.leak] == [25]


def test_dead_slices_are_part_of_the_block_but_the_outline_is_not_filled(method):
    method.change = lambda block, result: result._replace(clean=np.ones_like(result.clean))
    data = CUBE[:12].reshape(3, 4, 4, 8).copy()
    data[0, 0], data[1, 0], data[2, 3], data[1, 2], data[0, 2, 1:] = 0, np.nan, -999.25, -999.25, 0
    with pytest.warns(DataWarning, match="NaN or Inf") as said:
        clean = denoise(data, dims=4, fill=True).reshape(12, -1)
    assert (clean[:11] == 1).all() and (clean[11] == -999.25).all() and len(said) == 1


def test_a_block_without_data_passes_through_with_no_error(small_blocks, method):
    method.change = with_its_size_as_error
    blocks, data = method.blocks, DATA * (np.arange(14) < 5)[:, None, None]
    finished, _ = surveyed(method, data, dims=4, wants_error=True)
    assert len(blocks) == 4 and np.array_equal(stacked(finished, "error").reshape(data.shape), abs(data) / 2)


@pytest.mark.parametrize(("data", "dims"), [(CUBE[:3], 2), (CUBE, 3), (CUBE[:6].reshape(2, 3, 4, 8), 4)])
def test_errors_and_records_of_noise_pass_through_blocks_and_checkpoints(data, dims, method):
    method.change = with_its_size_as_error
    blocks, sections = method.blocks, data.reshape(-1, 4, 8)
    own, options = [section[:, :5] for section in sections], {"dims": dims, "checkpoint": "state"}
    assert surveyed(method, data, own, **options)[0][0].error is None
    assert all(np.array_equal(block.noise_only, block.values[..., :5]) for block in blocks)
    for _ in range(2):  # each is made once more for its error, and then no more
        finished, _ = surveyed(method, data, own, wants_error=True, **options)
        assert np.array_equal(stacked(finished, "error"), abs(sections) / 2)
        assert len(blocks) == 2 * len({block.first for block in blocks})
    with pytest.raises(InputError, match="another record of noise"):
        surveyed(method, data, **options)
    surveyed(method, data, [own[0]] * len(own), dims=dims)
    assert np.array_equal(blocks[-1].noise_only, own[0])
    surveyed(method, data, [None, *(section[: 3 + number % 2] for number, section in enumerate(sections[1:]))], dims=dims)
    assert blocks[-1].noise_only.shape[-2:] in ((3, 8), (4, 8))


def test_a_resumed_run_makes_only_the_missing_block_and_says_which(small_blocks, method, capsys):
    blocks = method.blocks
    whole = denoise(DATA, dims=4, checkpoint="state")
    Path("state/000/000000005-0+2x5+9x0+8x28+52.npz").unlink()
    assert np.array_equal(denoise(DATA, dims=4, checkpoint="state", verb=True), whole) and len(blocks) == 9
    assert "block 6 of 8 of slices 1-28 in 4-D: 0 steps" in capsys.readouterr().err
    with pytest.raises(InputError, match="block from slice 1 was made from other data"):
        denoise(-DATA, dims=4, checkpoint="state")


def test_too_little_disk_or_memory_is_refused_before_any_work(small_blocks, method, monkeypatch):
    blocks = method.blocks
    monkeypatch.setattr(memory, "memory_limits", lambda: [Limit("the machine", 3 * 10**8, 0, True)])
    with pytest.raises(InputError, match=r"^blocks of 2 by 9 by 8 by 52 samples need about 0.40 GB .* try dims=3"):
        denoise(DATA, dims=4)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match=r"temporary files, but spool has .* set DATAPATH"):
        surveyed(method, DATA)
    assert not blocks and surveyed(method, DATA, dims=3)


def test_the_method_cleans_four_axes_and_its_weights_serve_three():
    clean = np.stack([clean_cube((6, 16, 32)) * size for size in (1, 0.8)])
    noisy = with_noise(clean)
    assert gain(denoise(noisy, preset="fast", dims=4, save="w.npz"), noisy, clean) > 6
    assert gain(denoise(noisy[0], preset="fast", load="w.npz"), noisy[0], clean[0]) > 6


@pytest.mark.parametrize(("null", "fill"), [(0, True), (-999.25, False)])
def test_a_block_that_is_cut_in_time_has_the_mutes_of_the_whole_traces(null, fill, small_blocks, method):
    """Some traces are muted throughout the first block, and the mutes of others reach a sample or two into the second."""
    is_muted = np.broadcast_to(np.arange(80) < np.r_[[0] * 4, 29, 29, 30, 10, 10, 60, 60, 60][:, None], DATA.shape)
    output = denoise(np.where(is_muted, np.float32(null), DATA), dims=5, fill=fill)
    assert len({block.axes[-1].origin for block in method.blocks}) == 2
    assert np.array_equal(output, np.where(is_muted, np.float32(null), DATA / 2))


def test_an_array_is_never_copied_to_disk(small_blocks, method, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    assert np.array_equal(denoise(DATA, dims=4, mask=DATA < 9, dt=1, tmax=79), DATA / 2)


def test_the_check_of_the_disk_counts_whole_traces_and_the_mask(small_blocks, method, monkeypatch):
    files, needs, make = [], [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **where: files.append(make(**where)) or files[-1])
    monkeypatch.setattr(run, "check_room", needs.append)
    data, (settings, job) = white(3, 4, 8, 2000), resolve({"dims": 4})
    mask = Companion("mask", lambda: ArraySource(data > 0, []))
    array = ArraySource(data, [Dimension("", Axis(0, 1, "s"))])
    scope = Scope(SimpleNamespace(header=array.header, slices=array.slices), settings, Controls(tmin=900, tmax=950), mask, None)
    with ExitStack() as cleanup:
        survey = run.Run(scope, settings, job, Progress("test", 1, 1, False, False), cleanup, wants_error=True, method=method)
        cleans = [finished.clean for finished, _ in survey.denoise(slices_of(scope, settings))]
        used = sum(os.fstat(file.fileno()).st_size for file in files)
    assert needs == [pytest.approx(used, rel=0.01)]
    assert np.array_equal(cleans, denoise(data, dims=4, dt=1, tmin=900, tmax=950, mask=data > 0).reshape(12, 8, -1))


@pytest.mark.parametrize(("dims", "outer"), [(2, ()), (3, ()), (4, (5, 4))])
def test_memory_stays_level_over_any_number_of_slices_from_a_pipe(dims, outer, method):
    def peak(count):
        shape, method.blocks = (count // math.prod(outer), *outer, 16, 128), deque(maxlen=0)
        tracemalloc.start()
        with piped(method, (white(16, 128) for _ in range(count)), shape, dims=dims) as (_, finished):
            assert sum(1 for _ in finished) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(800)  # which also loads modules and weights, and fills the interpreter's caches
    assert peak(800) - peak(200) < 0.1 * 600 * 16 * 128 * 4
