"""The dual simplex method, with steepest-edge pricing and long steps.

It is the tours' own simplex, since their LP has a row for each node, prices most of its edges
from outside, and reads its degree rows from the graph: a dense tableau would hold them all.

Nothing rests on its accuracy: `pricing.certify` turns whatever duals it leaves into a bound.
"""

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, vector_kernel
from robustbench.problems.tsp.basis import (
    SMALLEST_PIVOT,
    exchange,
    restore_duals,
    restore_values,
    solve_column,
    subtract_rows,
)
from robustbench.problems.tsp.lp import NONE, Lp

OPTIMAL, CUT_OFF, UNFINISHED = range(3)
FEASIBLE = 1e-8
PIVOTS_AT_ONCE = 200
"""A call makes no more pivots than this, so that its caller can keep a deadline."""


@vector_kernel
def _place_at_bounds(lp: Lp, fixed: Binary, noise: float) -> None:
    """Put each non-basic variable at the bound that its reduced cost asks for."""
    lower, upper, value, reduced = lp.lower, lp.upper, lp.value, lp.reduced
    edge_of, position = lp.edge_of, lp.position
    for j in range(lp.first_edge, lp.columns):
        lower[lp.room + j] = fixed[edge_of[j]] == 1
        upper[lp.room + j] = fixed[edge_of[j]] != 0
    for first, count in ((0, lp.rows), (lp.room, lp.columns)):
        for k in range(first, first + count):
            if position[k] == NONE:
                is_indifferent = abs(reduced[k]) <= 2 * noise
                high = value[k] >= upper[k] if is_indifferent else reduced[k] < 0
                value[k] = upper[k] if high else lower[k]


@vector_kernel
def _leaving(lp: Lp) -> tuple[int, float]:
    """The place of the variable that is to leave, and by how much it exceeds its bounds."""
    lower, upper, value, basis, norms = lp.lower, lp.upper, lp.value, lp.basis, lp.norms
    place, excess, best = NONE, 0.0, 0.0
    for p in range(lp.rows):
        k = basis[p]
        over = value[k] - min(max(value[k], lower[k]), upper[k])
        if abs(over) > FEASIBLE and over * over > best * norms[p]:
            place, excess, best = p, over, over * over / norms[p]
    return place, excess


@vector_kernel
def _pivot_row(lp: Lp, place: int, rates: Floats) -> None:
    """How the basic variable at `place` changes with each variable."""
    row = lp.inverse[place]
    for i in range(lp.rows):
        if abs(row[i]) < 1e-11:
            row[i] = 0.0
        rates[i] = row[i]
    for j in range(lp.columns):
        rates[lp.room + j] = 0.0
    subtract_rows(lp, row, rates[lp.room :])


@vector_kernel
def _breakpoints(
    lp: Lp, rates: Floats, excess: float, noise: float, candidates: Indices, ratios: Floats
) -> int:
    """List the variables that can reduce the excess, with the dual step at which each turns."""
    lower, upper, value, reduced, position = lp.lower, lp.upper, lp.value, lp.reduced, lp.position
    count, sign = 0, -1.0 if excess > 0 else 1.0
    for first, size in ((lp.nodes, lp.rows - lp.nodes), (lp.room, lp.columns)):
        for k in range(first, first + size):
            can_rise, can_fall = value[k] < upper[k], value[k] > lower[k]
            direction = np.float64(can_rise) - np.float64(can_fall)
            rate = sign * direction * rates[k]
            if rate > SMALLEST_PIVOT and position[k] == NONE:
                # Among ties this prefers large pivots, and it varies so that they do not cycle.
                jitter = 0.5 + (((k + 1) * (lp.pivots + 7) * 40503) & 1023) / 2048
                candidates[count] = k
                ratios[count] = (max(direction * reduced[k], 0.0) + noise * jitter) / rate
                count += 1
    return count


@vector_kernel
def _shift(lp: Lp, variable: int, change: float, column: Floats) -> None:
    """Change a non-basic variable, and the basic ones with it."""
    value, basis = lp.value, lp.basis
    solve_column(lp, variable, column)
    value[variable] += change
    for p in range(lp.rows):
        value[basis[p]] -= change * column[p]


@vector_kernel
def _step_duals(lp: Lp, rates: Floats, step: float) -> float:
    """Move the duals along the pivot row. Returns the objective."""
    objective = 0.0
    for first, count in ((0, lp.rows), (lp.room, lp.columns)):
        reduced, value, change = lp.reduced[first:], lp.value[first:], rates[first:]
        for k in range(count):
            reduced[k] += step * change[k]
            objective += reduced[k] * value[k]
    return objective


@vector_kernel
def _ratio_test(
    lp: Lp, rates: Floats, excess: float, candidates: Indices, ratios: Floats, column: Floats
) -> tuple[int, float, float]:
    """Flip variables to their other bound until one can absorb the excess that remains.

    Returns that variable, or NONE if the LP is infeasible; the excess; and the dual step.
    """
    step = 0.0
    for count in range(len(candidates), 0, -1):
        best = 0
        for c in range(1, count):
            if ratios[c] < ratios[best]:
                best = c
        k = int64(candidates[best])
        step = -lp.reduced[k] / rates[k]
        if step * excess < 0:
            step = 0.0
        change = lp.lower[k] + lp.upper[k] - 2 * lp.value[k]  # This leads to its other bound.
        if abs(change * rates[k]) >= abs(excess) - FEASIBLE:
            return k, excess, step
        _shift(lp, k, change, column)
        excess += change * rates[k]
        candidates[best], ratios[best] = candidates[count - 1], ratios[count - 1]
    return NONE, excess, step


@vector_kernel
def prepare(lp: Lp, cost: Floats, fixed: Binary) -> float:
    """Make the basis dual feasible for these costs and fixings. Returns the duals' noise."""
    noise = restore_duals(lp, cost)
    _place_at_bounds(lp, fixed, noise)
    restore_values(lp)
    return noise


@vector_kernel
def optimise(lp: Lp, noise: float, cutoff: float, pivots: int) -> int:
    """Pivot until optimal or safely past `cutoff`. Returns the status."""
    size = lp.room + lp.columns
    rates, ratios, column = np.empty(size), np.empty(size), np.empty(lp.rows)
    candidates = np.empty(size, np.int32)
    cutoff += 10 * noise * lp.nodes + 1e-13 * abs(cutoff)
    for _ in range(pivots):
        place, excess = _leaving(lp)
        if place == NONE:
            return OPTIMAL
        _pivot_row(lp, place, rates)
        count = _breakpoints(lp, rates, excess, noise, candidates, ratios)
        entering, excess, step = _ratio_test(lp, rates, excess, candidates[:count], ratios, column)
        leaving = lp.basis[place]
        if entering == NONE:
            # Go far enough along the ray that the duals prove the infeasibility as a bound.
            objective = _step_duals(lp, rates, step) - lp.reduced[leaving] * excess
            _step_duals(lp, rates, 2 * max(cutoff - objective, 0.0) / excess)
            return CUT_OFF
        _shift(lp, entering, -excess / rates[entering], column)
        lp.value[leaving] = lp.upper[leaving] if excess > 0 else lp.lower[leaving]
        exchange(lp, place, entering, column)
        if _step_duals(lp, rates, step) > cutoff:
            return CUT_OFF
    return UNFINISHED
