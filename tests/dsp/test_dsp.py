"""Tapers, frames, windows and tiles, with one to four axes."""

import hypothesis
import numpy as np
import pytest
import torch
from hypothesis import strategies as st

from pretended_gpu import GPU, pretended_gpu
from s2swtv.dsp import filters, spectra
from s2swtv.dsp.filters import box_mean, box_sums, outer, reflected, rise, running_median, sine_bell
from s2swtv.dsp.frames import Windows, framed, padded
from s2swtv.dsp.lines import with_lines
from s2swtv.dsp.spectra import (
    across_traces,
    around,
    filter_locally,
    frame_sums,
    from_short_time_spectra,
    in_frames,
    short_time_spectra,
)
from s2swtv.dsp.tiling import Tiling, fade_in

SHAPES = [(37,), (21, 37), (9, 21, 37), (5, 9, 21, 37)]


def white(shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("shape", SHAPES)
def test_frames_with_gains_of_one_add_up_to_the_data(shape):
    data, side = white(shape), (4, 4, 8, 16)[-len(shape) :]
    assert torch.allclose(in_frames(torch.ones_like, side, data), data, atol=1e-5)
    assert frame_sums(data.square(), side).sum().item() == pytest.approx(float(data.square().sum()), rel=1e-4)
    assert torch.allclose(from_short_time_spectra(short_time_spectra(data, 16), shape[-1]), data, atol=1e-5)


@pytest.mark.parametrize("shape", [*SHAPES, (3,), (8, 32)])
def test_frame_sums_are_those_of_each_tapered_frame(shape):
    values, side = white(shape), (4, 2, 8, 16)[-len(shape) :]
    frames = framed(padded(values, side), side) * outer(sine_bell(size, "cpu") for size in side).square()
    assert torch.allclose(frame_sums(values, side), frames.flatten(len(shape)).sum(-1), atol=1e-4)


@pytest.mark.parametrize("batch", [1, 1 << 14, 1 << 18, 1 << 24])
@pytest.mark.parametrize(("shape", "side"), [((19, 37, 70), (16, 16, 16)), ((2, 5, 450), (2, 16, 32)), ((9, 3, 2), (6, 24, 32))])
def test_a_slab_is_filtered_as_by_the_fft_of_each_frame_in_batches_of_any_size(monkeypatch, batch, shape, side):
    monkeypatch.setattr(spectra, "batch_samples", lambda device: batch)
    data, pilot, level = white((3, *shape))
    colour = white((*side[:2], side[2] // 2 + 1)).square()
    colour = colour + colour.flip(0, 1).roll((1, 1), (0, 1))

    def gains(power, noise):
        return around(power, 3) / (around(power, 3) + noise + 1e-6)

    def by_fft(data, level, pilot=None):
        noise = colour * frame_sums(level.square(), side)[..., None, None, None]
        return in_frames(lambda power: gains(power, noise), side, data, pilot)

    assert torch.allclose(filter_locally(gains, side, data, level, colour), by_fft(data, level), atol=1e-5)
    margins = [(side[0],) * 2, (side[1],) * 2, (0, 0)]
    mirrored = by_fft(*(torch.tensor(np.pad(each, margins, "symmetric")) for each in (data, level, pilot)))
    expected = mirrored[side[0] : -side[0], side[1] : -side[1]]
    assert torch.allclose(filter_locally(gains, side, data, level, colour, pilot), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (5, 4)])
def test_the_mean_around_a_cell_wraps_in_wavenumber_and_not_in_frequency(shape):
    power = white((3, *shape))
    longer = torch.cat([power[:, -1:], power, power[:, :1]], 1)
    longer = torch.cat([longer[..., :1], longer, longer[..., -1:]], 2)
    assert torch.allclose(around(power), longer.unfold(1, 3, 1).unfold(2, 3, 1).mean((3, 4)), atol=1e-6)


@pytest.mark.parametrize("traces", [2, 13, 40])
def test_a_filter_across_traces_that_changes_nothing_returns_the_spectra(traces):
    cells = short_time_spectra(white((traces, 50)), 16)
    assert torch.allclose(across_traces(lambda waves: waves, cells, 16), cells, atol=1e-5)


@pytest.mark.parametrize("radius", [0, 1, 2, 5, 12, 40])
def test_the_box_mean_is_the_mean_of_the_box(radius):
    values = white((30, 3)).abs()
    expected = torch.stack([values[max(row - radius, 0) : row + radius + 1].mean(0) for row in range(30)])
    assert torch.allclose(box_mean(values, radius, 0), expected)


@pytest.mark.parametrize("shape", [(2, 4), (33, 70), (9, 70, 200)])
def test_local_filtering_with_gains_of_one_returns_the_data(shape):
    data = white(shape)
    side = (16, 16, 32)[-len(shape) :]
    filtered = filter_locally(lambda power, _: torch.ones_like(power), side, data, data, torch.ones(*side[:-1], 17))
    assert torch.allclose(filtered, data, atol=1e-5)


@pytest.mark.parametrize("size", [(1, 2), (3, 4), (6, 7), (8, 24)])
def test_box_sums_start_at_each_sample_and_stop_at_the_end(size):
    values = white((7, 11))
    expected = [[values[row : row + size[0], column : column + size[1]].sum() for column in range(11)] for row in range(7)]
    assert torch.allclose(box_sums(values, size), torch.tensor(expected), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_white_noise_reads_its_variance_in_windows_and_a_plane_is_spread_exactly(shape):
    windows = Windows(white(shape), (4, 4, 8, 16)[-len(shape) :], (1,) * len(shape))
    assert windows.powers(3 * white(shape)).mean() == pytest.approx(9, rel=0.1)
    assert torch.equal(windows.cut(white(shape), windows.some(10**6)), windows.cut(white(shape)).flatten(0, len(shape) - 1))
    ramp = torch.arange(37.0).expand(shape)
    assert torch.allclose(windows.spread(windows.mean(ramp)), ramp, atol=1e-3)


@st.composite
def tilings(draw, shape):
    overlaps = [draw(st.integers(0, 4)) for _ in shape]
    longest = [
        overlap + draw(st.integers(max(length * len(shape) // 8, 1), 12)) for length, overlap in zip(shape, overlaps, strict=True)
    ]
    return Tiling.of(shape, longest, overlaps, draw(st.booleans()))


@hypothesis.settings(max_examples=60, deadline=None, derandomize=True, database=None)
@hypothesis.given(st.lists(st.integers(1, 11), min_size=1, max_size=5).map(tuple), st.data())
def test_any_tiling_of_any_shape_blends_to_the_identity(shape, draws):
    data, tiles = white(shape), draws.draw(tilings(shape))
    assert torch.allclose(tiles.blend((tile.of(data) for tile in tiles), data), data, atol=1e-5)
    # A running mean gives each tile the same weight, in any order.
    order, mean = draws.draw(st.permutations(range(len(tiles)))), torch.full(shape, 1e3).numpy()
    for done, number in enumerate(order):
        share = tiles[number].share(tiles[each] for each in order[:done])
        fade_in(mean[tiles[number].place], torch.full(tiles[number].shape, number / len(tiles)).numpy(), share.numpy())
    blended = tiles.blend((torch.tensor(number / len(tiles)) for number in range(len(tiles))), data)
    assert torch.allclose(torch.from_numpy(mean), blended, atol=1e-4)


def test_a_rise_and_its_mirror_image_sum_to_one():
    assert torch.allclose(rise(12, "cpu") + rise(12, "cpu").flip(0), torch.ones(12))


@pytest.mark.parametrize("margin", [0, 1, 4])
def test_ends_are_mirrored_as_torch_does_it(margin):
    assert torch.equal(reflected(white((3, 5)), margin), torch.nn.functional.pad(white((3, 5)), (margin, margin), "reflect"))


def test_a_gpu_takes_running_medians_of_more_rows_than_it_can_pad():
    data = white((70_000, 4))
    with pretended_gpu():
        assert torch.equal(running_median(data.to(GPU), 1, 1).cpu(), running_median(data, 1, 1))


def test_lines_are_replaced_in_a_copy():
    block = torch.zeros(2, 3, 4, 5)
    assert with_lines(block, {4: torch.ones(4, 5)})[1, 1].all() and not block.any()


@pytest.mark.parametrize(("radius", "dim"), [(1, 0), (2, 0), (3, 1), (3, -1)])
def test_short_running_medians_are_those_that_sorting_gives(radius, dim, monkeypatch):
    values = torch.randn(70, 80, generator=torch.Generator().manual_seed(0))
    values[values > 1], values[:9, :9], values[30, 30] = torch.nan, torch.nan, torch.inf
    compared = filters.running_median(values, radius, dim)
    monkeypatch.setattr(filters, "SHORT_RADIUS", 0)
    assert torch.equal(compared.nan_to_num(99), filters.running_median(values, radius, dim).nan_to_num(99))


def test_the_quick_asinh_is_torchs():
    values = torch.tensor([0, 1e-3, -0.5, 3, -80, 1e6])
    assert torch.allclose(filters.asinh(values), values.asinh(), atol=1e-6)
