"""The probe, and the figures that need no clean answer."""

import json
from pathlib import Path

import numpy as np
import pytest

from helpers import clean_cube, clean_section, noise_of, packed, sfs2swtv, with_noise
from s2swtv import process
from s2swtv.qc.measures import coherence
from stand_in import white

FAST = {"preset": "fast", "niter": 0, "dt": 0.004, "error": False}
NOISY = with_noise(clean_section((64, 192)), 0.7)


@pytest.mark.parametrize("shape", [(40, 200), (9, 30, 120), (4, 5, 12, 64)])
def test_the_probe_reads_what_a_known_method_keeps(method, shape):
    totals = process(white(*shape), probe=True, dims=len(shape), dt=0.004).stats["totals"]
    shares = [row["signal_kept"] for row in totals["by_time"] + totals["by_frequency"] if row["signal_kept"] is not None]
    assert totals["signal_kept"] == 0.5 and len(shares) > 6 and shares == pytest.approx([0.5] * len(shares), abs=1e-3)


def test_the_controls_count_and_show_by_time_and_frequency(method):
    def totals(**controls):
        return process(white(40, 400), probe=True, dt=0.004, **controls).stats["totals"]

    assert totals(addback=0.5)["signal_kept"] == 0.75
    mask = np.broadcast_to(np.arange(400) >= 200, (40, 400))
    assert [row["signal_kept"] for row in totals(mask=mask)["by_time"]] == [1] * 4 + [0.5] * 4
    by_frequency = [row for row in totals(fmin=40)["by_frequency"] if row["signal_kept"]]
    assert by_frequency[0]["signal_kept"] > 0.97 and by_frequency[-1]["signal_kept"] < 0.53


def test_only_a_sample_of_a_survey_is_probed_and_nothing_unasked(method):
    assert process(white(30, 8, 64), dims=2).stats["totals"]["signal_kept"] is None and len(method.blocks) == 30
    process(white(30, 8, 64), dims=2, probe=True)
    assert len(method.blocks) == 63


@pytest.mark.parametrize("noisy", [NOISY, with_noise(clean_cube((8, 24, 64)))], ids=["section", "cube"])
def test_the_probe_leaves_the_output_alone_and_falls_with_the_strength(noisy):
    usual, strong = (process(noisy, probe=True, strength=each, **FAST) for each in (1, 4))
    assert np.array_equal(usual.clean, process(noisy, **FAST).clean)
    assert 1 > usual.stats["totals"]["signal_kept"] > strong.stats["totals"]["signal_kept"] + 0.15


def test_a_resumed_run_is_probed_too_and_says_so_without_stats():
    first = sfs2swtv("probe=y", "checkpoint=state", "stats=stats.json", stdin=packed(NOISY))
    again, kept = sfs2swtv("probe=y", "checkpoint=state", stdin=packed(NOISY)), json.loads(Path("stats.json").read_text())
    assert not first.err and f"weak reflectors keep {kept['totals']['signal_kept']:.2f}" in again.err


@pytest.mark.parametrize("decibels", [-3, 6])
def test_the_signal_to_noise_ratio_of_dipping_waves_is_read(method, decibels):
    signal = np.stack([np.roll(white(1, 400)[0], trace) for trace in range(80)])
    totals = process(signal + 10 ** (-decibels / 20) * white(80, 400, seed=1), dt=0.004).stats["totals"]
    assert totals["snr_before_db"] == pytest.approx(decibels, abs=1) and totals["snr_after_db"] == totals["snr_before_db"]


def test_the_ratio_is_given_by_time_and_by_frequency(method):
    noisy = np.broadcast_to(noise_of("band", (1, 400)), (80, 400)) + white(80, 400) * np.where(np.arange(400) < 200, 0.2, 2)
    totals = process(noisy, dt=0.004).stats["totals"]
    early, late = (totals["by_time"][each] for each in (1, -2))
    assert (early["from"], early["to"]) == (0.2, 0.4) and early["snr_before_db"] > late["snr_before_db"] + 15
    ratios = [row["snr_before_db"] for row in totals["by_frequency"]]
    assert totals["by_frequency"][-1]["to"] == 125 and max(ratios) > ratios[-1] + 15


def test_the_balanced_share_counts_the_quiet_half_of_a_record(method):
    totals = process(white(8, 256) * np.repeat([1e4, 1], 128), dt=1, mask=np.broadcast_to(np.arange(256) >= 128, (8, 256))).stats[
        "totals"
    ]
    assert totals["removed_percent"] < 1e-5 and totals["balanced_removed_percent"] == pytest.approx(12.5)


def test_coherence_follows_a_dip_and_shows_a_fault():
    section = np.stack([np.roll(white(1, 200)[0], 2 * trace + 20 * (trace > 9)) for trace in range(20)])
    by_trace = coherence(section)[:, 20:-20].mean(1)
    assert by_trace[9] < 0.6 and np.delete(by_trace, 9).min() > 0.99


def test_odd_gains_are_pointed_out():
    sizes = np.where(np.isin(np.arange(64), [20, 41]), 2.2, 1)[:, None]
    clean = with_noise(clean_section((64, 192)), 0.1)
    assert "false faults: to even them out, try remove=gains" in sfs2swtv("verb=y", stdin=packed(clean * sizes)).err
    assert "remove=gains" not in sfs2swtv("verb=y", stdin=packed(clean)).err
