"""What each preset fixes and no parameter changes, by the number of axes that the network has."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Recipe:
    """The steps and rates trade time against quality, as `benchmark presets` and `benchmark cubes` measure them."""

    network: str = "compact"
    part: tuple[int, int] | None = None  # the most traces and samples that are denoised at once
    crop: tuple[int, ...] = (64, 64)
    samples_per_step: int = 2 * 64 * 64
    steps: int = 20  # for `reference_samples`; twice as many gain nothing
    reference_samples: int = 256 * 256
    later_steps: int = 0
    # In place of those two where the network does all the work, with `refine=n`, or starts from random weights.
    long_steps: tuple[int, int] = (400, 24)
    learning_rate: float = 4e-4
    # If set, the encoder of trained weights stays as it is, which saves a third of a step's time and loses nothing.
    decoder_rate: float | None = None
    symmetries: int = 8  # flips and sign changes that the network is run through
    # Those that the refined estimate is averaged over. After the Wiener filters, two gain 0.03 dB, and eight 0.06.
    mirrors: int = 2
    wiener: str = "usual"  # the blend of Wiener filters
    # If set, the mirrors and the blend for a slice that trains as a first one does, beside which their time is slight.
    first: tuple[int, str] | None = None
    weighs_filters: bool = False  # for the data at hand, which takes a second pass of them and of the network
    # Under independent noise, a slab's local f-k filter is a pilot within 0.2 dB of the network's.
    trusts_plain_filter: bool = False  # the network then makes one pass
    spares_network: bool = False  # or none


_SLICE = Recipe(decoder_rate=9e-4)
_SLAB = Recipe(
    "cube",
    part=(160, 320),  # with 48 slices, about 0.5 GB
    crop=(16, 32, 32),
    samples_per_step=16 * 32 * 32,
    steps=30,
    reference_samples=32 * 128 * 128,
    learning_rate=1.5e-4,
    mirrors=2,
    trusts_plain_filter=True,
)
# The paper's steps, with the rate of the authors' demo.
_PAPER = Recipe("paper", crop=(512, 512), samples_per_step=1, steps=5000, later_steps=500, learning_rate=1e-4, symmetries=1)
_BEST: dict[str, Any] = {"long_steps": (1800, 150), "mirrors": 8, "wiener": "thorough", "weighs_filters": True}
RECIPES = {
    "default": {2: replace(_SLICE, mirrors=1, first=(2, "dense")), 3: _SLAB},
    "fast": {
        2: replace(_SLICE, steps=12, long_steps=(50, 5), mirrors=1, wiener="quick"),
        3: replace(_SLAB, steps=0, long_steps=(50, 5), mirrors=1, wiener="quick", spares_network=True),
    },
    "best": {
        # With 800 steps and the encoder too, the network learns a simple gather's noise by heart, and loses up to 1.8 dB.
        2: replace(_SLICE, **_BEST, steps=500, later_steps=50, decoder_rate=6e-4),
        3: replace(_SLAB, **_BEST, steps=600, later_steps=30, trusts_plain_filter=False),
    },
    "paper": {2: _PAPER},
}
