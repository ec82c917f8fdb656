"""The base of a SIM-O that is made of kernels and saves no basis."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import State, operation
from robustbench.core.node.bindings import OPERATION, Callbacks, SimplexBinding
from robustbench.core.node.masters import master_binding, mix
from robustbench.core.node.state import Node, grow_node, make_node, sum_over
from robustbench.core.oracles import SimplexOracle, SimplexSolution


class CompiledMaster(SimplexOracle):
    """The search calls the kernels without Python. `minimize` lets Python call them too."""

    state_type: ClassVar[type[State]]
    kernels: ClassVar[tuple[Callable[..., int], ...]]
    """Named as in `SimplexBinding`."""

    def __init__(self, reference: SimplexOracle) -> None:
        self.reference = reference

    @abstractmethod
    def make_state(self, node: Node, callbacks: Callbacks) -> Any:
        """The kernels' first argument, for one search. It keeps its `Holdings` in `holds`."""

    @classmethod
    def addresses(cls) -> dict[str, int]:
        """The first call compiles the kernels, or loads them from the cache."""
        return {each.__name__: operation(each, cls.state_type, Node) for each in cls.kernels}

    def bind(self, node: Node, callbacks: Callbacks) -> SimplexBinding:
        state = self.make_state(node, callbacks)
        address = callbacks.keep(state)
        return master_binding(state=address, basis=address, holds=state.holds, **self.addresses())

    def minimize(self, vertices: Floats) -> SimplexSolution:
        return solve_once(self, vertices) or self.reference.minimize(vertices)


def solve_once(master: Any, vertices: Floats) -> SimplexSolution | None:
    """One exact solve from scratch, for a caller in Python. None after numerical trouble."""
    count, size = vertices.shape
    node, callbacks = make_node(size, size), Callbacks()
    for number, vertex in enumerate(vertices):
        grow_node(node)
        ones = np.flatnonzero(vertex)
        node.vertices[number, : len(ones)], node.sizes[number] = ones, len(ones)
        node.vertex_count += 1
    binding = master.bind(node, callbacks)
    solved = OPERATION(binding.minimize)(binding.state, node.address)
    callbacks.release()
    if not (solved and mix(node, binding.costs, binding.constants)):
        return None
    return SimplexSolution(node.weights[:count], node.costs[:size], node.constant)


@kernel
def complete_answer(node: Node, constant: float) -> None:
    """Derive the rest of SIM-O's answer from the weights, the whole subgradient and c0."""
    ascents, height = node.ascents, 0.0
    for v in range(node.vertex_count):
        ascents[v] = sum_over(node.costs, node.vertices[v], int64(node.sizes[v]))
        height += node.weights[v] * ascents[v]
    for v in range(node.vertex_count):
        ascents[v] -= height
    node.constant = constant + sum_over(node.costs, node.ones, node.one_count)
    node.value = node.constant + height
