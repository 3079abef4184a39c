"""What the package raises and warns with."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad data, parameters or surroundings. The message is one line that names the cause."""


class DataWarning(UserWarning):
    """Something in the data or the parameters was worked around."""


@contextmanager
def needing_extra(extra: str, feature: str) -> Iterator[None]:
    """Around the imports of an optional feature: name what to install if one fails."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{feature} needs {error.name}: install s2swtv with its [{extra}] extra, as in pip install '.[{extra}]'"
        ) from None
