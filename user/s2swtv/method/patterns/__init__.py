"""The patterns that `remove=` names. Each could be geology, so none is taken out unasked."""

from collections.abc import Callable, Collection

from torch import Tensor

from ..condition.statics import find_alignment
from .hum import find_hum, seems_to_hum
from .stripes import find_stripes, seems_striped

PATTERNS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {"stripes": find_stripes, "hum": find_hum}
ODD_GAIN = 1.5  # times that of the traces around: the edge that this leaves is as plain as a small fault's


def _has_odd_gains(data: Tensor, live: Tensor) -> bool:
    factors = find_alignment(data, live).factors
    return bool(((factors > ODD_GAIN) | (factors < 1 / ODD_GAIN)).any())


SYMPTOMS: dict[str, Callable[[Tensor, Tensor], bool]] = {"stripes": seems_striped, "hum": seems_to_hum, "gains": _has_odd_gains}


def without_patterns(data: Tensor, live: Tensor, names: Collection[str]) -> Tensor:
    """A (traces, time) slice less the patterns in `names`, whose order is of no account."""
    if "stripes" in names and "hum" in names:
        # Each hides the other. Hum goes first, as stripes would spread that of some traces over all.
        data = data - find_stripes(data - find_hum(data, live), live)
        names = [name for name in names if name != "stripes"]
    for name in sorted(set(names)):
        data = data - PATTERNS[name](data, live)
    return data


def patterns_seen(data: Tensor, live: Tensor, but: Collection[str] = ()) -> list[str]:
    """The names of the patterns that seem present, other than those in `but`."""
    return [name for name, seems_present in SYMPTOMS.items() if name not in but and seems_present(data, live)]
