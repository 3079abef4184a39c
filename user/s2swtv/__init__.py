"""S2S-WTV: random-noise attenuation for seismic data, with no training set."""

__version__ = "0.1.0"

from .api import denoise
from .errors import DataWarning, InputError

__all__ = ["DataWarning", "InputError", "__version__", "denoise"]
