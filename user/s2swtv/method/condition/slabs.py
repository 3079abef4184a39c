"""Bringing a slab to what the network expects. What belongs to single traces is found slice by slice."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...config.parameters import Settings
from ...dsp.lines import fullest_lines
from ...hardware.parallel import side_by_side
from ..patterns.footprint import without_footprint
from ..patterns.named import without_patterns
from ..repair.bursts import attenuate_bursts, intact_share
from .align.alignment import Alignment, find_alignment
from .line_gains import line_gains

PROBES = 2  # slices that are examined in any case. What they show may be in all, and so stand out in none


@dataclass(frozen=True)
class Prepared:
    """Tensors are (slices, traces, time). Aligned slices are longer than the input's."""

    data: Tensor
    live: Tensor
    intact: Tensor
    before: Tensor  # as the output would be if nothing more were removed
    gains: Tensor  # of the lines, which `data` is without
    alignments: dict[int, Alignment]
    lead: int  # samples that were put in front of a trace with no shift

    def restored(self, removed: Tensor, line: int) -> Tensor:
        """One slice of the output."""
        alignment = self.alignments.get(line)
        own = removed[line, :, _place(alignment, self.lead, self.before.shape[2])]
        return self.before[line] - self.gains[line] * (alignment.undo(own) if alignment else own)


def _latest(alignment: Alignment) -> int:
    return int(alignment.shifts.round().max())


def _place(alignment: Alignment | None, lead: int, samples: int) -> slice:
    start = lead - (_latest(alignment) if alignment else 0)
    return slice(start, start + (alignment.samples if alignment else samples))


def _aligned(fields: list[Tensor], alignments: dict[int, Alignment], lead: int) -> list[Tensor]:
    """The first field is waves, and the others are masks."""
    slices, traces, samples = fields[0].shape
    places = [_place(alignments.get(line), lead, samples) for line in range(slices)]
    longer = [field.new_zeros(slices, traces, max(place.stop for place in places)) for field in fields]
    for line, place in enumerate(places):
        parts = [field[line] for field in fields]
        if alignment := alignments.get(line):
            parts = [alignment.apply(parts[0]), *map(alignment.moved, parts[1:])]
        for whole, part in zip(longer, parts, strict=True):
            whole[line, :, place] = part
    return longer


def prepare_slab(data: Tensor, live: Tensor, suspects: list[int], settings: Settings) -> Prepared:
    """`data` is changed in place."""
    lines = live.any(2).any(1).nonzero()[:, 0].tolist()
    if names := [name for name in settings.patterns if name != "footprint"]:
        for line, part in zip(
            lines, side_by_side(lambda line: without_patterns(data[line], live[line], names), lines, data.device), strict=True
        ):
            data[line] = part
    if "footprint" in settings.patterns:
        data.copy_(without_footprint(data, live))
    # Gain by line is signal unless it is named, and no neighbour predicts it.
    gains, intact, alignments = line_gains(data, live), live, {}

    def examined(line: int) -> tuple[Tensor, Alignment]:
        calm = attenuate_bursts(data[line], live[line]) if settings.repair else data[line]
        return calm, find_alignment(calm / gains[line], live[line])

    probes = fullest_lines(live, PROBES)
    found = dict(zip(probes, side_by_side(examined, probes, data.device), strict=True))
    is_raw = any(not (torch.equal(calm, data[line]) and alignment.is_identity) for line, (calm, alignment) in found.items())
    others = [line for line in (lines if is_raw else suspects) if line not in found]
    found.update(zip(others, side_by_side(examined, others, data.device), strict=True))
    for line, (calm, alignment) in found.items():
        if not torch.equal(calm, data[line]):
            intact = live.clone() if intact is live else intact
            intact[line] *= intact_share(data[line], calm)
            data[line] = calm
        if not alignment.is_identity:
            alignments[line] = alignment
    lead, fields = max([0, *map(_latest, alignments.values())]), [data if (gains == 1).all() else data / gains, live, intact]
    evened, live, intact = _aligned(fields, alignments, lead) if alignments else fields
    return Prepared(evened, live, intact, data, gains, alignments, lead)
