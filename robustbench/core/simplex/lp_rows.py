"""The state of the LP at a node, and the rows that enter it. node_lp.py solves it.

It minimises t, which no scenario's cost may exceed. For a CVaR a scenario may exceed t, and its
overrun then costs the scenario's greatest share (Rockafellar and Uryasev). Scenarios, side rules
and the problem's cuts all enter as rows only once they are violated.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel, vector_kernel
from robustbench.core.compiled.simd import (
    LANES,
    aligned_zeros,
    fill,
    padded,
    top_entries,
)
from robustbench.core.compiled.state import Matrix, State, Variables, call, reserved
from robustbench.core.node.rules import SparseRules, add_column, make_excesses, measure
from robustbench.core.node.state import (
    Node,
    succeeds,
)
from robustbench.core.oracles import Mixtures
from robustbench.core.rules import FEW_RULES
from robustbench.core.simplex.boxed import (
    is_flipped,
    is_variable,
    variable_of,
)
from robustbench.core.simplex.cuts import Cuts
from robustbench.core.simplex.tableau import (
    DEAD,
    BasisStack,
    Tableau,
    append_row,
    delete_column,
    make_stack,
    slack_label,
    trim,
)

# --------------------------------------------------------------------------------------------------
# The state of the LP. Its objective and its scenario rows are in multiples of `unit`.
#
# `slack_label` numbers the scenarios' slacks first, then those of the rules, and then the overruns.


_SCENARIOS_AT_ONCE, _RULES_AT_ONCE = 4, 24
_LARGEST_SINGLE = 1e30


class Sizes(NamedTuple):
    free: int = 400
    """With more free variables than this, a dense tableau is slower than the alternative."""
    rows: int = 33 * LANES
    """With an odd number of cache lines, the columns do not compete for the same few cache sets."""
    spare_rows: int = 8
    """How many slack rows a node hands down to its children."""
    roughest: float = 0.15
    """The largest violation that is left alone while the cutoff is far."""
    stack_entries: int = 1 << 21
    """16 MB. If that is full, a child starts from an earlier ancestor."""


def sizes_for(rules: int, tail: int) -> Sizes:
    """SD is slow under many rules or a CVaR, so there the LP pays at larger sizes."""
    plain = Sizes()
    if rules <= FEW_RULES and tail == 1:
        return plain
    rows = plain.rows + 2 * padded(tail + min(rules, 512) // 2)
    return Sizes(free=2000, rows=rows, spare_rows=16, roughest=0.05, stack_entries=1 << 23)


def choose_tail(mixtures: Mixtures) -> Indices:
    """Scenarios whose shares just fill the tail, with the one that counts only in part first."""
    shares = mixtures.greatest_shares
    if len(shares) == 0:
        return np.zeros(1, np.int32)
    order = np.argsort(-mixtures.costs.sum(axis=1), kind="stable")
    order = order[shares[order] > 0]
    count = np.searchsorted(np.cumsum(shares[order]), 1 - 1e-12) + 1
    return order[:count][::-1].astype(np.int32)


Singles: TypeAlias = NDArray[np.float32]


class NodeLP(State):
    costs: Matrix
    constants: Floats
    shares: Floats
    """The greatest ones of a CVaR. It is empty for plain scenarios."""
    first_tail: Indices
    rules: SparseRules
    slacks: int
    """The number of scenarios and rules together."""
    by_variable: Annotated[Singles, 2]
    """What each scenario charges more than the first, in units. The constants are the last row."""
    unit: float
    cuts: Cuts
    tableau: Tableau
    ancestors: BasisStack
    """The optimal tableaus of nodes on the way from the root, tagged by the key of their ones."""
    holds_latest: bool
    """Whether `tableau` is still the latest of them."""
    most_free: int
    """A node with more free variables is declined."""
    spare_rows: int
    roughest: float
    is_thorough: bool
    """If so, a node that is declined would be dear, and the LP works harder to settle it."""
    is_retry: bool
    """Whether the node gets a new tableau, since the inherited one has failed."""
    is_inherited: bool
    """Whether the tableau came from an ancestor."""
    is_optimal: bool
    """Whether it was solved for the rows that it has, and stayed below the cutoff."""

    # The latest point at which the scenarios were checked
    checked: Floats
    checked_support: Variables
    checked_size: int
    rises: Singles
    """Its sum over `by_variable`, which only picks the scenarios that are worth an exact look."""
    values: Floats
    """The same in doubles, padded with -inf."""
    checks: int

    picked: Variables
    factors: Floats
    worst: Indices
    excesses: Floats
    worst_rules: Indices
    coefficients: Floats
    """Zeros, into which a rule is spread while it is added."""
    has_slack: Binary
    """Zeros, in which `_trim` marks the scenarios that have a row."""


def make_lp(mixtures: Mixtures, rules: SparseRules, cuts: Cuts, sizes: Sizes) -> NodeLP:
    costs, constants, shares = mixtures
    scenarios, size = costs.shape
    columns = min(size, sizes.free) + 2 + min(len(shares), sizes.rows) + _SCENARIOS_AT_ONCE
    tableau = Tableau(
        entries=reserved(columns, sizes.rows),
        basic=np.zeros(sizes.rows, np.int32),
        nonbasic=np.zeros(columns, np.int32),
        tolerance=1e-9,
    )
    tableau.work, tableau.spare, tableau.norms = aligned_zeros(
        3, padded(max(columns, sizes.rows)) + LANES
    )
    lp = NodeLP(
        costs=costs,
        constants=constants,
        shares=shares,
        first_tail=choose_tail(mixtures),
        rules=rules,
        slacks=scenarios + rules.count,
        by_variable=aligned_zeros(size + 1, padded(scenarios) // 2).view(np.float32),
        rises=aligned_zeros(padded(scenarios) // 2).view(np.float32),
        unit=mixtures.spread,
        cuts=cuts,
        tableau=tableau,
        ancestors=make_stack(sizes.stack_entries),
        most_free=sizes.free,
        spare_rows=sizes.spare_rows,
        is_thorough=rules.count > 0 or len(shares) > 0,
        roughest=sizes.roughest,
        checked=np.zeros(size),
        checked_support=np.zeros(size, np.uint32),
        values=np.full(padded(scenarios), -np.inf),
        picked=np.zeros(size + columns + 4, np.uint32),
        factors=np.zeros(size + columns + 4),
        worst=np.zeros(_SCENARIOS_AT_ONCE, np.int32),
        excesses=make_excesses(rules),
        worst_rules=np.zeros(min(rules.count, _RULES_AT_ONCE), np.int32),
        coefficients=np.zeros(size),
        has_slack=np.zeros(scenarios, np.int8),
    )
    for rows, given in (
        (lp.by_variable[:size], costs),
        (lp.by_variable[size:], constants[:, None]),
    ):
        rises = (given - given[0]).T / lp.unit
        rows[:, :scenarios] = rises.clip(-_LARGEST_SINGLE, _LARGEST_SINGLE, out=rises)
    lp.by_variable[size, : len(shares)][shares == 0] = -np.inf
    return lp


# --------------------------------------------------------------------------------------------------
# The rows that a point violates: the problem's cuts, side rules, and scenarios that cost more.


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
def _share(lp: NodeLP, label: int) -> float:
    """What the objective pays for the tableau's variable, if that is an overrun. Else 0."""
    scenario = slack_label(label) - lp.slacks
    return lp.shares[scenario] if scenario >= 0 else 0.0


