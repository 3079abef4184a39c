"""The noise model, and its blind estimate."""

import numpy as np
import pytest
import torch

from helpers import NOISES, clean_section, noise_of, rms
from s2swtv.dsp.filters import sine_bell
from s2swtv.method.estimate.block_matching import Grouping
from s2swtv.method.estimate.wiener import wiener_estimates
from s2swtv.method.noise import spectrum as spectra
from s2swtv.method.noise.model import NoiseModel, zones_of
from s2swtv.method.noise_estimator.section import within_data
from s2swtv.programs import synthetic
from s2swtv.programs.baselines import estimated_noise

SHAPE = 160, 192
K, F = spectra.WAVENUMBERS[:, None], spectra.FREQUENCIES
DIPPING = torch.exp(-(((K + 1.5 * F) / 0.1) ** 2) - ((F - 0.15) / 0.08) ** 2) + 0.01
DIPPING /= spectra.variance(DIPPING)


def seeded():
    return torch.Generator().manual_seed(0)


def model_of(data):
    return estimated_noise(torch.tensor(data, dtype=torch.float32))


def lagged(noise, traces, samples):
    return float((noise * noise.roll((-traces, -samples), (0, 1))).mean())


@pytest.mark.parametrize("lag", [(0, 0), (0, 2), (1, 2), (1, -2), (2, 3)])
def test_drawn_noise_has_the_correlation_of_its_spectrum(lag):
    noise = spectra.draw(DIPPING, (400, 400), seeded())
    assert lagged(noise, *lag) == pytest.approx(float(spectra.correlation(DIPPING)[lag]), abs=0.04)


def test_the_inverse_covariance_whitens_patches_of_drawn_noise():
    patches = spectra.draw(DIPPING, (400, 400), seeded()).unfold(0, 4, 4).unfold(1, 8, 8).reshape(-1, 32)
    inverse = spectra.covariance(DIPPING, (4, 8)).inverse()
    assert float((patches @ inverse * patches).mean()) == pytest.approx(0.95, abs=0.07)  # the ridge takes a little


def test_a_tapered_window_reads_the_spectrum_as_predicted():
    taper = sine_bell(16, "cpu")[:, None] * sine_bell(32, "cpu")
    read = torch.fft.rfft2(spectra.draw(DIPPING, (1500, 16, 32), seeded()) * taper).abs().square().mean(0) / taper.square().sum()
    assert (read / spectra.through_taper(DIPPING, (16, 32))).log()[:, 2:].square().mean().sqrt() < 0.05


def test_drawn_noise_passes_from_one_zones_spectrum_to_the_next():
    level = torch.full((560, 300), 2.0)
    assert len(zones_of(level)) == 2
    noise = NoiseModel.scaled(level, torch.stack([DIPPING, torch.ones_like(DIPPING)])).draw(seeded())
    assert noise.view(-1, 20 * 300).std(1).numpy() == pytest.approx(2, rel=0.12)
    first, middle, last = (lagged(noise[start : start + 140], 0, 1) for start in (0, 210, 420))
    assert first == pytest.approx(4 * float(spectra.correlation(DIPPING)[0, 1]), abs=0.2)
    assert middle == pytest.approx(first / 2, abs=0.2) and abs(last) < 0.1


def test_a_silent_zones_spectrum_does_not_take_its_neighbours_level():
    noise = NoiseModel.scaled(torch.ones(560, 40), torch.stack([1e-8 * DIPPING, torch.ones_like(DIPPING)]))
    dipping_level = noise.level * noise.locally(torch.tensor([1.0, 0.0]), noise.level.shape).sqrt()
    assert dipping_level.max() == pytest.approx(1e-4, rel=0.01) and noise.level[-1, 0] == pytest.approx(1)


@pytest.mark.parametrize("shape", [(560, 96), (96, 560)])
@pytest.mark.parametrize("way", [(32, 32), Grouping((4, 16), (4, 8), (4, 4), (16, 16), 32, 16)])
def test_what_a_filter_removes_has_no_seam_between_zones(shape, way):
    data = torch.randn(shape, generator=seeded())
    noise = NoiseModel.scaled(torch.ones(shape), torch.stack([0.02 * torch.ones_like(DIPPING), torch.ones_like(DIPPING)]))
    removed = (data - next(wiener_estimates(data, data, noise, [{way: 1}]))).movedim(shape.index(560), 0)
    sizes = removed.reshape(14, -1).std(1)
    assert sizes[-2] > 4 * sizes[1] and sizes.diff().max() < 0.3 * (sizes[-2] - sizes[1])


