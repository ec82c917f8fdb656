"""The compiled LP solver beneath the master of polyhedral sets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add_multiple,
    add_rows,
    aligned_zeros,
    copy,
    dot,
    fill,
    first_lane,
    lanes_above,
    load,
    multiply_add,
    padded,
    splat,
)
from robustbench.core.compiled.state import Matrix, State, Variables
from robustbench.core.node.state import NONE, scramble
from robustbench.core.tolerance import ROUNDING

# --------------------------------------------------------------------------------------------------
# A linear program with many bounded columns and few rows, and its basis.
#
# It maximises t subject to `matrix @ values + slacks == sides`. The set's own rows come first. Each
# later one holds t below the cost of a vertex, so its multiplier is the weight of that vertex. The
# variables are the columns, which are t and entries of z, then from `width` on each row's slack.


_UNBOUNDED = 1e300
"""Stands for t's bounds, since an infinite one times a reduced cost of 0 would not be 0."""


class Region(NamedTuple):
    """The points z of a polyhedron; `Polyhedron` explains the fields."""

    lower: Floats
    upper: Floats
    rows: Floats
    limits: Floats
    equations: bool
    rounding: Floats
    idle: NDArray[np.bool_]
    """Which entries need no column at first; see record.py."""


class Program(State):
    height: int
    """The column of t."""
    columns: int
    width: int
    set_rows: int
    """Also the place of t in the basis, which it never leaves."""
    rows: int
    matrix: Matrix
    sides: Floats
    gap: float
    """The duality gap that an answer may have."""

    # For each entry of z
    set_columns: Matrix
    set_upper: Floats
    column_of: Indices
    """NONE while it has none."""
    entry_of: Variables
    """The inverse of `column_of`."""

    # For each variable
    lower: Floats
    upper: Floats
    give: Floats
    """By how much it may break its bounds."""
    values: Floats
    reduced: Floats
    """By how much t falls as the variable rises. For a slack, that is its row's multiplier."""
    free_way: Floats
    """1 at its lower bound, -1 at its upper one, and 0 if it is basic or cannot move."""

    basic: Indices
    inverse: Matrix
    """Of the basis, with a row for each basic variable. It is zero past the last row's column."""

    # Work space
    rates: Floats
    ratios: Floats
    candidates: Variables
    reach: float
    """A guess at the length of the next dual step."""
    column: Floats
    picked: Variables
    factors: Floats


def make_program(region: Region, vertices: int, gap: float) -> Program:
    """With room for so many vertices."""
    (set_rows, size), held = region.rows.shape, np.flatnonzero(~region.idle)
    width, capacity, height = padded(size + 1), padded(set_rows + vertices), len(held)
    lower, upper, give, values, reduced, free_way, rates, ratios = aligned_zeros(
        8, width + capacity
    )
    lower[:height], upper[:height] = region.lower[held], region.upper[held]
    lower[height], upper[height], upper[width:] = -_UNBOUNDED, _UNBOUNDED, np.inf
    give[:width], give[width:] = region.rounding.min(initial=gap) / 4, gap / 4
    give[width : width + set_rows] = region.rounding / 2
    if region.equations:
        upper[width : width + set_rows] = 0.0
    matrix, (sides, column, factors) = aligned_zeros(capacity, width), aligned_zeros(3, capacity)
    matrix[:set_rows, :height], sides[:set_rows] = region.rows[:, held], region.limits
    column_of, entry_of = np.full(size, NONE, np.int32), np.zeros(width, np.uint32)
    column_of[held], entry_of[:height] = np.arange(height), held
    return Program(
        height=height,
        columns=height + 1,
        width=width,
        set_rows=set_rows,
        matrix=matrix,
        sides=sides,
        gap=gap,
        set_columns=np.ascontiguousarray(region.rows.T),
        set_upper=region.upper,
        column_of=column_of,
        entry_of=entry_of,
        lower=lower,
        upper=upper,
        give=give,
        values=values,
        reduced=reduced,
        free_way=free_way,
        basic=np.zeros(capacity, np.int32),
        inverse=aligned_zeros(capacity, capacity),
        rates=rates,
        ratios=ratios,
        candidates=np.zeros(width + capacity + LANES, np.uint32),
        column=column,
        picked=np.zeros(capacity, np.uint32),
        factors=factors,
    )


@kernel
def _slack_of(program: Program, row: int) -> float:
    """From the data, whatever the basis says."""
    return program.sides[row] - dot(program.matrix[row], program.values, program.columns)


@kernel
def start(program: Program) -> None:
    """The best corner of the box for the first vertex, whose row has been written."""
    first, width, height = program.set_rows, program.width, program.height
    lower, upper, values, free_way = program.lower, program.upper, program.values, program.free_way
    reduced, inverse = program.reduced, program.inverse
    fill(free_way[width:], 0.0, len(inverse))
    fill(reduced[width:], 0.0, len(inverse))
    copy(reduced, program.matrix[first], program.columns)
    for j in range(program.columns):
        high = reduced[j] < 0.0
        values[j] = upper[j] if high else lower[j]
        free_way[j] = (1.0 - 2.0 * high) * (lower[j] < upper[j])
    values[height] = reduced[height] = free_way[height] = 0.0
    for row in range(first + 1):
        fill(inverse[row], 0.0, len(inverse))
        inverse[row, row], program.basic[row] = 1.0, width + row
        values[width + row] = _slack_of(program, row)
    program.basic[first], values[height] = height, values[width + first]
    values[width + first], reduced[width + first], free_way[width + first] = 0.0, 1.0, 1.0
    program.rows, program.reach = first + 1, np.inf


