"""Kernels that the compiler may vectorise."""

from typing import Any

from robustbench.core.compiled.jit import Function, kernel
from robustbench.core.compiled.linking import Kernel


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered."""
    compiled: Any = kernel(function)
    if isinstance(compiled, Kernel):
        for form in (compiled, compiled.callee):
            form.targetoptions["fastmath"] = {"reassoc", "contract"}
    return compiled
