"""Solving the master problem: new vertices are columns, violated scenarios are rows."""

import numpy as np

from robustbench.core.jit import kernel
from robustbench.core.node import Node, sum_over, working_count
from robustbench.core.tolerance import ROUNDING
from robustbench.core.vectors import add_multiple, add_rows, fill, top_entries
from robustbench.uncertainty.dense.game import Game, has_room, restart
from robustbench.uncertainty.dense.tableau import (
    DEAD,
    append_row,
    dual_simplex,
    primal_simplex,
    remove_dead,
    slack_label,
    start,
)
from robustbench.uncertainty.dense.working_set import (
    enlist,
    follow_fixings,
    gather,
    values_at_point,
    values_of,
)

DRIFT = 100
"""By how many of its tolerances the tableau may disagree with the data before it is rebuilt."""


@kernel
def _start(game: Game, node: Node) -> None:
    values_of(game, node.vertices[0], np.int64(node.sizes[0]))
    top_entries(game.values, game.scenarios, -np.inf, game.worst, np.int64(1))
    scenario = np.int64(game.worst[0])
    game.reference, game.known, game.gathered = game.values[scenario], 1, False
    start(game.tableau, np.int64(0), scenario)


@kernel
def _add_column(game: Game, node: Node, v: int) -> None:
    tableau, picked, factors, payoffs = game.tableau, game.picked, game.factors, game.payoffs
    size, per_unit = np.int64(node.sizes[v]), 1.0 / game.unit
    for i in range(size):
        picked[i] = node.position[node.vertices[v, i]]
    for slot in range(game.working_count):
        shift = game.fixed_costs[game.working[slot]] - game.reference
        payoffs[slot] = (sum_over(game.local[slot], picked, size) + shift) * per_unit

    column, count = tableau.entries[tableau.columns], 0
    fill(column, 0.0, tableau.rows)
    add_multiple(column, -1.0, tableau.entries[0], tableau.rows)
    for row in range(1, tableau.rows):
        if tableau.basic[row] < DEAD:
            column[row] -= payoffs[game.slot[slack_label(np.int64(tableau.basic[row]))]]
    for other in range(1, tableau.columns):
        if tableau.nonbasic[other] < DEAD:
            picked[count] = other
            factors[count] = payoffs[game.slot[slack_label(np.int64(tableau.nonbasic[other]))]]
            count += 1
    add_rows(column, tableau.entries, picked, factors, count, tableau.rows)
    tableau.nonbasic[tableau.columns] = v
    tableau.columns += 1


@kernel
def _add_row(game: Game, node: Node, scenario: int) -> None:
    tableau, payoffs, costs = game.tableau, game.payoffs, game.costs[scenario]
    enlist(game, node, scenario)
    shift, per_unit = game.fixed_costs[scenario] - game.reference, 1.0 / game.unit
    for v in range(game.known):
        payoffs[v] = (sum_over(costs, node.vertices[v], np.int64(node.sizes[v])) + shift) * per_unit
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
    for row in range(1, tableau.rows):
        v = tableau.basic[row]
        if v >= 0:
            weights[v], ascents[v] = max(tableau.entries[0, row], 0.0), 0.0
            total += weights[v]
    for column in range(1, tableau.columns):
        v = tableau.nonbasic[column]
        if v >= 0:
            weights[v], ascents[v] = 0.0, tableau.entries[column, 0] * game.unit
    inverse = 1.0 / total
    for v in range(node.vertex_count):
        weights[v] *= inverse
    node.value = game.reference + tableau.entries[0, 0] * game.unit
    return abs(total - 1.0) < 1e-6


@kernel
def _read_subgradient(game: Game, node: Node) -> bool:
    """The multipliers are made non-negative and to sum to 1: that alone makes the bound valid."""
    tableau, picked, factors, count, total = game.tableau, game.picked, game.factors, 0, 0.0
    for column in range(1, tableau.columns):
        multiplier = tableau.entries[column, 0]
        if (tableau.nonbasic[column] < DEAD) & (multiplier > 0.0):
            picked[count] = game.slot[slack_label(np.int64(tableau.nonbasic[column]))]
            factors[count] = multiplier
            count, total = count + 1, total + multiplier
    constant = 0.0
    for k in range(count):
        factors[k] /= total
        constant += factors[k] * game.fixed_costs[game.working[picked[k]]]
    width, gradient, order = working_count(node), game.gradient, node.order
    fill(gradient, 0.0, width)
    add_rows(gradient, game.local, picked, factors, count, width)
    for i in range(width):
        node.subgradient[order[i]] = gradient[i]
    node.constant = constant
    return abs(total - 1.0) < 1e-6


@kernel
def _solve(game: Game, node: Node) -> bool:
    tableau = game.tableau
    if game.known == 0:
        _start(game, node)
    if not (remove_dead(tableau) and dual_simplex(tableau)):
        return False
    gather(game, node)
    for v in range(game.known, node.vertex_count):
        _add_column(game, node, v)
    game.known = node.vertex_count
    while primal_simplex(tableau) and _read_weights(game, node):
        if node.value > node.rough_above:
            return _read_subgradient(game, node)
        values_at_point(game, node)
        noise = tableau.tolerance * game.unit + ROUNDING * abs(node.value)
        highest = -np.inf
        for slot in range(game.working_count):
            highest = max(highest, game.values[game.working[slot]])
            game.values[game.working[slot]] = -np.inf
        if not abs(highest - node.value) <= DRIFT * noise:
            return False
        most = int(game.tune[2])
        violated = top_entries(game.values, game.scenarios, highest + noise, game.worst, most)
        if violated == 0:
            return _read_subgradient(game, node)
        if not has_room(game, node):
            return False
        for k in range(violated):
            _add_row(game, node, np.int64(game.worst[k]))
        if not dual_simplex(tableau):
            return False
    return False


@kernel
def minimize(game: Game, node: Node) -> int:
    """0 on numerical trouble, after which the caller restarts it."""
    follow_fixings(game, node)
    if has_room(game, node) and _solve(game, node):
        return 1
    restart(game, node)
    return 0
