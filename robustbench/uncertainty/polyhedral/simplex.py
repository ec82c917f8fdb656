"""The dual simplex method for bounded variables, and a check of its answer against the data.

It is the polyhedral sets' own simplex, since their master has few rows but a bounded column for
each cost or scenario. It keeps only the small inverse, and one long step moves many columns.
"""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.vectors import add_multiple, add_rows, dot, fill
from robustbench.core.node.state import NONE, scramble
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.polyhedral.program import Program, slack_of
from robustbench.uncertainty.polyhedral.ratio_test import TIE, ratio_test

PIVOTS_UNPERTURBED = 10


@kernel
def _leaving_place(program: Program) -> int:
    """Dual steepest edge: an infeasibility is measured against its row of the inverse."""
    chosen, best, inverse = NONE, 0.0, program.inverse
    for place in range(program.rows):
        j = np.uint32(program.basic[place])
        excess = max(program.lower[j] - program.values[j], program.values[j] - program.upper[j])
        if excess > program.give[j]:
            score = excess**2 / dot(inverse[place], inverse[place], program.rows)
            if score > best:
                chosen, best = place, score
    return chosen


@kernel
def _combine_rows(program: Program, place: int, sign: float, target: Floats) -> None:
    """A row of the tableau, times `sign`."""
    multipliers, width, count = program.inverse[place], program.width, 0
    for row in range(program.rows):
        factor = target[width + row] = sign * multipliers[row]
        program.picked[count], program.factors[count] = row, factor
        count += factor != 0.0
    fill(target, 0.0, program.columns)
    add_rows(target, program.matrix, program.picked, program.factors, count, program.columns)


@kernel
def _add_column(program: Program, j: int, factor: float) -> None:
    column, matrix = program.column, program.matrix
    if j >= program.width:
        column[j - program.width] += factor
        return
    for row in range(program.rows):
        column[row] += factor * matrix[row, j]


@kernel
def _absorb_column(program: Program) -> None:
    """Move the basic variables so that they make up for `column`."""
    for place in range(program.rows):
        change = dot(program.inverse[place], program.column, program.rows)
        program.values[program.basic[place]] += change


@kernel
def _jump(program: Program, count: int) -> None:
    values, free_way = program.values, program.free_way
    fill(program.column, 0.0, program.rows)
    for j in program.candidates[:count]:
        bound = program.upper[j] if free_way[j] > 0.0 else program.lower[j]
        _add_column(program, int64(j), values[j] - bound)
        values[j], free_way[j] = bound, -free_way[j]
    _absorb_column(program)


@kernel
def _exchange(program: Program, place: int, entering: int, bound: float) -> None:
    """The variable at `place` leaves the basis at `bound`."""
    inverse, rows, values, basic = program.inverse, program.rows, program.values, program.basic
    fill(program.column, 0.0, rows)
    _add_column(program, entering, 1.0)
    leaving, pivot_row = basic[place], inverse[place]
    per_pivot = 1.0 / dot(pivot_row, program.column, rows)
    step = (values[leaving] - bound) * per_pivot
    for other in range(rows):
        rate = dot(inverse[other], program.column, rows)
        if other != place:
            values[basic[other]] -= step * rate
            add_multiple(inverse[other], -rate * per_pivot, pivot_row, rows)
    for row in range(rows):
        pivot_row[row] *= per_pivot
    values[leaving], basic[place] = bound, entering
    values[entering] += step
    if entering >= program.width:
        # Exact zeros keep the rows of slack vertices out of `_combine_rows`.
        for other in range(rows):
            inverse[other, entering - program.width] = other == place


