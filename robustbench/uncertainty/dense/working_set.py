"""The few scenarios that matter at a node, and their costs on its free variables."""

import numpy as np

from robustbench.core.jit import kernel
from robustbench.core.node import Node, combine_vertices, sum_over, working_count
from robustbench.core.state import Variables
from robustbench.core.vectors import add_rows, copy, largest
from robustbench.uncertainty.dense.game import Game
from robustbench.uncertainty.dense.tableau import DEAD, delete_row, slack_label


@kernel
def follow_fixings(game: Game, node: Node) -> None:
    if game.version != node.version:
        game.version, game.gathered = node.version, False
        copy(game.fixed_costs, game.constants, game.scenarios)
        for i in range(node.one_count):
            game.factors[i] = 1.0
        add_rows(
            game.fixed_costs,
            game.by_variable,
            node.ones,
            game.factors,
            node.one_count,
            game.scenarios,
        )


@kernel
def enlist(game: Game, node: Node, scenario: int) -> None:
    slot = game.working_count
    game.slot[scenario], game.working[slot] = slot, scenario
    game.working_count += 1
    local, costs, order = game.local[slot], game.costs[scenario], node.order
    for i in range(working_count(node)):
        local[i] = costs[order[i]]


@kernel
def _trim(game: Game, spare_rows: int) -> None:
    """Delete the rows of the slackest scenarios, until at most `spare_rows` slack ones are left."""
    tableau = game.tableau
    values = tableau.entries[0]
    while True:
        count, total = 0, 0.0
        for row in range(1, tableau.rows):
            slack = tableau.basic[row] < DEAD
            count, total = count + slack, total + slack * values[row]
        rows = tableau.rows
        if count <= spare_rows:
            return
        for row in range(rows - 1, 0, -1):
            if tableau.basic[row] < DEAD and values[row] * count >= total and count - (rows - tableau.rows) > spare_rows:
                delete_row(tableau, row)
        if tableau.rows == rows:
            return


@kernel
def gather(game: Game, node: Node) -> None:
    """Trim the working set and lay it out for the node, if it is new there or has grown large."""
    tableau = game.tableau
    if game.gathered and tableau.rows < 2 * tableau.columns + 64:
        return
    _trim(game, int(game.tune[0] + game.tune[1] * tableau.columns))
    game.gathered, game.working_count = True, 0
    for labels, count in ((tableau.nonbasic, tableau.columns), (tableau.basic, tableau.rows)):
        for i in range(1, count):
            if labels[i] < DEAD:
                enlist(game, node, slack_label(np.int64(labels[i])))


@kernel
def values_at_point(game: Game, node: Node) -> None:
    """Every scenario's cost of the convex combination `node.weights`."""
    combine_vertices(node)
    count, picked, factors, order, point = 0, game.picked, game.factors, node.order, node.point
    for i in range(node.free_count):
        picked[count], factors[count] = order[i], point[order[i]]
        count += point[order[i]] > 0.0
    copy(game.values, game.fixed_costs, game.scenarios)
    add_rows(game.values, game.by_variable, picked, factors, count, game.scenarios)
    game.checks += 1


@kernel
def values_of(game: Game, free_ones: Variables, count: int) -> None:
    """Every scenario's cost of one solution."""
    for i in range(count):
        game.factors[i] = 1.0
    copy(game.values, game.fixed_costs, game.scenarios)
    add_rows(game.values, game.by_variable, free_ones, game.factors, count, game.scenarios)


@kernel
def evaluate(game: Game, node: Node) -> int:
    follow_fixings(game, node)
    # Most vertices are far worse than the incumbent, and a working scenario soon shows it.
    for slot in range(game.working_count):
        scenario = game.working[slot]
        value = sum_over(game.costs[scenario], node.candidate, node.candidate_size)
        if value + game.fixed_costs[scenario] >= node.worst_case:
            return 1
    values_of(game, node.candidate, node.candidate_size)
    node.worst_case = largest(game.values, game.scenarios)
    return 1
