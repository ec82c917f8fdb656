"""The compiled simplex as a SIM-O."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from robustbench.core.compiled.bindings import Callbacks
from robustbench.core.compiled.node import Node, write_solution
from robustbench.core.compiled.simd import aligned_zeros
from robustbench.core.compiled.vectors import padded
from robustbench.core.oracles import SimplexOracle
from robustbench.uncertainty.compiled_master import CompiledMaster
from robustbench.uncertainty.polyhedral import Polyhedron
from robustbench.uncertainty.polyhedral.master import Master, evaluate, minimize, renumber, restart
from robustbench.uncertainty.polyhedral.program import make_program
from robustbench.uncertainty.polyhedral.reference import ReferenceMaster

MOST_ROWS = 400
MOST_ENTRIES = 10**7
"""The kernels hold the set's rows as a dense matrix. Beyond these sizes, HiGHS takes over."""
_FIRST_VERTICES = 32


def fastest_master(polyhedron: Polyhedron) -> SimplexOracle:
    rows, size = polyhedron.rows.shape
    fits = rows <= MOST_ROWS and rows * size <= MOST_ENTRIES
    return PolyhedronMaster(polyhedron) if fits else ReferenceMaster(polyhedron)


class PolyhedronMaster(CompiledMaster):
    state_type = Master
    kernels: ClassVar[dict[str, Callable[..., int]]] = {
        "minimize": minimize,
        "evaluate": evaluate,
        "renumber": renumber,
        "restart": restart,
        "restore": restart,
    }

    def __init__(self, polyhedron: Polyhedron) -> None:
        super().__init__(ReferenceMaster(polyhedron))
        self.polyhedron = polyhedron

    def make_state(self, node: Node, callbacks: Callbacks) -> Master:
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
        return master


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
