"""Names for the array types that kernels exchange."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]

#: Rows that a vectorised loop takes at once: a block of each component fits the L1 cache.
BLOCK = 256
