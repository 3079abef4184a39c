"""Names for annotations."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Flags = NDArray[np.bool_]
Shape = tuple[int, ...]
