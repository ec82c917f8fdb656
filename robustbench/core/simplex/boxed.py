"""A tableau with variables between 0 and 1: solving it, and reading the gains of branching."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add_multiple,
    fill,
    lane_sum,
    load,
    maximum,
    multiply_add,
    splat,
    store,
    subtract,
)
from robustbench.core.node.state import Node
from robustbench.core.simplex.tableau import (
    Tableau,
    delete_column,
    delete_row,
    pivot_limit,
    ratio_test,
)

# --------------------------------------------------------------------------------------------------
# The dual simplex method for a tableau whose variables lie between 0 and 1.
#
# Variable j has the label 2j, or 2j + 1 while the tableau holds 1 - x in its place. So every
# nonbasic variable is at 0, as the tableau expects. A slack has a negative label and no upper
# bound.


_LEAST_NORM = 1e-12
_ROUGHNESS = 1.5


@kernel
def is_variable(label: int) -> bool:
    return label >= 0


@kernel
def variable_of(label: int) -> int:
    """A slack gives 0, so that a loop may look the variable up without a branch."""
    return max(label >> 1, 0)


@kernel
def is_flipped(label: int) -> int:
    """1 if the tableau holds 1 - x, which is then also the value of x while it is nonbasic."""
    return label & 1


@kernel
def flip(tableau: Tableau, column: int) -> None:
    """Move a nonbasic variable to its other bound."""
    line = tableau.entries[column]
    add_multiple(tableau.entries[0], 1.0, line, tableau.rows)
    for i in range(0, tableau.rows, LANES):
        store(line, i, subtract(splat(0.0), load(line, i)))
    tableau.nonbasic[column] ^= 1


@kernel
def exchange(tableau: Tableau, row: int, column: int) -> None:
    """As the tableau's `pivot`, but it measures the rows while their entries are in registers."""
    entries, rows, columns = tableau.entries, tableau.rows, tableau.columns
    multiple, factors, inverse = tableau.work, tableau.spare, 1.0 / entries[column, row]
    zero = splat(0.0)
    for first in range(0, rows, LANES):
        store(multiple, first, multiply_add(load(entries[column], first), splat(inverse), zero))
        store(entries[column], first, zero)
    for other in range(columns):
        factors[other], entries[other, row] = -entries[other, row], 0.0
    multiple[row], factors[column] = inverse, 1.0
    add_multiple(entries[0], factors[0], multiple, rows)
    first = 0
    while first + LANES < rows:  # Two vectors at once keep the processor busy.
        low, high = load(multiple, first), load(multiple, first + LANES)
        low_norms = high_norms = splat(_LEAST_NORM)
        for other in range(1, columns):
            line, factor = entries[other], splat(factors[other])
            a = multiply_add(factor, low, load(line, first))
            b = multiply_add(factor, high, load(line, first + LANES))
            store(line, first, a)
            store(line, first + LANES, b)
            low_norms, high_norms = multiply_add(a, a, low_norms), multiply_add(b, b, high_norms)
        store(tableau.norms, first, low_norms)
        store(tableau.norms, first + LANES, high_norms)
        first += 2 * LANES
    if first < rows:
        low, low_norms = load(multiple, first), splat(_LEAST_NORM)
        for other in range(1, columns):
            a = multiply_add(splat(factors[other]), low, load(entries[other], first))
            store(entries[other], first, a)
            low_norms = multiply_add(a, a, low_norms)
        store(tableau.norms, first, low_norms)
    tableau.measured = rows
    tableau.basic[row], tableau.nonbasic[column] = tableau.nonbasic[column], tableau.basic[row]


@kernel
def _leaving_row(tableau: Tableau, tolerance: float) -> int:
    """Dual steepest edge: the row that is farthest outside its bounds for its length, or 0."""
    entries, norms, basic, rows = tableau.entries, tableau.norms, tableau.basic, tableau.rows
    unmeasured = tableau.measured & -LANES if tableau.measured < rows else rows
    for first in range(unmeasured, rows, LANES):
        squares = splat(_LEAST_NORM)
        for column in range(1, tableau.columns):
            block = load(entries[column], first)
            squares = multiply_add(block, block, squares)
        store(norms, first, squares)
    tableau.measured = rows
    values, scores = entries[0], tableau.spare
    for row in range(rows):
        excess = max(-values[row], values[row] - 1.0 if is_variable(basic[row]) else 0.0)
        scores[row] = excess * excess / norms[row] if excess > tolerance else 0.0
    chosen, best = 0, 0.0
    for row in range(1, rows):
        chosen, best = (row if scores[row] > best else chosen), max(best, scores[row])
    return chosen


