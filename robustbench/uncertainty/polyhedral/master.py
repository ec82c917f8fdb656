"""The compiled master for polyhedral sets."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import add_multiple, add_rows, aligned_zeros, copy, fill, padded
from robustbench.core.compiled.state import Matrix, State, Variables, call
from robustbench.core.node.bindings import Callbacks, Holdings
from robustbench.core.node.oracles import CompiledMaster, complete_answer, sees_new_fixings
from robustbench.core.node.state import NONE, Node, reserve_multipliers, sum_over, write_solution
from robustbench.core.oracles import SimplexOracle
from robustbench.uncertainty.polyhedral import MasterOfPolyhedron, Polyhedron
from robustbench.uncertainty.polyhedral.reference import ReferenceMaster
from robustbench.uncertainty.polyhedral.simplex import (
    Program,
    Region,
    add_row,
    delete_row,
    make_program,
    pivot_to_optimum,
    solve,
    start,
)

# --------------------------------------------------------------------------------------------------
# SIM-O for a polyhedron as kernels: each vertex is a row of a program in z.
#
# Most entries of a diagonal polyhedron only use up room in the rows until a vertex pays for them.
# Such an entry is idle: it rests at its lower bound, 0, and gets its column when it is first
# needed. The others come first, and always have one.


class Master(State):
    """The fields of `Polyhedron`, padded to whole vectors, and the two programs."""

    origin: Floats
    origin_constant: float
    unit: float
    is_diagonal: bool
    slopes: Floats
    """The directions, if they are diagonal."""
    directions: Matrix
    by_variable: Matrix
    """The transposed directions."""
    constants: Floats

    program: Program
    vertex_of: Indices
    """For each of its rows."""
    holds: Holdings
    reference: float
    """The cost of the free variables' first vertex at the origin, from which t is measured."""
    grow: int
    pricing: Program
    """Has one vertex only, and gives the worst case of a candidate."""
    evaluate_exactly: int
    """Does so in Python, after numerical trouble."""

    # Derived from the node's fixings
    fixed_row: Floats
    """The part of a vertex's row that all share, unless the directions are diagonal."""
    fixed_cost: float

    minus_ones: Floats


@kernel
def _clear(program: Program) -> None:
    """Forget the vertices and the idle columns."""
    for j in range(program.height + 1, program.columns):
        program.column_of[program.entry_of[j]] = NONE
    fill(program.values, 0.0, program.columns)
    fill(program.free_way, 0.0, program.columns)
    program.rows, program.columns = program.set_rows, program.height + 1


@kernel
def _column_for(program: Program, entry: int) -> int:
    """A new column pays no vertex yet, so the basis stays optimal."""
    if program.column_of[entry] != NONE:
        return program.column_of[entry]
    j, matrix, reduced = program.columns, program.matrix, 0.0
    program.column_of[entry], program.entry_of[j] = j, entry
    program.columns += 1
    for row in range(program.set_rows):
        matrix[row, j] = program.set_columns[entry, row]
        reduced += program.reduced[program.width + row] * matrix[row, j]
    for row in range(program.set_rows, program.rows + 1):
        matrix[row, j] = 0.0
    program.reduced[j], program.upper[j] = reduced, program.set_upper[entry]
    program.free_way[j] = program.upper[j] > 0.0
    return j


@kernel
def _follow_fixings(master: Master, node: Node) -> None:
    if not sees_new_fixings(master.holds, node):
        return
    row = master.fixed_row
    master.fixed_cost = master.origin_constant + sum_over(master.origin, node.ones, node.one_count)
    if not master.is_diagonal:
        fill(row, 0.0, len(row))
        add_multiple(row, -1.0, master.constants, len(row))
        add_rows(row, master.by_variable, node.ones, master.minus_ones, node.one_count, len(row))


