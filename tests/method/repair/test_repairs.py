"""Bursts, bad traces, spikes and corrupt samples go, and signal that is loud or unpredictable stays."""

import numpy as np
import pytest
import torch

from s2swtv.method.repair.bursts import attenuate_bursts
from s2swtv.method.repair.loud_signal import beside_source
from s2swtv.method.repair.outliers import BAD_FROM, judge_traces
from s2swtv.method.repair.spectrogram import analyse, synthesise
from s2swtv.method.repair.spikes import find_corrupt, find_spikes
from s2swtv.pretrain import synthetic

SHAPE = (64, 320)
X, T = np.arange(SHAPE[0])[:, None], np.arange(SHAPE[1])
LAYERS = synthetic.section(SHAPE, 3, "layers", peak=0.12).astype(float)
LIVE = torch.ones(SHAPE)


def tensor(array):
    return torch.tensor(array, dtype=torch.float32)


def noise(seed, centre=0.0, width=np.inf, shape=SHAPE):
    spectra = np.fft.rfft(np.random.default_rng(seed).normal(size=shape))
    band = np.fft.irfft(spectra * np.exp(-(((np.fft.rfftfreq(shape[1]) - centre) / width) ** 2)), shape[1])
    return band / band.std()


def ricker(time, frequency):
    phase = (np.pi * frequency * time) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def patch(trace, traces, time, samples):
    return np.exp(-(((X - trace) / traces) ** 2) - ((T - time) / samples) ** 2)


def shifted(data, shifts):
    return np.fft.irfft(np.fft.rfft(data) * np.exp(-2j * np.pi * np.fft.rfftfreq(data.shape[1]) * shifts))


def shot(source, slowness):
    distance = abs(X - source)
    waves = 0.3 * ricker(T - 15 - slowness * distance, 0.09) + ricker(T - 15 - 4 * slowness * distance, 0.035)
    return 1000 * waves / (0.3 + distance**2) + 0.1 * LAYERS


def without_bursts(data, live=LIVE):
    return attenuate_bursts(tensor(data), live).numpy()


def gain(output, noisy, clean):
    return 10 * np.log10(np.sum((noisy - clean) ** 2) / np.sum((output - clean) ** 2))


def from_neighbours(data):
    """A stand-in for the network: the mean of the two next traces."""
    padded = np.pad(data, ((1, 1), (0, 0)), "reflect")
    return tensor((padded[:-2] + padded[2:]) / 2)


SWELL = 8 * noise(1, 0.015, 0.015) * (patch(12, 2, 100, 90) + patch(20, 3, 220, 120) + patch(50, 1, 160, 200))
SIGNALS = {
    "layers": LAYERS,
    "split spread": shot(30.3, 1.5),
    "end-on and aliased": shot(-0.5, 6),
    "statics": shifted(LAYERS, 3 * noise(2)[:, :1]),
    "one static": shifted(LAYERS, 2.5 * (X == 30)),
    "gain and polarity": LAYERS * np.select([X == 10, X == 30, X == 31, X == 50], [-1, 6, 4, -10], 1),
    "bright spot": LAYERS * (1 + 8 * patch(30, 4, 150, 15)),
    "fault": shifted(LAYERS, 9 * (X > 30)),
    "diffraction": LAYERS + 10 * ricker(T - np.hypot(60, 5 * (X - 30)), 0.08) / (1 + abs(X - 30) / 4),
    "steep events": 0.3 * LAYERS + 8 * ricker(T - 160 - 25 * (X - 30), 0.03) + 8 * ricker(T - 160 + 14 * (X - 32), 0.06),
    "impulses": 0.1 * LAYERS + 5.0 * (np.rint(40 + 3 * X + 2 * noise(3)[:, :1]) == T),
}
each_signal = pytest.mark.parametrize("name", SIGNALS)
each_level = pytest.mark.parametrize("level", [0, 0.1])


@pytest.mark.parametrize("samples", [4, 63, 64, 97])
def test_short_time_spectra_give_the_traces_back(samples):
    data = tensor(LAYERS[:3, :samples])
    assert torch.allclose(synthesise(analyse(data), samples), data, atol=1e-5)


@pytest.mark.parametrize("decay", [1, 1e-3])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_swell_goes_and_the_signal_under_it_stays(unit, decay):
    scale, background = unit * np.geomspace(1, decay, SHAPE[1]), LAYERS + 0.05 * noise(0)
    output = without_bursts((background + SWELL) * scale) / scale
    assert gain(output, background + SWELL, background) > 15


def test_traces_away_from_a_burst_and_dead_samples_are_returned_exactly():
    live = (T > X) & (X != 21)
    data = ((LAYERS + 0.05 * noise(0) + SWELL) * live).astype(np.float32)
    output = without_bursts(data, tensor(live))
    assert gain(output, data, LAYERS * live) > 12
    assert np.array_equal(output[32:44], data[32:44]) and not output[~live].any()


