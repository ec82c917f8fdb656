"""A linear program with many bounded columns and few rows, and its basis.

It maximises t subject to `matrix @ values + slacks == sides`. The set's own rows come first. Each
later one holds t below the cost of a vertex, so its multiplier is the weight of that vertex.
The variables are the columns, which are t and entries of z, then from `width` on each row's slack.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.simd import LANES, aligned_zeros
from robustbench.core.compiled.state import Matrix, State, Variables
from robustbench.core.compiled.vectors import add_multiple, copy, dot, fill, padded
from robustbench.core.node.state import NONE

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
    """Which entries need no column at first; see columns.py."""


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
def slack_of(program: Program, row: int) -> float:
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
    copy(program.matrix[row], program.matrix[last], program.columns)
    program.sides[row] = program.sides[last]
    for numbers in (program.values, program.reduced, program.free_way):
        numbers[width + row] = numbers[width + last]
        numbers[width + last] = 0.0