def test_the_noise_is_nowhere_louder_than_the_data():
    data, level = torch.randn(64, 256, generator=seeded()), torch.full((64, 256), 0.5).index_fill(0, torch.arange(16), 2)
    bounded = within_data(NoiseModel.uniform(level), data, torch.ones_like(data)).level
    assert bounded[:12].numpy() == pytest.approx(1, abs=0.15) and torch.equal(bounded[24:], level[24:])


@pytest.mark.parametrize("end", [250, 280, 300])
def test_a_zone_with_few_data_or_none_does_not_move_its_neighbour(end):
    data = clean_section((100, 560)) + 0.5 * noise_of("white", (100, 560))
    muted = model_of(data * (np.arange(560) < end))
    assert muted.level[:, :240].mean(0).numpy() == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize("kind", ["white", "criss-cross"])
def test_the_level_follows_noise_that_passes_along_the_line(kind):
    level = 0.2 + np.exp(-(((np.arange(160)[:, None] - 50 - np.arange(192) / 4) / 12) ** 2))
    assert rms(np.log(model_of(clean_section(SHAPE) + level * noise_of(kind, SHAPE)).level.numpy() / level)) < 0.2


@pytest.mark.parametrize(("width", "shared"), [(1, 1), (3, 2), (5, 3)])
def test_the_number_of_traces_that_share_noise_is_read_from_the_spectrum(width, shared):
    assert spectra.shared_traces(spectra.averaged_over(width, torch.device("cpu"))[:, None].expand(spectra.GRID)) == shared


@pytest.mark.parametrize("kind", ["layers", "gather"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", ["white", "band"])
def test_the_noise_level_is_not_inflated_by_structure(noise, seed, kind):
    model = model_of(synthetic.section(SHAPE, seed, kind, peak=0.08) + 0.3 * noise_of(noise, SHAPE))
    assert rms(model.level.numpy()) == pytest.approx(0.3, rel=0.12)


@pytest.mark.parametrize("kind", NOISES)
def test_the_level_and_the_correlation_of_each_kind_of_noise_are_found(kind):
    noise = torch.tensor(noise_of(kind, SHAPE))
    model = model_of(clean_section(SHAPE) + 0.5 * noise.numpy())
    assert rms(model.level.numpy()) == pytest.approx(0.5, rel=0.15)
    for lag in ((1, 0), (0, 2), (1, 2)):
        assert float(spectra.correlation(model.spectrum)[lag]) == pytest.approx(lagged(noise, *lag), abs=0.12)


def test_noise_that_lacks_the_high_wavenumbers_is_still_found():
    limited = np.fft.irfft(np.fft.rfft(noise_of("white", SHAPE), axis=0) * (np.fft.rfftfreq(160) < 0.35)[:, None], axis=0)
    model = model_of(clean_section(SHAPE) + 0.5 * limited)
    assert rms(model.level.numpy()) == pytest.approx(0.5 * limited.std(), rel=0.15) and model.spectrum[-2:].max() < 0.2


def test_the_model_follows_trace_time_and_frequency():
    level = np.linspace(0.2, 0.8, 160)[:, None] * np.linspace(1.5, 0.5, 192)
    model = model_of(clean_section(SHAPE) + level * noise_of("band", SHAPE))
    error, is_corner = np.log(model.level.numpy() / level), (np.arange(160)[:, None] < 48) & (np.arange(192) >= 96)
    # In the quietest corner, rough layers are stronger than the noise in every cell, and are taken for it.
    assert rms(error[~is_corner]) < 0.15 and rms(error) < 0.3
    others = [model_of(synthetic.section(SHAPE, seed, peak=0.08) + level * noise_of("band", SHAPE, seed)) for seed in range(8)]
    assert np.mean([rms(np.log(each.level.numpy() / level)) for each in others]) < 0.15
    assert spectra.in_time(model.spectrum)[5:22].sum() > 0.95 * spectra.in_time(model.spectrum).sum()


def test_the_spectrum_drifts_along_a_line():
    noise = np.concatenate([noise_of("white", (320, 128)), noise_of("band", (320, 128))])
    first, _, last = (spectra.in_time(each)[30:].mean() for each in model_of(clean_section((640, 128)) + 0.5 * noise).spectra)
    assert first > 0.7 and last < 0.1
