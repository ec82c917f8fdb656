"""The dual simplex method for a tableau whose variables lie between 0 and 1.

Variable j has the label 2j, or 2j + 1 while the tableau holds 1 - x in its place. So every
nonbasic variable is at 0, as the tableau expects. A slack has a negative label and no upper bound.
"""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import LANES, load, splat, store, subtract
from robustbench.core.compiled.vectors import add_multiple
from robustbench.core.simplex.tableau import (
    Tableau,
    delete_column,
    delete_row,
    most_infeasible_row,
    pivot,
    pivot_limit,
    ratio_test,
)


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
            return 0
        distance -= rates[column]
        if not is_variable(tableau.nonbasic[column]) or distance <= tableau.tolerance:
            pivot(tableau, row, column)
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
    return is_there or column != 0


@kernel
def reoptimize(tableau: Tableau, enough: float) -> bool:
    """Pivot until all bounds hold or the objective exceeds `enough`. False if that fails."""
    values, margins, basic = tableau.entries[0], tableau.spare, tableau.basic
    for _ in range(pivot_limit(tableau)):
        if values[0] > enough:
            return True
        store(margins, tableau.rows, splat(0.0))
        for row in range(tableau.rows):
            margins[row] = min(
                values[row], 1.0 - values[row] if is_variable(basic[row]) else np.inf
            )
        row = most_infeasible_row(tableau, margins)
        if not row:
            return True
        target = int64(values[row] > 0.0)
        if not _leave(tableau, row, target, 1.0 - 2 * target):
            return False
    return False
