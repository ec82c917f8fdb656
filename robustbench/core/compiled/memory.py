"""Room that a kernel seldom needs."""

import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike


def reserved(*shape: int, dtype: DTypeLike = np.float64) -> Any:
    """Zeros that start on a page, and cost neither time nor memory until they are used.

    NumPy asks for huge pages, and clearing just one of those takes as long as a small solve.
    """
    memory = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(memory, dtype).reshape(shape)
