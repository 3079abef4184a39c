import pytest
import torch

from s2swtv.method.estimate.block_matching import BlockMatcher, Grouping, in_groups
from s2swtv.method.noise.model import NoiseModel
from s2swtv.method.noise.spectrum import GRID, covariance, draw, grid_for


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.mark.parametrize("is_shared", [True, False])
def test_one_group_of_all_patches_is_the_wiener_filter_of_their_covariance(is_shared):
    pilot, noise = torch.randn(2, 5, 9, generator=seeded())
    spectrum = torch.rand(GRID, generator=seeded(1)) + torch.linspace(0, 2, GRID[1])
    spectrum = spectrum * torch.linspace(2, -4, GRID[0]).exp()[:, None] if is_shared else spectrum[0].expand(GRID)
    group, noisy = (each.unfold(0, 2, 1).unfold(1, 4, 1).reshape(24, 8) for each in (pilot, pilot + noise))
    signal = group.T @ group / 24
    patches = noisy @ torch.linalg.solve(signal + 0.25 * covariance(spectrum, (2, 4)), signal)
    total, counts = (torch.nn.functional.fold(each.T[None], (5, 9), (2, 4))[0, 0] for each in (patches, torch.ones(24, 8)))
    model = NoiseModel.uniform(torch.full((5, 9), 0.5), spectrum)
    found = in_groups(pilot + noise, pilot, model, Grouping((2, 4), (9, 9), (2, 2), (9, 9), 24, 4))
    assert torch.allclose(found, total / counts, atol=1e-3)


@pytest.mark.parametrize("shape", [(60, 40), (12, 14, 40)])
def test_a_copy_of_a_patch_joins_its_group_whatever_its_sign(shape):
    axes, like = len(shape), torch.zeros(shape)
    search = BlockMatcher(
        shape, Grouping((*[2] * (axes - 1), 8), (*[4] * (axes - 1), 8), (2,) * axes, (8,) * axes, 2, 8), like.device
    )
    rows = torch.randn(like[..., 0].numel() * search.strip[0], 8, generator=seeded())
    copy = 3 * like[..., 0].numel() + 5
    rows[copy + search.in_patch] = -rows[search.in_patch]
    assert set(search.matches(rows, search.owns[:1])[0].tolist()) == {0, copy}


def test_noise_in_a_narrow_band_goes_from_under_a_loud_signal():
    # Its covariance is nearly singular.
    spectrum = torch.zeros(grid_for(2)).index_fill(1, torch.arange(20, 24), GRID[1] / 4)
    clean = 30 * torch.sin(0.5 * torch.arange(128) + 0.3 * torch.arange(48)[:, None])
    noise, grouping = draw(spectrum, clean.shape, seeded()), Grouping((8, 24), (8, 12), (4, 4), (16, 16), 48, 24)
    found = in_groups(clean + noise, clean + 0.5 * noise, NoiseModel.uniform(torch.ones_like(clean), spectrum), grouping)
    assert (found - clean).std() < 0.45 * noise.std()


def test_the_pilot_stands_in_the_cosines_that_are_left_out():
    pilot, grouping = torch.randn(24, 16, generator=seeded()), Grouping((4, 16), (4, 16), (2, 1), (8, 8), 16, 5)
    change = in_groups(pilot + 1, pilot, NoiseModel.uniform(torch.ones_like(pilot)), grouping) - pilot
    assert torch.linalg.matrix_rank(change, atol=1e-3) == 5
