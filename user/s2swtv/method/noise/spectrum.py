"""The f-k spectrum of noise, and what follows from it.

A spectrum is power on a grid of (wavenumber from -0.5 to 0.5, frequency from 0 to 0.5), in cycles a trace and
a sample. A slab's has the wavenumber across slices in front. White noise reads its variance everywhere.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.axes import Shape
from ...dsp.filters import box_mean, hann, nanmedian, outer, ramped, sine_bell
from ...dsp.fourier import irfftn
from ...dsp.frames import Windows, box_of
from ...dsp.lines import lines_of, probed_lines
from ...dsp.resampling import interpolation
from ...dsp.spectra import TINY, power_of
from ...runtime.batches import batched
from ...runtime.devices import HOST, moved, read

GRID = 33, 65  # wavenumbers, frequencies: those of a window of 32 traces by 128 samples, as the estimator has
WAVENUMBERS = torch.linspace(-0.5, 0.5, GRID[0], dtype=torch.float32)
FREQUENCIES = torch.linspace(0, 0.5, GRID[1], dtype=torch.float32)
FINE = {2: (128, 256), 3: (32, 32, 128)}  # transforms that hold every lag of the largest patch
SLAB_WINDOW = 16, 16, 32  # that of a slab's f-k filter
FEWEST_ACROSS = 12  # slices: three quarters of the estimator's narrowest window
MOST_WINDOWS, PROBED_LINES = 192, 3  # that are measured, and lines in each direction of a slab. Flat in `benchmark constants`
UNEVEN = 0.3, 0.6  # in log power; on generated sections, independent noise reads under 0.1 and shared noise over 0.9
# White noise in a covariance, for the pilot's error. Under band-pass noise, generated sections gain 0.1 dB over 0.001.
RIDGE = 0.005  # four times as much gains more on those, and loses on public ones

NARROWEST_PEAK = 0.1  # of noise, in cycles a trace
# With these, the upgoing waves of generated VSPs keep over 0.9. They were chosen with public criss-cross noise in view.
OVER_FLOOR = 2.0  # times the median over that width, which reads the peaks of noise low
SHARP_RIDGE = 1.5  # the mean over that width, over the median: noise reads less
BAND_CELLS = 2  # frequencies of the spectrum to each side, which are averaged
BESIDE_RIDGE = 0.07  # of a ridge's power: noise that is weaker still takes no more than that share of it


@cache
def grid_on(device: torch.device) -> list[Tensor]:
    """The wavenumbers and frequencies. Tables are made from them where they are used, and so needn't be sent."""
    return moved([WAVENUMBERS, FREQUENCIES], device)


def grid_for(axes: int) -> Shape:
    return *[GRID[0]] * (axes - 1), GRID[1]


def _mapped(spectrum: Tensor, matrices: Sequence[Tensor]) -> Tensor:
    """With one matrix applied to each axis."""
    *across, lateral, temporal = matrices
    spectrum = lateral @ spectrum @ temporal.T
    return torch.tensordot(across[0], spectrum, 1) if across else spectrum


@lru_cache(64)
def _to_transform(shape: Shape, device: torch.device) -> list[Tensor]:
    lateral = [interpolation(WAVENUMBERS, torch.fft.fftfreq(length)) for length in shape[:-1]]
    return moved([*lateral, interpolation(FREQUENCIES, torch.fft.rfftfreq(shape[-1]))], device)


def on_transform(spectrum: Tensor, *shape: int) -> Tensor:
    """At the cells of `rfftn` of that size."""
    return _mapped(spectrum, _to_transform(shape, spectrum.device))


@lru_cache(64)
def _to_grid(side: Shape, device: torch.device) -> list[Tensor]:
    matrices = []
    for size in side[:-1]:
        wrapped = torch.arange(-size, size + 1)
        matrices.append(torch.zeros(GRID[0], size).index_add(1, wrapped % size, interpolation(wrapped / size, WAVENUMBERS)))
    matrices.append(interpolation(torch.fft.rfftfreq(side[-1]), FREQUENCIES))
    return moved(matrices, device)


