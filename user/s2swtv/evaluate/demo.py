"""Denoise a generated cube with sfs2swtv, print the gain, and draw it: `python -m s2swtv.evaluate.demo FOLDER`."""

import argparse
from pathlib import Path

import numpy as np

from ..formats.header import Header
from ..pretrain.volumes import volume
from ..pretrain.wavelets import band_passed, smeared
from ..qc.plots import figure_in, show_denoising
from .metrics import psnr
from .outside import run_program

# The README's picture: a cube thin enough to be one slab, with noise nearly as strong as its signal.
SHAPE, SEED, NOISE = (32, 96, 128), 1, 0.8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("demo"))
    parser.add_argument("parameters", nargs="*", help="key=value for sfs2swtv")
    options = parser.parse_args()
    clean = volume(SHAPE, SEED, "stack", 0.08)
    white = np.random.default_rng(0).standard_normal(SHAPE)
    # Criss-cross noise in the signal's own band, as migration leaves it. Neighbouring lines share some.
    noise = np.stack([smeared(band_passed(each, clean[0], 0.4), width=6, dip=2) for each in white])
    noise += np.roll(noise, 1, 0) / 2
    noisy = (clean + NOISE * noise / noise.std()).astype(np.float32)
    denoised = run_program(noisy, "verb=y", *options.parameters, echo=True).output
    picture = options.folder / "demo.png"
    options.folder.mkdir(parents=True, exist_ok=True)
    header = Header.from_keys({"n1": SHAPE[2], "d1": 0.004, "unit1": "s", "n2": SHAPE[1], "n3": SHAPE[0]})
    with figure_in(picture, 10, 5.2, dpi=90) as figure:
        top, bottom = figure.subplots(2, 3, height_ratios=[2, 1])
        line, time, removed = SHAPE[0] // 2, SHAPE[2] // 2, noisy - denoised
        show_denoising(top, denoised[line], removed[line], header, "A generated line: ")
        show_denoising(bottom, denoised[..., time].T, removed[..., time].T, header, "Its cube's time slice: ", (2, 3))
    print(f"gain: {psnr(denoised, clean) - psnr(noisy, clean):.1f} dB\npicture: {picture}")


if __name__ == "__main__":
    main()
