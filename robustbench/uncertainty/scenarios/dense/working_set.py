"""The few scenarios that matter at a node, and what solutions cost under all of them."""

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Variables
from robustbench.core.compiled.vectors import add_rows, copy, largest
from robustbench.core.node.masters import sees_new_fixings
from robustbench.core.node.state import Node, combine_vertices, sum_over
from robustbench.core.simplex.tableau import DEAD, slack_label, trim
from robustbench.uncertainty.scenarios.dense.game import SPARE_ROWS, Game


@kernel
def add_up(game: Game, sums: Floats, start: Floats, variables: Variables, count: int) -> None:
    """For every scenario, add its costs of these variables to `start`."""
    copy(sums, start, game.scenarios)
    add_rows(sums, game.by_variable, variables, game.ones, count, game.scenarios)


@kernel
def follow_fixings(game: Game, node: Node) -> None:
    if sees_new_fixings(game.holds, node):
        game.gathered = False
        add_up(game, game.fixed_costs, game.constants, node.ones, node.one_count)


@kernel
def enlist(game: Game, scenario: int) -> None:
    slot = game.working_count
    game.slot[scenario], game.working[slot] = slot, scenario
    game.working_count += 1


@kernel
def gather(game: Game) -> None:
    """Trim the working set and list it, if the node is new or the set has grown large."""
    tableau = game.tableau
    if game.gathered and tableau.rows < 2 * tableau.columns + 64:
        return
    trim(tableau, SPARE_ROWS + tableau.columns // 4)
    game.gathered, game.working_count = True, 0
    for labels, count in ((tableau.nonbasic, tableau.columns), (tableau.basic, tableau.rows)):
        for i in range(1, count):
            if labels[i] < DEAD:
                enlist(game, slack_label(int64(labels[i])))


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
def evaluate(game: Game, node: Node) -> int:
    follow_fixings(game, node)
    # Most vertices are far worse than the incumbent, and a working scenario soon shows it.
    for slot in range(game.working_count):
        scenario = game.working[slot]
        value = sum_over(game.costs[scenario], node.candidate, node.candidate_size)
        node.worst_case = value + game.fixed_costs[scenario]
        if node.worst_case >= node.to_beat:
            return 1
    add_up(game, game.values, game.fixed_costs, node.candidate, node.candidate_size)
    node.worst_case = largest(game.values, game.scenarios)
    return 1
