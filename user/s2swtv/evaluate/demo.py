"""Denoise a generated cube with sfs2swtv, print the gain, and draw it: `python -m s2swtv.evaluate.demo FOLDER`."""

import argparse
from pathlib import Path

import numpy as np

from ..formats.header import Header
from ..pretrain.synthetic import cube
from ..pretrain.wavelets import band_passed, smeared
from ..qc.plots import figure_in, show_denoising
from .metrics import psnr
from .outside import run_program

SHAPE, SEED, NOISE = (4, 192, 192), 3, 0.8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("demo"))
    parser.add_argument("parameters", nargs="*", help="key=value for sfs2swtv")
    options = parser.parse_args()
    clean = cube(SHAPE, SEED)
    white = np.random.default_rng(0).standard_normal(SHAPE)
    # Criss-cross noise in the signal's own band, as migration leaves it.
    noise = np.stack([smeared(band_passed(each, clean[0], 0.4), width=6, dip=2) for each in white])
    noisy = (clean + NOISE * noise / noise.std()).astype(np.float32)
    denoised = run_program(noisy, "verb=y", *options.parameters, echo=True).output
    picture = options.folder / "demo.png"
    options.folder.mkdir(parents=True, exist_ok=True)
    header = Header.from_keys({"n1": SHAPE[2], "d1": 0.004, "unit1": "s", "n2": SHAPE[1]})
    with figure_in(picture, 10, 3.4, dpi=90) as figure:
        show_denoising(figure.subplots(1, 3), denoised[0], noisy[0] - denoised[0], header, "Generated data: ")
    print(f"gain: {psnr(denoised, clean) - psnr(noisy, clean):.1f} dB\npicture: {picture}")


if __name__ == "__main__":
    main()
