"""Add Gaussian noise, white or band-passed, and independent or shared by neighbouring traces.

As in the S2S-WTV paper, the noise has the deviation sigma before it is filtered.
The band covers the strongest frequencies of each slice, and has tapered ends.
own=, swell=, roll= and interference= add the noise of field records to that.
band=, width= and dip= don't shape them, and sigma=0 gives only them. The ground roll dips by 2.8 to 6.7 samples a trace.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .cli.arguments import Par
from .cli.datasets import Datasets
from .dsp.axes import Array
from .programs.coherent import ground_roll, interference
from .programs.wavelets import band_passed, receiver_noise, smeared, swell_noise


def main(par: Par, rsf: Datasets) -> None:
    sigma = par.float("sigma", 0.1)  # [0..1e30] standard deviation
    band = par.float("band", 1.0)  # [0.01..1] share of the frequencies that the noise keeps
    width = par.float("width", 1.0)  # [1..100] about how many neighbouring traces share their noise
    dip = par.float("dip", 0.0)  # [0..100] samples a trace: shared noise runs along this slope both ways, as migration leaves it
    footprint = par.float("footprint", 0.0)  # [0..1] deviation of a random gain on each slice and each crossline
    own = par.float("own", 0.0)  # [0..1e30] rms of more noise, in which each trace has its own level, band and gusts
    swell = par.float("swell", 0.0)  # [0..1e30] rms, over the whole slice, of low-frequency bursts on a few traces
    roll = par.float("roll", 0.0)  # [0..1e30] rms of dispersive, aliased ground roll
    source = par.float("source", -3.0)  # [-1000..1000000] where that starts, in traces from the first
    other = par.float("interference", 0.0)  # [0..1e30] rms of another vessel's shots, which cross each slice at any time
    seed = par.int("seed", 0)  # [0..4294967295] seed of the random numbers
    clean = rsf.Input()
    noisy = rsf.Output(like=clean)
    rng = np.random.default_rng(seed)
    lines = np.random.default_rng([seed, 1])
    crosslines = lines.normal(0, footprint, (clean.header.traces, 1))
    # Each kind has its own random numbers, so adding one leaves the others as they were.
    kinds: list[tuple[float, Callable[[Generator, int, int], Array]]] = [
        (own, receiver_noise),
        (swell, swell_noise),
        (roll, lambda numbers, traces, samples: ground_roll(numbers, np.arange(traces) - source, samples)),
        (other, interference),
    ]
    more = [(size, draw, np.random.default_rng([seed, stream])) for stream, (size, draw) in enumerate(kinds, 2)]
    for section in rsf.finite_slices(clean):
        noise = sigma * rng.standard_normal(section.shape)
        noise = noise if band == 1 else band_passed(noise, section, band)
        gain = 1 + lines.normal(0, footprint) + crosslines[: len(section)]
        noise = noise if width == 1 else smeared(noise, width, dip)
        noise = sum((size * draw(numbers, *section.shape) for size, draw, numbers in more if size), noise)
        noisy.write(gain * section + noise)
