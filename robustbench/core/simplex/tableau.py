"""A dense simplex tableau, and a stack of saved ones to start from."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add,
    add_multiple,
    copy,
    divide,
    dot,
    fill,
    first_lane,
    lane_max,
    lanes_above,
    load,
    maximum,
    multiply_add,
    splat,
    store,
    zero_unless_above,
)
from robustbench.core.compiled.state import Keys, Matrix, State, Variables, enlarged, reserved
from robustbench.core.node.state import Multipliers

# --------------------------------------------------------------------------------------------------
# The simplex tableau of a matrix game: min z over weights summing to 1, z above every row.
#
# It is condensed: `entries[column, row]` is the change of the row's basic variable per unit of the
# column's nonbasic one. Column 0 holds the basic values, and row 0 is z, so it holds the reduced
# costs. A variable's label is its vertex's number, DEAD, or `slack_label` of its scenario.
#
# The masters for scenarios and the node LP need a simplex of their own, since their LPs are tiny
# and dense: a pivot takes under a microsecond, where one call of HiGHS costs more than a whole
# node.


DEAD = -1
"""The label of a vertex that was removed while it was basic."""
SMALLEST_PIVOT = 1e-9


class Tableau(State):
    entries: Matrix
    """Zero past the last row, up to a whole vector."""
    rows: int
    columns: int
    basic: Indices
    nonbasic: Indices
    eligible: Variables
    work: Floats
    spare: Floats
    tolerance: float
    norms: Floats
    """Only the node LP keeps these: the squared length of each of the first `measured` rows."""
    measured: int
    roughest: float
    """The largest violation that the node LP may leave alone."""
    stuck_row: int
    """The row that could not reach its bound, which shows the node LP to be infeasible; or 0."""
    shortfall: float
    """How far that row's variable would still have to rise."""


@kernel
def slack_label(scenario: int) -> int:
    """The label of a scenario's slack. The same function turns that label into the scenario."""
    return -2 - scenario


@kernel
def read_multipliers(tableau: Tableau, multipliers: Multipliers, slacks: int) -> float:
    """Write the positive reduced costs of so many scenarios' slacks, and return their sum."""
    scenarios, weights, count, total = multipliers.scenarios, multipliers.weights, 0, 0.0
    entries, nonbasic, beyond = tableau.entries, tableau.nonbasic, slack_label(slacks)
    for column in range(1, tableau.columns):
        # Writing every entry and counting only the wanted ones avoids an unpredictable branch.
        scenarios[count], weights[count] = slack_label(int64(nonbasic[column])), entries[column, 0]
        is_wanted = (beyond < nonbasic[column]) & (nonbasic[column] < DEAD)
        count += is_wanted & (entries[column, 0] > 0.0)
        count = min(count, len(weights) - 1)
    for k in range(count):
        total += weights[k]
    multipliers.count = count
    return total


@kernel
def start(tableau: Tableau, vertex: int, scenario: int) -> None:
    """The game of one vertex and one scenario, whose payoff is 0."""
    tableau.rows, tableau.columns = 2, 2
    for column in range(2):
        store(tableau.entries[column], 0, splat(0.0))
    tableau.entries[0, 1], tableau.entries[1, 0] = 1.0, 1.0
    tableau.basic[1], tableau.nonbasic[1] = vertex, slack_label(scenario)


@kernel
def append_row(tableau: Tableau, label: int) -> None:
    """Append the basic variable that is the combination `work` of the present ones."""
    entries, rows, work = tableau.entries, tableau.rows, tableau.work
    for column in range(tableau.columns):
        entry = dot(entries[column], work, rows)
        if rows % LANES == 0:
            store(entries[column], rows, splat(0.0))
        entries[column, rows] = entry
    tableau.basic[rows] = label
    tableau.rows += 1


@kernel
def delete_row(tableau: Tableau, row: int) -> None:
    tableau.rows -= 1
    entries, last = tableau.entries, tableau.rows
    for column in range(tableau.columns):
        entries[column, row] = entries[column, last]
        entries[column, last] = 0.0
    tableau.basic[row] = tableau.basic[last]


@kernel
def trim(tableau: Tableau, spare_rows: int, slacks: int) -> None:
    """Delete rows of more than average slack, until at most `spare_rows` slack ones are left.

    Only so many numbers stand for slacks. A row with the label of a later one stays.
    """
    values, rows_before, beyond = tableau.entries[0], 0, slack_label(slacks)
    while tableau.rows != rows_before:
        count, total, rows_before = 0, 0.0, tableau.rows
        for row in range(1, tableau.rows):
            slack = (beyond < tableau.basic[row]) & (tableau.basic[row] < 0)
            count, total = count + slack, total + slack * values[row]
        excess = count - spare_rows
        for row in range(rows_before - 1, 0, -1):
            if excess <= 0:
                return
            if beyond < tableau.basic[row] < 0 and values[row] * count >= total:
                delete_row(tableau, row)
                excess -= 1


