"""The windows of a section that one training step looks at."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


@dataclass(frozen=True)
class Crops:
    corners: list[tuple[int, int]]
    shape: tuple[int, int]

    def _windows(self, section: Tensor, narrower: int) -> Iterator[Tensor]:
        return (section[..., x : x + self.shape[0] - narrower, t : t + self.shape[1]] for x, t in self.corners)

    def take(self, section: Tensor, narrower: int = 0) -> Tensor:
        """The windows as (batch, channels, traces, time). Differences of traces are `narrower` by one."""
        return torch.stack(list(self._windows(section if section.ndim > 2 else section[None], narrower)))

    def put(self, section: Tensor, batch: Tensor) -> None:
        for window, values in zip(self._windows(section, self.shape[0] - batch.shape[2]), batch, strict=True):
            window.copy_(values[0])


def random_crops(
    live: NDArray[np.bool_], largest: tuple[int, int], samples_per_step: int, rng: np.random.Generator
) -> Iterator[Crops]:
    """Endless batches of windows centred on live samples. They are drawn on the host, so a GPU never waits."""
    shape = min(largest[0], live.shape[0]), min(largest[1], live.shape[1])
    fitting = -(-live.size // (shape[0] * shape[1]))
    count = max(min(samples_per_step // (shape[0] * shape[1]), fitting), 1)
    centres = np.flatnonzero(live)
    while True:
        middle = np.stack(np.unravel_index(rng.choice(centres, count), live.shape), 1)
        corners = (middle - np.array(shape) // 2).clip(0, np.subtract(live.shape, shape))
        yield Crops([(x, t) for x, t in corners.tolist()], shape)