def from_transform(cells: Tensor, side: Shape) -> Tensor:
    """Values at the cells of `rfftn` of that size, on the grid."""
    return _mapped(cells, _to_grid(side, cells.device))


def _in_some_windows(values: Tensor, live: Tensor, size: Shape) -> tuple[Tensor, Tensor, Shape]:
    windows = Windows(live, size, exponents=(1,) * len(size))
    chosen = windows.some(MOST_WINDOWS)
    presence = windows.cut(live > 0, chosen)
    energies = presence.square().sum(windows.cells, keepdim=True)
    powers = power_of(torch.fft.rfftn(windows.cut(values, chosen) * (presence > 0), dim=windows.cells))
    return powers / (energies + TINY), (energies >= 0.8 * energies.max()).flatten(), windows.size


def window_powers(values: Tensor, live: Tensor, size: Shape = SLAB_WINDOW) -> tuple[Tensor, Shape]:
    """The power in some of the windows that are fullest of data, (windows, *cells), and their size."""
    powers, is_full, size = _in_some_windows(values, live, size)
    return powers[is_full], size


def mean_power_in_windows(values: Tensor, live: Tensor, size: Shape) -> tuple[Tensor, Shape]:
    """The mean of that, which needs no wait for a device."""
    powers, is_full, size = _in_some_windows(values, live, size)
    return torch.tensordot(is_full / is_full.sum(), powers, 1), size


def _mean_along(spectrum: Tensor, axis: int) -> Tensor:
    """The end cells are half as wide as the others."""
    return torch.trapezoid(spectrum, dim=axis) / (spectrum.shape[axis] - 1)


def variance(spectrum: Tensor, axes: int = 2) -> Tensor:
    """The mean over so many last axes."""
    for _ in range(axes):
        spectrum = _mean_along(spectrum, -1)
    return spectrum


def in_slice(spectrum: Tensor) -> Tensor:
    """The spectrum of one slice."""
    return _mean_along(spectrum, 0) if spectrum.ndim > 2 else spectrum


def in_time(spectrum: Tensor) -> Tensor:
    """The power of one trace, by frequency."""
    return _mean_along(in_slice(spectrum), 0)


@lru_cache(64)
def _blur(size: int, positions: int, device: torch.device) -> Tensor:
    """The matrix from one axis of the grid to what a sine-tapered window of `size` reads."""
    fine, is_lateral = torch.fft.fftfreq(4 * FINE[2][1]), positions == GRID[0]
    cells = torch.fft.fftfreq(size) if is_lateral else torch.fft.rfftfreq(size)
    response = torch.fft.fft(sine_bell(size, HOST), len(fine)).abs().square()
    # A size that is no power of two has its cells between those of `fine`.
    offsets = (cells[:, None] - fine) * len(fine)
    before = offsets.floor().long()
    leakage = torch.lerp(response[before % len(fine)], response[(before + 1) % len(fine)], offsets - before)
    spread = interpolation(WAVENUMBERS, fine) if is_lateral else interpolation(FREQUENCIES, fine.abs())
    # In single precision this would round by the number of threads, and so would every later run that finds it in the cache.
    return (F.normalize(leakage.double(), 1) @ spread.double()).float().to(device)


def through_taper(spectrum: Tensor, side: Shape) -> Tensor:
    """As it reads in the windows of `filter_locally`."""
    return _mapped(spectrum, [_blur(*pair, spectrum.device) for pair in zip(side, spectrum.shape, strict=True)]) + TINY


def correlation(spectrum: Tensor) -> Tensor:
    """By lag along each axis. Negative lags count from the end."""
    return irfftn(on_transform(spectrum, *FINE[spectrum.ndim]) + 0j, spectrum.ndim)


def covariance(spectrum: Tensor, size: Shape) -> Tensor:
    """For the flattened samples of a patch of this size."""
    places = torch.cartesian_prod(*(torch.arange(length, device=spectrum.device) for length in size))
    return correlation(spectrum + RIDGE)[(places[:, None] - places).unbind(-1)]


