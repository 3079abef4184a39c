"""The noise of a block with any number of axes: a level, a spectrum in time, and a shape along each lateral axis."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...dsp.filters import filter_time
from ...dsp.fourier import irfftn
from ...runtime.batches import Stackable
from .model import NoiseModel
from .spectrum import GRID, in_time, on_transform, through_taper, toward_floor


@dataclass(frozen=True)
class SeparableNoise(Stackable):
    level: Tensor  # the deviation at each sample
    colour: Tensor  # the power of one trace by frequency, with a mean of 1
    shapes: dict[int, Tensor]  # by wavenumber and frequency, with a mean of 1, for the axes along which it is shared

    def times(self, factor: float) -> "SeparableNoise":
        return replace(self, level=self.level * factor)

    def without_shot(self, in_coda: Tensor) -> "SeparableNoise":
        return replace(self, shapes={axis: toward_floor(shape, in_coda) for axis, shape in self.shapes.items()})

    def shared_by(self, width: int) -> "SeparableNoise":
        """By at least so many traces of a line."""
        model = NoiseModel.uniform(self.level.new_ones(1, 1), self.by_line.spectrum).shared_by(width)
        colour = in_time(model.spectrum)
        return SeparableNoise(self.level * model.level, colour, self.shapes | {self.level.ndim - 2: model.spectrum / colour})

    def in_frames(self, frame: int) -> Tensor:
        """The colour as frames of so many samples read it."""
        return through_taper(self.colour.expand(GRID), (2, frame))[0]

    @property
    def by_line(self) -> NoiseModel:
        shape = self.shapes.get(self.level.ndim - 2, self.colour.new_ones(GRID))
        return NoiseModel.uniform(self.level, shape * self.colour)

    def draw(self, generator: torch.Generator) -> Tensor:
        """New noise like the block's own."""
        noise = torch.randn(self.level.shape, generator=generator, device=self.level.device)
        for axis, shape in self.shapes.items():
            lines = noise.movedim(axis, -2)
            size = lines.shape[-2:]
            noise = irfftn(torch.fft.rfft2(lines) * on_transform(shape, *size).sqrt(), 2, size).movedim(-2, axis)
        return self.level * filter_time(noise, self.colour.sqrt())
