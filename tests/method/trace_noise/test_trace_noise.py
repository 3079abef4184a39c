"""Noisy receivers, bursts and spikes go, and signal that is loud, local or unpredictable stays."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from helpers import clean_cube, gain, rms, share_kept, with_noise
from lab.harm import CUBE, SECTION, anomaly_trial, random_trial
from lab.pretrain.records import ringing
from s2swtv import denoise
from s2swtv.method.condition.screening import find_corrupt
from s2swtv.method.condition.statics import TraceAlignment, aligned
from s2swtv.method.state import State
from s2swtv.method.trace_noise import equalize
from s2swtv.method.trace_noise.cells import analyse, at_samples, frame_means, synthesise
from s2swtv.method.trace_noise.equalize import equalized, solved
from s2swtv.method.trace_noise.estimator import may_be_uneven
from s2swtv.method.trace_noise.evidence import _carried_on
from s2swtv.programs import synthetic
from s2swtv.programs.wavelets import swell_noise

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


def even(data, live=LIVE):
    found = equalized(tensor(data), live)
    return data if found is None else found.data.numpy()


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


def test_frames_are_put_back_at_their_own_times():
    time = torch.arange(320.0)[None]
    assert torch.allclose(at_samples(frame_means(time)[..., 0], 320)[0, 64:-64], time[0, 64:-64], atol=0.6)


def test_the_filter_follows_a_dip_and_not_its_mirror_image():
    wave, noise = torch.exp(1.2j * torch.arange(16.0)).view(16, 1, 1), torch.full((16, 1, 1), 0.1)
    along, across = (0.1 * solved(each, wave, noise, noise > 0, False)[0].abs().mean() for each in (wave, wave.conj()))
    assert along < 0.1 and across > 0.9


def test_the_filter_solves_the_written_equations():
    # A pilot of one trace has a white wavenumber spectrum, so that K is diagonal.
    spectra, noise = torch.randn(9, 1, 1, dtype=torch.complex64), torch.linspace(1, 9, 9).view(9, 1, 1)
    pilot = torch.zeros_like(spectra).index_fill(0, torch.tensor(4), 5)
    solution, diagonal = solved(spectra, pilot, noise, noise > 0)
    signal = 1 / diagonal - noise
    assert signal.min() > 1 and signal.std() < 1e-4 and torch.allclose(solution, spectra / (signal + noise))


@pytest.mark.parametrize("decay", [1, 1e-3])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_swell_goes_and_the_signal_under_it_stays(unit, decay):
    scale, background = unit * np.geomspace(1, decay, SHAPE[1]), LAYERS + 0.05 * noise(0)
    assert gain(even((background + SWELL) * scale) / scale, background + SWELL, background) > 15


def test_traces_away_from_a_burst_and_dead_samples_are_returned_exactly():
    live = (T > X) & (X != 21)
    data = ((LAYERS + 0.05 * noise(0) + SWELL) * live).astype(np.float32)
    output = even(data, tensor(live))
    assert gain(output, data, LAYERS * live) > 12
    assert rms((output - data)[32:44]) < 0.01 and not output[~live].any()


def test_a_single_faint_burst_in_a_long_record_goes():
    background, burst = np.tile(LAYERS, 3) + 0.5 * noise(0, shape=(64, 960)), np.zeros((64, 960))
    burst[:, :320] = 2.5 * (noise(1, 0.01, 0.02)[0] + 0.5 * noise(2, 0.01, 0.02)) * patch(30, 2, 200, 60)
    assert gain(even(background + burst, torch.ones(64, 960)), background + burst, background) > 5


def bursts(seed, count=14):
    """In the signal's band, each the same on one to three traces."""
    rng, added = np.random.default_rng(seed), np.zeros(SHAPE)
    for number in range(count):
        first, packet = rng.integers(SHAPE[0]), np.exp(-(((T - rng.uniform(0, SHAPE[1])) / 20) ** 2))
        added[first : first + 1 + number % 3] += 4 * packet * noise(number, 0.11, 0.06)[0]
    return added