@kernel
def level_of(lp: NodeLP) -> float:
    """The value of t, which is the objective without the overruns."""
    tableau, level = lp.tableau, lp.tableau.entries[0, 0]
    if len(lp.shares):
        for row in range(1, tableau.rows):
            level -= _share(lp, int64(tableau.basic[row])) * tableau.entries[0, row]
    return level


@kernel
def add_row(lp: NodeLP, label: int, coefficients: Floats, slack: float) -> None:
    """A row that bounds `coefficients @ x`, and has this slack at the present point."""
    tableau, is_scenario = lp.tableau, 0 <= slack_label(label) < len(lp.constants)
    work, row, per_unit = tableau.work, tableau.rows, 1.0 / lp.unit if is_scenario else 1.0
    entries, basic, nonbasic = tableau.entries, tableau.basic, tableau.nonbasic
    has_overruns = is_scenario and len(lp.shares) > 0
    fill(work, 0.0, row)
    work[0] = is_scenario  # Only a scenario's slack grows with t.
    for other in range(1, row):
        work[other] = per_unit * _rate(basic[other], coefficients)
        if has_overruns:
            work[other] -= _share(lp, int64(basic[other]))
    append_row(tableau, label)
    for column in range(1, tableau.columns):
        entries[column, row] += per_unit * _rate(nonbasic[column], coefficients)
    entries[0, row] = slack
    if has_overruns:
        for column in range(1, tableau.columns):
            entries[column, row] -= _share(lp, int64(nonbasic[column]))
        add_overrun(lp, slack_label(label), row, 1.0)


