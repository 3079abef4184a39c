"""How often the warning about removed signal comes, on generated cases of which half are spoiled on purpose.

python -m lab.benchmarks.trust FOLDER [FIRST SEED]

The cases are kept in FOLDER, so a changed method needs a new one.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from s2swtv.dsp.axes import Array, Axis
from s2swtv.method.block import Block, Start
from s2swtv.method.estimate.start import starting_weights
from s2swtv.method.leakage import find_leaks
from s2swtv.method.pipeline import final_state
from s2swtv.programs.coherent import ground_roll
from s2swtv.programs.synthetic import section
from s2swtv.programs.wavelets import band_passed, log_uniform, receiver_noise, smeared, standardized, swell_noise
from s2swtv.runtime.drafts import open_draft
from s2swtv.runtime.parameters import resolve

CASES, LOST = 200, 0.2


class Case(NamedTuple):
    kind: str
    is_spoiled: bool
    data: Tensor
    output: Tensor
    named: Tensor
    clean: Tensor

    @property
    def lost(self) -> float:
        """The share of the reflectors' amplitude that went, in the half of the section where that is most."""
        products = torch.stack([self.output * self.clean, self.clean.square()])
        kept, whole = torch.stack([half.sum((1, 2)) for axis in (1, 2) for half in products.chunk(2, axis)], 1)
        return float((1 - kept / whole)[whole > 0.1 * whole.max()].max())


def _noise(rng: Generator, clean: Array) -> Array:
    white = rng.standard_normal(clean.shape)
    band = band_passed(white, clean, rng.uniform(0.25, 0.6))
    kinds = white, band, smeared(band, rng.uniform(2, 4), rng.choice([0, rng.uniform(1, 3)])), receiver_noise(rng, *clean.shape)
    noise = log_uniform(rng, 0.15, 1.2) * standardized(kinds[rng.integers(len(kinds))])
    return noise + rng.choice([0, 0, 0, 1]) * swell_noise(rng, *clean.shape)


def _made(seed: int) -> Case:
    """A sample is 1 s long and a trace 1 wide, so a velocity is one over a dip."""
    rng, is_spoiled = np.random.default_rng([11, seed]), bool(seed % 2)
    kind, shape = str(rng.choice(["strength", "strength", "stripes", "fan"])), (int(rng.integers(48, 129)), 224)
    geology = str(rng.choice(["layers", "layers", "gather"]))
    clean, parameters = section(shape, int(rng.integers(2**32)), geology, rng.uniform(0.06, 0.12)), dict[str, Any]()
    if kind == "stripes" and not is_spoiled:  # as on DAS, the waves dip
        clean = np.stack([np.roll(trace, round(1.7 * place)) for place, trace in enumerate(clean)])
    noisy = clean + _noise(rng, clean)
    if kind == "strength":
        parameters["strength"] = log_uniform(rng, 2, 8) if is_spoiled else 1
    elif kind == "stripes":
        parameters["remove"] = "stripes"
        noisy = noisy + (not is_spoiled) * log_uniform(rng, 0.5, 3) * rng.standard_normal(shape[1])
    else:
        parameters["reject"] = f"{1 / 7.5}:{1 / (rng.uniform(0.2, 0.6) if is_spoiled else 2.3)}"
        source = rng.choice([-3, shape[0] / 2 + 0.3])
        noisy = noisy + log_uniform(rng, 1, 4) * ground_roll(rng, np.arange(float(shape[0])), shape[1], source)
    settings = resolve(parameters | {"preset": "fast", "niter": 0, "device": "cpu"})[0]
    block = Block(noisy.astype(np.float32), 0, (Axis(),) * 2, places=np.arange(float(shape[0])) if kind == "fan" else None)
    state, scaled, _ = final_state(block, settings, Start(starting_weights(settings, 2)), lambda share: None)
    named = sum((each for _, each in state.patterns), torch.zeros(shape))
    return Case(kind, is_spoiled, state.recorded, state.estimate, named, torch.tensor(clean / scaled.unit, dtype=torch.float32))


def case_in(folder: Path, seed: int) -> Case:
    if not (path := folder / f"case-{seed}.pt").exists():
        made = _made(seed)
        with open_draft(path) as draft:
            torch.save(made._asdict(), draft)
    return Case(**torch.load(path, weights_only=True))


def warning_table(cases: Iterable[Case]) -> Iterator[str]:
    """A good case is one that was not spoiled, and lost under a fifth."""
    warned: dict[str, tuple[list[bool], list[bool], list[bool]]] = defaultdict(lambda: ([], [], []))
    for case in cases:
        leaks = find_leaks(
            0, Axis(), case.data, case.output, torch.ones_like(case.data), case.named if case.named.any() else None
        )
        for row in (case.kind, "all"):
            warned[row][0 if case.lost >= LOST else 1 if case.is_spoiled else 2].append(bool(leaks))
    yield "| Warned | Lost a fifth | Spoiled, but lost less | Good |"
    for kind, classes in sorted(warned.items(), reverse=True):
        yield f"| {kind} | " + " | ".join(f"{sum(each)} of {len(each)}" for each in classes) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("first", type=int, nargs="?", default=2000, help="held out from the tuning: 4000 and 5000")
    options = parser.parse_args()
    torch.set_num_threads(1)
    options.folder.mkdir(parents=True, exist_ok=True)
    print(*warning_table(case_in(options.folder, options.first + number) for number in range(CASES)), sep="\n")


if __name__ == "__main__":
    main()