@kernel
def add_row(program: Program) -> None:
    """Take in the row that has been written after the last, with its slack basic."""
    row, width, inverse = program.rows, program.width, program.inverse
    fill(inverse[row], 0.0, len(inverse))
    for place in range(row):
        if program.basic[place] < width:
            factor = -program.matrix[row, program.basic[place]]
            add_multiple(inverse[row], factor, inverse[place], row)
    slack = width + row
    inverse[row, row], program.basic[row] = 1.0, slack
    program.values[slack], program.reduced[slack] = _slack_of(program, row), 0.0
    program.rows += 1


@kernel
def delete_row(program: Program, row: int) -> None:
    """Its slack must be basic. The last row takes its number."""
    program.rows -= 1
    last, width, inverse, basic = program.rows, program.width, program.inverse, program.basic
    for place in range(last):
        if basic[place] == width + row:
            copy(inverse[place], inverse[last], last + 1)
            basic[place] = basic[last]
        if basic[place] == width + last:
            basic[place] = width + row
        inverse[place, row] = inverse[place, last]
        inverse[place, last] = 0.0
    copy(program.matrix[row], program.matrix[last], program.columns)
    program.sides[row] = program.sides[last]
    for numbers in (program.values, program.reduced, program.free_way):
        numbers[width + row] = numbers[width + last]
        numbers[width + last] = 0.0


# --------------------------------------------------------------------------------------------------
# The long-step ratio test of the dual simplex method.
#
# As the dual step grows, one reduced cost after another changes its sign. Each of those variables
# jumps to its other bound, as long as that leaves the leaving variable short of its own. One pivot
# so does the work of many, and a program with a single row is solved as a continuous knapsack.


SMALLEST_PIVOT = 1e-11
TIE = 1e-12
"""How far a reduced cost may take the wrong sign, for the sake of a larger pivot."""


@kernel
def _collect(program: Program, reach: float, start: int, end: int, count: int) -> int:
    """List further variables whose reduced costs change sign within a step of `reach`."""
    rates, reduced, free_way, zero = program.rates, program.reduced, program.free_way, splat(0.0)
    for first in range(start, end, 8 * LANES):
        found = 0
        for i in range(first, min(end, first + 8 * LANES), LANES):
            way = load(free_way, i)
            rate, room = multiply_add(way, load(rates, i), zero), load(reduced, i)
            lanes = lanes_above(rate, splat(SMALLEST_PIVOT)) & lanes_above(
                multiply_add(rate, splat(reach), zero), multiply_add(way, room, zero)
            )
            found |= lanes << (i - first)
        while found:
            j = np.uint32(first + first_lane(found))
            found &= found - 1
            program.candidates[count], program.ratios[j] = j, max(reduced[j] / rates[j], 0.0)
            count += 1
    return count


@kernel
def _relief(program: Program, first: int, end: int) -> float:
    """How far the leaving variable moves if these candidates jump."""
    total = 0.0
    for j in program.candidates[first:end]:
        total += abs(program.rates[j]) * (program.upper[j] - program.lower[j])
    return total


@kernel
def _partition(program: Program, first: int, end: int, limit: float) -> int:
    """Move the candidates with ratios below `limit` to the front, and return where they end."""
    candidates, ratios = program.candidates, program.ratios
    for i in range(first, end):
        j = candidates[i]
        candidates[i], candidates[first] = candidates[first], j
        first += ratios[j] < limit
    return first


@kernel
def _count_jumps(program: Program, count: int, excess: float) -> int:
    """Quickselect: put first the candidates of least ratio whose relief stays below `excess`."""
    first, end = int64(0), count
    while first < end:
        middle = program.ratios[program.candidates[(first + end) // 2]]
        below = _partition(program, first, end, middle)
        relief = _relief(program, first, below)
        if relief >= excess:
            end = below
            continue
        excess -= relief
        first = _partition(program, below, end, middle * (1 + 1e-15) + 1e-300)
        if first == below:
            break  # Only a ratio that is not finite gets here.
        for tied in range(below, first):
            excess -= _relief(program, tied, tied + 1)
            if excess <= 0.0:
                return tied
    return min(first, count - 1)


@kernel
def _steadiest(program: Program, first: int, end: int) -> int:
    """Harris's rule: among the candidates that nearly tie for the least ratio, the largest rate."""
    rates, ratios, longest = program.rates, program.ratios, np.inf
    for j in program.candidates[first:end]:
        if ratios[j] < longest:
            longest = min(longest, ratios[j] + TIE / abs(rates[j]))
    chosen, steepest = NONE, 0.0
    for j in program.candidates[first:end]:
        if ratios[j] <= longest and abs(rates[j]) > steepest:
            chosen, steepest = int64(j), abs(rates[j])
    return chosen


@kernel
def ratio_test(program: Program, excess: float) -> tuple[int, int]:
    """The entering variable or NONE, and how many of the first `candidates` jump.

    The leaving variable must move by `excess`, and does so at `rates` as the others rise.
    """
    count = int64(0)
    # Most steps pass only a few variables, and a short list is far cheaper to select from.
    for reach in (program.reach, 4 * program.reach, 32 * program.reach, np.inf):
        count = _collect(program, reach, int64(0), program.columns, int64(0))
        count = _collect(program, reach, program.width, program.width + program.rows, count)
        if _relief(program, int64(0), count) >= excess:
            break
    if count == 0:
        return NONE, count
    # The set is not empty, so if all candidates together fall short, it is by rounding.
    jumps = _count_jumps(program, count, excess)
    return _steadiest(program, jumps, count), jumps


# --------------------------------------------------------------------------------------------------
# The dual simplex method for bounded variables, and a check of its answer against the data.
#
# It is the polyhedral sets' own simplex, since their master has few rows but a bounded column for
# each cost or scenario. It keeps only the small inverse, and one long step moves many columns.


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
        program.column[row] = _slack_of(program, row)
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
