"""The alignments of single lines, as one conditioning of their block."""

from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from ...dsp.lines import lines_of
from .align.alignment import Alignment
from .conditioned import Conditioned


def aligned(data: Tensor, gaps: Tensor, alignments: dict[int, Alignment]) -> Conditioned:
    """`alignments` are by the number of the line. The block grows longer, and traces with no delay stay side by side."""
    shape, latest = data.shape, {line: int(each.shifts.round().max()) for line, each in alignments.items()}
    lead = max(0, *latest.values())
    places = [
        slice(start := lead - latest.get(line, 0), start + (alignments[line].samples if line in alignments else shape[-1]))
        for line in range(len(lines_of(data)))
    ]
    # A gap is filled at its own time, and so goes back with the samples around it.
    with_gaps = {line: replace(each, live=each.live.maximum(lines_of(gaps)[line])) for line, each in alignments.items()}

    def forward(block: Tensor, move: Callable[[Alignment, Tensor], Tensor]) -> Tensor:
        longer = block.new_zeros(*shape[:-1], max(place.stop for place in places))
        for line, (own, place) in enumerate(zip(lines_of(block), places, strict=True)):
            lines_of(longer)[line, :, place] = move(alignments[line], own) if line in alignments else own
        return longer

    def inverse(longer: Tensor) -> Tensor:
        block = longer.new_empty(shape)
        for line, (own, place) in enumerate(zip(lines_of(longer), places, strict=True)):
            lines_of(block)[line] = with_gaps[line].undo(own[:, place]) if line in alignments else own[:, place]
        return block

    return Conditioned(forward(data, Alignment.apply), inverse, moved=lambda mask: forward(mask, Alignment.moved))
