"""Another source's shots: what a gather doesn't share with the gathers beside it.

They arrive at any time, so at one place, time, dip and frequency most of the neighbours are free of them. The neighbours' median
power there stands for the gather's own signal. Only power is compared, since waveforms change from shot to shot.
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.filters import box_mean, nanmedian, ramped
from ...dsp.frames import in_stretches
from ...dsp.spectra import TINY, around, frame_powers, frame_sums, in_frames
from ..condition.sampling import decimation_for

# These were chosen on generated lines of shots.
FRAME = 64, 32  # traces, and working samples
STANDS_OUT = 3.0, 8.0  # times the neighbours' power, from which a cell begins to go, and goes whole
PRESENT = 0.1, 0.3  # of a frame's energy, likewise
FEWEST_VOTES = 3  # neighbours that have data in a frame
MOST_SHIFT = 0.25  # of the spread, by which a neighbour's source may lie elsewhere in it


def _outline(gather: Tensor, length: int) -> Tensor:
    """The log of the local power."""
    power = box_mean(in_stretches(gather.square(), length).mean(2), 1, 0)
    return (power + 1e-6 * power.mean() + TINY**2).log()


def _lined_up(other: Tensor, gather: Tensor, length: int) -> Tensor:
    """Moved across to where it is most like the gather, cut or padded to its shape, and at its scale."""
    traces, most = len(gather), int(MOST_SHIFT * len(gather))
    wide = F.pad(other, (0, gather.shape[1] - other.shape[1], most, most + traces - len(other)))
    own, theirs = _outline(gather, length), _outline(wide, length).unfold(0, traces, 1).mT
    is_known = (wide.any(1).unfold(0, traces, 1) & gather.any(1))[..., None].expand_as(theirs)
    steps = (own - theirs).where(is_known, torch.nan).flatten(1)
    misfits = (steps - nanmedian(steps)[:, None]).abs().clamp(max=2).nanmean(1).nan_to_num(torch.inf)
    shift = int((misfits * (1 + (torch.arange(2 * most + 1) - most).abs() / traces)).argmin())
    moved = wide[shift : shift + traces]
    ratios = torch.stack([in_stretches(each.square(), length).sum(2) for each in (gather, moved)]).log()
    return moved * ((ratios[0] - ratios[1]).nan_to_num(torch.nan, torch.nan, torch.nan).nanmedian().nan_to_num(0) / 2).exp()


def find_interference(gather: Tensor, neighbours: Sequence[Tensor]) -> Tensor:
    """All are (traces, time), with 0 where they have no data."""
    if len(neighbours) < FEWEST_VOTES:
        return torch.zeros_like(gather)
    frame = FRAME[0], 2 * round(FRAME[1] * decimation_for(gather, (gather != 0).float()) / 2)

    def power(waves: Tensor) -> Tensor:
        return around(frame_powers(waves, frame))

    others = [_lined_up(each, gather, frame[1] // 2) for each in neighbours]
    counts = [frame_sums(each.any(1, keepdim=True).expand_as(each).float(), frame)[..., None, None] for each in (gather, *others)]
    votes = [
        (power(each) * counts[0] / count).where(count > 0.7 * counts[0], torch.nan)
        for each, count in zip(others, counts[1:], strict=True)
    ]
    usual, own = nanmedian(torch.stack(votes, -1)), power(gather)
    usual = usual.where(torch.stack([~each[..., :1, :1].isnan() for each in votes]).sum(0) >= FEWEST_VOTES, own)
    share = ramped(own / (usual + TINY**2), *STANDS_OUT) * (1 - usual / (own + TINY**2)).clamp(min=0)
    explained = (share * own).sum((2, 3), keepdim=True) / (own.sum((2, 3), keepdim=True) + TINY**2)
    return in_frames(lambda _: share * ramped(explained, *PRESENT), frame, gather) * (gather != 0)