@pytest.mark.parametrize("decay", [1, 1e-2])
def test_bursts_in_the_signals_band_go_also_where_a_few_traces_share_them(decay):
    scale, background = np.geomspace(1, decay, SHAPE[1]), LAYERS + 0.05 * noise(0)
    assert gain(even((background + bursts(0)) * scale) / scale, background + bursts(0), background) > 10


@pytest.mark.parametrize("seed", range(4))
def test_swell_goes_also_where_it_sets_in_with_the_first_breaks(seed):
    rng, late = np.random.default_rng(seed), np.arange(192) - np.hypot(10, 1.4 * (np.arange(96)[:, None] - 48))
    clean = 5 * np.sin(0.8 * late) * np.exp(-late.clip(0) / 10) * (late > 0) + 0.3 * rng.normal(size=late.shape)
    noisy = clean + swell_noise(rng, *late.shape)
    assert gain(even(noisy, torch.ones(late.shape)), noisy, clean) > 15


def test_other_shots_go_from_a_blended_gather():
    late = T - 30 - 0.5 * X
    clean = LAYERS * (late > 0) * np.exp(-late.clip(0) / 60) + 0.01 * noise(0)
    delays = np.random.default_rng(0).integers(60, 260, len(clean))
    noisy = clean + np.stack([np.roll(trace, delay) * (delay <= T) for trace, delay in zip(clean[::-1], delays, strict=True)])
    assert gain(even(noisy), noisy, clean) > 10


def test_strength_acts_steadily_on_trace_noise():
    noisy = tensor(LAYERS + 0.05 * noise(0) + SWELL + bursts(0))
    removed = [rms((noisy - equalized(noisy, LIVE, strength=each).data).numpy()) for each in (0, 0.3, 0.6, 1, 2)]
    assert removed == sorted(removed) and removed[0] < 0.01 * removed[3] < removed[1] < 0.8 * removed[3]


def test_ringing_goes():
    background = LAYERS + 0.1 * noise(0)
    ringing = background + 3 * np.sin(1.9 * T) * np.isin(X, (9, 40))
    assert gain(even(ringing), ringing, background) > 15


def test_a_group_of_loud_channels_is_tamed():
    noisy = LAYERS + np.where(abs(X - 30) < 3, 10, 0.1) * noise(0)
    assert gain(even(noisy), noisy, LAYERS) > 12


@pytest.mark.parametrize("added", [noise(8), noise(8, 0.12, 0.05), 300 * noise(8)], ids=["white", "in band", "swamped"])
def test_bad_traces_go(added):
    is_bad = np.isin(X, (0, 11, 40, 41))
    assert rms((even(LAYERS + 0.1 * noise(0) + is_bad * added) - LAYERS)[is_bad[:, 0]]) < 0.4


def test_with_stripes_named_a_loud_group_goes_even_if_it_shares_its_noise():
    noisy = LAYERS + 0.1 * noise(0) + 10 * (abs(X - 45) < 6) * (noise(1)[0] + 0.1 * noise(2))
    assert gain(equalized(tensor(noisy), LIVE, has_stripes=True).data.numpy(), noisy, LAYERS) > 15


def test_a_spike_costs_one_sample():
    spikes, data = np.zeros(SHAPE), LAYERS + 0.1 * noise(0)
    spikes[[0, 20, 21, 50, 50], [7, 100, 130, 200, 201]] = [3, -4, 9, 5, 5]
    error = even(data + spikes) - data
    assert abs(error[spikes != 0]).max() < 1 and rms(error[spikes == 0]) < 0.01


@pytest.mark.long
def test_receivers_with_their_own_levels_and_bands_are_cleaned():
    rng = np.random.default_rng(0)
    noisy = LAYERS + np.exp(rng.normal(-0.7, 0.9, (64, 1))) * noise(1, rng.uniform(0.02, 0.25, (64, 1)), 0.05)
    cleaned, left = (gain(denoise(noisy, preset="fast", niter=0, repair=repair), noisy, LAYERS) for repair in (True, False))
    assert cleaned > 14 and cleaned > left + 8