def test_ringing_goes():
    background = LAYERS + 0.1 * noise(0)
    ringing = background + 3 * np.sin(1.9 * T) * np.isin(X, (9, 40))
    assert gain(without_bursts(ringing), ringing, background) > 15


def test_a_group_of_loud_channels_is_tamed():
    noisy = LAYERS + np.where(abs(X - 30) < 3, 10, 0.1) * noise(0)
    assert gain(without_bursts(noisy), noisy, LAYERS) > 12


def test_a_lone_swamped_trace_is_turned_down_and_then_found_bad():
    output = without_bursts(LAYERS + np.where(X == 30, 300, 0.1) * noise(0))
    assert output[30].std() < 8 and judge_traces(tensor(output), tensor(LAYERS), LIVE, 1)[1][30].all()


@each_level
@each_signal
def test_signal_is_no_burst_and_not_corrupt(name, level):
    data = tensor(SIGNALS[name] + level * noise(0))
    assert torch.equal(attenuate_bursts(data, LIVE), data) and not find_corrupt(data, LIVE).any()


@pytest.mark.parametrize(
    "steady",
    [
        noise(4),
        noise(5, 0.01, 0.02),
        noise(6, 0.2, 0.03) + np.roll(noise(6, 0.2, 0.03), 1, 0),
        noise(7) * np.exp(X / 15 - T / 200),
    ],
    ids=["white", "low", "shared", "drifting"],
)
def test_steady_noise_is_no_burst(steady):
    data = tensor(LAYERS + steady)
    assert torch.equal(attenuate_bursts(data, LIVE), data)


@pytest.mark.parametrize("shape", [(2, 4), (3, 5), (2, 200), (6, 64), (8, 64), (40, 4)])
@pytest.mark.parametrize("size", [0, 1])
def test_small_and_empty_slices_are_left_alone(shape, size):
    data, live = tensor(size * noise(0, shape=shape)), torch.ones(shape)
    trace_level, is_bad = judge_traces(data, 0 * data, live, 1)
    assert torch.equal(attenuate_bursts(data, live), data) and torch.equal(trace_level, live)
    assert not any(found.any() for found in (is_bad, find_corrupt(data, live), find_spikes(data, 0 * data, live)))
    assert beside_source(data, live).shape == (shape[0], 1)


@pytest.mark.parametrize("where", [np.s_[20, 100], np.s_[0, 0], np.s_[5, 40:90], np.s_[30:36], np.s_[:, -1]], ids=str)
def test_corrupt_samples_are_found(where):
    data, expected = tensor(SIGNALS["split spread"]), torch.zeros(SHAPE, dtype=torch.bool)
    data[where], expected[where] = 1e30, True
    assert torch.equal(find_corrupt(data, LIVE), expected)


def test_a_wild_sample_is_found_where_the_data_have_decayed():
    data = tensor(LAYERS * np.geomspace(1, 1e-4, SHAPE[1]))
    data[20, 300] = 0.5
    assert find_corrupt(data, LIVE).nonzero().tolist() == [[20, 300]]


@each_level
@each_signal
def test_unpredictable_signal_is_neither_replaced_nor_taken_for_noise(name, level):
    data = SIGNALS[name] + level * noise(0)
    is_judged = ~beside_source(tensor(data), LIVE)
    trace_level, is_bad = judge_traces(tensor(data), from_neighbours(data), LIVE, 1)
    assert not ((is_bad | find_spikes(tensor(data), from_neighbours(data), LIVE)) & is_judged).any()
    assert level == 0 or trace_level.masked_fill(~is_judged, 1).max() == 1


def test_only_the_traces_near_a_source_are_spared():
    spared = beside_source(tensor(SIGNALS["split spread"]), LIVE)[:, 0]
    assert spared[28:34].all() and not spared[:15].any() and not beside_source(tensor(LAYERS + SWELL), LIVE).any()


@pytest.mark.parametrize("added", [noise(8), noise(8, 0.12, 0.05)], ids=["white", "in band"])
def test_bad_traces_are_found(added):
    bad = np.isin(X, (0, 11, 40, 41))
    data = LAYERS + 0.1 * noise(0) + bad * added
    trace_level, is_bad = judge_traces(tensor(data), tensor(LAYERS), LIVE, 1)
    assert np.array_equal(is_bad, np.broadcast_to(bad, SHAPE))
    assert trace_level[is_bad].min() > BAD_FROM and trace_level[~is_bad].max() == 1


def test_the_trace_level_measures_the_noise_of_a_trace():
    trace_level, _ = judge_traces(tensor(LAYERS + np.where(X == 30, 1.5, 0.5) * noise(0)), tensor(LAYERS), LIVE, 1)
    assert trace_level[30].mean() == pytest.approx(3, rel=0.1)


def test_spikes_are_found():
    spikes = np.zeros(SHAPE)
    spikes[[0, 20, 21, 50, 50], [7, 100, 130, 200, 201]] = [3, -4, 9, 5, 5]
    assert np.array_equal(find_spikes(tensor(LAYERS + 0.1 * noise(0) + spikes), tensor(LAYERS), LIVE), spikes != 0)
