"""Aids for writing the kernels."""

from typing import Any

import numpy as np

from robustbench.core.compiled.jit import Function, kernel

wide: Any = np.int64
"""For an integer argument. Numba would compile the callee again for each other integer type."""


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered."""
    compiled: Any = kernel(function)
    compiled.targetoptions["fastmath"] = {"reassoc", "contract"}
    return compiled