@kernel
def _write_row(master: Master, program: Program, node: Node, ones: Variables, count: int) -> float:
    """The next row, for the solution with these free ones. Return its cost at the origin."""
    row = program.matrix[program.rows]
    if master.is_diagonal:
        fill(row, 0.0, program.columns)
        for variables in (node.ones[: node.one_count], ones[:count]):
            for variable in variables:
                row[_column_for(program, int64(variable))] = -master.slopes[variable]
    else:
        copy(row, master.fixed_row, len(row))
        add_rows(row, master.by_variable, ones, master.minus_ones, count, len(row))
    row[program.height] = 1.0
    return master.fixed_cost + sum_over(master.origin, ones, count)


@kernel
def _add_vertex(master: Master, node: Node, v: int) -> None:
    program = master.program
    row = program.rows
    cost = _write_row(master, program, node, node.vertices[v], int64(node.sizes[v]))
    master.vertex_of[row] = v
    if row == program.set_rows:
        master.reference, program.sides[row] = cost, 0.0
        start(program)
        # Many variables jump in the first pivots, which is cheap while there are few rows.
        pivot_to_optimum(program)
    else:
        program.sides[row] = (cost - master.reference) / master.unit
        add_row(program)


@kernel
def _write_subgradient(master: Master, node: Node) -> float:
    """Write the costs of z, which the simplex has checked to lie in the set. Return their c0."""
    program, subgradient, size, constant = master.program, node.costs, len(node.order), 0.0
    z = program.values
    fill(subgradient, 0.0, size)
    if master.is_diagonal:
        for j in range(program.columns):
            if j != program.height:
                subgradient[program.entry_of[j]] = master.slopes[program.entry_of[j]] * z[j]
    else:
        picked, factors, count = node.proposal.scenarios, node.proposal.weights, 0
        for j in range(program.height):
            picked[count], factors[count] = j, z[j]
            count += z[j] != 0.0
        node.proposal.count = count
        for k in range(count):
            constant += factors[k] * master.constants[picked[k]]
        add_rows(subgradient, master.directions, picked, factors, count, size)
    origin, unit = master.origin, master.unit
    for j in range(size):
        subgradient[j] = origin[j] + unit * subgradient[j]
    return master.origin_constant + unit * constant


@kernel
def minimize(master: Master, node: Node) -> int:
    """Return 0 on numerical trouble, after which the next call starts afresh."""
    full = master.program.set_rows + node.vertex_count > len(master.vertex_of)
    if full and not call(master.grow, master, node):
        return 0
    _follow_fixings(master, node)
    program = master.program
    if master.holds.vertices == 0:
        _clear(program)
    for v in range(master.holds.vertices, node.vertex_count):
        _add_vertex(master, node, v)
    master.holds.vertices = node.vertex_count
    if not solve(program) < np.inf:
        master.holds.vertices = 0
        return 0
    for row in range(program.set_rows, program.rows):
        node.weights[master.vertex_of[row]] = program.reduced[program.width + row]
    complete_answer(node, _write_subgradient(master, node))
    return 1


@kernel
def renumber(master: Master, node: Node) -> int:
    """The basis survives unless a vertex in it has gone."""
    program, vertex_of = master.program, master.vertex_of
    for row in range(program.rows - 1, program.set_rows - 1, -1):
        vertex_of[row] = node.new_number[vertex_of[row]]
        if vertex_of[row] != NONE:
            continue
        if program.free_way[program.width + row] != 0.0:
            master.holds.vertices = 0
            break
        delete_row(program, row)
        vertex_of[row] = vertex_of[program.rows]
    return 1


@kernel
def evaluate(master: Master, node: Node) -> int:
    _follow_fixings(master, node)
    pricing = master.pricing
    _clear(pricing)
    cost = _write_row(master, pricing, node, node.candidate, node.candidate_size)
    start(pricing)
    rise = solve(pricing)
    if not rise < np.inf:
        return call(master.evaluate_exactly, master, node)
    node.worst_case = cost + master.unit * rise
    return 1


# --------------------------------------------------------------------------------------------------
# The compiled simplex as a SIM-O.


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
