"""Benchmarks of time, and of the use of cores."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from ...api import denoise
from ...hardware.devices import has_bfloat16
from ...pretrain.synthetic import cube
from ..outside import run_program
from .cases import Row, clean_cube, section_cases, with_noise


def sizes(files: list[Path]) -> Iterator[Row]:
    """Time and memory against the size of a slice."""
    yield "Slice", "First (s)", "Microseconds a sample", "Later (s)", "Peak MB"
    for side in (256, 810):
        run = run_program(with_noise(0.15 * cube((2, side, side), 3)), "verb=y", "dims=2")
        first, later = run.slice_seconds
        yield f"{side}x{side}", first, first * 1e6 / side**2, later, round(run.megabytes)


def together(files: list[Path]) -> Iterator[Row]:
    """Two runs at once, each with its default threads, against one alone."""
    yield "Data", "One alone (s)", "Two at once (s)", "Ratio"
    for noisy in (section_cases([], 256)[0][1], with_noise(clean_cube([], (32, 128, 256)))):
        alone = min(run_program(noisy).seconds for _ in range(2))
        with ThreadPoolExecutor(2) as pool:
            both = max(run.seconds for run in pool.map(run_program, [noisy] * 2))
        yield "x".join(map(str, noisy.shape)), alone, both, both / alone


def workers(files: list[Path]) -> Iterator[Row]:
    """The rate at which later slices come out of one-thread workers."""
    noisy = with_noise(0.15 * cube((21, 192, 192), 3))
    yield "Workers", "Later slices a minute", "Whole run (s)"
    for count in (1, 2):
        run = run_program(noisy, "verb=y", "threads=1", f"workers={count}", "niter=30", "dims=2")
        yield count, 60 / np.mean(run.slice_seconds[1:]), run.seconds


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def step(files: list[Path]) -> Iterator[Row]:
    """The arithmetic of a training step, against this CPU's rate for large matrix products."""
    noisy, steps = section_cases(files, 128)[0][1], 200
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
