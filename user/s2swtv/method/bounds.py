"""Nothing is made up: where the output would hold more than its input supports, less is removed."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.filters import box_mean, filter_time
from ..dsp.frames import unpadded
from ..dsp.spectra import TINY, frame_sums, power_of
from ..dsp.tapers import hann

FRAME = 16, 32  # traces, samples: enough that noise can't cancel half of the signal in it by chance
MOST_LOCAL = 2.0  # times the input's energy in a frame
MOST_SPECTRAL = 1.1  # times its mean power at a frequency, which chance moves far less


def _share(given: Tensor, cross: Tensor, removed: Tensor, most: float) -> Tensor:
    """The largest share g, up to 1, of what was removed for which given - 2 g cross + g^2 removed <= most given."""
    root = (cross.double().square() + (most - 1) * given.double() * removed).sqrt()
    return torch.where(given - 2 * cross + removed > most * given, (cross + root) / (removed + TINY**3), 1).clamp(0, 1).float()


def _in_band(data: Tensor, removed: Tensor) -> Tensor:
    """An empty stop band stays empty."""
    given, taken = (torch.fft.rfft(each * hann(data.shape[1], data.device)) for each in (data, removed))
    before, cross, lost = (
        box_mean(each.mean(0), 2, 0) for each in (power_of(given), (given * taken.conj()).real, power_of(taken))
    )
    share = _share(before, cross, lost, MOST_SPECTRAL)
    return removed if share.min() == 1 else filter_time(removed, box_mean(-F.max_pool1d(-share[None], 5, 1, 2)[0], 2, 0))


def _in_place(data: Tensor, removed: Tensor) -> Tensor:
    """So does silence."""
    before, cross, lost = (frame_sums(each, FRAME) for each in (data.square(), data * removed, removed.square()))
    share = _share(before, cross, lost, MOST_LOCAL)
    if share.min() == 1:
        return removed
    least = -F.max_pool2d(-F.pad(share, (1, 1, 1, 1), value=1)[None, None], 2, 1)
    return removed * unpadded(
        F.interpolate(least, scale_factor=(FRAME[0] / 2, FRAME[1] / 2), mode="bilinear")[0, 0], FRAME, data.shape
    )


def within_input(data: Tensor, output: Tensor, live: Tensor) -> Tensor:
    """For one line. What is not `live` is left as it is."""
    data, removed = data * live, (data - output) * live
    bounded = _in_place(data, _in_band(data, removed))
    return output if bounded is removed else torch.lerp(output, data - bounded, live)
