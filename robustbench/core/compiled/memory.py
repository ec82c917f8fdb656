"""Where an array lies, and room that a kernel seldom needs."""

import ctypes
import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike


def start_of(array: Any) -> int:
    """`array.ctypes.data`, in a third of the time. A solve's set-up asks some hundred times."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # The array is read-only or empty.
        return array.ctypes.data


def reserved(*shape: int, dtype: DTypeLike = np.float64) -> Any:
    """Zeros that start on a page, and cost neither time nor memory until they are used.

    NumPy asks for huge pages, and clearing just one of those takes as long as a small solve.
    """
    memory = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(memory, dtype).reshape(shape)
