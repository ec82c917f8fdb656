"""A linear program with many bounded columns and few rows, and its basis.

It maximises t subject to `matrix @ values + slacks == sides`. The set's own rows come first. Each
later one holds t below the cost of a vertex, so its multiplier is the weight of that vertex.
The variables are z, then t, then from `width` on the slack of each row.
"""

from typing import TYPE_CHECKING

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.simd import LANES, aligned_zeros
from robustbench.core.compiled.state import Matrix, State, Variables
from robustbench.core.compiled.vectors import add_multiple, copy, dot, fill, padded

if TYPE_CHECKING:
    from robustbench.uncertainty.polyhedral import Polyhedron

GAP = 1e-3
"""The duality gap that an answer may have, as a share of the set's tolerance."""


class Program(State):
    height: int
    """The variable t."""
    width: int
    set_rows: int
    """Also the place of t in the basis, which it never leaves."""
    rows: int
    matrix: Matrix
    sides: Floats
    gap: float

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


def make_program(polyhedron: "Polyhedron", vertices: int) -> Program:
    """With room for so many vertices."""
    set_rows, size = polyhedron.rows.shape
    width, capacity = padded(size + 1), padded(set_rows + vertices)
    gap = max(GAP * polyhedron.uncertainty.tolerance / polyhedron.unit, 1e-12)
    lower, upper, give, values, reduced, free_way, rates, ratios = aligned_zeros(
        8, width + capacity
    )
    lower[:size], upper[:size] = polyhedron.lower, polyhedron.upper
    lower[size], upper[size], upper[width:] = -np.inf, np.inf, np.inf
    give[:width], give[width:] = polyhedron.rounding.min(initial=gap) / 4, gap / 4
    give[width : width + set_rows] = polyhedron.rounding / 2
    if polyhedron.equations:
        upper[width : width + set_rows] = 0.0
    matrix, (sides, column, factors) = aligned_zeros(capacity, width), aligned_zeros(3, capacity)
    rows = polyhedron.rows
    matrix[:set_rows, :size] = rows if isinstance(rows, np.ndarray) else rows.toarray()
    sides[:set_rows] = polyhedron.limits
    return Program(
        height=size,
        width=width,
        set_rows=set_rows,
        matrix=matrix,
        sides=sides,
        gap=gap,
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
def slack_of(program: Program, row: int) -> float:
    """From the data, whatever the basis says."""
    return program.sides[row] - dot(program.matrix[row], program.values, program.width)


@kernel
def start(program: Program) -> None:
    """The best corner of the box for the first vertex, whose row has been written."""
    first, width, height = program.set_rows, program.width, program.height
    lower, upper, values, free_way = program.lower, program.upper, program.values, program.free_way
    reduced, inverse = program.reduced, program.inverse
    fill(free_way, 0.0, len(free_way))
    fill(reduced, 0.0, len(reduced))
    copy(reduced, program.matrix[first], width)
    for j in range(height):
        high = reduced[j] < 0.0
        values[j] = upper[j] if high else lower[j]
        free_way[j] = (1.0 - 2.0 * high) * (lower[j] < upper[j])
    values[height] = reduced[height] = 0.0
    for row in range(first + 1):
        fill(inverse[row], 0.0, len(inverse))
        inverse[row, row], program.basic[row] = 1.0, width + row
        values[width + row] = slack_of(program, row)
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
    program.values[slack], program.reduced[slack] = slack_of(program, row), 0.0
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
    copy(program.matrix[row], program.matrix[last], width)
    program.sides[row] = program.sides[last]
    for numbers in (program.values, program.reduced, program.free_way):
        numbers[width + row] = numbers[width + last]
        numbers[width + last] = 0.0
