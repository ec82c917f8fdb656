"""The subtour LP of the robust problem itself, which bounds tree nodes far sooner than SD.

It minimises the first scenario's cost plus a surplus. A row for any other scenario, added once
it is violated, says that the surplus covers what that scenario costs more. The duals of those rows
mix the scenarios into one cost vector, and `certify` bounds the certain problem for that vector.
So the bound holds by the paper's Lemma 1, whatever the simplex did.
"""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Matrix, State, operation
from robustbench.core.node.bindings import DECLINED, REFINING, SOLVED
from robustbench.core.node.state import Node, sum_over
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.basis import PIVOTS_PER_INVERSE, reinvert
from robustbench.problems.tsp.lp import (
    NONE,
    Lp,
    add_columns,
    add_scenario,
    drop_columns,
    drop_cuts,
    new_lp,
)
from robustbench.problems.tsp.pricing import add_cheapest, add_first_columns, certify
from robustbench.problems.tsp.separation import INTEGRAL, add_subtour_cuts, is_tour, support
from robustbench.problems.tsp.simplex import (
    FEASIBLE,
    OPTIMAL,
    PIVOTS_AT_ONCE,
    UNFINISHED,
    optimise,
    prepare,
)

_COLUMNS_PER_NODE = 4
_MOST_COLUMNS_PER_NODE = 20
_PATIENCE = 5
_SCENARIOS_AT_ONCE = 3
_SPARE_SCENARIO_ROWS = 40


class MinMax(State):
    """The surplus is the LP's first column, and goes by the number after the last edge's."""

    lp: Lp
    costs: Matrix
    constants: Floats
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

    excess: Floats
    """For each scenario, by how much its row is violated."""
    shares: Floats
    """For each row, its scenario's weight in the mixture."""
    mixed: Floats
    reduced: Floats


def make_min_max(graph: Graph, costs: Floats, constants: Floats) -> MinMax:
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
    model = MinMax(lp=lp, costs=costs, constants=constants, offset=offset, unit=unit)
    model.objective = np.append(costs[0] - offset, unit)
    model.limits = (constants[0] - constants) / unit
    model.fixed, model.free = np.zeros(size + 1, np.int8), np.arange(size, dtype=np.int32)
    model.excess, model.shares = np.zeros(count), np.zeros(lp.room)
    model.mixed, model.reduced = np.zeros((2, size + 1))
    add_columns(lp, np.array([size], np.int32))
    lp.first_edge, lp.upper[lp.room] = 1, 2 * widest / unit
    add_first_columns(lp, model.objective, model.free)
    return model


def refine_address() -> int:
    return operation(refine, MinMax, Node)


@kernel
def refine(model: MinMax, node: Node) -> int:
    """One round of pivots and of new rows or columns, as `OuterBinding` describes it."""
    lp = model.lp
    # At the root SD is worth its time, for its stronger bound and its many good tours.
    if node.free_count == len(node.fixed) or not _start_round(model, node):
        return DECLINED
    noise = prepare(lp, model.objective, model.fixed)
    cutoff = node.threshold - model.constants[0] - lp.nodes * model.offset
    status = optimise(lp, noise, cutoff, int64(PIVOTS_AT_ONCE))
    edges, x, integral = support(lp)
    if status == UNFINISHED or (status == OPTIMAL and _add_violated_scenarios(model, edges, x)):
        return REFINING
    shortfall = _prove_bound(model, node)
    if node.constant + node.minimum >= node.threshold:
        return SOLVED
    if shortfall and add_cheapest(lp, model.reduced, model.free[: node.free_count], -noise):
        return REFINING
    if status != OPTIMAL:
        reinvert(lp)
        return DECLINED
    if add_subtour_cuts(lp, edges, x):
        return REFINING
    _write_answer(model, node, edges, x)
    if integral and is_tour(lp.nodes, lp.ends, edges):
        node.candidate_size = node.support_size
    return SOLVED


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
def _add_violated_scenarios(model: MinMax, edges: Indices, x: Floats) -> bool:
    lp, excess, limits = model.lp, model.excess, model.limits
    surplus, rows_before = lp.value[lp.room], lp.rows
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
        if excess[worst] > FEASIBLE:
            # Every row needs a lower bound, and no tour gets down to this one.
            add_scenario(lp, worst, -2 * lp.upper[lp.room], limits[worst])
            excess[worst] = 0.0
    return lp.rows > rows_before


@kernel
def _mix_scenarios(model: MinMax, node: Node) -> None:
    """Make the node's subgradient and constant a convex combination of the data."""
    lp, shares, order, mixture = model.lp, model.shares, node.order, node.costs
    total = 0.0
    for i in range(lp.nodes, lp.rows):
        share = -lp.reduced[i] / model.unit
        shares[i] = share if lp.scenario_of[i] != NONE and share > 1e-13 else 0.0
        total += shares[i]
    shares[0] = max(1 - total, 0.0)  # The first scenario has no row, and takes the rest.
    for i in range(node.free_count):
        mixture[order[i]] = 0.0
    for i in range(node.one_count):
        mixture[node.ones[i]] = 0.0
    node.constant = 0.0
    for row in range(lp.rows):
        if shares[row]:
            scenario, share = lp.scenario_of[row] if row else 0, shares[row] / max(total, 1.0)
            costs = model.costs[scenario]
            for i in range(node.free_count):
                mixture[order[i]] += share * costs[order[i]]
            for i in range(node.one_count):
                mixture[node.ones[i]] += share * costs[node.ones[i]]
            node.constant += share * model.constants[scenario]


@kernel
def _prove_bound(model: MinMax, node: Node) -> float:
    """Set the node's `minimum`. Returns what the edges outside the LP take off it."""
    lp, mixed, free = model.lp, model.mixed, model.free[: node.free_count]
    _mix_scenarios(model, node)
    for edge in free:
        mixed[edge] = node.costs[edge] - model.offset
    for i in range(node.one_count):
        mixed[node.ones[i]] = node.costs[node.ones[i]] - model.offset
    # The scenarios' duals are in the costs now. `prepare` restores them from the basis.
    for i in range(lp.nodes, lp.rows):
        if lp.scenario_of[i] != NONE:
            lp.reduced[i] = 0.0
    shift = lp.nodes * model.offset
    cutoff = node.threshold - node.constant - shift
    bound, shortfall = certify(lp, mixed, model.fixed, free, cutoff, model.reduced)
    paid = sum_over(node.costs, node.ones, node.one_count)
    node.constant += paid
    node.minimum = bound + shift - paid
    return shortfall


@kernel
def _write_answer(model: MinMax, node: Node, edges: Indices, x: Floats) -> None:
    for i in range(node.support_size):
        node.point[node.support[i]] = 0.0
    node.support_size = 0
    for k, edge in enumerate(edges):
        if node.fixed[edge] == FREE:
            node.point[edge] = 1.0 if x[k] > 1 - INTEGRAL else x[k]
            node.support[node.support_size] = node.candidate[node.support_size] = edge
            node.support_size += 1
    bound = node.constant + node.minimum
    for edge in model.free[: node.free_count]:
        price = model.reduced[edge] * (1 - 1e-15)
        node.if_zero[edge], node.if_one[edge] = bound + max(-price, 0.0), bound + max(price, 0.0)
