"""The rows that a point violates: the problem's cuts, and the scenarios that cost more."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel, vector_kernel
from robustbench.core.compiled.state import call
from robustbench.core.compiled.vectors import fill, top_entries
from robustbench.core.node.state import Node
from robustbench.core.node.watch import succeeds
from robustbench.core.simplex.node_lp.boxed import is_flipped, is_variable, variable_of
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
def add_cuts(lp: NodeLP, node: Node, least: float) -> int:
    """Add the problem's rows that are violated by more than `least`, and return how many."""
    cuts = lp.cuts
    cuts.count = 0
    if not succeeds(node.watch, call(cuts.separate, cuts.state, node)):
        return 0
    rows_before = lp.tableau.rows
    for k in range(cuts.count):
        if cuts.slacks[k] < -least:
            add_row(lp.tableau, int64(CUT), cuts.coefficients[k], 1.0, cuts.slacks[k])
    return lp.tableau.rows - rows_before


@vector_kernel
def _add_singles(lp: NodeLP, count: int) -> None:
    """Add the picked rows four at a time. In single precision, they stay in the cache."""
    rises, rows, picked, factors = lp.rises, lp.by_variable, lp.picked, lp.factors
    for k in range(count, count + 3):
        picked[k], factors[k] = 0, 0.0
    for k in range(0, count, 4):
        a, b, c, d = rows[picked[k]], rows[picked[k + 1]], rows[picked[k + 2]], rows[picked[k + 3]]
        of_a, of_b = np.float32(factors[k]), np.float32(factors[k + 1])
        of_c, of_d = np.float32(factors[k + 2]), np.float32(factors[k + 3])
        for s in range(len(rises)):
            rises[s] += of_a * a[s] + of_b * b[s] + of_c * c[s] + of_d * d[s]


@kernel
def _update_values(lp: NodeLP, node: Node) -> None:
    """Move `rises` and `values` to the node's point. Most variables have not moved."""
    checked, listed, picked, factors = lp.checked, lp.checked_support, lp.picked, lp.factors
    if lp.checks % _CHECKS_PER_SUM == 0:
        for scenario in range(len(lp.constants)):
            lp.rises[scenario] = lp.by_variable[-1, scenario]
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
    _add_singles(lp, count)
    rises, values = lp.rises, lp.values
    for scenario in range(len(lp.constants)):
        values[scenario] = rises[scenario]


@kernel
def _slack(lp: NodeLP, scenario: int) -> float:
    """How far the scenario's exact cost of the checked point lies below the objective, in units."""
    costs, checked, cost = lp.costs[scenario], lp.checked, lp.constants[scenario]
    for variable in lp.checked_support[: lp.checked_size]:
        cost += costs[variable] * checked[variable]
    return lp.tableau.entries[0, 0] - cost / lp.unit


@kernel
def add_scenarios(lp: NodeLP, node: Node, least: float) -> int:
    """Add the worst scenarios that are violated by more than `least`, and return how many."""
    _update_values(lp, node)
    floor, rows_before = _slack(lp, int64(0)) + least, lp.tableau.rows
    for k in range(top_entries(lp.values, len(lp.values), floor, lp.worst, len(lp.worst))):
        scenario = int64(lp.worst[k])
        slack = _slack(lp, scenario)
        if slack < -least:
            add_row(lp.tableau, slack_label(scenario), lp.costs[scenario], lp.unit, slack)
    return lp.tableau.rows - rows_before
