"""SIM-O for an ellipsoid as kernels."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import aligned_zeros
from robustbench.core.compiled.state import Matrix, State, Variables, call
from robustbench.core.compiled.vectors import add_rows, copy, dot, fill, padded
from robustbench.core.node.bindings import Callbacks, Holdings
from robustbench.core.node.masters import sees_new_fixings
from robustbench.core.node.state import NONE, Node, sum_over
from robustbench.core.oracles import SimplexOracle
from robustbench.core.tolerance import RELATIVE_TOLERANCE
from robustbench.uncertainty.compiled_master import CompiledMaster, complete_answer
from robustbench.uncertainty.ellipsoid.active_set import (
    ActiveSet,
    activate,
    deactivate,
    make_active_set,
    solve,
)

_GAP = RELATIVE_TOLERANCE / 1000
_FIRST_VERTICES = 32


class RiskMaster(State):
    """The worst case of x is `center @ x + unit * |x @ roots|`."""

    center: Floats
    unit: float
    is_diagonal: bool
    deviations: Floats
    """The roots, if they are diagonal."""
    roots: Matrix

    active_set: ActiveSet
    holds: Holdings
    reference: float
    """The first vertex's cost at the center, from which the means are measured."""
    grow: int

    # Derived from the node's fixings
    fixed_risk: Floats
    fixed_cost: float

    risk: Floats
    ones: Floats


@kernel
def _add_risks(master: RiskMaster, risk: Floats, variables: Variables, count: int) -> None:
    if master.is_diagonal:
        for variable in variables[:count]:
            risk[variable] = master.deviations[variable]
    else:
        add_rows(risk, master.roots, variables, master.ones, count, len(risk))


@kernel
def _follow_fixings(master: RiskMaster, node: Node) -> None:
    if sees_new_fixings(master.holds, node):
        fill(master.fixed_risk, 0.0, len(master.fixed_risk))
        _add_risks(master, master.fixed_risk, node.ones, node.one_count)
        master.fixed_cost = sum_over(master.center, node.ones, node.one_count)


@kernel
def _add_vertex(master: RiskMaster, node: Node, v: int) -> None:
    vertex, size, risk = node.vertices[v], int64(node.sizes[v]), master.active_set.risks[v]
    copy(risk, master.fixed_risk, len(risk))
    _add_risks(master, risk, vertex, size)
    cost = master.fixed_cost + sum_over(master.center, vertex, size)
    if v == 0:
        master.reference = cost
    master.active_set.means[v] = (cost - master.reference) / master.unit


@kernel
def _write_answer(master: RiskMaster, node: Node) -> None:
    """The direction is cut to the unit ball, so that the costs lie in the ellipsoid."""
    state, center, subgradient = master.active_set, master.center, node.costs
    direction, deviations = state.direction, master.deviations
    step = master.unit / max(1.0, np.sqrt(dot(direction, direction, state.width)))
    if master.is_diagonal:
        for j in range(len(center)):
            subgradient[j] = center[j] + step * deviations[j] * direction[j]
    else:
        for j in range(len(center)):
            subgradient[j] = center[j] + step * dot(master.roots[j], direction, state.width)
    for v in range(node.vertex_count):
        node.weights[v] = 0.0
    for k in range(state.count):
        node.weights[state.active[k]] = state.weights[k]
    complete_answer(node, 0.0)


@kernel
def minimize(master: RiskMaster, node: Node) -> int:
    """Return 0 on numerical trouble, after which the next call starts afresh."""
    if node.vertex_count > len(master.active_set.means) and not call(master.grow, master, node):
        return 0
    _follow_fixings(master, node)
    state = master.active_set
    if master.holds.vertices == 0:
        state.count = state.factored = 0
    for v in range(master.holds.vertices, node.vertex_count):
        _add_vertex(master, node, v)
    master.holds.vertices = node.vertex_count
    if state.count == 0:
        activate(state, node.vertex_count - 1, 1.0)
    if not solve(state, node.vertex_count):
        master.holds.vertices = 0
        return 0
    _write_answer(master, node)
    return 1


@kernel
def renumber(master: RiskMaster, node: Node) -> int:
    """The active vertices that are left share the weight of those that have gone."""
    state, new_number, total = master.active_set, node.new_number, 0.0
    for v in range(master.holds.vertices):
        if new_number[v] != NONE and new_number[v] != v:
            state.means[new_number[v]] = state.means[v]
            copy(state.risks[new_number[v]], state.risks[v], state.width)
    for k in range(state.count - 1, -1, -1):
        if new_number[state.active[k]] == NONE:
            deactivate(state, k)
        else:
            state.active[k] = new_number[state.active[k]]
            total += state.weights[k]
    for k in range(state.count):
        state.weights[k] = state.weights[k] / total if total > 0.0 else 1.0 / state.count
    return 1


@kernel
def evaluate(master: RiskMaster, node: Node) -> int:
    _follow_fixings(master, node)
    risk = master.risk
    copy(risk, master.fixed_risk, len(risk))
    _add_risks(master, risk, node.candidate, node.candidate_size)
    cost = master.fixed_cost + sum_over(master.center, node.candidate, node.candidate_size)
    node.worst_case = cost + master.unit * np.sqrt(dot(risk, risk, len(risk)))
    return 1


class EllipsoidMaster(CompiledMaster):
    state_type = RiskMaster
    kernels = (minimize, evaluate, renumber)

    def __init__(
        self, center: Floats, roots: Floats, unit: float, reference: SimplexOracle
    ) -> None:
        """A vector of `roots` stands for a diagonal matrix."""
        super().__init__(reference)
        self.center, self.roots, self.unit = center, roots / unit, unit

    def make_state(self, node: Node, callbacks: Callbacks) -> RiskMaster:
        size, rank = len(self.center), self.roots.shape[-1]
        master = RiskMaster(
            center=self.center, unit=self.unit, ones=np.ones(size), holds=Holdings()
        )
        master.fixed_risk, master.risk = aligned_zeros(2, padded(rank))
        if self.roots.ndim == 1:
            master.is_diagonal, master.deviations = True, self.roots
        else:
            master.roots = aligned_zeros(size, padded(rank))
            master.roots[:, :rank] = self.roots

        def grow() -> None:
            vertices = max(_FIRST_VERTICES, 2 * node.vertex_count)
            master.active_set = make_active_set(padded(rank), vertices, _GAP)
            master.holds.vertices = 0

        grow()
        master.grow = callbacks.address(grow)
        return master
