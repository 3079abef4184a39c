"""The windows of a slice or slab that one training step looks at."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ....dsp.annotations import Shape
from ....dsp.frames import box_of


@dataclass(frozen=True)
class Crops:
    corners: list[Shape]
    shape: Shape

    def _windows(self, section: Tensor, narrower: int) -> Iterator[Tensor]:
        shape = *self.shape[:-2], self.shape[-2] - narrower, self.shape[-1]
        for corner in self.corners:
            yield box_of(section, (slice(start, start + size) for start, size in zip(corner, shape, strict=True)))

    def take(self, section: Tensor, narrower: int = 0) -> Tensor:
        """The windows as (batch, channels, *shape). Differences of traces are `narrower` by one."""
        return torch.stack(list(self._windows(section if section.ndim > len(self.shape) else section[None], narrower)))

    def put(self, section: Tensor, batch: Tensor) -> None:
        for window, values in zip(self._windows(section, self.shape[-2] - batch.shape[-2]), batch, strict=True):
            window.copy_(values[0])

    def turned(self, axis: int) -> "Crops":
        """Those of a block in which this axis and that of the traces have changed places."""
        order = list(range(len(self.shape)))
        order[axis], order[-2] = order[-2], order[axis]
        shape, *corners = (tuple(each[place] for place in order) for each in (self.shape, *self.corners))
        return Crops(corners, shape)


def random_crops(live: NDArray[np.bool_], largest: Shape, samples_per_step: int, rng: np.random.Generator) -> Iterator[Crops]:
    """Endless batches of windows centred on live samples. They are drawn on the host, so a GPU never waits."""
    shape = tuple(map(min, largest, live.shape))
    size = math.prod(shape)
    count = max(min(samples_per_step // size, -(-live.size // size)), 1)
    centres = np.flatnonzero(live)
    while True:
        middle = np.stack(np.unravel_index(rng.choice(centres, count), live.shape), 1)
        corners = (middle - np.array(shape) // 2).clip(0, np.subtract(live.shape, shape))
        yield Crops([tuple(corner) for corner in corners.tolist()], shape)
