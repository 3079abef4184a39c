"""The clean sections that all pre-training draws from."""

from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..files import when_complete
from .synthetic import section

SHAPE = 192, 256
SHOT_SHARE = 0.25


def sections_in(folder: Path, count: int, seed: int) -> np.ndarray:
    """They are made once, and kept in `folder`."""
    path = folder / f"sections-{count}-{seed}.npy"
    if not path.exists():
        rng = np.random.default_rng(seed)
        sections = np.empty((count, *SHAPE), np.float16)
        for index in range(count):
            # Small seeds are left for tests and benchmarks.
            sections[index] = section(SHAPE, int(rng.integers(2**32, 2**63)), "shot" if rng.random() < SHOT_SHARE else None)
        with when_complete(path) as draft, draft.open("wb") as file:
            np.save(file, sections)
    return np.asarray(np.load(path, mmap_mode="r"))


def random_cut(rng: Generator, sections: np.ndarray, shape: tuple[int, int]) -> Tensor:
    """A piece of one section with an rms of 1, in any of its symmetries. Skipping traces steepens its dips."""
    while True:
        step = int(rng.integers(2, 4)) if rng.random() < 0.15 else 1
        whole = sections[rng.integers(len(sections)), :: min(step, SHAPE[0] // shape[0])]
        trace, sample = (rng.integers(length - size + 1) for length, size in zip(whole.shape, shape, strict=True))
        piece = torch.from_numpy(whole[trace : trace + shape[0], sample : sample + shape[1]].astype(np.float32))
        if (size := piece.square().mean().sqrt()) > 0.02:
            return piece.flip([dim for dim in (0, 1) if rng.random() < 0.5]) * (rng.choice([-1, 1]) / size)