@kernel
def add_overrun(lp: NodeLP, scenario: int, row: int, rate: float) -> None:
    """The column of a scenario's overrun, which beside its cost changes one row at this rate."""
    tableau = lp.tableau
    column = tableau.entries[tableau.columns]
    fill(column, 0.0, tableau.rows)
    column[row] = rate
    column[0] += lp.shares[scenario]
    tableau.nonbasic[tableau.columns] = slack_label(lp.slacks + scenario)
    tableau.columns += 1


@kernel
def trim_rows(lp: NodeLP) -> None:
    """Delete slack rows, and the overruns of the scenarios that go with them."""
    tableau, has_slack = lp.tableau, lp.has_slack
    trim(tableau, lp.spare_rows, lp.slacks)
    tableau.measured = 0
    if len(lp.shares) == 0:
        return
    for labels, count in ((tableau.nonbasic, tableau.columns), (tableau.basic, tableau.rows)):
        for i in range(1, count):
            if 0 <= slack_label(int64(labels[i])) < len(has_slack):
                has_slack[slack_label(int64(labels[i]))] = 1
    for column in range(tableau.columns - 1, 0, -1):
        scenario = slack_label(int64(tableau.nonbasic[column])) - lp.slacks
        if scenario >= 0 and not has_slack[scenario]:
            delete_column(tableau, column)
    for scenario in range(len(has_slack)):
        has_slack[scenario] = 0


@kernel
def add_rules(lp: NodeLP, node: Node, least: float) -> int:
    """Add the worst rules that are violated by more than `least`, and return how many."""
    rules, excesses, coefficients = lp.rules, lp.excesses, lp.coefficients
    if rules.count == 0:
        return 0
    measure(rules, excesses, node, node.support, int64(0))
    for variable in node.support[: node.support_size]:
        add_column(rules, excesses, int64(variable), node.point[variable])
    count = top_entries(excesses, len(excesses), least, lp.worst_rules, len(lp.worst_rules))
    for rule in lp.worst_rules[:count]:
        first, end = rules.starts[rule], rules.starts[rule + 1]
        for entry in range(first, end):
            coefficients[rules.variables[entry]] = rules.amounts[entry]
        add_row(lp, slack_label(len(lp.constants) + rule), coefficients, -excesses[rule])
        for entry in range(first, end):
            coefficients[rules.variables[entry]] = 0.0
    return count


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
            add_row(lp, int64(CUT), cuts.coefficients[k], cuts.slacks[k])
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
def _cost(lp: NodeLP, scenario: int) -> float:
    """The scenario's exact cost of the checked point, in units."""
    costs, checked, cost = lp.costs[scenario], lp.checked, lp.constants[scenario]
    for variable in lp.checked_support[: lp.checked_size]:
        cost += costs[variable] * checked[variable]
    return cost / lp.unit


@kernel
def add_scenarios(lp: NodeLP, node: Node, least: float) -> int:
    """Add the worst scenarios that are violated by more than `least`, and return how many."""
    _update_values(lp, node)
    level, rows_before = level_of(lp), lp.tableau.rows
    for label in lp.tableau.basic[1 : rows_before if len(lp.shares) else 1]:
        if slack_label(int64(label)) >= lp.slacks:  # Its overrun is paid for.
            lp.values[slack_label(int64(label)) - lp.slacks] = -np.inf
    floor = level - _cost(lp, int64(0)) + least
    for k in range(top_entries(lp.values, len(lp.values), floor, lp.worst, len(lp.worst))):
        scenario = int64(lp.worst[k])
        slack = level - _cost(lp, scenario)
        if slack < -least:
            add_row(lp, slack_label(scenario), lp.costs[scenario], slack)
    return lp.tableau.rows - rows_before
