"""MSSA: lowering the rank of each frequency's Hankel matrix."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...dsp.filters import resample
from ...dsp.tapers import outer, sine_bell
from ...messages.errors import InputError
from ...method.noise.model import NoiseModel
from ...method.noise.spectrum import in_time
from .patches import averaged, patch_places

# Traces and samples. On two generated 64x64 sections in white noise, half the size lost 1.1 dB, and 48x64 lost 0.3.
WINDOW = 24, 64


def mssa(noisy: Tensor, noise: NoiseModel, ranks: Sequence[float]) -> Iterator[Tensor]:
    """Singular spectrum analysis (Oropeza and Sacchi 2011) of each frequency, in tapered windows. The knob is the rank.

    Frequencies that hold nothing but noise are dropped, as its users do with a band limit.
    """
    if any(rank < 1 or rank % 1 for rank in ranks):
        raise InputError("knob= is the rank for method=mssa, so it must be a whole number from 1")
    places = patch_places(noisy.shape, WINDOW, (WINDOW[0] // 2, WINDOW[1] // 2))
    traces, samples = places.shape[1:]
    taper = outer(sine_bell(count, noisy.device) for count in (traces, samples)) ** 2
    spectra = torch.fft.rfft(noisy.take(places)).mT
    floor = resample(in_time(noise.spectrum), spectra.shape[1]) * noise.level.square().mean() * samples
    has_signal = spectra.abs().square().mean((0, 2)) > 1.15 * floor
    hankel = torch.arange(traces).unfold(0, traces // 2 + 1, 1)
    left, values, right = torch.linalg.svd(spectra[..., hankel], full_matrices=False)
    for rank in map(int, ranks):
        reduced = (left[..., :rank] * values[..., None, :rank]) @ right[..., :rank, :]
        summed = torch.zeros_like(spectra).index_add_(2, hankel.flatten(), reduced.flatten(2))
        windows = torch.fft.irfft((summed / hankel.flatten().bincount()).mT * has_signal, samples)
        yield averaged(windows * taper, places, noisy, taper)
