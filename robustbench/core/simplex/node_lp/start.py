"""A node's first tableau, which is dual feasible: an ancestor's if there is one, or a new one."""

from robustbench.core.arrays import FREE, Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.vectors import fill
from robustbench.core.node.state import NONE, Node, key_of, scramble, sum_over
from robustbench.core.simplex.node_lp.boxed import (
    eliminate,
    flip,
    is_flipped,
    is_variable,
    variable_of,
)
from robustbench.core.simplex.node_lp.cuts import Groups
from robustbench.core.simplex.node_lp.rows import CUT
from robustbench.core.simplex.node_lp.state import MOST_GROUPS, NodeLP
from robustbench.core.simplex.shelf import discard, load_top
from robustbench.core.simplex.tableau import Tableau, delete_column, slack_label


@kernel
def _is_ancestor(tableau: Tableau, node: Node, new_ones_key: int) -> bool:
    """Whether the tableau holds all free variables, and all that were fixed to one since.

    A clash of keys could spoil a proposal, but no bound.
    """
    free = 0
    for labels, count in ((tableau.nonbasic, tableau.columns), (tableau.basic, tableau.rows)):
        for i in range(1, count):
            variable, counts = variable_of(labels[i]), is_variable(labels[i])
            free += counts & (node.fixed[variable] == FREE)
            new_ones_key -= (counts & (node.fixed[variable] == 1)) * scramble(variable)
    return free == node.free_count and new_ones_key == 0


@kernel
def load_ancestor(lp: NodeLP, node: Node) -> bool:
    """The search may come here from any node, so the fixings tell which tableaus still apply."""
    key = key_of(node.ones, node.one_count)
    while lp.ancestors.label_count:
        if _is_ancestor(lp.tableau, node, key - load_top(lp.ancestors, lp.tableau)[1]):
            return True
        discard(lp.ancestors)
    return False


@kernel
def apply_fixings(tableau: Tableau, node: Node) -> bool:
    """Take the fixed variables out. False if their values are infeasible."""
    fixed, basic, nonbasic = node.fixed, tableau.basic, tableau.nonbasic
    for column in range(tableau.columns - 1, 0, -1):
        label, value = nonbasic[column], fixed[variable_of(nonbasic[column])]
        if is_variable(label) and value != FREE:
            if value != is_flipped(label):
                flip(tableau, column)
            delete_column(tableau, column)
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
def start_afresh(lp: NodeLP, node: Node) -> bool:
    """Start with the first scenario and the groups as rows. False if that fails."""
    tableau, costs, groups = lp.tableau, lp.costs[0], lp.cuts.groups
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
    entries[0, 0] = (lp.constants[0] + sum_over(costs, node.ones, node.one_count)) / lp.unit
    entries[last, 0], tableau.nonbasic[last] = 1.0, slack_label(int64(0))
    for column in range(1, last):
        variable = node.order[column - 1]
        entries[column, 0], tableau.nonbasic[column] = costs[variable] / lp.unit, 2 * variable
        _take_up_room(groups, int64(variable), entries[column])
        if costs[variable] < 0.0:
            flip(tableau, column)
    row = rows - 1
    while row > 0 and eliminate(tableau, row, int64(0)):  # No group may keep a slack.
        row -= 1
    return row == 0
