"""Quality, time and memory. Each benchmark prints a table; run it on a quiet machine.

python -m s2swtv.evaluate.benchmark NAME [clean.npy ...]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from ..annotations import Array
from ..api import denoise
from ..method.hardware import has_bfloat16
from ..pretrain.synthetic import cube, section
from ..pretrain.wavelets import band_passed, smeared
from .baselines import known_noise, run_baseline
from .harm import random_trial
from .metrics import psnr
from .outside import run_program

Row = tuple[object, ...]
PARTS = ("niter=0", "load=none", "reg=none", "slope=n", "wiener=n", "refine=n", "balance=n")


def _noisy(clean: Array, band: float = 1.0) -> Array:
    noise = 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    return (clean + (noise if band == 1 else band_passed(2 * noise, clean, band))).astype(np.float32)


def _cases(files: list[Path], side: int) -> list[tuple[Array, Array]]:
    """Each section with white noise, and with band-pass noise. A file gives its middle."""
    sections = [np.load(file) for file in files] or [section((side, side), 1, kind, 0.08) for kind in ("layers", "gather")]
    middles = [each[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in each.shape)] for each in sections]
    return [(clean, _noisy(clean, band)) for clean in (0.15 * each / each.std() for each in middles) for band in (1, 0.2)]


def presets(files: list[Path]) -> Iterator[Row]:
    """The presets, start-up included, beside BM3D, which is given the true noise."""
    cases, bm3d_seconds = _cases(files, 256)[::3], float("nan")
    yield "Method", "PSNR (dB)", "Seconds", "x BM3D"
    if find_spec("bm3d"):
        pairs = [(torch.tensor(clean), torch.tensor(noisy)) for clean, noisy in cases]
        choices = [run_baseline("bm3d", noisy, known_noise(noisy - clean), None, 1) for clean, noisy in pairs]
        bm3d_seconds = min(choice.seconds for choice in choices)
        scores = [psnr(choice.estimate.numpy(), clean) for choice, (clean, _) in zip(choices, cases, strict=True)]
        yield "BM3D", np.mean(scores), bm3d_seconds, 1.0
    for preset in ("fast", "default", "best"):
        runs = [(run_program(noisy, f"preset={preset}"), clean) for clean, noisy in cases]
        seconds = np.mean([run.seconds for run, _ in runs])
        yield preset, np.mean([psnr(run.output, clean) for run, clean in runs]), seconds, seconds / bm3d_seconds


def parts(files: list[Path]) -> Iterator[Row]:
    """What is lost, in dB, when one part is switched off."""
    cases = _cases(files, 192)

    def scores(**parameters: object) -> Array:
        return np.array([psnr(denoise(noisy, **parameters), clean) for clean, noisy in cases])

    yield "Switch", *(f"Case {number + 1}" for number in range(len(cases))), "Mean"
    yield "default", *(default := scores()), default.mean()
    for switch in PARTS:
        change = scores(**dict([switch.split("=")])) - default
        yield switch, *change, change.mean()


def gamma(files: list[Path]) -> Iterator[Row]:
    """What the total variation is worth against criss-cross noise, in dB over none."""
    cleans = [clean for clean, _ in _cases(files, 128)[::2]]
    noises = [smeared(_noisy(clean, 0.3) - clean, width=10, dip=2) for clean in cleans]

    def scores(**parameters: object) -> Array:
        return np.array([psnr(denoise(clean + noise, **parameters), clean) for clean, noise in zip(cleans, noises, strict=True)])

    yield "Setting", *(f"Case {number + 1}" for number in range(len(cleans)))
    yield "reg=none", *(without := scores(reg="none"))
    for weight, slope in ((0.01, "y"), (0.3, "y"), (1, "y"), (3, "y"), (1, "n")):
        yield f"gamma={weight} slope={slope}", *(scores(gamma=weight, slope=slope) - without)


def harm(files: list[Path]) -> Iterator[Row]:
    """The gathers, of 300, that come out worse than they went in, and then the spread of the gains in dB."""
    yield "Seed", "Gather", "Gain (dB)", "Error (%)"
    gains = []
    for seed in range(300):
        trial = random_trial(seed)
        output = denoise(trial.noisy)
        gains += [trial.gain(output)] if (trial.noisy != trial.clean).any() else []
        if trial.is_harmed(output):
            yield seed, trial.description, trial.gain(output), 100 * trial.change(output)
    yield "Gain with noise: lowest tenth, median, highest tenth", *np.percentile(gains, [10, 50, 90])


def slices(files: list[Path]) -> Iterator[Row]:
    """Later slices against the same slices trained alone. The last one has other geology and other noise."""
    clean = 0.15 * np.concatenate([cube((41, 256, 256), 3)[::20], section((256, 256), 5, "gather", 0.15)[None]])
    noisy = np.concatenate([_noisy(clean[:-1]), _noisy(clean[-1], 0.3)[None]])
    run = run_program(noisy, "verb=y")
    yield "Slice", "PSNR (dB)", "Trained alone", "Time over the first's"
    for index, name in enumerate(("20 lines on", "40 lines on", "other geology"), 1):
        alone = psnr(denoise(noisy[index]), clean[index])
        yield name, psnr(run.output[index], clean[index]), alone, run.slice_seconds[index] / run.slice_seconds[0]


def sizes(files: list[Path]) -> Iterator[Row]:
    """Time and memory against the size of a slice."""
    yield "Slice", "First (s)", "Microseconds a sample", "Later (s)", "Peak MB"
    for count, traces, samples in ((2, 256, 256), (2, 950, 460), (1, 2000, 2000)):
        run = run_program(_noisy(0.15 * cube((count, traces, samples), 3)), "verb=y")
        first, later = [*run.slice_seconds, "-"][:2]
        yield f"{traces}x{samples}", first, run.slice_seconds[0] * 1e6 / traces / samples, later, round(run.megabytes)


def survey(files: list[Path]) -> Iterator[Row]:
    """Time and memory against the number of slices, under preset=fast."""
    yield "Slices of 64x96", "Seconds", "Seconds a later slice", "Peak MB"
    for count in (30, 300):
        run = run_program(_noisy(0.15 * cube((count, 64, 96), 3)), "verb=y", "preset=fast")
        yield count, run.seconds, np.mean(run.slice_seconds[1:]), round(run.megabytes)


def workers(files: list[Path]) -> Iterator[Row]:
    """The rate at which later slices come out of one-thread workers."""
    noisy = _noisy(0.15 * cube((21, 192, 192), 3))
    yield "Workers", "Later slices a minute", "Whole run (s)"
    for count in (1, 2):
        run = run_program(noisy, "verb=y", "threads=1", f"workers={count}", "niter=30")
        yield count, 60 / np.mean(run.slice_seconds[1:]), run.seconds


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def step(files: list[Path]) -> Iterator[Row]:
    """The arithmetic of a training step, against this CPU's rate for large matrix products."""
    noisy, steps = _cases(files, 128)[0][1], 200
    matrix = torch.randn(2048, 2048).to(torch.bfloat16 if has_bfloat16(torch.device("cpu")) else torch.float32)
    peak = 2 * len(matrix) ** 3 / min(_seconds(lambda: matrix @ matrix) for _ in range(8))

    def operations(count: int) -> int:
        with FlopCounterMode(display=False) as counter:
            denoise(noisy, niter=count, device="cpu")
        return int(counter.get_total_flops())

    each = (operations(30) - operations(10)) / 20
    long, short = (_seconds(lambda count=count: denoise(noisy, niter=count, device="cpu")) for count in (steps + 10, 10))  # type: ignore[misc]
    seconds = (long - short) / steps
    yield "Milliseconds a step", "GFLOP/s", f"Matrix product, {matrix.dtype}", "Share"
    yield 1e3 * seconds, each / seconds / 1e9, peak / 1e9, each / seconds / peak


def main() -> None:
    benchmarks = {each.__name__: each for each in (presets, parts, gamma, harm, slices, sizes, survey, workers, step)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=benchmarks)
    parser.add_argument("files", type=Path, nargs="*", help="clean sections for presets, parts and gamma; generated if none")
    options = parser.parse_args()
    for row in benchmarks[options.name](options.files):
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |", flush=True)


if __name__ == "__main__":
    main()
