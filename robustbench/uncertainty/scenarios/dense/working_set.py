"""The few scenarios that matter at a node, and their costs on its free variables."""

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Variables
from robustbench.core.compiled.vectors import add_rows, copy, largest
from robustbench.core.node.state import Node, combine_vertices, sum_over
from robustbench.core.simplex.tableau import DEAD, slack_label, trim
from robustbench.uncertainty.scenarios.dense.game import SPARE_ROWS, Game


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
    if node.free_only:
        local, costs, order = game.local[slot], game.costs[scenario], node.order
        for i in range(node.free_count):
            local[i] = costs[order[i]]


@kernel
def gather(game: Game, node: Node) -> None:
    """Trim the working set and lay it out for the node, if it is new there or has grown large."""
    tableau = game.tableau
    if game.gathered and tableau.rows < 2 * tableau.columns + 64:
        return
    trim(tableau, SPARE_ROWS + tableau.columns // 4)
    game.gathered, game.working_count = True, 0
    for labels, count in ((tableau.nonbasic, tableau.columns), (tableau.basic, tableau.rows)):
        for i in range(1, count):
            if labels[i] < DEAD:
                enlist(game, node, slack_label(int64(labels[i])))


@kernel
def values_at_point(game: Game, node: Node) -> None:
    """Every scenario's cost of the convex combination `node.weights`."""
    combine_vertices(node)
    support, count, factors = node.support, node.support_size, game.factors
    for i in range(count):
        factors[i] = node.point[support[i]]
    copy(game.values, game.fixed_costs, game.scenarios)
    add_rows(game.values, game.by_variable, support, factors, count, game.scenarios)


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
