"""The rows that a point violates: the problem's cuts, and the scenarios that cost more."""

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import call
from robustbench.core.compiled.vectors import add_rows, fill, top_entries
from robustbench.core.node.state import Node
from robustbench.core.node.watch import succeeds
from robustbench.core.simplex.node_lp.boxed import is_flipped, is_variable, variable_of
from robustbench.core.simplex.node_lp.cuts import VIOLATED
from robustbench.core.simplex.node_lp.state import NodeLP
from robustbench.core.simplex.tableau import DEAD, Tableau, append_row, slack_label

CUT = DEAD
"""The label of every cut's slack. No multiplier of a cut is needed, so they need no numbers."""
_CHECKS_PER_SUM = 256
"""Updates gather rounding errors, so the scenarios' values are summed afresh this often."""


@kernel
def _rate(label: int, coefficients: Floats) -> float:
    """How a row's slack changes with the tableau's variable. A product is faster than a branch."""
    sign = 2 * is_flipped(label) - 1
    return is_variable(label) * sign * coefficients[variable_of(label)]


@kernel
def add_row(tableau: Tableau, label: int, coefficients: Floats, unit: float, slack: float) -> None:
    """A row that bounds `coefficients @ x / unit`, and has this slack at the present point."""
    work, row, per_unit = tableau.work, tableau.rows, 1.0 / unit
    fill(work, 0.0, row)
    work[0] = label != CUT  # Only a scenario's slack grows with the worst case.
    for other in range(1, row):
        work[other] = per_unit * _rate(tableau.basic[other], coefficients)
    append_row(tableau, label)
    entries, nonbasic = tableau.entries, tableau.nonbasic
    for column in range(1, tableau.columns):
        entries[column, row] += per_unit * _rate(nonbasic[column], coefficients)
    entries[0, row] = slack


@kernel
def add_cuts(lp: NodeLP, node: Node) -> int:
    cuts = lp.cuts
    cuts.count = 0
    if not succeeds(node.watch, call(cuts.separate, cuts.state, node)):
        return 0
    for k in range(cuts.count):
        add_row(lp.tableau, int64(CUT), cuts.coefficients[k], 1.0, cuts.slacks[k])
    return cuts.count


@kernel
def _update_values(lp: NodeLP, node: Node) -> None:
    """Move `values` to the node's point. Most variables are where they were at the last check."""
    checked, listed, picked, factors = lp.checked, lp.checked_support, lp.picked, lp.factors
    if lp.checks % _CHECKS_PER_SUM == 0:
        for scenario in range(len(lp.constants)):
            lp.values[scenario] = lp.constants[scenario]
        for i in range(lp.checked_size):
            checked[listed[i]] = 0.0
    lp.checks += 1
    count, size = 0, node.one_count + node.support_size
    for i in range(lp.checked_size):
        variable = listed[i]
        has_left = (node.fixed[variable] != 1) & (node.point[variable] == 0.0)
        picked[count], factors[count] = variable, -checked[variable]
        checked[variable] *= not has_left
        count += has_left
    for i in range(size):
        is_one = i < node.one_count
        listed[i] = variable = node.ones[i] if is_one else node.support[i - node.one_count]
        value = 1.0 if is_one else node.point[variable]
        picked[count], factors[count] = variable, value - checked[variable]
        count += value != checked[variable]
        checked[variable] = value
    lp.checked_size = size
    add_rows(lp.values, lp.by_variable, picked, factors, count, len(lp.values))


@kernel
def add_scenarios(lp: NodeLP, node: Node) -> int:
    _update_values(lp, node)
    value, unit = lp.tableau.entries[0, 0] * lp.unit, lp.unit
    count = top_entries(lp.values, len(lp.values), value + VIOLATED * unit, lp.worst, len(lp.worst))
    for k in range(count):
        scenario = int64(lp.worst[k])
        slack = (value - lp.values[scenario]) / unit
        add_row(lp.tableau, slack_label(scenario), lp.costs[scenario], unit, slack)
    return count
