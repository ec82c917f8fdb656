"""An outer relaxation for scenarios and their CVaR: an LP over a node's free variables.

Deep in the tree few variables are free, and a child is a few pivots away from its parent, where SD
loses half of its vertices. The LP only proposes multipliers, and `prove` makes them a bound.
"""

from functools import cache
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    fill,
)
from robustbench.core.compiled.state import Keys, operation
from robustbench.core.node.bindings import (
    DECLINED,
    PROPOSED,
    REFINING,
    SOLVED,
    Callbacks,
    LinearBinding,
    OuterBinding,
)
from robustbench.core.node.rules import SparseRules
from robustbench.core.node.state import (
    NONE,
    Node,
    key_of,
    out_of_time,
    scramble,
    sum_over,
)
from robustbench.core.oracles import Mixtures
from robustbench.core.simplex.boxed import (
    eliminate,
    exchange,
    flip,
    guess_slopes,
    is_flipped,
    is_variable,
    negligible,
    reoptimize,
    variable_of,
)
from robustbench.core.simplex.cuts import MOST_CUTS, VIOLATED, Groups
from robustbench.core.simplex.lp_rows import (
    CUT,
    NodeLP,
    add_cuts,
    add_overrun,
    add_row,
    add_rules,
    add_scenarios,
    choose_tail,
    level_of,
    make_lp,
    sizes_for,
    trim_rows,
)
from robustbench.core.simplex.tableau import (
    Tableau,
    delete_column,
    discard,
    load_top,
    push,
    read_multipliers,
    slack_label,
    top_labels,
)

# --------------------------------------------------------------------------------------------------
# A node's first tableau, which is dual feasible: an ancestor's if there is one, or a new one.


MOST_GROUPS = 200
"""The other rows are left to the scenarios, the rules and the cuts."""


@kernel
def _is_ancestor(labels: Keys, node: Node, new_ones_key: int) -> bool:
    """Whether a tableau holds all free variables, and all that were fixed to one since.

    A clash of keys could spoil a proposal, but no bound.
    """
    free = 0
    for label in labels:
        variable, counts = variable_of(label), is_variable(label)
        free += counts & (node.fixed[variable] == FREE)
        if counts & (node.fixed[variable] == 1):
            new_ones_key -= scramble(variable)
    return free == node.free_count and new_ones_key == 0


@kernel
def _load_ancestor(lp: NodeLP, node: Node) -> bool:
    """The search may come here from any node, so the fixings tell which tableaus still apply."""
    key = key_of(node.ones, node.one_count)
    while lp.ancestors.label_count:
        labels, key_then = top_labels(lp.ancestors)
        if _is_ancestor(labels, node, key - key_then):
            if not lp.holds_latest:
                load_top(lp.ancestors, lp.tableau)
            return True
        discard(lp.ancestors)
        lp.holds_latest = False
    return False


@kernel
def _delete_fixed_columns(tableau: Tableau, node: Node) -> None:
    fixed, nonbasic = node.fixed, tableau.nonbasic
    for column in range(tableau.columns - 1, 0, -1):
        label, value = nonbasic[column], fixed[variable_of(nonbasic[column])]
        if is_variable(label) and value != FREE:
            if value != is_flipped(label):
                flip(tableau, column)
            delete_column(tableau, column)


@kernel
def _apply_fixings(tableau: Tableau, node: Node) -> bool:
    """Take the fixed variables out. False if their values are infeasible."""
    fixed, basic = node.fixed, tableau.basic
    _delete_fixed_columns(tableau, node)
    for row in range(tableau.rows - 1, 0, -1):
        label, value = basic[row], fixed[variable_of(basic[row])]
        target = int64(1 - value if is_flipped(label) else value)
        if is_variable(label) and value != FREE and not eliminate(tableau, row, target):
            return False
    return True


@kernel
def _number_groups(groups: Groups, node: Node) -> int:
    """Give a row to each group that has a free variable, and 0 to the rest. Count all rows."""
    rows, count = groups.rows, 1
    for group in range(len(rows)):
        rows[group] = 0
    for variable in node.order[: node.free_count]:
        for group in groups.of_variable[variable]:
            if group != NONE and not rows[group]:
                rows[group] = count
                count += 1
    return count


