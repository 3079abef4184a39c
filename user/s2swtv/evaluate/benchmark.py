"""Quality, time and memory. Each benchmark prints a table; run it on a quiet machine.

python -m s2swtv.evaluate.benchmark NAME [clean.npy ...]
python -m s2swtv.evaluate.benchmark constants [MODULE[:NAME,...] ...]
"""

import argparse
from pathlib import Path

from .benchmarks.constants import constants
from .benchmarks.cubes import cube, memory, seams, survey, unrelated
from .benchmarks.harm import anomalies, harm
from .benchmarks.launches import launches
from .benchmarks.sections import gamma, parts, presets, slices
from .benchmarks.speed import sizes, step, together, workers

SECTIONS, CUBES = (presets, parts, gamma, slices), (cube, unrelated, seams, survey, memory)
BENCHMARKS = {each.__name__: each for each in (*SECTIONS, *CUBES, harm, anomalies, sizes, together, workers, step, launches)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=[*BENCHMARKS, "constants"])
    parser.add_argument(
        "inputs",
        nargs="*",
        help="clean sections for presets, parts and gamma, or a clean cube, generated if none; modules for constants",
    )
    options = parser.parse_args()
    rows = constants(options.inputs) if options.name == "constants" else BENCHMARKS[options.name]([*map(Path, options.inputs)])
    for row in rows:
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |", flush=True)


if __name__ == "__main__":
    main()
