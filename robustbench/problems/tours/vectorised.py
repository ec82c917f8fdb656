"""Kernels whose loops may be turned into vector instructions."""

from typing import Any

from robustbench.core.jit import Function, kernel


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered."""
    compiled: Any = kernel(function)
    compiled.targetoptions["fastmath"] = {"reassoc", "contract"}
    return compiled