@kernel
def _take_up_room(groups: Groups, variable: int, column: Floats) -> None:
    """The variable lowers the slack of each of its groups that has a row."""
    for group in groups.of_variable[variable]:
        column[groups.rows[group]] -= groups.rows[group] > 0


@kernel
def _cost_of_ones(lp: NodeLP, node: Node, scenario: int) -> float:
    costs = lp.costs[scenario]
    return (lp.constants[scenario] + sum_over(costs, node.ones, node.one_count)) / lp.unit


@kernel
def _fill_tail(lp: NodeLP, node: Node) -> None:
    """Give each further scenario of the first tail its full share, by making its overrun basic."""
    tableau, first = lp.tableau, int64(lp.first_tail[0])
    add_overrun(lp, first, int64(0), -1.0)  # The first scenario's row is that of t itself.
    for scenario in lp.first_tail[1:]:
        slack = level_of(lp) - _cost_of_ones(lp, node, int64(scenario))
        add_row(lp, slack_label(int64(scenario)), lp.costs[scenario], slack)
        exchange(tableau, tableau.rows - 1, tableau.columns - 1)


@kernel
def _start_afresh(lp: NodeLP, node: Node) -> bool:
    """Start with the first tail and the groups as rows. False if that fails."""
    tableau, first, groups = lp.tableau, int64(lp.first_tail[0]), lp.cuts.groups
    entries, rows, last = tableau.entries, _number_groups(groups, node), node.free_count + 1
    if rows > MOST_GROUPS:
        tableau.rows = tableau.columns = 1  # An empty tableau proposes nothing.
        return False
    tableau.rows, tableau.columns = rows, last + 1
    for column in range(last + 1):
        fill(entries[column], 0.0, rows)
    for group in range(len(groups.ones)):
        row = groups.rows[group]
        entries[0, row], tableau.basic[row] = groups.ones[group], CUT
    for variable in node.ones[: node.one_count]:
        _take_up_room(groups, int64(variable), entries[0])
    entries[0, 0] = _cost_of_ones(lp, node, first)
    entries[last, 0], tableau.nonbasic[last] = 1.0, slack_label(first)
    for column in range(1, last):
        variable = node.order[column - 1]
        entries[column, 0] = lp.costs[first, variable] / lp.unit
        tableau.nonbasic[column] = 2 * variable
        _take_up_room(groups, int64(variable), entries[column])
    if len(lp.shares):
        _fill_tail(lp, node)
    for column in range(1, last):
        if entries[column, 0] < 0.0:
            flip(tableau, column)
    row = rows - 1
    while row > 0 and eliminate(tableau, row, int64(0)):  # No group may keep a slack.
        row -= 1
    return row == 0


# --------------------------------------------------------------------------------------------------
# Solving a node's LP, in the steps of an `OuterBinding`.


_MOST_ROUNDS = 200
_MOST_ENTRIES = 400_000
"""A pivot on a larger tableau takes as long as many calls of the oracle."""
_LONG_ROUND = 20_000
"""With so many entries in the tableau, each round looks at the clock."""
_FREE_PER_ROUND = 48
"""An inherited tableau gets one round of new rows, and another for each so many free variables."""
_NEW_ROW = 2
"""A new row is dearer than a pivot, so it must be violated by this many times as much."""
_CHEAP_START = 64
"""A new start on more variables is dear, so one that fails is not repeated at every child."""
_MARGIN = 1e-7
"""The LP goes this many units past the cutoff, so that its own errors do not spoil the proof."""


