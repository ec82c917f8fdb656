"""The compiled simplex as a SIM-O."""

from functools import cache
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.bindings import Callbacks, SimplexBinding
from robustbench.core.compiled.jit import c_function
from robustbench.core.compiled.node import Node, write_solution
from robustbench.core.compiled.simd import aligned_zeros
from robustbench.core.compiled.state import operation
from robustbench.core.compiled.vectors import padded
from robustbench.core.oracles import SimplexOracle, SimplexSolution
from robustbench.uncertainty.direct_call import minimize_once
from robustbench.uncertainty.polyhedral import Polyhedron
from robustbench.uncertainty.polyhedral.master import Master, evaluate, minimize, renumber, restart
from robustbench.uncertainty.polyhedral.program import make_program
from robustbench.uncertainty.polyhedral.reference import ReferenceMaster

MOST_ROWS = 400
MOST_ENTRIES = 10**7
"""The kernels hold the set's rows as a dense matrix. Beyond these sizes, HiGHS takes over."""
_FIRST_VERTICES = 32


@cache
def operations() -> dict[str, Any]:
    kernels = (minimize, evaluate, renumber, restart)
    compiled = {kernel.__name__: c_function(kernel, operation(Master, Node)) for kernel in kernels}
    # A child loses so many of its parent's vertices that saving the basis would not pay.
    return {**compiled, "restore": compiled["restart"]}


def fastest_master(polyhedron: Polyhedron) -> SimplexOracle:
    rows, size = polyhedron.rows.shape
    fits = rows <= MOST_ROWS and rows * size <= MOST_ENTRIES
    return CompiledMaster(polyhedron) if fits else ReferenceMaster(polyhedron)


class CompiledMaster:
    """The search calls it without Python, and it keeps its basis while vertices come and go."""

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.polyhedron = polyhedron

    def minimize(self, vertices: Floats) -> SimplexSolution:
        return minimize_once(self, vertices) or ReferenceMaster(self.polyhedron).minimize(vertices)

    def bind(self, node: Node, callbacks: Callbacks) -> SimplexBinding:
        polyhedron = self.polyhedron
        master = _make_master(polyhedron)

        def grow() -> None:
            master.program = make_program(polyhedron, max(_FIRST_VERTICES, 2 * node.vertex_count))
            master.vertex_of, master.known = np.zeros(len(master.program.basic), np.int32), 0

        def evaluate_exactly() -> None:
            x = np.zeros(len(node.fixed), np.int8)
            write_solution(node, node.candidate, node.candidate_size, x)
            node.worst_case = polyhedron.uncertainty.worst_case(x)

        grow()
        master.grow = callbacks.address(grow)
        master.evaluate_exactly = callbacks.address(evaluate_exactly)
        addresses = {name: function.address for name, function in operations().items()}
        return SimplexBinding(state=callbacks.keep(master), **addresses)


def _make_master(polyhedron: Polyhedron) -> Master:
    size, count, directions = len(polyhedron.origin), len(polyhedron.lower), polyhedron.directions
    pricing = make_program(polyhedron, 1)
    master = Master(
        origin=np.ascontiguousarray(polyhedron.origin),
        origin_constant=polyhedron.origin_constant,
        unit=polyhedron.unit,
        is_diagonal=directions.ndim == 1,
        pricing=pricing,
        minus_ones=np.full(size, -1.0),
        picked=np.zeros(count + 1, np.uint32),
        factors=np.zeros(count + 1),
    )
    master.constants, master.fixed_row = aligned_zeros(2, pricing.width)
    master.constants[:count] = polyhedron.constants
    if master.is_diagonal:
        master.slopes = np.ascontiguousarray(directions)
    else:
        master.directions = aligned_zeros(count, padded(size))
        master.by_variable = aligned_zeros(size, pricing.width)
        master.directions[:, :size], master.by_variable[:, :count] = directions, directions.T
    return master
