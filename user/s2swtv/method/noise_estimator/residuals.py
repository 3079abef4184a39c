"""What the shipped denoiser takes out of a section, as evidence for the second reading of its noise.

The first reading goes by floors, which dense signal hides and which are blind within a window. The denoiser knows what signal
looks like, so what it can't account for shows the noise at every sample.
"""

from functools import cache

import torch
from torch import Tensor

from ...dsp.filters import asinh, box_means, local_mean
from ...dsp.fourier import irfftn
from ...dsp.frames import in_stretches
from ...dsp.resampling import interpolation
from ...dsp.spectra import TINY
from ...dsp.tiling import in_tiles
from ..estimate.networks import NetworkView, NoiseView, UNet, guesses_for
from ..noise.model import NoiseModel
from ..noise.spectrum import from_transform, grid_on, in_time, mean_power_in_windows, on_transform, variance
from .evidence import NoiseEvidence, floors_on_plane, plane_on

# The shipped estimator was trained on evidence that was made with these.
OVERSTATED = 2.0  # times the first level is what the denoiser is told, so that it takes all of a noise that was read low
STRETCH = 16  # samples of a trace to one cell of the level
AROUND, WIDELY = ((0, 0), (1, 1), (4, 2)), (6, 8)  # cells to each side
WINDOW = 32, 64  # traces, samples
FINE_FEATURES, RESIDUAL_FEATURES = 7 * len(AROUND) + 10, 13


def residual_of(denoiser: UNet, data: Tensor, live: Tensor, first: NoiseModel) -> Tensor:
    shown, told = (live > 0).float(), first.times(OVERSTATED)

    def denoised(data: Tensor, shown: Tensor, level: Tensor, guesses: Tensor) -> Tensor:
        return denoiser(NetworkView(data, shown, NoiseView.of(level, guesses)))  # type: ignore[no-any-return]

    return (data - in_tiles(denoised, data, shown, told.level, guesses_for(data, told))) * shown


def _whitened(relative: Tensor, residual: Tensor, spectrum: Tensor, live: Tensor) -> Tensor:
    """The data in the cells that hold little but noise; the residual in all, and at each sign of dip.

    Noise of this `spectrum` reads 1 in each.
    """
    quiet = (spectrum / (from_transform(*mean_power_in_windows(relative, live, WINDOW)) + TINY)).clamp(max=1)
    flat, rising = 1 / (spectrum + 0.03), torch.sigmoid(grid_on(live.device)[0][:, None] / 0.01)
    responses = torch.stack(
        [(quiet / quiet.max()) ** 4 / (spectrum + 1e-3), flat, rising * flat.sqrt(), (1 - rising) * flat.sqrt()]
    )
    responses = (responses + TINY) / variance((responses + TINY) * spectrum)[:, None, None]
    shape = [-(-(length + 4) // 16) * 16 for length in live.shape]
    filters = torch.stack([on_transform(each, *shape) for each in responses]).sqrt()
    data, rest = torch.fft.rfft2(torch.stack([relative, residual]), shape)
    return irfftn(torch.stack([data, rest, rest, rest]) * filters, 2)[:, : live.shape[0], : live.shape[1]]


def in_cells(values: Tensor) -> Tensor:
    """The mean over each stretch of a trace."""
    return in_stretches(values, STRETCH).sum(-1) / in_stretches(values.new_ones(values.shape[-1]), STRETCH).sum(-1)


def _in_units(level: Tensor, *waves: Tensor) -> Tensor:
    return (torch.stack(waves) / (level + TINY)).clamp(-1e6, 1e6)


def fine_evidence(data: Tensor, gain: Tensor, live: Tensor, residual: Tensor, first: NoiseModel) -> NoiseEvidence:
    """On the plane of `in_cells`. Levels are those without the `gain`."""
    shown, spectrum = (live > 0).float(), first.spectrum
    waves, share = _in_units(first.level, data * shown, residual, data * shown - residual), in_cells(shown)
    waves = torch.cat([waves, _whitened(waves[0], waves[1], spectrum, live) * shown])
    both, present = torch.cat([in_cells(waves.square()), share[None]]), (share + 1e-6)[None]
    powers = [(near[:-1] / (near[-1] + TINY) + 1e-3).log() for near in (box_means(both, radii) for radii in (*AROUND, WIDELY))]
    # Toward the end of a migrated line one sign fades. The louder comes first, so that a mirror image has the mirrored evidence.
    signs = torch.cat([torch.stack([each[-2:].amax(0), each[-2:].amin(0)]) for each in powers[1:]])
    logs = in_cells(2 * (torch.stack([first.level / gain, gain]) + TINY).log())
    rough, gains = logs - (logs * present).sum((1, 2), keepdim=True) / present.sum()
    planes = torch.stack([rough, rough - rough.mean(0), rough - box_means(rough, AROUND[-1]), gains])
    # Noise in few cells is measured less well.
    sizes = variance(spectrum.square()), in_time(spectrum).square().mean(), shown.amax(1).sum(), shown.amax(0).sum() / 8
    context = (torch.stack(sizes).clamp(1, 192).log() / 2 - 1)[:, None, None].expand(-1, *rough.shape)
    planes = torch.cat([*(each[:-2] for each in powers[:-1]), planes])
    features = torch.cat([asinh(planes), context, torch.stack([share, in_cells(live)]), asinh(signs)])
    return NoiseEvidence(features * (share > 0), rough[None], present)


@cache
def _to_plane(device: torch.device) -> Tensor:
    return interpolation(grid_on(device)[1], plane_on(device)[1]).T


def residual_features(rough: Tensor, data: Tensor, live: Tensor, residual: Tensor, told: Tensor, spectrum: Tensor) -> Tensor:
    """For the plane of a `rough` spectrum. The first reading `told` that level and spectrum. The unit is an even noise."""
    first = spectrum * (told.square() * live).sum() / (live.sum() + TINY) @ _to_plane(data.device)
    floors = floors_on_plane(tuple(map(min, WINDOW, data.shape)), residual, live)
    # The fine detail of rock is louder where the layers are, and noise is not.
    share = in_cells(live)
    logs = torch.stack([local_mean(in_cells(each.square()), share, (2, 1)) for each in (residual, data - residual)])
    logs = (logs + 1e-3 * logs.mean((1, 2), keepdim=True) + TINY**2).log()
    logs = logs - (logs * share).sum((1, 2), keepdim=True) / (share.sum() + TINY)
    together, spread = (logs * logs[1] * share).sum((1, 2)) / (share.sum() + TINY)
    context = torch.stack([4 * together / (spread + 0.1), spread, torch.ones_like(spread)])[:, None, None]
    return asinh(torch.cat([floors - rough, (first + TINY**2).log() - rough, context.expand(-1, *rough.shape[1:])]))
