"""Where an array lies, and room that a kernel seldom needs."""

import ctypes
import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

_DATA_OFFSET = object.__basicsize__
"""NumPy's C interface fixes the data pointer as an array's first field after Python's header."""
_pointer_at = ctypes.c_size_t.from_address


def start_of(array: np.ndarray) -> int:
    """`array.ctypes.data`, in a tenth of the time. A solve's set-up asks some hundred times."""
    return _pointer_at(id(array) + _DATA_OFFSET).value


def reserved(*shape: int, dtype: DTypeLike = np.float64) -> Any:
    """Zeros that start on a page, and cost neither time nor memory until they are used.

    NumPy asks for huge pages, and clearing just one of those takes as long as a small solve.
    """
    memory = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(memory, dtype).reshape(shape)
