"""Quality, time and memory. Each benchmark prints a table; run it on a quiet machine.

python -m lab.benchmark NAME [clean.npy ...]
python -m lab.benchmark constants [MODULE[:NAME,...] ...]
python -m lab.benchmark prestack [FACTOR on the length of every axis]
python -m lab.benchmark prestack-memory [SAMPLES, 1e8 if unset]
python -m lab.benchmark record [SAMPLES, 2e7 if unset]
python -m lab.benchmark throughput [FACTOR on the number of slices]
"""

import argparse
from pathlib import Path

from .benchmarks.constants import constants
from .benchmarks.cubes import cube, memory, seams, survey, unrelated
from .benchmarks.harm import anomalies, harm
from .benchmarks.launches import launches
from .benchmarks.prestack import prestack, prestack_memory
from .benchmarks.probe import probe
from .benchmarks.record import record
from .benchmarks.sections import gamma, parts, presets, slices
from .benchmarks.speed import sizes, step, together, workers
from .benchmarks.throughput import throughput

SECTIONS, CUBES = (presets, parts, gamma, slices), (cube, unrelated, seams, survey, memory)
BENCHMARKS = {
    each.__name__: each for each in (*SECTIONS, *CUBES, harm, anomalies, sizes, together, workers, step, launches, probe)
}
SIZED = {"prestack": prestack, "prestack-memory": prestack_memory, "record": record, "throughput": throughput}


def positive_number(word: str) -> float:
    if not 0 < float(word) < float("inf"):
        raise ValueError(word)
    return float(word)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=[*BENCHMARKS, *SIZED, "constants"])
    parser.add_argument(
        "inputs",
        nargs="*",
        help="clean sections for presets, parts and gamma, or a clean cube, generated if none; modules for constants",
    )
    options = parser.parse_args()
    if options.name in SIZED:
        size = argparse.ArgumentParser(f"{parser.prog} {options.name}")
        size.add_argument("size", nargs="?", type=positive_number)
        rows = SIZED[options.name](*filter(None, [size.parse_args(options.inputs).size]))
    elif options.name == "constants":
        rows = constants(options.inputs)
    else:
        rows = BENCHMARKS[options.name]([*map(Path, options.inputs)])
    for row in rows:
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |", flush=True)


if __name__ == "__main__":
    main()