@kernel
def delete_column(tableau: Tableau, column: int) -> None:
    tableau.columns -= 1
    copy(tableau.entries[column], tableau.entries[tableau.columns], tableau.rows)
    tableau.nonbasic[column] = tableau.nonbasic[tableau.columns]


@kernel
def pivot(tableau: Tableau, row: int, column: int) -> None:
    entries, rows, work = tableau.entries, tableau.rows, tableau.work
    inverse = 1.0 / entries[column, row]
    fill(work, 0.0, rows)
    add_multiple(work, inverse, entries[column], rows)
    for other in range(tableau.columns):
        line = entries[other]
        factor = -line[row]
        add_multiple(line, factor, work, rows)
        line[row] = factor * inverse
    copy(entries[column], work, rows)
    entries[column, row] = inverse
    tableau.basic[row], tableau.nonbasic[column] = tableau.nonbasic[column], tableau.basic[row]


@kernel
def ratio_test(values: Floats, rates: Floats, count: int, tolerance: float) -> int:
    """Which of `values - step * rates` reaches zero first; 0 if none does. Entry 0 is skipped.

    Harris's rule: among those that tie within the tolerance, the one with the largest rate.
    `rates` must be padded with zeros.
    """
    rates[0], zero = 0.0, splat(0.0)
    speeds = zero
    for i in range(0, count, LANES):
        room = add(maximum(load(values, i), zero), splat(tolerance))
        rate = zero_unless_above(load(rates, i), splat(SMALLEST_PIVOT))
        speeds = maximum(speeds, divide(rate, room))
    speed, chosen, steepest = splat(lane_max(speeds) * (1 - 1e-15)), 0, SMALLEST_PIVOT
    for first in range(0, count, 8 * LANES):
        ties = 0
        for i in range(first, min(count, first + 8 * LANES), LANES):
            needed = multiply_add(maximum(load(values, i), zero), speed, zero)
            ties |= lanes_above(load(rates, i), needed) << (i - first)
        while ties:
            i = first + first_lane(ties)
            ties &= ties - 1
            if rates[i] > steepest:
                chosen, steepest = i, rates[i]
    return chosen


@kernel
def _dual_pivot(tableau: Tableau, row: int, direction: float) -> int:
    """Make the row's variable nonbasic, moving it up or down. Return its column, or 0."""
    entries, rates, costs = tableau.entries, tableau.work, tableau.spare
    store(rates, tableau.columns, splat(0.0))
    for column in range(tableau.columns):
        rates[column], costs[column] = direction * entries[column, row], entries[column, 0]
    column = ratio_test(costs, rates, tableau.columns, tableau.tolerance)
    if column:
        pivot(tableau, row, column)
    return column


@kernel
def most_infeasible_row(tableau: Tableau, values: Floats) -> int:
    """Dual steepest edge: a negative one of `values` is measured against its row's length."""
    entries, chosen, best = tableau.entries, 0, 0.0
    for first in range(0, tableau.rows, LANES):
        lanes = lanes_above(splat(-tableau.tolerance), load(values, first))
        if first == 0:
            lanes &= ~1  # Row 0 is the objective, which may be negative.
        if not lanes:
            continue
        squares = splat(1e-12)
        for column in range(1, tableau.columns):
            block = load(entries[column], first)
            squares = multiply_add(block, block, squares)
        store(tableau.work, 0, squares)
        while lanes:
            lane = first_lane(lanes)
            lanes &= lanes - 1
            score = values[first + lane] ** 2 / tableau.work[lane]
            if score > best:
                chosen, best = first + lane, score
    return chosen


@kernel
def _steepest_column(tableau: Tableau) -> int:
    entries, chosen, best = tableau.entries, 0, 0.0
    eligible, count, floor = tableau.eligible, 0, -tableau.tolerance
    for column in range(1, tableau.columns):
        eligible[count] = column
        count += entries[column, 0] < floor
    for k in range(count):
        line = entries[eligible[k]]
        score = line[0] ** 2 / dot(line, line, tableau.rows)
        chosen, best = (eligible[k] if score > best else chosen), max(score, best)
    return chosen


@kernel
def pivot_limit(tableau: Tableau) -> int:
    """Far more pivots than a solve takes, unless it cycles."""
    return 50 + 10 * (tableau.rows + tableau.columns)


