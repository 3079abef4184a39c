"""The name for NumPy samples in annotations."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
