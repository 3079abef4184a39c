"""Denoise with one of the methods that the S2S-WTV paper compares with, BM4D, rank reduction, clipping or an f-k fan.

Each slice is denoised alone, but bm4d takes all as one cube, and drr takes dims= axes together, both in memory.
drr is damped rank reduction (Chen et al. 2016). It also reconstructs dead traces.
With clean=, the method is given the true noise and its knob is tuned
against the answer; its other settings are fixed. Without, the noise is estimated as sfs2swtv does.
The knob is a factor on the noise for bm3d, bm4d and wnnm, the rank for mssa and drr, and training steps for the networks.
clip cuts short-time amplitudes down to a multiple of the median of nearby traces, and that multiple is its knob.
fan passes the dips under its knob, in samples a trace.
clip+bm3d then runs BM3D on the noise that is left. BM3D and BM4D need their packages.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .cli.arguments import Par
from .cli.datasets import Datasets
from .dsp.axes import Shape
from .io.sources import Section
from .runtime.messages import InputError
from .runtime.values import check_not_too_small

FEWEST_FOR_BM4D = 8  # slices: it matches small cubes, which need room to move across them


def _blocks(slices: Iterator[Section], outer: Shape, method: str) -> Iterator[Section]:
    """The slices, stacked along `outer` axes."""
    while sections := list(itertools.islice(slices, math.prod(outer))):
        if len({section.shape for section in sections}) > 1:
            raise InputError(f"method={method} needs slices of one size" + "; dims=2 takes each alone" * (method == "drr"))
        yield np.stack(sections).reshape(*outer, *sections[0].shape)


def main(par: Par, rsf: Datasets) -> None:
    method = par.string("method", "mssa")  # [bm3d,bm4d,wnnm,mssa,drr,ddae,dip,patchunet,clip,clip+bm3d,fan] what to denoise with
    knob = par.float("knob")  # [0..100000] the setting of the method; tuned or its default if unset
    dims = par.int("dims", 5)  # [2..5] how many axes drr takes together, if the data have so many
    has_answer = par.string("clean")  # the answer, to tune against
    par.string("log")  # file for the knob and the seconds of each slice
    noisy = rsf.Input()
    check_not_too_small(noisy.header.samples, noisy.header.traces)
    if "dims" in par.given and method != "drr":
        raise InputError("dims= is for method=drr only")
    if method == "bm4d" and noisy.header.slices < FEWEST_FOR_BM4D:
        raise InputError(f"method=bm4d needs a cube of at least {FEWEST_FOR_BM4D} slices")
    outer = {"bm4d": (noisy.header.slices,), "drr": noisy.header.shape[-dims:-2]}.get(method, ())
    answers = _blocks(rsf.finite_slices(rsf.matching("clean", noisy)), outer, method) if has_answer else itertools.repeat(None)

    import torch

    from .programs.baselines import noise_in, run_baseline

    log = rsf.log()
    denoised = rsf.Output(like=noisy)

    def write(values: Section) -> None:
        for section in values.reshape(-1, *values.shape[-2:]):
            denoised.write(section)

    pairs = zip(_blocks(rsf.finite_slices(noisy), outer, method), answers, strict=False)
    for index, (section, answer) in enumerate(pairs):
        unit = float(section.std(dtype=np.float64))
        if unit == 0:
            write(section)
            continue
        data = torch.tensor(section / unit, dtype=torch.float32)
        clean = None if answer is None else torch.tensor(answer / unit, dtype=torch.float32)
        choice = run_baseline(method, data, None if method == "drr" else noise_in(data, clean), clean, knob)
        write(choice.estimate.numpy() * unit)
        if log:
            print(f"{rsf.program}: slice {index + 1}: knob {choice.knob:g}, {choice.seconds:.2f} s", file=log)
