"""The clean sections and cubes that all pre-training draws from."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from s2swtv.programs.synthetic import section
from s2swtv.programs.volumes import volume
from s2swtv.runtime.devices import HOST

from .shards import Group, stored_pool

# Room for crops at many places.
SHAPE, CUBE_SHAPE = (192, 256), (40, 40, 80)
SHOT_SHARE = 0.25  # as for the shipped weights


def _stored(name: Path, count: int, seed: int, make: Callable[[Generator, int], np.ndarray]) -> np.ndarray:
    def example(rng: Generator) -> Group:
        # Small seeds are left for tests and benchmarks.
        return [torch.from_numpy(make(rng, int(rng.integers(2**32, 2**63)))).half()]

    return stored_pool(name, count, 20, seed, example, HOST)[0].numpy()


def sections_in(folder: Path, count: int, seed: int) -> np.ndarray:
    def make(rng: Generator, own_seed: int) -> np.ndarray:
        return section(SHAPE, own_seed, "shot" if rng.random() < SHOT_SHARE else None)

    return _stored(folder / "sections", count, seed, make)


def cubes_in(folder: Path, count: int, seed: int) -> np.ndarray:
    return _stored(folder / "cubes", count, seed, lambda _, own_seed: volume(CUBE_SHAPE, own_seed))


def _random_crop(rng: Generator, random_whole: Callable[[], np.ndarray], shape: tuple[int, ...]) -> Tensor:
    """With an rms of 1, in any of its symmetries. One that is nearly empty is drawn again."""
    while True:
        whole = random_whole()
        corner = [rng.integers(length - size + 1) for length, size in zip(whole.shape, shape, strict=True)]
        place = tuple(slice(start, start + size) for start, size in zip(corner, shape, strict=True))
        piece = torch.from_numpy(whole[place].astype(np.float32, order="C"))
        if (size := piece.square().mean().sqrt()) > 0.02:
            return piece.flip([dim for dim in range(piece.ndim) if rng.random() < 0.5]) * (rng.choice([-1, 1]) / size)


def random_cut(rng: Generator, sections: np.ndarray, shape: tuple[int, int]) -> Tensor:
    """A crop of one section. Skipping traces steepens its dips."""

    def whole() -> np.ndarray:
        step = int(rng.integers(2, 4)) if rng.random() < 0.15 else 1
        return sections[rng.integers(len(sections)), :: min(step, SHAPE[0] // shape[0])]

    return _random_crop(rng, whole, shape)


def random_block(rng: Generator, cubes: np.ndarray, shape: tuple[int, ...]) -> Tensor:
    """A crop of one cube, whose two lateral axes may change places."""
    return _random_crop(rng, lambda: cubes[rng.integers(len(cubes))].swapaxes(0, int(rng.random() < 0.35)), shape)
