"""Running a network through the symmetries of seismic data."""

from torch import Tensor

from .layers import Dropout
from .unet import NoiseView, UNet, View

SYMMETRIES = 8  # two each for the traces, the sign and time


def mirrored(network: UNet, view: View, dropout: Dropout, mirror: int) -> Tensor:
    """The estimate made through one of eight symmetries: flipped traces, sign and flipped time, and in a slab flipped slices."""
    # In this order any first 2 or 4 of them use each symmetry evenly.
    code = (0, 7, 3, 4, 1, 6, 2, 5)[mirror % 8]
    flips = {-3: view.data.ndim > 4 and code.bit_count() % 2, -2: code & 1, -1: code & 4}
    dims, sign = [dim for dim, is_flipped in flips.items() if is_flipped], -1 if code & 2 else 1
    if code == 0:
        return network(view, dropout)
    noise = view.noise and NoiseView(
        view.noise.level.flip(dims), sign * view.noise.guesses.flip(dims), view.noise.peak.flip(dims)
    )
    return sign * network(View(sign * view.data.flip(dims), view.visible.flip(dims), noise), dropout).flip(dims)