@kernel
def remove_dead(tableau: Tableau) -> bool:
    for row in range(1, tableau.rows):
        if tableau.basic[row] == DEAD:
            direction = -1.0 if tableau.entries[0, row] >= 0.0 else 1.0
            column = _dual_pivot(tableau, row, direction)
            if not column:
                return False
            delete_column(tableau, column)
    return True


@kernel
def dual_simplex(tableau: Tableau) -> bool:
    """Restore feasibility after new rows or a removed vertex. False on numerical trouble."""
    for _ in range(pivot_limit(tableau)):
        row = most_infeasible_row(tableau, tableau.entries[0])
        if not row:
            return True
        if not _dual_pivot(tableau, row, 1.0):
            return False
    return False


@kernel
def primal_simplex(tableau: Tableau) -> bool:
    """Restore optimality after new columns. False on numerical trouble."""
    entries, rates = tableau.entries, tableau.spare
    for _ in range(pivot_limit(tableau)):
        column = _steepest_column(tableau)
        if not column:
            return True
        fill(rates, 0.0, tableau.rows)
        add_multiple(rates, -1.0, entries[column], tableau.rows)
        row = ratio_test(entries[0], rates, tableau.rows, tableau.tolerance)
        if not row:
            return False
        pivot(tableau, row, column)
    return False


# --------------------------------------------------------------------------------------------------
# A stack of saved tableaus. Each comes with one number and one tag of its owner's.


_TRAILER = 3
"""After a tableau's labels come its numbers of rows and of columns, and its tag."""


class BasisStack(State):
    entries: Floats
    entry_count: int
    labels: Keys
    label_count: int


def make_stack(entries: int = 0) -> BasisStack:
    """With this much room, which costs nothing until it is used. `grow_stack` makes more."""
    if not entries:
        return BasisStack(entries=np.zeros(1024), labels=np.zeros(256, np.int64))
    return BasisStack(entries=reserved(entries), labels=reserved(entries // LANES, dtype=np.int64))


def grow_stack(stack: BasisStack, tableau: Tableau) -> None:
    entries = tableau.columns * (tableau.rows + LANES) + 1
    stack.entries = enlarged(stack.entries, stack.entry_count + entries)
    labels = tableau.rows + tableau.columns + _TRAILER
    stack.labels = enlarged(stack.labels, stack.label_count + labels)


@kernel
def _width(rows: int) -> int:
    return (rows + LANES - 1) & -LANES


@kernel
def push(stack: BasisStack, tableau: Tableau, number: float, tag: int) -> bool:
    """False if there is no room."""
    rows, columns, width = tableau.rows, tableau.columns, _width(tableau.rows)
    entries, labels = stack.entries[stack.entry_count :], stack.labels[stack.label_count :]
    size = rows + columns
    if columns * width + 1 > len(entries) or size + _TRAILER > len(labels):
        return False
    for column in range(columns):
        copy(entries[column * width :], tableau.entries[column], rows)
        labels[rows + column] = tableau.nonbasic[column]
    for row in range(rows):
        labels[row] = tableau.basic[row]
    labels[0] = labels[rows] = DEAD  # The objective and the values are no variables.
    entries[columns * width] = number
    labels[size], labels[size + 1], labels[size + 2] = rows, columns, tag
    stack.entry_count += columns * width + 1
    stack.label_count += size + _TRAILER
    return True


@kernel
def top_labels(stack: BasisStack) -> tuple[Keys, int]:
    """Those of the latest tableau's rows and columns, and its tag."""
    end = stack.label_count - _TRAILER
    trailer = stack.labels[end:]
    return stack.labels[end - trailer[0] - trailer[1] : end], trailer[2]


@kernel
def load_top(stack: BasisStack, tableau: Tableau) -> tuple[float, int]:
    """Copy the latest tableau, and return its number and its tag."""
    trailer = stack.labels[stack.label_count - _TRAILER :]
    tableau.rows, tableau.columns = rows, columns = trailer[0], trailer[1]
    width = _width(rows)
    entries = stack.entries[stack.entry_count - columns * width - 1 :]
    labels = stack.labels[stack.label_count - rows - columns - _TRAILER :]
    for column in range(columns):
        copy(tableau.entries[column], entries[column * width :], rows)
        tableau.nonbasic[column] = labels[rows + column]
    for row in range(rows):
        tableau.basic[row] = labels[row]
    return entries[columns * width], trailer[2]


@kernel
def discard(stack: BasisStack) -> None:
    trailer = stack.labels[stack.label_count - _TRAILER :]
    rows, columns = trailer[0], trailer[1]
    stack.entry_count -= columns * _width(rows) + 1
    stack.label_count -= rows + columns + _TRAILER
