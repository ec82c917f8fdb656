"""Solving the master problem: new vertices are columns, violated scenarios are rows."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.vectors import add_rows, fill, top_entries
from robustbench.core.node.state import Node, sum_over
from robustbench.core.simplex.tableau import (
    DEAD,
    append_row,
    dual_simplex,
    primal_simplex,
    read_multipliers,
    remove_dead,
    slack_label,
    start,
)
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.scenarios.dense.game import (
    ROWS_AT_ONCE,
    SPARE_ROWS,
    Game,
    has_room,
    restart,
)
from robustbench.uncertainty.scenarios.dense.working_set import (
    add_up,
    enlist,
    follow_fixings,
    gather,
    values_at_point,
)

DRIFT = 100
"""By how many of its tolerances the tableau may disagree with the data before it is rebuilt."""


@kernel
def _start(game: Game, node: Node) -> None:
    add_up(game, game.values, game.fixed_costs, node.vertices[0], int64(node.sizes[0]))
    top_entries(game.values, game.scenarios, -np.inf, game.worst, int64(1))
    scenario = int64(game.worst[0])
    game.reference, game.holds.vertices, game.gathered = game.values[scenario], 1, False
    start(game.tableau, int64(0), scenario)


@kernel
def _write_payoffs(game: Game, node: Node, v: int) -> None:
    """A vertex's payoff under each working scenario."""
    vertex, size, per_unit = node.vertices[v], int64(node.sizes[v]), 1.0 / game.unit
    working, fixed_costs, payoffs = game.working, game.fixed_costs, game.payoffs
    for slot in range(game.working_count):
        total = sum_over(game.costs[working[slot]], vertex, size)
        payoffs[slot] = (total + (fixed_costs[working[slot]] - game.reference)) * per_unit


@kernel
def _payoff(game: Game, label: int) -> float:
    """For a scenario's slack, the payoff just written; 0 for a weight.

    Slacks and weights alternate at random, so a branch would be slower than these products. For a
    weight they turn both indices into 0, which is always safe to read.
    """
    is_slack = label < DEAD
    scenario = is_slack * slack_label(label)
    return is_slack * game.payoffs[is_slack * game.slot[scenario]]


@kernel
def _add_column(game: Game, node: Node, v: int) -> None:
    _write_payoffs(game, node, v)
    tableau, picked, factors = game.tableau, game.picked, game.factors
    column, values, count = tableau.entries[tableau.columns], tableau.entries[0], 0
    basic, nonbasic = tableau.basic, tableau.nonbasic
    fill(column, 0.0, tableau.rows)
    column[0] = -values[0]
    for row in range(1, tableau.rows):
        column[row] = -values[row] - _payoff(game, int64(basic[row]))
    for other in range(1, tableau.columns):
        picked[count], factors[count] = other, _payoff(game, int64(nonbasic[other]))
        count += nonbasic[other] < DEAD
    add_rows(column, tableau.entries, picked, factors, count, tableau.rows)
    nonbasic[tableau.columns] = v
    tableau.columns += 1


@kernel
def _add_row(game: Game, node: Node, scenario: int) -> None:
    tableau, payoffs, costs = game.tableau, game.payoffs, game.costs[scenario]
    enlist(game, scenario)
    shift, per_unit = game.fixed_costs[scenario] - game.reference, 1.0 / game.unit
    for v in range(game.holds.vertices):
        payoffs[v] = (sum_over(costs, node.vertices[v], int64(node.sizes[v])) + shift) * per_unit
    fill(tableau.work, 0.0, tableau.rows)
    tableau.work[0] = 1.0
    for row in range(1, tableau.rows):
        if tableau.basic[row] >= 0:
            tableau.work[row] = -payoffs[tableau.basic[row]]
    append_row(tableau, slack_label(scenario))
    for column in range(1, tableau.columns):
        if tableau.nonbasic[column] >= 0:
            tableau.entries[column, tableau.rows - 1] -= payoffs[tableau.nonbasic[column]]


@kernel
def _read_weights(game: Game, node: Node) -> bool:
    tableau, weights, ascents, total = game.tableau, node.weights, node.ascents, 0.0
    entries, basic, nonbasic, unit = tableau.entries, tableau.basic, tableau.nonbasic, game.unit
    for row in range(1, tableau.rows):
        v = max(basic[row], -1)  # A slack lands in the spare entry.
        weights[v], ascents[v] = max(entries[0, row], 0.0), 0.0
    for column in range(1, tableau.columns):
        v = max(nonbasic[column], -1)
        weights[v], ascents[v] = 0.0, entries[column, 0] * unit
    for v in range(node.vertex_count):
        total += weights[v]
    node.value = game.reference + entries[0, 0] * unit
    return abs(total - 1.0) < 1e-9


@kernel
def _solve(game: Game, node: Node) -> bool:
    tableau = game.tableau
    if game.holds.vertices == 0:
        _start(game, node)
    if not (remove_dead(tableau) and dual_simplex(tableau)):
        return False
    gather(game)
    for v in range(game.holds.vertices, node.vertex_count):
        _add_column(game, node, v)
    game.holds.vertices = node.vertex_count
    while primal_simplex(tableau) and _read_weights(game, node):
        is_enough = node.may_be_rough and node.value > node.cutoff
        if is_enough or game.working_count == game.scenarios:
            return True
        values_at_point(game, node)
        noise = tableau.tolerance * game.unit + ROUNDING * abs(node.value)
        highest = -np.inf
        for slot in range(game.working_count):
            highest = max(highest, game.values[game.working[slot]])
            game.values[game.working[slot]] = -np.inf
        if not abs(highest - node.value) <= DRIFT * noise:
            return False
        # So few scenarios are cheaper to hold than to check.
        few = game.scenarios <= SPARE_ROWS
        floor, most = (-np.inf, SPARE_ROWS) if few else (highest + noise, ROWS_AT_ONCE)
        violated = top_entries(game.values, game.scenarios, floor, game.worst, most)
        if violated == 0:
            return True
        if not has_room(game, node):
            return False
        for k in range(violated):
            _add_row(game, node, int64(game.worst[k]))
        if not dual_simplex(tableau):
            return False
    return False


@kernel
def minimize(game: Game, node: Node) -> int:
    """Return 0 on numerical trouble, after which the next call starts afresh."""
    follow_fixings(game, node)
    solved = has_room(game, node) and _solve(game, node)
    # Multipliers that do not sum to 1 show that the tableau has drifted.
    if solved and abs(read_multipliers(game.tableau, node.proposal) - 1.0) < 1e-6:
        return 1
    restart(game, node)
    return 0
