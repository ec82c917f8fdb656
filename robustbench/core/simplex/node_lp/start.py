"""A node's first tableau, which is dual feasible: an ancestor's if there is one, or a new one."""

from robustbench.core.arrays import FREE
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
from robustbench.core.simplex.node_lp.rows import CUT, add_row
from robustbench.core.simplex.node_lp.state import NodeLP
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
def start_afresh(lp: NodeLP, node: Node) -> bool:
    """Start with the first scenario and the cardinality as rows. False if that is infeasible."""
    tableau, costs, last, ones = lp.tableau, lp.costs[0], node.free_count + 1, node.one_count
    entries, units = tableau.entries, lp.factors
    tableau.rows, tableau.columns = 1, last + 1
    for column in range(last + 1):
        fill(entries[column], 0.0, int64(1))
    entries[0, 0] = (lp.constants[0] + sum_over(costs, node.ones, ones)) / lp.unit
    entries[last, 0], tableau.nonbasic[last] = 1.0, slack_label(int64(0))
    for column in range(1, last):
        variable = node.order[column - 1]
        entries[column, 0], tableau.nonbasic[column] = costs[variable] / lp.unit, 2 * variable
        units[variable] = 1.0
        if costs[variable] < 0.0:
            flip(tableau, column)
            ones += 1
    if lp.cuts.cardinality == NONE:
        return True
    add_row(tableau, int64(CUT), units, 1.0, float(lp.cuts.cardinality - ones))
    return eliminate(tableau, int64(1), int64(0))