@kernel
def _leave(tableau: Tableau, row: int, target: int, direction: float) -> int:
    """Move the row's variable up or down to `target`. Return its column, or 0 if it is stuck.

    A variable that would have to pass its own other bound is flipped, and does not enter.
    """
    entries, rates, costs = tableau.entries, tableau.work, tableau.spare
    distance = abs(entries[0, row] - target)
    store(rates, tableau.columns, splat(0.0))
    for column in range(tableau.columns):
        rates[column], costs[column] = direction * entries[column, row], entries[column, 0]
    while True:
        column = ratio_test(costs, rates, tableau.columns, tableau.tolerance)
        if not column:
            tableau.stuck_row, tableau.shortfall = row, direction * distance
            return 0
        distance -= rates[column]
        if not is_variable(tableau.nonbasic[column]) or distance <= tableau.tolerance:
            exchange(tableau, row, column)
            if target:
                flip(tableau, column)
            return column
        flip(tableau, column)
        rates[column] = 0.0


@kernel
def eliminate(tableau: Tableau, row: int, target: int) -> bool:
    """Hold a basic variable at `target` for good. False if that is infeasible."""
    distance = target - tableau.entries[0, row]
    is_there, direction = abs(distance) <= tableau.tolerance, 1.0 if distance > 0.0 else -1.0
    column = _leave(tableau, row, target, direction)
    if is_there and not column:
        column = _leave(tableau, row, target, -direction)
    if column:
        delete_column(tableau, column)
    elif is_there:
        delete_row(tableau, row)
        tableau.measured = 0
    return is_there or column != 0


@kernel
def negligible(tableau: Tableau, enough: float) -> float:
    """A violation that is not worth a pivot, while the objective is this far below `enough`.

    The last pivots of an exact solve gain little. Any basis gives multipliers, and a node that will
    stay open needs only rough prices and a rough point.
    """
    distance = enough - tableau.entries[0, 0]
    return max(min(_ROUGHNESS * distance, tableau.roughest), tableau.tolerance)


@kernel
def reoptimize(tableau: Tableau, enough: float) -> bool:
    """Pivot until all bounds nearly hold or the objective exceeds `enough`. False if that fails."""
    values, tableau.stuck_row = tableau.entries[0], 0
    for _ in range(pivot_limit(tableau)):
        if values[0] > enough:
            return True
        row = _leaving_row(tableau, negligible(tableau, enough))
        if not row:
            return True
        target = int64(values[row] > 0.0)
        if not _leave(tableau, row, target, 1.0 - 2 * target):
            return False
    return False


# --------------------------------------------------------------------------------------------------
# A guess at what branching on each fractional variable would gain, read from the tableau.
#
# To move a basic variable, the simplex must raise nonbasic ones, each at its reduced cost. A child
# takes many pivots, so the cheapest one alone says little. The guess is therefore a smooth minimum
# over all that move the variable the right way.


_TINY = 1e-12


@kernel
def _weigh_columns(tableau: Tableau) -> None:
    """Put in `work` how far each nonbasic variable can rise for a unit of cost.

    A column soon meets a bound, and then a dearer one takes over. So each reduced cost is raised by
    the average cost of moving the point as far as that column does.
    """
    entries, rows, lengths, counts = tableau.entries, tableau.rows, tableau.work, tableau.spare
    fill(counts, 0.0, rows)
    for row in range(1, rows):
        counts[row] = is_variable(tableau.basic[row])
    zero, average = splat(0.0), 0.0
    for column in range(1, tableau.columns):
        squares = zero
        for first in range(0, rows, LANES):
            block = multiply_add(load(entries[column], first), load(counts, first), zero)
            squares = multiply_add(block, block, squares)
        lengths[column] = length = np.sqrt(lane_sum(squares))
        if length > 1e-4:
            average += max(entries[column, 0], 0.0) / (length + 0.01)
    average /= tableau.columns
    for column in range(1, tableau.columns):
        lengths[column] = 1.0 / (max(entries[column, 0], 0.0) + average * lengths[column] + _TINY)


@kernel
def guess_slopes(tableau: Tableau, node: Node) -> None:
    _weigh_columns(tableau)
    entries, weights, sums, zero = tableau.entries, tableau.work, tableau.spare, splat(0.0)
    for first in range(0, tableau.rows, LANES):
        falls = rises = splat(_TINY)
        for column in range(1, tableau.columns):
            block = load(entries[column], first)
            fall = maximum(multiply_add(block, splat(-weights[column]), zero), zero)
            rise = maximum(multiply_add(block, splat(weights[column]), zero), zero)
            falls, rises = multiply_add(fall, fall, falls), multiply_add(rise, rise, rises)
        store(sums, 0, falls)
        store(sums, LANES, rises)
        for row in range(max(first, 1), min(first + LANES, tableau.rows)):
            label = tableau.basic[row]
            if is_variable(label):
                flipped, variable = is_flipped(label), variable_of(label)
                node.slopes[flipped, variable] = 1.0 / np.sqrt(sums[row - first])
                node.slopes[1 - flipped, variable] = 1.0 / np.sqrt(sums[LANES + row - first])
    node.has_slopes = True
