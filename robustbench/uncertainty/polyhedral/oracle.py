"""The compiled simplex as a SIM-O."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.simd import aligned_zeros
from robustbench.core.compiled.vectors import padded
from robustbench.core.node.bindings import Callbacks, Holdings
from robustbench.core.node.state import Node, reserve_multipliers, write_solution
from robustbench.core.oracles import SimplexOracle
from robustbench.uncertainty.compiled_master import CompiledMaster
from robustbench.uncertainty.polyhedral import Polyhedron
from robustbench.uncertainty.polyhedral.master import Master, evaluate, minimize, renumber
from robustbench.uncertainty.polyhedral.program import Program, Region, make_program
from robustbench.uncertainty.polyhedral.reference import ReferenceMaster
from robustbench.uncertainty.polyhedral.side_rules import MasterOfPolyhedron

MOST_ROWS = 300
MOST_ENTRIES = 10**7
"""The kernels hold the set's rows as a dense matrix. Beyond these sizes, HiGHS takes over."""
_FIRST_VERTICES = 32
_GAP = 1e-3
"""The duality gap that an answer may have, as a share of the set's tolerance."""
_NEAR = 100
"""A lower bound within so many units of 0 can be moved there without a loss of precision."""


def fastest_master(polyhedron: Polyhedron) -> SimplexOracle:
    rows, size = polyhedron.rows.shape
    fits = rows <= MOST_ROWS and rows * size <= MOST_ENTRIES
    return PolyhedronMaster(polyhedron) if fits else ReferenceMaster(polyhedron)


class PolyhedronMaster(CompiledMaster, MasterOfPolyhedron):
    state_type = Master
    kernels = (minimize, evaluate, renumber)

    def __init__(self, polyhedron: Polyhedron) -> None:
        super().__init__(ReferenceMaster(polyhedron))
        self.polyhedron = polyhedron

    def make_state(self, node: Node, callbacks: Callbacks) -> Master:
        polyhedron = self.polyhedron
        region, origin = _region(polyhedron)
        gap = max(_GAP * polyhedron.uncertainty.tolerance / polyhedron.unit, 1e-12)
        master = _make_master(polyhedron, origin, make_program(region, 1, gap))

        def grow() -> None:
            master.program = make_program(region, max(_FIRST_VERTICES, 2 * node.vertex_count), gap)
            master.vertex_of = np.zeros(len(master.program.basic), np.int32)
            master.holds.vertices = 0

        def evaluate_exactly() -> None:
            x = np.zeros(len(node.fixed), np.int8)
            write_solution(node, node.candidate, node.candidate_size, x)
            node.worst_case = polyhedron.uncertainty.worst_case(x)

        if not master.is_diagonal:
            reserve_multipliers(node, len(polyhedron.lower))
        grow()
        master.grow = callbacks.address(grow)
        master.evaluate_exactly = callbacks.address(evaluate_exactly)
        return master


def _region(polyhedron: Polyhedron) -> tuple[Region, Floats]:
    """The points, moved so that idle entries rest at 0, and the origin that goes with them."""
    rows, lower, origin = polyhedron.rows, polyhedron.lower, polyhedron.origin
    rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
    idle = (rows >= 0).all(axis=0) & (np.abs(lower) <= _NEAR)
    idle &= polyhedron.directions.ndim == 1 and not polyhedron.equations
    rest = np.where(idle, lower, 0.0)
    if rest.any():
        origin, _ = polyhedron.costs_at(rest)
    box, limits = (lower - rest, polyhedron.upper - rest), polyhedron.limits - rows @ rest
    return Region(*box, rows, limits, polyhedron.equations, polyhedron.rounding, idle), origin


def _make_master(polyhedron: Polyhedron, origin: Floats, pricing: Program) -> Master:
    size, count, directions = len(polyhedron.origin), len(polyhedron.lower), polyhedron.directions
    master = Master(
        origin=np.ascontiguousarray(origin),
        origin_constant=polyhedron.origin_constant,
        unit=polyhedron.unit,
        is_diagonal=directions.ndim == 1,
        pricing=pricing,
        minus_ones=np.full(size, -1.0),
        holds=Holdings(),
    )
    if master.is_diagonal:
        master.slopes = np.ascontiguousarray(directions)
    else:
        master.constants, master.fixed_row = aligned_zeros(2, pricing.width)
        master.constants[:count] = polyhedron.constants
        master.directions = aligned_zeros(count, padded(size))
        master.by_variable = aligned_zeros(size, pricing.width)
        master.directions[:, :size], master.by_variable[:, :count] = directions, directions.T
    return master
