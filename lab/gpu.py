"""Everything that needs a GPU: its tests, each preset beside the CPU, and its speed. It writes one table.

python -m lab.gpu TABLE.md
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from s2swtv import InputError
from s2swtv.api import denoise
from s2swtv.dsp.axes import Array
from s2swtv.programs.gathers import midpoint_gathers, shot_line
from s2swtv.programs.metrics import psnr
from s2swtv.programs.synthetic import section
from s2swtv.programs.volumes import volume
from s2swtv.runtime.devices import find_device

from .benchmarks.cases import with_noise

ALIKE = 0.5  # dB. A GPU has random numbers of its own, and another seed moves a result by up to 0.3
TESTS = "tests/runtime/test_hardware.py", "-k", "a_gpu_denoises"


class Work(NamedTuple):
    name: str
    clean: Array
    parameters: dict[str, Any]
    on_cpu: bool = True


def _works() -> Iterator[Work]:
    """Small enough that one CPU core takes about three minutes for all."""
    layers = section((256, 256), 3, "layers", 0.08)
    for preset in ("fast", "default", "best"):
        yield Work("A section", layers, {"preset": preset})
    yield Work("A section", layers[:64, :64], {"preset": "paper", "niter": 200, "nsample": 20})
    yield Work("Shots", shot_line((8, 240, 800), 1), {"dims": 2})
    yield Work("A cube", volume((48, 192, 256), 1, "stack", 0.08), {"dims": 3})
    yield Work("Gathers", midpoint_gathers((16, 24, 16, 128), 1).clean, {"dims": 4})
    yield Work("The paper's settings", layers, {"preset": "paper"}, on_cpu=False)


def _timed(work: Work, device: str) -> tuple[float, float]:
    """The gain in dB, and the seconds."""
    clean = 0.15 * work.clean
    noisy, began = with_noise(clean), time.perf_counter()
    output = denoise(noisy, device=device, threads=1 if device == "cpu" else None, **work.parameters)
    return psnr(output, clean) - psnr(noisy, clean), time.perf_counter() - began


def row_of(work: Work, device: str) -> tuple[str, bool]:
    """And whether the GPU gained what the CPU does."""
    words = " ".join(f"{name}={value}" for name, value in work.parameters.items())
    start = f"| {work.name} | {'x'.join(map(str, work.clean.shape))} | `{words}` |"
    try:
        gain, seconds = _timed(work, device)
    except (InputError, RuntimeError) as error:
        return f"{start} Failed: {str(error).splitlines()[0]} | | | | |", False
    if not work.on_cpu:
        return f"{start} {gain:.2f} | | {seconds:.1f} | | |", True
    expected, usual = _timed(work, "cpu")
    return f"{start} {gain:.2f} | {expected:.2f} | {seconds:.1f} | {usual:.1f} | {usual / seconds:.1f} |", abs(
        gain - expected
    ) < ALIKE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    table = parser.parse_args().table
    device, complaint = find_device("auto")
    if device.type == "cpu":
        parser.exit(1, f"gpu: {complaint or f'torch {torch.__version__} finds no GPU on this machine'}\n")
    passes = not find_spec("pytest") or not subprocess.call([sys.executable, "-m", "pytest", "-q", *TESTS])
    verdict = "were not run, for lack of pytest" if not find_spec("pytest") else "pass" if passes else "fail"
    lines = [
        f"{torch.cuda.get_device_name(device)}, torch {torch.__version__}. The tests {verdict}. Times leave out start-up.",
        "",
    ]
    lines += ["| Work | Shape | Parameters | Gain (dB) | On the CPU | Seconds | On one core | Times as fast |", "|---" * 8 + "|"]
    denoise(np.random.default_rng(0).normal(size=(64, 64)), device=str(device), niter=2)  # which loads the GPU's libraries
    for work in _works():
        line, is_alike = row_of(work, str(device))
        lines, passes = [*lines, line], passes and is_alike
        print(line, flush=True)
        table.write_text("\n".join(lines) + "\n")
    parser.exit(not passes, f"gpu: {'all is well' if passes else 'a test failed, or a result is not the CPU one'}; see {table}\n")


if __name__ == "__main__":
    main()