@kernel
def _read_point(tableau: Tableau, node: Node) -> None:
    point, support, count = node.point, node.support, 0
    for i in range(node.support_size):
        point[support[i]] = 0.0
    basic, nonbasic, values = tableau.basic, tableau.nonbasic, tableau.entries[0]
    for column in range(1, tableau.columns):
        label = nonbasic[column]
        support[count] = variable_of(label)
        count += is_variable(label) & is_flipped(label)
    for i in range(count):
        point[support[i]] = 1.0
    for row in range(1, tableau.rows):
        label = basic[row]
        value = 1.0 - values[row] if is_flipped(label) else values[row]
        if is_variable(label) and value != 0.0:
            support[count], point[variable_of(label)] = variable_of(label), value
            count += 1
    node.support_size = count


@kernel
def _is_integral(node: Node) -> bool:
    is_fractional = False
    for variable in node.support[: node.support_size]:
        is_fractional |= VIOLATED < node.point[variable] < 1.0 - VIOLATED
    return not is_fractional


@kernel
def _has_room(lp: NodeLP) -> bool:
    """For another round of rows."""
    tableau, (columns, rows) = lp.tableau, lp.tableau.entries.shape
    new_rows = MOST_CUTS + len(lp.worst) + len(lp.worst_rules)
    fits = tableau.rows + new_rows <= rows and tableau.columns + len(lp.worst) <= columns
    return fits and tableau.rows * tableau.columns <= _MOST_ENTRIES


@kernel
def _solve(lp: NodeLP, node: Node, enough: float) -> bool:
    """Pivot and add violated rows in turns. Return False if that fails.

    An inherited tableau has most of its rows already, and gets few rounds of new scenarios and
    cuts. Deep in the tree, it is cheaper to let the children add what is still missing.
    """
    tableau = lp.tableau
    for rounds in range(_MOST_ROUNDS):
        if not reoptimize(tableau, enough):
            return False
        if tableau.entries[0, 0] > enough:
            return True
        if not _has_room(lp):
            trim_rows(lp)
        is_long = tableau.rows * tableau.columns > _LONG_ROUND
        if not _has_room(lp) or (is_long and out_of_time(node.watch)):
            return False
        _read_point(tableau, node)
        least = max(_NEW_ROW * negligible(tableau, enough), VIOLATED)
        added, is_rough = add_rules(lp, node, least), tableau.roughest > 0.0
        if not (lp.is_inherited and is_rough and node.free_count < _FREE_PER_ROUND * rounds):
            added += add_cuts(lp, node, least) + add_scenarios(lp, node, least)
        if added == 0:
            if not (lp.is_thorough and is_rough and _is_integral(node)):
                return True
            tableau.roughest = 0.0  # A rough point has left nothing to branch on.
    return False


@kernel
def _follow_ray(lp: NodeLP, enough: float) -> None:
    """Add so much of the stuck row to the objective that its multipliers prune the node."""
    tableau, proposal = lp.tableau, lp.rules.proposal
    entries, row, direction = tableau.entries, tableau.stuck_row, np.sign(tableau.shortfall)
    step = (2.0 * max(enough - entries[0, 0], 0.0) + 1.0) / abs(tableau.shortfall)
    for column in range(1, tableau.columns):
        # A variable that was flipped on the way must come to favour its new bound.
        if direction * entries[column, row] < -VIOLATED:
            step = max(step, entries[column, 0] / (direction * entries[column, row]))
    for column in range(1, tableau.columns):
        entries[column, 0] -= step * direction * entries[column, row]
    rule = slack_label(int64(tableau.basic[row])) - len(lp.constants)
    if 0 <= rule < lp.rules.count:
        proposal.scenarios[0], proposal.weights[0], proposal.count = rule, step * lp.unit, 1


@kernel
def _read_rules(lp: NodeLP) -> None:
    """Add the positive reduced costs of the rules' slacks to their proposal."""
    tableau, proposal = lp.tableau, lp.rules.proposal
    for column in range(1, tableau.columns):
        rule = slack_label(int64(tableau.nonbasic[column])) - len(lp.constants)
        is_rule = 0 <= rule < lp.rules.count and proposal.count < lp.rules.count
        if is_rule and tableau.entries[column, 0] > 0.0:
            proposal.scenarios[proposal.count] = rule
            proposal.weights[proposal.count] = tableau.entries[column, 0] * lp.unit
            proposal.count += 1


