"""The subtour LP of the robust problem itself, which bounds tree nodes far sooner than SD.

It minimises the first scenario's cost plus a surplus. A row for any other scenario, added once
it is violated, says that the surplus covers what that scenario costs more. The duals of those rows
are the proposal. The oracle for its mixture is `certify`, which bounds the certain problem by the
duals of the degree and subtour rows. Those stay in `MinMax.lp` until the next proposal.
"""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import LANES, aligned_zeros, fill, padded
from robustbench.core.compiled.state import State, operation, reserved
from robustbench.core.node.bindings import (
    DECLINED,
    PROPOSED,
    REFINING,
    SOLVED,
    Callbacks,
    LinearBinding,
    OuterBinding,
)
from robustbench.core.node.state import Node, sum_over
from robustbench.core.simplex.boxed import guess_slopes
from robustbench.core.simplex.tableau import Tableau
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.lp import (
    FEASIBLE,
    NONE,
    OPTIMAL,
    PIVOTS_AT_ONCE,
    PIVOTS_PER_INVERSE,
    UNFINISHED,
    Lp,
    add_columns,
    add_scenario,
    drop_columns,
    drop_cuts,
    new_lp,
    optimise,
    pivot_row,
    prepare,
    reinvert,
)
from robustbench.problems.tsp.relaxation import (
    INTEGRAL,
    add_cheapest,
    add_first_columns,
    add_subtour_cuts,
    certify,
    is_tour,
    support,
)

_COLUMNS_PER_NODE = 4
_MOST_COLUMNS_PER_NODE = 20
_MOST_NODES_FOR_THE_ROOT = 60
_PATIENCE = 5
_ROUGHEST = 1.0
"""The largest violation of a scenario that may be left alone, in units."""
_SCENARIOS_AT_ONCE = 3
_SPARE_SCENARIO_ROWS = 40


class MinMax(State):
    """The surplus is the LP's first column, and goes by the number after the last edge's."""

    lp: Lp
    first_constant: float
    offset: float
    """Taken off every cost, so that the duals stay small."""
    unit: float
    """What a surplus of 1 costs. The scenarios' rows are in this unit."""
    objective: Floats
    limits: Floats
    """The upper bound of each scenario's row."""

    version: int
    """Of the node's fixings, which the next two fields hold in the form that the LP takes."""
    fixed: Binary
    free: Indices
    rounds: int
    """Since the fixings changed."""

    # The latest round leaves these for `conclude`.
    is_optimal: bool
    noise: float
    """A reduced cost that is nearer to 0 than this is taken for 0."""
    shortfall: float
    """What the edges outside the LP take off the bound."""

    excess: Floats
    """For each scenario, by how much its row is violated."""
    mixed: Floats
    reduced: Floats
    tableau: Tableau
    """Room for the rows of the fractional edges, from which the slopes are guessed."""
    rates: Floats
    duals: Floats
    """The LP's reduced costs, before those of the scenarios were moved out."""


