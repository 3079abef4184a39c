"""How many axes the blocks of a run have. This is decided here alone."""

from typing import NamedTuple

from ..config.parameters import Settings
from ..messages.errors import InputError
from ..method.condition.samples import Samples
from ..method.estimate.network.start import check_fit
from ..method.weights.archive import Weights
from .likeness import Sketch, are_alike, sketch_of
from .tasks import ONE_AT_A_TIME

THINNEST = 6  # slices; on generated cubes, fewer are no cleaner in 3-D


class Dimensions(NamedTuple):
    thinnest: int = 2  # slices of a slab
    needs_likeness: bool = False  # of neighbouring slices, for them to share a slab
    why_slice_by_slice: str | None = None

    @property
    def sure_axes(self) -> int:
        """Those that blocks of a cube will have whatever it holds."""
        return 2 if self.why_slice_by_slice or self.needs_likeness else 3

    def sketch(self, samples: Samples) -> Sketch | None:
        """What `are_neighbours` needs of a slice."""
        return sketch_of(samples) if self.needs_likeness else None

    def are_neighbours(self, before: Sketch | None, after: Sketch | None) -> bool:
        return before is None or after is None or are_alike(before, after)


def _why_slice_by_slice(settings: Settings, loaded: Weights | None) -> str | None:
    if settings.dims != "auto" or "footprint" in settings.patterns:
        return "dims=2" if settings.dims == "2" else None
    if settings.preset == "paper":
        return "preset=paper"
    if loaded:
        return f"load={settings.load} was trained so" if loaded.axes == 2 else None
    if not settings.refine:
        return "refine=n"
    return "training from random weights suits that" if settings.load or settings.conv != "mgr" else None


def choose_dimensions(settings: Settings, loaded: Weights | None, was_begun_slice_by_slice: bool = False) -> Dimensions:
    """Weights that were `loaded` must suit the choice."""
    reason = "the checkpoint was begun so" if was_begun_slice_by_slice else _why_slice_by_slice(settings, loaded)
    wanted = settings.recipe_for(axes := 2 if reason else 3).network
    if loaded and (loaded.size, loaded.conv) != (wanted, settings.conv):
        raise InputError(
            f"load={settings.load} holds the {loaded.size} network with conv={loaded.conv}, "
            f"but preset={settings.preset} dims={axes} conv={settings.conv} uses the {wanted} one with conv={settings.conv}"
        )
    if loaded:
        with ONE_AT_A_TIME:  # it seeds a network
            check_fit(loaded, str(settings.load))
    if reason:
        return Dimensions(why_slice_by_slice=reason)
    # Loaded weights for slabs are of no use to slices, so a short part of a split flow takes what neighbours it has.
    is_free = settings.dims == "auto" and "footprint" not in settings.patterns and not loaded
    return Dimensions(THINNEST if is_free else 2, settings.dims == "auto")
