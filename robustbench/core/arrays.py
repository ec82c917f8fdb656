"""Names for the array types used throughout."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int32]
Binary: TypeAlias = NDArray[np.int8]
"""A 0/1 solution, or fixings: 0, 1 or FREE for each variable."""

FREE = -1