def _make_min_max(graph: Graph, costs: Floats, constants: Floats) -> MinMax:
    (count, size), nodes = costs.shape, graph.nodes
    lp = new_lp(nodes, np.vstack([graph.edges, [0, 0]]), min(count, nodes + _SPARE_SCENARIO_ROWS))
    lp.coefficients = np.zeros((lp.room, _MOST_COLUMNS_PER_NODE * nodes))
    lp.scenarios = np.full((size + 1, count), -1.0)
    differences = np.subtract(costs.T, costs[0, :, None], out=lp.scenarios[:size])
    widest = max(nodes * np.ptp(differences), np.ptp(constants))
    sample = np.abs(differences.ravel()[:: 1 + differences.size // 1009])
    unit = max(np.median(sample[sample > 0]) if sample.any() else widest, 1e-12 * widest) or 1.0
    differences /= unit
    offset = np.clip(0, costs[0].min(), costs[0].max())
    model = MinMax(lp=lp, first_constant=constants[0], offset=offset, unit=unit)
    model.objective = np.append(costs[0] - offset, unit)
    model.limits = (constants[0] - constants) / unit
    model.fixed, model.free = np.zeros(size + 1, np.int8), np.arange(size, dtype=np.int32)
    model.excess = np.zeros(count)
    model.mixed, model.reduced = np.zeros((2, size + 1))
    width, columns = padded(lp.room + 1), lp.room + lp.coefficients.shape[1]
    model.tableau = Tableau(entries=reserved(columns, width), basic=np.zeros(width, np.int32))
    model.tableau.work, model.tableau.spare, model.rates, model.duals = aligned_zeros(
        4, padded(columns) + LANES
    )
    add_columns(lp, np.array([size], np.int32))
    lp.first_edge, lp.upper[lp.room] = 1, 2 * widest / unit
    add_first_columns(lp, model.objective, model.free)
    return model


def operations() -> list[int]:
    """The first call compiles the kernels, or loads them from the cache."""
    return [
        operation(each, MinMax, Node) for each in (propose, conclude, hand_down, minimize, price)
    ]


def bind_min_max(
    graph: Graph, costs: Floats, constants: Floats, callbacks: Callbacks
) -> OuterBinding:
    state = callbacks.keep(_make_min_max(graph, costs, constants))
    outer = OuterBinding(state=state, costs=costs, constants=constants)
    outer.takes_root = graph.nodes <= _MOST_NODES_FOR_THE_ROOT
    outer.oracle = oracle = LinearBinding(state=state)
    outer.propose, outer.conclude, outer.hand_down, oracle.minimize, oracle.price = operations()
    return outer


@kernel
def propose(model: MinMax, node: Node) -> int:
    """Pivot, and add the violated scenarios. Once there are none, propose their duals."""
    lp = model.lp
    if not _start_round(model, node):
        return DECLINED
    model.noise = prepare(lp, model.objective, model.fixed)
    cutoff = node.cutoff - model.first_constant - lp.nodes * model.offset
    status = optimise(lp, model.noise, cutoff, int64(PIVOTS_AT_ONCE))
    model.is_optimal = status == OPTIMAL
    if status == UNFINISHED or (model.is_optimal and _add_violated_scenarios(model, cutoff)):
        return REFINING
    _read_multipliers(model, node)
    return PROPOSED


@kernel
def conclude(model: MinMax, node: Node) -> int:
    """Add the edges or the cuts that are missing. If there are none, write the point."""
    lp, free = model.lp, model.free[: node.free_count]
    if model.shortfall and add_cheapest(lp, model.reduced, free, -model.noise):
        return REFINING
    if not model.is_optimal:
        reinvert(lp)
        return DECLINED
    edges, x, integral = support(lp)
    if add_subtour_cuts(lp, edges, x):
        return REFINING
    _write_point(node, edges, x)
    if integral and is_tour(lp.nodes, lp.ends, edges):
        node.candidate_size = node.support_size
    return SOLVED


@kernel
def _direction(lp: Lp, node: Node, variable: int) -> float:
    """1 if this variable of the LP can rise from its bound, -1 if it can fall, and else 0."""
    is_edge = variable >= lp.room + lp.first_edge
    if lp.position[variable] != NONE or (
        is_edge and node.fixed[lp.edge_of[variable - lp.room]] != FREE
    ):
        return 0.0
    return 1.0 if lp.value[variable] < lp.upper[variable] else -1.0


@kernel
def hand_down(model: MinMax, node: Node) -> int:
    """The children go on from the LP as it is, so this only guesses the slopes."""
    lp, tableau, rates = model.lp, model.tableau, model.rates
    movable, signs = np.empty(lp.rows + lp.columns, np.int32), np.empty(lp.rows + lp.columns)
    tableau.rows = tableau.columns = 1
    for first, end in ((lp.nodes, lp.rows), (lp.room, lp.room + lp.columns)):
        for variable in range(first, end):
            movable[tableau.columns], signs[tableau.columns] = (
                variable,
                _direction(lp, node, variable),
            )
            tableau.columns += signs[tableau.columns] != 0.0
    for column in range(1, tableau.columns):
        fill(tableau.entries[column], 0.0, lp.rows + 1)
        tableau.entries[column, 0] = abs(model.duals[movable[column]])
    for edge in node.support[: node.support_size]:
        place = lp.position[lp.room + lp.column_of[edge]]
        if place != NONE and node.point[edge] < 1.0:
            pivot_row(lp, int64(place), rates)
            for column in range(1, tableau.columns):
                tableau.entries[column, tableau.rows] = signs[column] * rates[movable[column]]
            tableau.basic[tableau.rows] = 2 * edge
            tableau.rows += 1
    guess_slopes(tableau, node)
    return 1


@kernel
def _start_round(model: MinMax, node: Node) -> bool:
    """Follow the fixings. False if the LP has no room left, or is going round in circles."""
    lp, fixed, free = model.lp, model.fixed, model.free
    is_new = model.version != node.version
    if is_new:
        drop_cuts(lp, int64(_PATIENCE))
        drop_columns(lp, _COLUMNS_PER_NODE * lp.nodes)
    if lp.columns + node.one_count + lp.nodes > lp.coefficients.shape[1]:
        return False
    if is_new:
        model.version, model.rounds = node.version, 0
        for edge, value in enumerate(node.fixed):
            fixed[edge] = value
        for i in range(node.one_count):
            free[i] = node.ones[i]
        add_columns(lp, free[: node.one_count])
        for i in range(node.free_count):
            free[i] = node.order[i]
    if lp.pivots > PIVOTS_PER_INVERSE:
        reinvert(lp)
    model.rounds += 1
    return model.rounds < 100 + 2 * lp.nodes


@kernel
def _add_violated_scenarios(model: MinMax, cutoff: float) -> bool:
    lp, excess, limits = model.lp, model.excess, model.limits
    edges, x, integral = support(lp)
    surplus, rows_before = lp.value[lp.room], lp.rows
    # While the cutoff is far, a slightly violated scenario is left to the node's children.
    distance = cutoff / model.unit - surplus
    for k in range(len(edges)):
        distance -= x[k] * model.objective[edges[k]] / model.unit
    least = FEASIBLE if integral else max(min(distance, _ROUGHEST), FEASIBLE)
    for s in range(len(excess)):
        excess[s] = -surplus - limits[s]
    for k in range(len(edges)):
        row, share = lp.scenarios[edges[k]], x[k]
        for s in range(len(excess)):
            excess[s] += share * row[s]
    for i in range(lp.nodes, lp.rows):
        if lp.scenario_of[i] != NONE:
            excess[lp.scenario_of[i]] = 0.0
    for _ in range(min(_SCENARIOS_AT_ONCE, lp.room - lp.rows)):
        worst = int64(0)
        for s in range(len(excess)):
            worst = s if excess[s] > excess[worst] else worst
        if excess[worst] > least:
            # Every row needs a lower bound, and no tour gets down to this one.
            add_scenario(lp, worst, -2 * lp.upper[lp.room], limits[worst])
            excess[worst] = 0.0
    return lp.rows > rows_before


@kernel
def _read_multipliers(model: MinMax, node: Node) -> None:
    """Move the duals of the scenarios' rows out of the LP, which `prepare` will undo."""
    lp, scenarios, weights = model.lp, node.proposal.scenarios, node.proposal.weights
    count, rest = 0, 1.0
    for variable in range(lp.room + lp.columns):
        model.duals[variable] = lp.reduced[variable]
    for i in range(lp.nodes, lp.rows):
        if lp.scenario_of[i] != NONE:
            weight, lp.reduced[i] = -lp.reduced[i] / model.unit, 0.0
            if weight > 1e-13 and count + 1 < len(weights):
                scenarios[count], weights[count] = lp.scenario_of[i], weight
                count, rest = count + 1, rest - weight
    scenarios[count], weights[count] = 0, rest  # The first scenario has no row.
    node.proposal.count = count + (rest > 0.0)


@kernel
def minimize(model: MinMax, node: Node) -> int:
    """Bound the certain problem by the LP's duals. This gives no candidate."""
    lp, mixed, free = model.lp, model.mixed, model.free[: node.free_count]
    for edge in free:
        mixed[edge] = node.costs[edge] - model.offset
    for i in range(node.one_count):
        mixed[node.ones[i]] = node.costs[node.ones[i]] - model.offset
    # `certify` counts the edges fixed to one, and leaves out the offset of every edge.
    shift = lp.nodes * model.offset - sum_over(node.costs, node.ones, node.one_count)
    cutoff = node.threshold - shift
    bound, model.shortfall = certify(lp, mixed, model.fixed, free, cutoff, model.reduced)
    node.minimum = bound + shift
    return 1


@kernel
def price(model: MinMax, node: Node) -> int:
    for edge in model.free[: node.free_count]:
        reduced = model.reduced[edge] * (1 - 1e-15)
        node.if_zero[edge] = node.minimum + max(-reduced, 0.0)
        node.if_one[edge] = node.minimum + max(reduced, 0.0)
    return 1


@kernel
def _write_point(node: Node, edges: Indices, x: Floats) -> None:
    for i in range(node.support_size):
        node.point[node.support[i]] = 0.0
    node.support_size = 0
    for k, edge in enumerate(edges):
        if node.fixed[edge] == FREE:
            node.point[edge] = 1.0 if x[k] > 1 - INTEGRAL else x[k]
            node.support[node.support_size] = node.candidate[node.support_size] = edge
            node.support_size += 1