def shared_traces(spectrum: Tensor) -> Tensor:
    """The number of neighbouring traces whose noise is correlated by more than a half, the trace itself included."""
    by_lag = correlation(in_slice(spectrum))[:16].abs().amax(1)
    return (by_lag > by_lag[0] / 2).cumprod(0).sum().clamp(min=1)


@batched
def shared_weight(spectrum: Tensor) -> Tensor:
    """0 for a spectrum that is nearly flat in wavenumber, and 1 for one that clearly is not."""
    spectrum = in_slice(spectrum)
    floor = spectrum.median(0).values + TINY**2
    bumps = (spectrum / floor + 1e-3).log()
    return ramped(((bumps.square() * floor).mean() / floor.mean()).sqrt(), *UNEVEN)


def sharedness(spectrum: Tensor) -> float:
    """The same as a number, which waits for the device."""
    return read(shared_weight(spectrum))


def toward_floor(spectrum: Tensor, weight: Tensor) -> Tensor:
    """Cut down toward its least power over the dips. In a shot's coda, slow waves on a few traces fill most of those."""
    return spectrum.lerp(spectrum.flatten(0, -2).amin(0), weight)


def averaged_over(width: int, device: torch.device) -> Tensor:
    """By wavenumber, with a peak of 1: the power of white noise that is averaged over `width` neighbouring traces."""
    return (torch.sinc(grid_on(device)[0] * width) / torch.sinc(grid_on(device)[0])) ** 2


def white_noise(spectrum: Tensor, shape: Shape, generator: torch.Generator | None) -> Tensor:
    """With a margin, which keeps one edge of the coloured noise from continuing at the other."""
    padded = (-(-(length + 8) // 16) * 16 for length in shape[-spectrum.ndim :])
    return torch.randn(*shape[: -spectrum.ndim], *padded, generator=generator, device=spectrum.device)


def coloured(white: Tensor, spectrum: Tensor, shape: Shape) -> Tensor:
    """The last axes are the spectrum's."""
    axes = spectrum.ndim
    spectra = torch.fft.rfftn(white, dim=tuple(range(-axes, 0))) * on_transform(spectrum, *white.shape[-axes:]).sqrt()
    return box_of(irfftn(spectra, axes), map(slice, shape[-axes:]))


def draw(spectrum: Tensor, shape: Shape, generator: torch.Generator | None) -> Tensor:
    """New Gaussian noise."""
    return coloured(white_noise(spectrum, shape, generator), spectrum, shape)


def _taper(live: Tensor) -> Tensor:
    return outer([sine_bell(live.shape[-2], live.device), hann(live.shape[-1], live.device, steepness=4)]) * (live > 0)


@batched
def ridge_free(data: Tensor, live: Tensor) -> Tensor:
    """The most power that noise can have at each dip and frequency of a line.

    Noise decorrelates within about ten traces, so its f-k spectrum holds no sharp ridge. A ridge is a dip that carries on across
    the section. In the estimator's narrow windows a long train of it, such as the upgoing waves of a VSP, is as steady as noise.
    It takes the whole width to tell them apart.
    """
    waves, present = (lines_of(each)[probed_lines(live, PROBED_LINES)] if live.ndim > 2 else each[None] for each in (data, live))
    traces, samples = waves.shape[1:]
    taper = _taper(present)
    power = power_of(torch.fft.rfft2(waves * taper)) / (taper.square().sum((1, 2), keepdim=True) + TINY)
    radius = round(NARROWEST_PEAK * traces / 2)
    near = torch.cat([power[:, traces - radius :], power, power[:, :radius]], 1).unfold(1, 2 * radius + 1, 1)
    median_of_noise = sum(1 / count for count in range(radius + 1, 2 * radius + 2))
    both = torch.stack([nanmedian(near) / median_of_noise, near.mean(-1)]).mean(1)
    floor, mean = box_mean(both, max(round(samples * BAND_CELLS / (2 * GRID[1] - 2)), 1), 2) + TINY
    # The sharper a ridge is, the more of the floor beneath it is its own skirt.
    most = OVER_FLOOR * floor
    return from_transform(
        most.minimum((most * (SHARP_RIDGE * floor / mean) ** 2).maximum(BESIDE_RIDGE * mean)), (traces, samples)
    )