@kernel
def propose(lp: NodeLP, node: Node) -> int:
    """Even an LP that has failed may have multipliers that prune the node."""
    if node.free_count > lp.most_free:
        return DECLINED
    tableau, enough = lp.tableau, node.cutoff / lp.unit + _MARGIN
    lp.is_inherited, lp.is_retry = not lp.is_retry and _load_ancestor(lp, node), False
    lp.holds_latest = False
    tableau.measured, tableau.stuck_row, tableau.roughest = 0, 0, lp.roughest
    started = _apply_fixings(tableau, node) if lp.is_inherited else _start_afresh(lp, node)
    lp.is_optimal = started and _solve(lp, node, enough) and tableau.entries[0, 0] <= enough
    if lp.rules.count:
        lp.rules.proposal.count = 0
        if tableau.stuck_row:
            _follow_ray(lp, enough)
        _read_rules(lp)
    read_multipliers(tableau, node.proposal, len(lp.constants))
    return PROPOSED


@kernel
def conclude(lp: NodeLP, node: Node) -> int:
    """The oracle can price only if it has a solution."""
    if lp.is_optimal and node.candidate_size != NONE:
        return SOLVED
    if lp.is_inherited and lp.is_thorough:
        lp.is_retry = True  # Rounding errors pile up from one generation to the next.
        return REFINING
    if not lp.is_inherited and node.free_count > _CHEAP_START:
        lp.most_free = node.free_count * 3 // 4
    return DECLINED


@kernel
def hand_down(lp: NodeLP, node: Node) -> int:
    """Keep the tableau for the children, who pivot out any basic variable that was just fixed."""
    tableau, key = lp.tableau, key_of(node.ones, node.one_count)
    _delete_fixed_columns(tableau, node)
    trim_rows(lp)
    guess_slopes(tableau, node)
    for label in tableau.basic[1 : tableau.rows]:
        if is_variable(label) & (node.fixed[variable_of(label)] == 1):
            key -= scramble(variable_of(label))
    lp.holds_latest = push(lp.ancestors, tableau, 0.0, key)
    return 1


# --------------------------------------------------------------------------------------------------
# The LP as a search's outer relaxation.


MOST_IN_TAIL = 250
"""Each scenario in a CVaR's tail keeps a row and a column."""


def suits(mixtures: Mixtures, has_rules: bool) -> bool:
    """A broad tail is nearly a mean, on which SD needs few vertices unless there are rules."""
    tail = len(choose_tail(mixtures))
    is_narrow = tail <= min(max(len(mixtures.costs) // 3, 1), MOST_IN_TAIL // 2)
    return is_narrow or (has_rules and tail <= MOST_IN_TAIL)


@cache
def operations() -> list[int]:
    """The first call compiles the kernels, or loads them from the cache."""
    return [operation(each, NodeLP, Node) for each in (propose, conclude, hand_down)]


def compile_for(oracle: Any) -> None:
    operations()
    oracle.compile_cuts()


def bind_node_lp(
    oracle: Any,
    own: LinearBinding,
    mixtures: Mixtures,
    rules: SparseRules,
    callbacks: Callbacks,
) -> OuterBinding:
    """The LP is built at the first node that asks for it, since many searches end at the root.

    That callback's success reads as REFINING, so the search then asks again.
    """
    sizes = sizes_for(rules.count, len(choose_tail(mixtures)))
    outer = OuterBinding(costs=mixtures.costs, constants=mixtures.constants, oracle=own)
    # On a large problem, the ascent's prices and solutions come sooner and fix most variables.
    is_small = oracle.size * min(rules.count, oracle.size) <= _MOST_ENTRIES // 4
    outer.takes_root = oracle.size <= sizes.free and is_small

    def build() -> None:
        outer.state = callbacks.keep(make_lp(mixtures, rules, oracle.bind_cuts(callbacks), sizes))
        outer.propose, outer.conclude, outer.hand_down = operations()

    outer.propose = callbacks.address(build)
    return outer
