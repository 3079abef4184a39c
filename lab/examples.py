"""Draw the worked examples of docs/usage.md from generated data: python -m lab.examples docs"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image

from s2swtv import denoise
from s2swtv.dsp.axes import Array
from s2swtv.programs.coherent import ground_roll
from s2swtv.programs.gathers import midpoint_gathers, shot_line
from s2swtv.programs.synthetic import section
from s2swtv.programs.volumes import volume
from s2swtv.programs.wavelets import band_passed, receiver_noise, smeared
from s2swtv.qc.plots import Scale, draw_denoising, figure_in

INTERVAL, SPACING = 0.004, 10.0  # seconds, and metres
GREY_STEP = 5  # of 255, which keeps a picture of noise under 150 kB


class Example(NamedTuple):
    make: Callable[[Generator], Array]
    parameters: dict[str, object]
    across: str
    shown: Callable[[Array], Array] = lambda data: data
    down: Scale | None = None  # if it is not time


def stack(rng: Generator) -> Array:
    """Under criss-cross noise in the signal's band, as migration leaves it."""
    clean = section((192, 192), 3, "layers", 0.08)
    noise = smeared(band_passed(rng.standard_normal(clean.shape), clean, 0.5), width=4, dip=2)
    return clean + 0.6 * noise / noise.std()


def cube(rng: Generator) -> Array:
    clean = volume((48, 72, 64), 1, "stack", 0.08)
    return clean + rng.standard_normal(clean.shape)


def land_shot(rng: Generator) -> Array:
    """A split spread, with ground roll of 370 to 900 m/s and noisy receivers."""
    clean = shot_line((1, 96, 400), 2, 0.09)[0]
    return clean + 3 * ground_roll(rng, np.arange(96) - 47.5, 400) + 0.3 * receiver_noise(rng, *clean.shape)


def gathers(rng: Generator) -> Array:
    clean = midpoint_gathers((48, 24, 160), 3, 0.1, moveout=2).clean
    return clean + rng.standard_normal(clean.shape)


def das(rng: Generator) -> Array:
    """Under stripes that all channels share, and the noise of each channel."""
    clean = section((200, 256), 4, "gather", 0.08)
    stripes = rng.normal(1, 0.1, (200, 1)) * rng.standard_normal(256)
    return clean + stripes + 0.5 * rng.lognormal(0, 0.4, (200, 1)) * rng.standard_normal(clean.shape)


EXAMPLES = {
    "stack": Example(stack, {}, "Trace"),
    "cube": Example(cube, {}, "Crossline", lambda data: data[..., 32].T, Scale("Inline", np.arange(1.0, 49))),
    "land": Example(land_shot, {"reject": "330:1050", "dx": SPACING}, "Channel"),
    "gathers": Example(gathers, {}, "Trace of three gathers", lambda data: np.vstack(list(data[12::12]))),
    "das": Example(das, {"remove": "stripes"}, "Channel"),
}


def draw(picture: Path, example: Example) -> None:
    noisy = example.make(np.random.default_rng(0))
    output = denoise(noisy, dt=INTERVAL, **example.parameters)
    clean, removed = example.shown(output), example.shown(noisy - output)
    across = Scale(example.across, np.arange(1.0, len(clean) + 1))
    down = example.down or Scale("Time (s)", INTERVAL * np.arange(clean.shape[1], dtype=float))
    with figure_in(picture, 10, 3.6, dpi=90) as figure:
        draw_denoising(figure.subplots(1, 3), clean, removed, (across, down))
    greys = Image.open(picture).convert("L").point(lambda grey: grey - grey % GREY_STEP)
    greys.save(picture, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, example in EXAMPLES.items():
        draw(folder / f"example-{name}.png", example)


if __name__ == "__main__":
    main()
