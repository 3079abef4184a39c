"""Everything that needs a GPU: its tests, each preset beside the CPU, and its speed. It writes one table.

python -m lab.gpu TABLE.md
"""

import argparse
import multiprocessing
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from s2swtv import DataWarning, InputError
from s2swtv.api import denoise
from s2swtv.dsp.axes import Array
from s2swtv.programs.gathers import midpoint_gathers, shot_line
from s2swtv.programs.metrics import psnr
from s2swtv.programs.synthetic import section
from s2swtv.programs.volumes import volume
from s2swtv.programs.wavelets import receiver_noise
from s2swtv.runtime.devices import find_device
from s2swtv.runtime.process import prepare_program

from .benchmarks.cases import with_noise

ALIKE = 0.5  # dB. A GPU has random numbers of its own, and another seed moves a result by up to 0.3
TESTS = "tests/runtime/test_hardware.py", "-k", "a_gpu_denoises"


class Work(NamedTuple):
    name: str
    make: Callable[[], Array]  # the clean data
    parameters: dict[str, Any]
    trace_noise: float = 0.0
    on_cpu: bool = True


class Timed(NamedTuple):
    gain: float  # dB
    seconds: float


def _gathers(count: int) -> Array:
    return np.stack([section((12, 200), seed, "gather", 0.08) for seed in range(count)])


def _repeated(make: Callable[[], Array], shape: tuple[int, ...]) -> Array:
    """Mirrored at its ends, since large data take longer to make than to denoise."""
    return np.pad(made := make(), [(0, wanted - length) for wanted, length in zip(shape, made.shape, strict=True)], "reflect")


_LAYERS = partial(section, (256, 256), 3, "layers", 0.08)
# The longest on a CPU come first.
WORKS = [
    Work("Shots", partial(_repeated, partial(shot_line, (8, 240, 800), 1), (44, 240, 800)), {"dims": 2}),
    Work("A cube", partial(_repeated, partial(volume, (64, 128, 256), 1, "stack", 0.08), (128, 256, 256)), {"dims": 3}),
    Work("Small gathers", partial(_gathers, 600), {"dims": 2}),
    Work("Shots with noisy receivers", partial(shot_line, (24, 120, 400), 2), {"dims": 2}, trace_noise=0.15),
    Work("Gathers", lambda: midpoint_gathers((16, 24, 16, 128), 1).clean, {"dims": 4}),
    *(Work("A section", _LAYERS, {"preset": preset}) for preset in ("fast", "default", "best")),
    Work("A section", partial(section, (64, 64), 3, "layers", 0.08), {"preset": "paper", "niter": 200, "nsample": 20}),
    Work("The paper's settings", _LAYERS, {"preset": "paper"}, on_cpu=False),
]


def data_of(work: Work) -> tuple[Array, Array]:
    """Clean and noisy."""
    noisy, rng = with_noise(clean := 0.15 * work.make()), np.random.default_rng(0)
    for line in noisy.reshape(-1, *noisy.shape[-2:]) if work.trace_noise else ():
        line += work.trace_noise * receiver_noise(rng, *line.shape)
    return clean, noisy


def timed(work: Work, clean: Array, noisy: Array, device: str) -> Timed:
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        output = denoise(noisy, device=device, threads=1 if device == "cpu" else None, **work.parameters)
    seconds = time.perf_counter() - began
    return Timed(psnr(output, clean) - psnr(noisy, clean), seconds)


def _on_one_core(number: int) -> Timed:
    return timed(WORKS[number], *data_of(WORKS[number]), "cpu")


def on_gpu(work: Work, device: str) -> tuple[str, list[Timed] | str]:
    """The start of its row; and a first run and a second, or why they failed. The first chooses kernels for its shapes."""
    (clean, noisy), words = data_of(work), " ".join(f"{name}={value}" for name, value in work.parameters.items())
    start = f"| {work.name} | {'x'.join(map(str, clean.shape))} | `{words}` |"
    try:
        return start, [timed(work, clean, noisy, device) for _ in range(1 + work.on_cpu)]
    except (InputError, RuntimeError) as error:
        return start, str(error).splitlines()[0]


def row_of(start: str, runs: list[Timed] | str, on_cpu: Timed | None) -> tuple[str, bool]:
    """And whether the GPU gained what the CPU does."""
    if isinstance(runs, str):
        return f"{start} Failed: {runs} | | | | | |", False
    if on_cpu is None:
        return f"{start} {runs[0].gain:.2f} | | {runs[0].seconds:.1f} | | | |", True
    (gain, first), again = runs[0], runs[1].seconds
    cells = f"{gain:.2f} | {on_cpu.gain:.2f} | {first:.2f} | {again:.2f} | {on_cpu.seconds:.1f} | {on_cpu.seconds / again:.1f}"
    return f"{start} {cells} |", abs(gain - on_cpu.gain) < ALIKE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    table = parser.parse_args().table
    device, complaint = find_device("auto")
    if device.type == "cpu":
        parser.exit(1, f"gpu: {complaint or f'torch {torch.__version__} finds no GPU on this machine'}\n")
    prepare_program()
    # A quarter of the cores take the CPU's runs meanwhile, so that neither side waits for one.
    with ProcessPoolExecutor(
        max(torch.get_num_threads() // 4, 1), multiprocessing.get_context("spawn"), prepare_program
    ) as cores:
        on_cpu = [cores.submit(_on_one_core, number) if work.on_cpu else None for number, work in enumerate(WORKS)]
        passes = not find_spec("pytest") or not subprocess.call([sys.executable, "-m", "pytest", "-q", *TESTS])
        verdict = "were not run, for lack of pytest" if not find_spec("pytest") else "pass" if passes else "fail"
        denoise(np.random.default_rng(0).normal(size=(64, 64)), device=str(device), niter=2)  # which loads the GPU's libraries
        found = [on_gpu(work, str(device)) for work in WORKS]
        rows = [row_of(*each, run.result() if run else None) for each, run in zip(found, on_cpu, strict=True)]
    lines = [
        f"{torch.cuda.get_device_name(device)}, torch {torch.__version__}. The tests {verdict}. Times leave out start-up.",
        "",
        "| Work | Shape | Parameters | Gain (dB) | On the CPU | Seconds, first run | Second run | One core | Times as fast |",
        "|---" * 9 + "|",
        *(line for line, _ in rows),
    ]
    table.write_text(text := "\n".join(lines) + "\n")
    print(text)
    passes = passes and all(is_alike for _, is_alike in rows)
    parser.exit(not passes, f"gpu: {'all is well' if passes else 'a test failed, or a result is not the CPU one'}; see {table}\n")


if __name__ == "__main__":
    main()
