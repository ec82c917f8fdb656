"""Calling a compiled SIM-O from Python."""

from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.bindings import OPERATION, Callbacks
from robustbench.core.compiled.node import grow_node, make_node
from robustbench.core.oracles import SimplexSolution


def minimize_once(oracle: Any, vertices: Floats) -> SimplexSolution | None:
    """One solve from scratch, or None after numerical trouble."""
    count, size = vertices.shape
    node, callbacks = make_node(size, size), Callbacks()
    for number, vertex in enumerate(vertices):
        grow_node(node)
        ones = np.flatnonzero(vertex)
        node.vertices[number, : len(ones)], node.sizes[number] = ones, len(ones)
        node.vertex_count += 1
    node.rough_above = np.inf
    binding = oracle.bind(node, callbacks)
    solved = OPERATION(binding.minimize)(binding.state, node.address)
    callbacks.release()
    if not solved:
        return None
    return SimplexSolution(node.weights[:count], node.subgradient[:size], node.constant)
