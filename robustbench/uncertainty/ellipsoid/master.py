"""The compiled master for an ellipsoid, by an active-set method."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    add_multiple,
    add_rows,
    aligned_zeros,
    copy,
    dot,
    fill,
    padded,
)
from robustbench.core.compiled.state import Matrix, State, Variables, call
from robustbench.core.node.bindings import Callbacks, Holdings
from robustbench.core.node.oracles import CompiledMaster, complete_answer, sees_new_fixings
from robustbench.core.node.state import NONE, Node, sum_over
from robustbench.core.oracles import SimplexOracle
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING

# --------------------------------------------------------------------------------------------------
# Minimise `means @ w + |w @ risks|` over weights w that are non-negative and sum to 1.
#
# As in Wolfe's method for the nearest point of a polytope, the weights move to the minimiser over
# the affine hull of the active vertices. A vertex leaves when its weight reaches 0, and enters when
# it is cheaper than the others under the worst costs. Risks that cancel are no special case.


NOISE = 1e-13
"""A vector that has shrunk to this share of its length is taken for 0."""


class ActiveSet(State):
    width: int
    """The length of a risk, padded to whole vectors."""
    means: Floats
    risks: Matrix
    gap: float
    direction: Floats
    """The dual solution. It lies in the unit ball, and `means + risks @ direction` are costs."""

    # The rest has an entry for each active vertex.
    count: int
    active: Variables
    weights: Floats
    axes: Matrix
    """From 1 on, an orthonormal basis of the risks less the first one."""
    triangle: Matrix
    """Row k holds the coordinates of active vertex k on those axes."""
    slopes: Floats
    """How fast the mean rises along each axis."""
    factored: int
    """For how many active vertices the last three are up to date."""
    coordinates: Floats
    move: Floats


def _make_active_set(width: int, vertices: int, gap: float) -> ActiveSet:
    state = ActiveSet(width=width, gap=gap, direction=aligned_zeros(width))
    state.risks, state.axes = aligned_zeros(vertices, width), aligned_zeros(vertices, width)
    state.active, state.triangle = np.zeros(vertices, np.uint32), np.zeros((vertices, vertices))
    state.means, state.weights, state.slopes, state.coordinates, state.move = np.zeros(
        (5, vertices)
    )
    return state


@kernel
def _orthonormalise(state: ActiveSet, vector: Floats, coordinates: Floats, count: int) -> float:
    """Split off the part along the first axes, and return the length of the rest.

    The rest is left in `vector`, with a length of 1 or 0.
    """
    width, axes = state.width, state.axes
    whole = length = np.sqrt(dot(vector, vector, width))
    for k in range(count):
        coordinates[k] = 0.0
    for _ in range(2):
        for k in range(1, count):
            part = dot(axes[k], vector, width)
            coordinates[k] += part
            add_multiple(vector, -part, axes[k], width)
        length = np.sqrt(dot(vector, vector, width))
        if length > 0.01 * whole:
            break  # Only cancellation calls for a second pass.
    factor = 1.0 / length if length > NOISE * whole else 0.0
    for i in range(width):
        vector[i] *= factor
    return max(length, NOISE * whole, 1e-30)


@kernel
def _factor(state: ActiveSet) -> None:
    """A risk that depends on the others gets a tiny axis of its own, whose slope is huge."""
    first, slopes = state.active[0], state.slopes
    for k in range(max(state.factored, 1), state.count):
        v, axis, coordinates = state.active[k], state.axes[k], state.triangle[k]
        copy(axis, state.risks[v], state.width)
        add_multiple(axis, -1.0, state.risks[first], state.width)
        coordinates[k] = _orthonormalise(state, axis, coordinates, k)
        rise = state.means[v] - state.means[first]
        for j in range(1, k):
            rise -= coordinates[j] * slopes[j]
        slopes[k] = rise / coordinates[k]
    state.factored = state.count


@kernel
def _aim(state: ActiveSet) -> bool:
    """Set `move` and `direction` for the minimiser over the affine hull.

    If the mean falls faster than the risk can grow, there is none. The answer is then False, and
    `move` leads downhill for ever.
    """
    count, slopes, move, direction = state.count, state.slopes, state.move, state.direction
    room = 1.0
    for k in range(1, count):
        room -= slopes[k] ** 2
        move[k] = -slopes[k]
    if room > 0.0:
        copy(direction, state.risks[state.active[0]], state.width)
        least_risk = _orthonormalise(state, direction, state.coordinates, count)
        share = np.sqrt(room)
        for i in range(state.width):
            direction[i] *= share
        for k in range(1, count):
            add_multiple(direction, -slopes[k], state.axes[k], state.width)
            move[k] = -slopes[k] * least_risk / share - state.coordinates[k]
    # So far `move` is a point or a ray on the axes. Back substitution turns it into weights.
    move[0] = 1.0 if room > 0.0 else 0.0
    for k in range(count - 1, 0, -1):
        move[k] /= state.triangle[k, k]
        move[0] -= move[k]
        for j in range(1, k):
            move[j] -= move[k] * state.triangle[k, j]
    if room > 0.0:
        for k in range(count):
            move[k] -= state.weights[k]
    return room > 0.0


@kernel
def _deactivate(state: ActiveSet, place: int) -> None:
    state.count -= 1
    state.factored = min(state.factored, place)
    for k in range(place, state.count):
        state.active[k], state.weights[k] = state.active[k + 1], state.weights[k + 1]


@kernel
def _step(state: ActiveSet) -> bool:
    """True if it reaches the minimiser over the affine hull. If not, a vertex leaves."""
    _factor(state)
    weights, move = state.weights, state.move
    length, blocking, total = 1.0 if _aim(state) else np.inf, int64(-1), 0.0
    for k in range(state.count):
        if move[k] < 0.0 and weights[k] + length * move[k] < -NOISE:
            length, blocking = weights[k] / -move[k], k
    for k in range(state.count):
        weights[k] = max(weights[k] + length * move[k], 0.0)
        total += weights[k]
    for k in range(state.count):
        weights[k] /= total
    if blocking >= 0:
        _deactivate(state, blocking)
    return blocking < 0


@kernel
def _value(state: ActiveSet) -> float:
    risk, mean = state.axes[0], 0.0  # No axis has the number 0.
    fill(risk, 0.0, state.width)
    add_rows(risk, state.risks, state.active, state.weights, state.count, state.width)
    for k in range(state.count):
        mean += state.weights[k] * state.means[state.active[k]]
    return mean + np.sqrt(dot(risk, risk, state.width))


@kernel
def _activate(state: ActiveSet, vertex: int, weight: float) -> None:
    state.active[state.count], state.weights[state.count] = vertex, weight
    state.count += 1


@kernel
def solve(state: ActiveSet, vertices: int) -> bool:
    """From weights that sum to 1 to the optimum, which its duality gap proves. False on trouble."""
    for _ in range(20 + 10 * vertices):
        if not _step(state):
            continue
        cheapest, lowest = int64(0), np.inf
        for v in range(vertices):
            cost = state.means[v] + dot(state.risks[v], state.direction, state.width)
            if cost < lowest:
                cheapest, lowest = v, cost
        value = _value(state)
        if value - lowest <= state.gap + ROUNDING * abs(value):
            return True
        for k in range(state.count):
            if state.active[k] == cheapest:
                return False
        _activate(state, cheapest, 0.0)
    return False


# --------------------------------------------------------------------------------------------------
# SIM-O for an ellipsoid as kernels.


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
        _activate(state, node.vertex_count - 1, 1.0)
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
            _deactivate(state, k)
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
            master.active_set = _make_active_set(padded(rank), vertices, _GAP)
            master.holds.vertices = 0

        grow()
        master.grow = callbacks.address(grow)
        return master
