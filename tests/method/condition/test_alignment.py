"""Statics, gains and reversals are found where they are, and nowhere else."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from helpers import clean_section, rms
from s2swtv.method.condition.statics import TraceAlignment, find_alignment
from s2swtv.programs import synthetic

TRACES, SAMPLES, PEAK = 64, 256, 0.08


def waves(shifts=0.0, traces=TRACES, dips=(0.3,), bend=3.0):
    """Ricker wavelets along curved layers, computed at their exact times."""
    rng, x = np.random.default_rng(1), np.arange(traces)
    frequency = np.fft.rfftfreq(4 * SAMPLES)
    spectra = 0
    for dip in dips:
        series = np.fft.rfft(rng.standard_normal(4 * SAMPLES)) * frequency**2 * np.exp(-((frequency / PEAK) ** 2))
        spectra = spectra + series * np.exp(-2j * np.pi * frequency * (dip * x + bend * np.sin(x / 15) + shifts)[:, None])
    data = np.fft.irfft(spectra)[:, :SAMPLES]
    return data / data.std()


def noise(like, level, kind="white", seed=2):
    values = np.random.default_rng(seed).standard_normal(like.shape)
    if kind != "white":
        values = np.fft.irfft(np.fft.rfft(values) * np.sqrt(np.mean(abs(np.fft.rfft(like)) ** 2, 0)), like.shape[1])
    if kind == "shared":
        values = values + np.roll(values, 1, 0) + np.roll(values, 2, 0)
    return level * values / values.std()


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float32)


def aligned(data, live=None):
    return find_alignment(tensor(data), tensor(np.ones(data.shape) if live is None else live))


def roughness(errors):
    """The deviation of the white part of the errors. Their smooth part can't be told from structure."""
    return rms(np.diff(errors, 4)) / np.sqrt(70)


def cramer_rao(level):
    spectra = np.fft.rfft(waves() * np.hanning(SAMPLES))
    mean_square_frequency = np.average((2 * np.pi * np.fft.rfftfreq(SAMPLES)) ** 2, weights=np.mean(abs(spectra) ** 2, 0))
    return level / np.sqrt(SAMPLES * mean_square_frequency)


@pytest.mark.parametrize("kind", ["white", "band", "shared"])
@pytest.mark.parametrize("level", [0, 0.3, 1, 3])
def test_data_without_jitter_are_left_alone(kind, level):
    # Not "layers": some are rounded to the grid, which is a small static on every trace.
    sections = [synthetic.section((48, 192), seed, kind) for seed, kind in enumerate(["gather", "gather", "gather", "facies"])]
    sections += [waves(dips=(6,)), waves(dips=(-2, 0.5, 3)), waves(traces=5)]
    assert [aligned(clean + noise(clean, level, kind)).is_identity for clean in sections] == [True] * len(sections)


@pytest.mark.parametrize("flaw", ["quiet noise", "loud noise", "added noise", "spike", "hum", "fault"])
def test_other_flaws_are_not_taken_for_jitter(flaw):
    data, rng = waves() + noise(waves(), 0.2), np.random.default_rng(3)
    if flaw in ("quiet noise", "loud noise"):
        data[20] = rng.normal(0, 0.2 if flaw == "quiet noise" else 5, SAMPLES)
    elif flaw == "added noise":
        data[::9] += rng.normal(0, 2, data[::9].shape)
    elif flaw == "spike":
        data[20, 100] = 1e30
    elif flaw == "hum":
        data += rng.uniform(1, 3, (TRACES, 1)) * np.sin(1.26 * np.arange(SAMPLES) + rng.normal(0, 1, (TRACES, 1)))
    else:
        data = np.where(np.arange(TRACES)[:, None] > 15 + np.arange(SAMPLES) / 8, np.roll(data, 7, 1), data)
    assert aligned(data).is_identity


@pytest.mark.parametrize(("size", "level"), [(0.1, 0.1), (0.5, 0.3), (2, 0.1), (2, 0.7), (15, 0.3)])
def test_statics_on_every_trace_are_found_within_twice_the_cramer_rao_bound(size, level):
    shifts = np.random.default_rng(4).normal(0, size, TRACES)
    found = aligned(waves(shifts) + noise(waves(), level))
    assert roughness(found.shifts.numpy() - shifts) < 2 * cramer_rao(level) and (found.factors == 1).all()


def test_a_few_statics_move_only_their_traces():
    shifts = np.zeros(TRACES)
    shifts[[0, 20, 41]] = 9.3, -30.5, 0.6
    found = aligned(waves(shifts) + noise(waves(), 0.2)).shifts.numpy()
    assert np.array_equal(found != 0, shifts != 0) and abs(found - shifts).max() < 0.25