def test_the_levels_follow_the_noise_that_is_left_in_each_trace():
    noisy = LAYERS + 0.5 * np.exp(0.3 * noise(1)[:, :1]) * noise(0)
    found = equalized(tensor(noisy), LIVE)
    left, told = np.log((found.data.numpy() - LAYERS).std(1)), found.level.log().mean(1).numpy()
    assert np.corrcoef(left, told)[0, 1] > 0.7


def test_noise_that_differs_only_in_level_keeps_its_even_part():
    found = equalized(tensor(LAYERS + np.exp(0.6 * noise(1)[:, :1]) * noise(0)), LIVE)
    assert found.intact.median() > 0.8 and found.intact.mean(1).min() < 0.4


def test_the_levels_move_with_their_samples_when_traces_are_aligned():
    data, gaps = torch.eye(4, 16) + 1, torch.zeros(4, 16, dtype=torch.bool)
    state = replace(State.begin(None, None, data, torch.ones(4, 16), gaps), trace_level=data)
    state = state.conditioned(aligned(data, gaps, {0: TraceAlignment(torch.arange(4.0), torch.ones(4), state.live)}))
    assert torch.allclose(state.trace_level, state.data.clamp(min=1), atol=1e-4) and state.trace_level[:, 3].min() == 2


@pytest.mark.long
def test_a_slab_gains_from_being_told_of_a_slight_excess(monkeypatch):
    rng, clean = np.random.default_rng(0), clean_cube((4, 32, 128), 3)
    noisy = clean + 0.5 * clean.std() * np.exp(0.5 * rng.normal(size=(4, 32, 1))) * rng.normal(size=clean.shape)
    told = denoise(noisy, preset="fast", dims=3)
    monkeypatch.setattr(equalize, "log_levels", lambda estimate, taken, samples: torch.zeros(len(estimate.ratio), samples))
    assert gain(told, denoise(noisy, preset="fast", dims=3), clean) > 0.5


def test_tiles_leave_no_border(monkeypatch):
    monkeypatch.setattr(equalize, "TILE_SAMPLES", 50 * 64)
    monkeypatch.setattr(equalize, "_removed", lambda data, *_: [data / 4, 0 * data + 0.5, 0 * data + 1])
    found = equalized(torch.ones(130, 64), torch.ones(130, 64))
    assert all(torch.allclose(each, torch.tensor(value)) for each, value in zip(found, (0.75, 0.5, np.e), strict=True))


def test_ahead_of_first_breaks_it_gets_quiet_and_the_breaks_stay():
    late = T - 120 - 5 * abs(X - 30.4)
    clean = 30 * ricker(late, 0.08) + LAYERS * (late > 0)
    noisy = clean + 0.5 * np.exp(np.random.default_rng(0).normal(0, 1, (64, 1))) * noise(1, 0.08, 0.06)
    output = denoise(noisy, preset="fast", niter=0)
    assert gain(output[:, :90], noisy[:, :90], 0) > 15 and (output * clean).sum() > 0.97 * (clean**2).sum()


@each_level
@each_signal
def test_signal_is_no_trace_noise_and_not_corrupt(name, level):
    data = SIGNALS[name] + level * noise(0)
    assert rms(even(data) - data) < 0.02 * rms(data) and not find_corrupt(tensor(data), LIVE).any()


@pytest.mark.parametrize("seed", [3, 6, 14, 15])
def test_waves_that_ring_across_a_spread_at_all_times_stay(seed):
    clean = ringing(np.random.default_rng(seed), (48, 512), 0.1).numpy()
    assert share_kept(clean, even(with_noise(clean, 0.05), torch.ones(48, 512))) > 0.9


@pytest.mark.parametrize("steady", [noise(4), noise(5, 0.1, 0.05)], ids=["white", "band"])
def test_even_noise_is_left_to_the_other_model(steady):
    assert equalized(tensor(LAYERS + steady), LIVE) is None


@pytest.mark.parametrize("band", [(0, np.inf), (0.1, 0.05)], ids=["white", "band"])
def test_even_noise_is_spared_the_estimator_and_one_louder_trace_is_not(band):
    clean, steady = np.tile(LAYERS, 3), noise(4, *band, shape=(64, 960))
    lines = (tensor(clean + level * steady) for level in (1, 1 + 0.5 * (X == 20), 1 + 2 * np.exp(-X / 12)))
    assert [may_be_uneven(line / line.abs().max(), torch.ones_like(line)) for line in lines] == [False, True, True]


