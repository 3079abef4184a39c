"""S2S-WTV: random-noise attenuation for seismic data, with no training set."""

from typing import TYPE_CHECKING

from .messages.errors import DataWarning, InputError

if TYPE_CHECKING:
    from .api import denoise

__version__ = "0.3.0"
__all__ = ["DataWarning", "InputError", "__version__", "denoise"]


def __getattr__(name: str) -> object:
    # Imported late, so that a program can say in one line that NumPy is missing.
    if name != "denoise":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .api import denoise

    return denoise