def test_blocks_of_traces_are_lined_up():
    shifts = np.repeat([0, 20, 8, -5.5], TRACES // 4)
    found = aligned(waves(shifts) + noise(waves(), 0.3)).shifts.numpy()
    assert abs(np.diff(found - shifts)).max() < 0.3


def test_gains_and_reversals_are_found():
    factors = np.exp(np.random.default_rng(5).normal(0, 0.3, TRACES))
    factors[[0, 17, *range(40, 50)]] *= -1
    found = aligned(waves() * factors[:, None] + noise(waves(), 0.2))
    ratios = found.factors.numpy() / factors
    assert (ratios > 0).all() and roughness(np.log(ratios)) < 2 * 0.2 / np.sqrt(SAMPLES) and not found.shifts.any()


@pytest.mark.parametrize("unit", [1e-25, 1, 1e25])
def test_statics_are_found_in_ungained_data_with_mutes_and_dead_traces(unit):
    shifts = np.random.default_rng(6).normal(0, 2, TRACES)
    live = np.arange(SAMPLES) > np.arange(TRACES)[:, None]
    live[[30, 31]] = False
    data = (waves(shifts) + noise(waves(), 0.2)) * np.geomspace(1e3, 1, SAMPLES) * np.geomspace(30, 1, TRACES)[:, None]
    errors = aligned(unit * data * live, live).shifts.numpy() - shifts
    assert max(roughness(errors[:30]), roughness(errors[32:])) < 3 * cramer_rao(0.2)


@pytest.mark.parametrize("traces", [4, 6, 10])
def test_statics_are_found_in_narrow_gathers(traces):
    shifts = np.random.default_rng(7).normal(0, 1.5, traces)
    found = aligned(waves(shifts, traces) + noise(waves(0, traces), 0.1)).shifts.numpy()
    assert rms(np.diff(found - shifts, 2)) < 0.1 * rms(np.diff(shifts, 2))


@pytest.mark.parametrize("shape", [(2, 4), (3, 4), (2, 300), (3, 16), (3, 17), (200, 5), (40, 16), (5, 33)])
def test_noise_and_constants_of_any_size_give_the_identity(shape):
    for data in (np.random.default_rng(8).standard_normal(shape), np.ones(shape), np.zeros(shape)):
        found, values = aligned(data), tensor(data)
        assert found.is_identity
        assert all(torch.equal(method(values), values) for method in (found.apply, found.moved, found.undo))


def random_alignment(live):
    rng = np.random.default_rng(9)
    return TraceAlignment(tensor(rng.normal(0, 4, TRACES)), tensor(rng.choice([-1, 0.5, 2], TRACES)), tensor(live))


def test_applying_lines_the_waves_up_and_undoing_brings_them_back():
    live = np.arange(SAMPLES) > np.arange(TRACES)[:, None]
    alignment = random_alignment(live)
    data = tensor(waves(alignment.shifts.numpy(), dips=(0,), bend=0) * live) * alignment.factors[:, None]
    equalized, moved = alignment.apply(data), alignment.moved(alignment.live)
    assert moved.sum() == live.sum() and not equalized[moved == 0].any()
    assert equalized[:, moved.all(0)].std(0).mean() < 0.005
    assert rms((alignment.undo(equalized) - data).numpy()) < 0.02 * rms(data.numpy())


def test_shifting_keeps_white_noise_white():
    white = tensor(noise(waves(), 1))
    shifted = TraceAlignment(torch.full((TRACES,), 0.5), torch.ones(TRACES), torch.ones_like(white)).apply(white)
    before, after = (torch.fft.rfft(data).abs().square().mean(0)[1:].view(8, -1).mean(1) for data in (white, shifted))
    assert torch.allclose(after, before, rtol=0.03)


def test_loud_early_samples_do_not_leak_into_quiet_late_ones():
    decay = np.geomspace(1e4, 1, SAMPLES)
    alignment = TraceAlignment(torch.full((TRACES,), 0.5), torch.ones(TRACES), torch.ones(TRACES, SAMPLES))
    assert rms(alignment.apply(tensor(noise(waves(), 1) * decay)).numpy()[:, -20:] / decay[-20:]) < 1.1


@pytest.mark.parametrize("dead", [[21], [19], [21, 22, 23, 24, 25], [0, 63]])
@pytest.mark.parametrize(("shift", "factor"), [(0, -1), (9.3, 1), (0, 3)])
def test_a_dead_trace_is_like_its_usual_neighbours_and_not_like_an_odd_one(dead, shift, factor):
    is_odd, live = np.isin(np.arange(TRACES), [1, 20, 62]), np.ones((TRACES, SAMPLES))
    live[dead] = 0
    found = aligned((waves(shift * is_odd) * np.where(is_odd, factor, 1)[:, None] + noise(waves(), 0.2)) * live, live)
    assert abs(found.shifts[20] - shift) < 0.3 and abs(found.factors[20] / factor - 1) < 0.3
    assert found.shifts[dead].abs().max() < 0.3 and (found.factors[dead] - 1).abs().max() < 0.2


def test_a_dead_trace_goes_with_the_block_that_it_lies_in_and_can_be_filled():
    in_block, live = abs(np.arange(TRACES) - 30) < 8, np.ones((TRACES, SAMPLES))
    live[30] = 0
    clean = waves(12.0 * in_block, dips=(0,), bend=0) * np.where(in_block, -1, 1)[:, None]
    found = aligned((clean + noise(clean, 0.1)) * live, live)
    equalized = found.apply(tensor(clean * live))
    equalized[30] = (equalized[29] + equalized[31]) / 2
    assert rms(replace(found, live=torch.ones(live.shape)).undo(equalized)[30].numpy() - clean[30]) < 0.1


def test_a_reversal_beside_a_trace_of_noise_reverses_no_other():
    data = waves() + noise(waves(), 0.2)
    data[20], data[21] = -data[20], noise(waves(), 1, seed=3)[0]
    assert (aligned(data).factors < 0).nonzero().tolist() == [[20]]


@pytest.mark.parametrize("seed", [2, 4, 5, 7])
def test_blended_shots_among_many_bad_traces_are_no_statics(seed):
    rng, clean = np.random.default_rng(seed), clean_section((96, 256))
    blended = np.stack([np.roll(each, rng.integers(-60, 60)) for each in clean_section((96, 256), 9)])
    noisy = clean + 3 * blended * (rng.random((96, 1)) < 0.15) + 8 * rng.normal(size=clean.shape) * (rng.random((96, 1)) < 0.3)
    assert find_alignment(torch.tensor(noisy).float(), torch.ones(96, 256)).shifts.abs().max() < 1