@pytest.mark.parametrize(
    "steady",
    [noise(5, 0.01, 0.02), noise(6, 0.2, 0.03) + np.roll(noise(6, 0.2, 0.03), 1, 0), noise(7) * np.exp(X / 15 - T / 200)],
    ids=["low", "shared", "drifting"],
)
def test_where_steady_noise_seems_uneven_no_harm_is_done(steady):
    assert gain(even(LAYERS + steady), LAYERS + steady, LAYERS) > -0.01


@pytest.mark.long
@pytest.mark.parametrize("shape", [SECTION, CUBE], ids=["section", "cube"])
@pytest.mark.parametrize("width", [4, 8])
@pytest.mark.parametrize("kind", ["bright spot", "shadow", "slow strain"])
def test_local_signal_stays(kind, width, shape):
    trial = anomaly_trial(kind, width, 0, shape)
    assert trial.kept(denoise(trial.noisy, preset="fast", niter=0)) > 0.9


def test_what_the_next_lines_hold_too_stays_and_a_channel_that_is_bad_on_all_goes():
    clean = clean_cube((6, 32, 128), 3)
    clean[:, 10] += 4 * noise(1, 0.1, 0.05, (1, 128))
    noisy = with_noise(clean, 0.2)
    noisy[:, 22] += 4 * noise(2, shape=(6, 128))
    error = denoise(noisy, preset="fast", dims=3) - clean
    assert rms(error[:, 10]) < 0.2 * rms(clean[:, 10]) and rms(error[:, 22]) < 0.3


@pytest.mark.parametrize("shape", [(2, 4), (3, 5), (2, 200), (6, 64), (8, 64), (40, 4)])
@pytest.mark.parametrize("size", [0, 1])
def test_small_and_empty_slices_are_left_alone(shape, size):
    data, live = tensor(size * noise(0, shape=shape)), torch.ones(shape)
    assert equalized(data, live) is None and not find_corrupt(data, live).any()


@pytest.mark.parametrize("where", [np.s_[20, 100], np.s_[0, 0], np.s_[5, 40:90], np.s_[30:36], np.s_[:, -1]], ids=str)
def test_corrupt_samples_are_found(where):
    data, expected = tensor(SIGNALS["split spread"]), torch.zeros(SHAPE, dtype=torch.bool)
    data[where], expected[where] = 1e30, True
    assert torch.equal(find_corrupt(data, LIVE), expected)


def test_a_wild_sample_is_found_where_the_data_have_decayed():
    data = tensor(LAYERS * np.geomspace(1, 1e-4, SHAPE[1]))
    data[20, 300] = 0.5
    assert find_corrupt(data, LIVE).nonzero().tolist() == [[20, 300]]


def test_a_long_record_is_judged_whole_so_that_no_border_shows(monkeypatch):
    lengths = []
    monkeypatch.setattr(equalize, "may_be_uneven", lambda data, live: lengths.append(data.shape[1]) or torch.tensor(False))
    equalize.equalized(torch.ones(300, 3000), torch.ones(300, 3000))
    assert set(lengths) == {3000} and len(lengths) > 1


@pytest.mark.parametrize("seed", [187, 254])
def test_what_a_mute_leaves_of_an_event_on_one_trace_is_no_spike(seed):
    trial = random_trial(seed)
    assert not trial.is_harmed(denoise(trial.noisy, preset="fast", niter=0))


@pytest.mark.parametrize("slope", [0.25, 1, 2])
def test_a_line_of_arrivals_does_not_carry_on_from_the_last_frame_to_the_first(slope):
    traces, times = torch.arange(12), (slope * torch.arange(12)).round().long()
    times = times.max() - times
    whole, wrapped = torch.zeros(2, 12, int(times.max()) + 2, 1)
    whole[traces, times], wrapped[traces, (times + len(whole[0]) // 2 + 1) % len(whole[0])] = 1, 1
    assert _carried_on(whole)[traces, times].min() == 1 and not _carried_on(wrapped).any()
