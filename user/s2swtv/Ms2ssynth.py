"""Generate clean seismic data: folded and faulted layers, a gather, or chaotic facies.

The slices are neighbouring lines through one piece of geology, which the seed fixes.
kind=stack, a migrated volume with faults and channels, and kind=wavefronts are made whole, in memory.
"""

from .cli.arguments import Par
from .cli.datasets import Datasets
from .formats.header import Header
from .pretrain.synthetic import LINE_SPACING, section
from .pretrain.volumes import KINDS, volume


def main(par: Par, rsf: Datasets) -> None:
    kind = par.string("kind", "layers")  # [layers,gather,facies,stack,wavefronts] what to generate
    samples = par.int("n1", 256)  # [4..100000] samples in a trace
    traces = par.int("n2", 256)  # [3..100000] traces in a slice
    slices = par.int("n3", 1)  # [1..1000000] slices
    interval = par.float("d1", 0.004)  # [1e-9..1000] sample interval in seconds
    peak = par.float("peak", 0.08)  # [0.01..0.4] dominant frequency in cycles per sample
    deviation = par.float("std", 0.15)  # [0..1e30] standard deviation of each slice, or of a whole volume
    seed = par.int("seed", 0)  # [0..4294967295] seed of the random numbers
    keys = {"n1": samples, "d1": interval, "o1": 0, "label1": "Time", "unit1": "s", "n2": traces, "d2": 1, "o2": 0}
    clean = rsf.Output(like=Header.from_keys(keys | {"label2": "Trace", "n3": slices}))
    lines = (section((traces, samples), seed, kind, peak, LINE_SPACING * index) for index in range(slices))
    for line in volume((slices, traces, samples), seed, kind, peak) if kind in KINDS else lines:
        clean.write(deviation * line)