@kernel
def _pivot(program: Program, place: int) -> bool:
    leaving = program.basic[place]
    value, lower, upper = program.values[leaving], program.lower[leaving], program.upper[leaving]
    sign, bound = (1.0, upper) if value > upper else (-1.0, lower)
    _combine_rows(program, place, sign, program.rates)
    entering, jumps = ratio_test(program, abs(value - bound) - program.give[leaving] / 2)
    if entering == NONE:
        return False
    if jumps:
        _jump(program, jumps)
    step, reduced = program.ratios[entering], program.reduced
    # The next ratio test first looks a little farther than the recent steps went.
    program.reach = 1.5 * step + 0.25 * min(program.reach, 4 * step + 1e-3)
    add_multiple(reduced, -step, program.rates, program.columns)
    add_multiple(reduced[program.width :], -step, program.rates[program.width :], program.rows)
    reduced[entering], reduced[leaving] = 0.0, -sign * step
    program.free_way[entering] = 0.0
    program.free_way[leaving] = -sign if lower < upper else 0.0
    _exchange(program, place, entering, bound)
    return True


@kernel
def _perturb(program: Program) -> None:
    """Break the ties among the reduced costs, by amounts that together stay within the gap.

    Where the vertices' risks cancel, all scenarios tie, and the pivots would circle among them.
    """
    share = program.gap / (4 * program.columns)
    for j in range(program.columns):
        if program.free_way[j] != 0.0:
            chance = 0.5 + (scramble(j) & 0xFFFF) / 0x10000
            span = max(program.upper[j] - program.lower[j], 1e-4)
            program.reduced[j] += program.free_way[j] * chance * share / span


@kernel
def pivot_to_optimum(program: Program) -> None:
    """It gives up on numerical trouble and on cycling, which `solve` then finds out."""
    for pivots in range(100 + 20 * program.rows):
        if pivots == PIVOTS_UNPERTURBED:
            _perturb(program)
        place = _leaving_place(program)
        if place == NONE or not _pivot(program, place):
            return


@kernel
def _measure_point(program: Program) -> bool:
    """Clip z to its box, and put the rows' true slacks in `column`. True if z is in the set."""
    values, lower, upper, inside = program.values, program.lower, program.upper, True
    for j in program.basic[: program.rows]:
        values[j] = min(max(values[j], lower[j]), upper[j])
    for row in range(program.rows):
        program.column[row] = slack_of(program, row)
    for row in range(program.set_rows):
        j, slack = program.width + row, program.column[row]
        inside &= -2 * program.give[j] <= slack <= upper[j] + 2 * program.give[j]
    return inside


@kernel
def _measure_multipliers(program: Program) -> float:
    """Derive `reduced` from multipliers of the right signs; return how far they let t rise."""
    width, reduced, values = program.width, program.reduced, program.values
    multipliers, total, rise = program.inverse[program.set_rows], 0.0, 0.0
    for row in range(program.rows):
        if program.upper[width + row] > 0.0:
            multipliers[row] = max(multipliers[row], 0.0)
        if row >= program.set_rows:
            total += multipliers[row]
    _combine_rows(program, program.set_rows, 1.0 / total, reduced)
    for row in range(program.rows):
        rise += reduced[width + row] * program.column[row]
    lower, upper, reduced[program.height] = program.lower, program.upper, 0.0
    for j in range(program.columns):
        rise += max(reduced[j] * (values[j] - lower[j]), reduced[j] * (values[j] - upper[j]))
    return rise


@kernel
def _correct(program: Program) -> None:
    """After measuring, take out the rounding errors that the pivots have gathered."""
    for row in range(program.rows):
        program.column[row] -= program.values[program.width + row]
    _absorb_column(program)
    count = int64(0)
    for j in range(program.columns):
        program.candidates[count] = j
        count += program.free_way[j] * program.reduced[j] < -TIE
    _jump(program, count)


@kernel
def solve(program: Program) -> float:
    """An upper bound on t that a point of the set nearly attains, or inf on numerical trouble.

    The point is in `values`, and the multipliers that prove the bound are in `reduced`.
    """
    for _ in range(3):
        pivot_to_optimum(program)
        inside = _measure_point(program)
        rise, height, lowest = _measure_multipliers(program), program.values[program.height], np.inf
        for row in range(program.set_rows, program.rows):
            lowest = min(lowest, program.column[row])
        if inside and rise - lowest <= program.gap + ROUNDING * abs(height):
            return height + rise
        _correct(program)
    return np.inf
