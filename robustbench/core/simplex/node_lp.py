"""An outer relaxation for scenarios: the min-max LP over a node's free variables.

Deep in the tree few variables are free, and a child is a few pivots away from its parent, where SD
loses half of its vertices. The LP only proposes multipliers, and `prove` makes them a bound.
"""

from abc import abstractmethod
from functools import cache
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import FREE, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel, vector_kernel
from robustbench.core.compiled.simd import LANES, aligned_zeros, fill, padded, top_entries
from robustbench.core.compiled.state import (
    IndexMatrix,
    Matrix,
    State,
    Variables,
    call,
    operation,
    reserved,
)
from robustbench.core.node.bindings import (
    DECLINED,
    PROPOSED,
    SOLVED,
    Callbacks,
    LinearBinding,
    OuterBinding,
)
from robustbench.core.node.oracles import CompiledOracle
from robustbench.core.node.state import NONE, Node, key_of, scramble, succeeds, sum_over
from robustbench.core.simplex.boxed import (
    eliminate,
    flip,
    guess_slopes,
    is_flipped,
    is_variable,
    negligible,
    reoptimize,
    variable_of,
)
from robustbench.core.simplex.tableau import (
    DEAD,
    BasisStack,
    Tableau,
    append_row,
    delete_column,
    discard,
    load_top,
    make_stack,
    push,
    read_multipliers,
    slack_label,
    trim,
)

# --------------------------------------------------------------------------------------------------
# How a LIN-O describes its solutions by linear rows, for an LP over the free variables.


MOST_CUTS = 8
"""In one round."""
VIOLATED = 1e-6
"""A row with coefficients of at most 1 is violated if its slack is below minus this."""


class Groups(State):
    """Groups of variables, in each of which every solution has a known number of ones."""

    of_variable: IndexMatrix
    """Two entries for each variable, which are its groups or NONE."""
    ones: Floats
    rows: Indices
    """Room for the tableau's row of each group. The spare last entry serves NONE."""


class Cuts(State):
    """No bound rests on these rows. They only lead the LP to good multipliers."""

    groups: Groups
    state: int
    separate: int
    """Node: from `point` and `support` to the rest of these fields. 0 if there are no rows."""
    count: int
    coefficients: Matrix
    """For each violated row of the form `coefficients @ x <= side`, on the free variables."""
    slacks: Floats
    """`side - coefficients @ point`"""


def grouped(of_variable: Indices, ones: Floats) -> Cuts:
    """With these groups, and no cuts yet."""
    groups = Groups(of_variable=of_variable, ones=ones, rows=np.zeros(len(ones) + 1, np.int32))
    coefficients = np.zeros((MOST_CUTS, len(of_variable)))
    return Cuts(groups=groups, coefficients=coefficients, slacks=np.zeros(MOST_CUTS))


def no_cuts(size: int, cardinality: int = NONE) -> Cuts:
    """All variables are one group if every solution has `cardinality` ones."""
    of_variable = np.full((size, 2), NONE, np.int32)
    of_variable[:, 0] = NONE if cardinality == NONE else 0
    return grouped(of_variable, np.array([cardinality], np.float64))


# --------------------------------------------------------------------------------------------------
# The state of the LP. Its objective and its scenario rows are in multiples of `unit`.


MOST_FREE = 400
"""With more free variables than this, a dense tableau is slower than SD."""
MOST_ROWS = 33 * LANES
"""With an odd number of cache lines, the columns do not compete for the same few cache sets."""
MOST_GROUPS = 200
"""The other rows are left to the scenarios and the cuts."""
_SCENARIOS_AT_ONCE = 4
_LARGEST_SINGLE = 1e30
_STACK_ENTRIES = 1 << 21
"""16 MB. If that is full, a child starts from an earlier ancestor."""

Singles: TypeAlias = NDArray[np.float32]


