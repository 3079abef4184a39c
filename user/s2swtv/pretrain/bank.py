"""The clean sections and cubes that all pre-training draws from."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..files.drafts import when_complete
from .synthetic import section
from .volumes import volume

SHAPE, CUBE_SHAPE = (192, 256), (40, 40, 80)
SHOT_SHARE = 0.25


def _stored(path: Path, count: int, seed: int, make: Callable[[Generator, int], np.ndarray]) -> np.ndarray:
    """They are made once, and kept."""
    if not path.exists():
        rng = np.random.default_rng(seed)
        # Small seeds are left for tests and benchmarks.
        made = np.stack([make(rng, int(rng.integers(2**32, 2**63))).astype(np.float16) for _ in range(count)])
        with when_complete(path) as draft, draft.open("wb") as file:
            np.save(file, made)
    return np.asarray(np.load(path, mmap_mode="r"))


def sections_in(folder: Path, count: int, seed: int) -> np.ndarray:
    def make(rng: Generator, own_seed: int) -> np.ndarray:
        return section(SHAPE, own_seed, "shot" if rng.random() < SHOT_SHARE else None)

    return _stored(folder / f"sections-{count}-{seed}.npy", count, seed, make)


def cubes_in(folder: Path, count: int, seed: int) -> np.ndarray:
    return _stored(folder / f"cubes-{count}-{seed}.npy", count, seed, lambda _, own_seed: volume(CUBE_SHAPE, own_seed))


def random_cut(rng: Generator, sections: np.ndarray, shape: tuple[int, int]) -> Tensor:
    """A piece of one section with an rms of 1, in any of its symmetries. Skipping traces steepens its dips."""
    while True:
        step = int(rng.integers(2, 4)) if rng.random() < 0.15 else 1
        whole = sections[rng.integers(len(sections)), :: min(step, SHAPE[0] // shape[0])]
        trace, sample = (rng.integers(length - size + 1) for length, size in zip(whole.shape, shape, strict=True))
        piece = torch.from_numpy(whole[trace : trace + shape[0], sample : sample + shape[1]].astype(np.float32))
        if (size := piece.square().mean().sqrt()) > 0.02:
            return piece.flip([dim for dim in (0, 1) if rng.random() < 0.5]) * (rng.choice([-1, 1]) / size)


def random_block(rng: Generator, cubes: np.ndarray, shape: tuple[int, int, int]) -> Tensor:
    """The same for a cube, whose two lateral axes may also change places."""
    while True:
        whole = cubes[rng.integers(len(cubes))]
        whole = whole.swapaxes(0, 1) if rng.random() < 0.35 else whole
        corner = [rng.integers(length - size + 1) for length, size in zip(whole.shape, shape, strict=True)]
        place = tuple(slice(start, start + size) for start, size in zip(corner, shape, strict=True))
        piece = torch.from_numpy(whole[place].astype(np.float32, order="C"))
        if (size := piece.square().mean().sqrt()) > 0.02:
            return piece.flip([dim for dim in range(3) if rng.random() < 0.5]) * (rng.choice([-1, 1]) / size)
