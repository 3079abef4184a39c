"""The fit of the standard error, and the count of warnings, on trials that are kept."""

from pathlib import Path

import pytest
import torch

from helpers import clean_section, with_noise
from lab.benchmarks.trust import Case, warning_table
from lab.pretrain.error import coverages, examples_of, fitted, shortfall
from lab.pretrain.trials import trials_in
from s2swtv.method.error import shipped_network

pytestmark = pytest.mark.long


def test_a_fit_covers_nine_errors_in_ten(monkeypatch):
    (trial,) = trials_in(Path("kept"), {2: range(7, 8)})
    monkeypatch.delattr("lab.pretrain.trials.tried")
    assert torch.equal(next(trials_in(Path("kept"), {2: range(7, 8)})).outcome.output, trial.outcome.output)
    network = fitted(examples := examples_of([trial]), steps=40)
    assert network.state_dict().keys() == shipped_network(torch.device("cpu")).state_dict().keys()
    assert 0.85 < coverages(trial, network)["all"] < 0.95
    assert abs(shortfall(network, examples)) < 0.1


def test_dimmed_reflectors_count_as_lost_signal_and_as_a_hit():
    clean = torch.tensor(clean_section((48, 128)))
    perfect = Case("strength", False, torch.tensor(with_noise(clean.numpy(), 0.2)), clean, 0 * clean, clean)
    dimmed = perfect._replace(is_spoiled=True, output=0.7 * clean)
    assert perfect.lost == pytest.approx(0, abs=1e-6) and dimmed.lost == pytest.approx(0.3)
    assert [*warning_table([perfect, dimmed])][1] == "| strength | 1 of 1 | 0 of 0 | 0 of 1 |"