class NodeLP(State):
    costs: Matrix
    constants: Floats
    by_variable: Annotated[Singles, 2]
    """What each scenario charges more than the first, in units. The constants are the last row."""
    unit: float
    cuts: Cuts
    tableau: Tableau
    ancestors: BasisStack
    """The optimal tableaus of nodes on the way from the root, tagged by the key of their ones."""
    most_free: int
    """A node with more free variables is left to SD."""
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


def _make_lp(costs: Floats, constants: Floats, cuts: Cuts) -> NodeLP:
    scenarios, size = costs.shape
    columns = min(size, MOST_FREE) + 2
    tableau = Tableau(
        entries=reserved(columns, MOST_ROWS),
        basic=np.zeros(MOST_ROWS, np.int32),
        nonbasic=np.zeros(columns, np.int32),
        tolerance=1e-9,
    )
    tableau.work, tableau.spare, tableau.norms = aligned_zeros(
        3, padded(max(columns, MOST_ROWS)) + LANES
    )
    sample = np.unique(costs[0, :: 1 + size // 257])  # The last rows may be steep side rules.
    lp = NodeLP(
        costs=costs,
        constants=constants,
        by_variable=aligned_zeros(size + 1, padded(scenarios) // 2).view(np.float32),
        rises=aligned_zeros(padded(scenarios) // 2).view(np.float32),
        unit=sample[len(sample) * 3 // 4] - sample[len(sample) // 4] or abs(sample[0]) or 1.0,
        cuts=cuts,
        tableau=tableau,
        ancestors=make_stack(_STACK_ENTRIES),
        most_free=MOST_FREE,
        checked=np.zeros(size),
        checked_support=np.zeros(size, np.uint32),
        values=np.full(padded(scenarios), -np.inf),
        picked=np.zeros(size + columns + 4, np.uint32),
        factors=np.zeros(size + columns + 4),
        worst=np.zeros(_SCENARIOS_AT_ONCE, np.int32),
    )
    for rows, given in (
        (lp.by_variable[:size], costs),
        (lp.by_variable[size:], constants[:, None]),
    ):
        rises = (given - given[0]).T / lp.unit
        rows[:, :scenarios] = rises.clip(-_LARGEST_SINGLE, _LARGEST_SINGLE, out=rises)
    return lp


# --------------------------------------------------------------------------------------------------
# The rows that a point violates: the problem's cuts, and the scenarios that cost more.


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
def _add_cuts(lp: NodeLP, node: Node, least: float) -> int:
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
def _add_scenarios(lp: NodeLP, node: Node, least: float) -> int:
    """Add the worst scenarios that are violated by more than `least`, and return how many."""
    _update_values(lp, node)
    floor, rows_before = _slack(lp, int64(0)) + least, lp.tableau.rows
    for k in range(top_entries(lp.values, len(lp.values), floor, lp.worst, len(lp.worst))):
        scenario = int64(lp.worst[k])
        slack = _slack(lp, scenario)
        if slack < -least:
            add_row(lp.tableau, slack_label(scenario), lp.costs[scenario], lp.unit, slack)
    return lp.tableau.rows - rows_before


# --------------------------------------------------------------------------------------------------
# A node's first tableau, which is dual feasible: an ancestor's if there is one, or a new one.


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
def _load_ancestor(lp: NodeLP, node: Node) -> bool:
    """The search may come here from any node, so the fixings tell which tableaus still apply."""
    key = key_of(node.ones, node.one_count)
    while lp.ancestors.label_count:
        if _is_ancestor(lp.tableau, node, key - load_top(lp.ancestors, lp.tableau)[1]):
            return True
        discard(lp.ancestors)
    return False


@kernel
def _apply_fixings(tableau: Tableau, node: Node) -> bool:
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
def _start_afresh(lp: NodeLP, node: Node) -> bool:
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


# --------------------------------------------------------------------------------------------------
# Solving a node's LP, in the two steps of an `OuterBinding`.


SPARE_ROWS = 8
"""How many slack rows a node hands down to its children."""
_MOST_ROUNDS = 200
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
def _solve(lp: NodeLP, node: Node, enough: float) -> bool:
    """Pivot and add violated rows in turns. Return False if that fails.

    An inherited tableau has most of its rows already, and gets few rounds of new ones. Deep in the
    tree, it is cheaper to let the children add what is still missing.
    """
    tableau = lp.tableau
    for rounds in range(_MOST_ROUNDS):
        if not reoptimize(tableau, enough):
            return False
        if tableau.entries[0, 0] > enough:
            return True
        if tableau.rows + MOST_CUTS + len(lp.worst) > MOST_ROWS:
            trim(tableau, int64(SPARE_ROWS))
            tableau.measured = 0
        if tableau.rows + MOST_CUTS + len(lp.worst) > MOST_ROWS:
            return False
        _read_point(tableau, node)
        if lp.is_inherited and node.free_count < _FREE_PER_ROUND * rounds:
            return True
        least = max(_NEW_ROW * negligible(tableau, enough), VIOLATED)
        if _add_cuts(lp, node, least) + _add_scenarios(lp, node, least) == 0:
            return True
    return False


@kernel
def propose(lp: NodeLP, node: Node) -> int:
    """Even an LP that has failed may have multipliers that prune the node."""
    if node.free_count > lp.most_free:
        return DECLINED
    tableau, enough = lp.tableau, node.cutoff / lp.unit + _MARGIN
    lp.is_inherited = _load_ancestor(lp, node)
    tableau.measured = 0
    started = _apply_fixings(tableau, node) if lp.is_inherited else _start_afresh(lp, node)
    lp.is_optimal = started and _solve(lp, node, enough) and tableau.entries[0, 0] <= enough
    read_multipliers(tableau, node.proposal)
    return PROPOSED


@kernel
def conclude(lp: NodeLP, node: Node) -> int:
    """Keep the tableau for the node's children. The oracle can price only if it has a solution."""
    if lp.is_optimal and node.candidate_size != NONE:
        trim(lp.tableau, int64(SPARE_ROWS))
        guess_slopes(lp.tableau, node)
        push(lp.ancestors, lp.tableau, 0.0, key_of(node.ones, node.one_count))
        return SOLVED
    if not lp.is_inherited and node.free_count > _CHEAP_START:
        lp.most_free = node.free_count * 3 // 4
    return DECLINED


# --------------------------------------------------------------------------------------------------
# The base of a LIN-O that offers the LP.


FEWEST_VARIABLES = 24
"""SD solves a smaller problem at once, so its user need not wait for the LP to compile."""


class OracleWithCuts(CompiledOracle):
    """Its rows and the bounds 0 and 1 nearly give the hull of its solutions. It must `price`."""

    separation: ClassVar[tuple[Any, Any] | None] = None
    """The kernel for `Cuts.separate` and the type of its state, unless the groups say all."""

    @abstractmethod
    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        """With the kernel's `state`, for one search."""

    def bind_cuts(self, callbacks: Callbacks) -> Cuts:
        cuts = self.make_cuts(callbacks)
        cuts.separate = operation(*self.separation, Node) if self.separation else 0
        return cuts

    @property
    def has_lp(self) -> bool:
        return self.size >= FEWEST_VARIABLES

    def compile_outer(self) -> None:
        if self.has_lp:
            _operations()
            if self.separation:
                operation(*self.separation, Node)

    def bind_outer(
        self, costs: Floats, constants: Floats, own: LinearBinding, callbacks: Callbacks
    ) -> OuterBinding:
        """The LP is built at the first node that asks for it, since many searches end at the root.

        That callback's success reads as REFINING, so the search then asks again.
        """
        if not self.has_lp:
            return OuterBinding()
        outer = OuterBinding(costs=costs, constants=constants, oracle=own)
        outer.takes_root = self.size <= MOST_FREE

        def build() -> None:
            outer.state = callbacks.keep(_make_lp(costs, constants, self.bind_cuts(callbacks)))
            outer.propose, outer.conclude = _operations()

        outer.propose = callbacks.address(build)
        return outer


@cache
def _operations() -> list[int]:
    return [operation(each, NodeLP, Node) for each in (propose, conclude)]
