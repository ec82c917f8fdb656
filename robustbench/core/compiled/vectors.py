"""Loops over arrays of doubles that are padded to whole vectors."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.simd import (
    LANES,
    first_lane,
    lane_max,
    lane_sum,
    lanes_above,
    load,
    maximum,
    multiply_add,
    splat,
    store,
)
from robustbench.core.compiled.state import Matrix, Variables


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


@kernel
def fill(target: Floats, value: float, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, splat(value))


@kernel
def copy(target: Floats, source: Floats, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(source, i))


@kernel
def add_multiple(target: Floats, factor: float, source: Floats, length: int) -> None:
    factors = splat(factor)
    for i in range(0, length, LANES):
        store(target, i, multiply_add(factors, load(source, i), load(target, i)))


@kernel
def dot(a: Floats, b: Floats, length: int) -> float:
    """One of the two must be padded with zeros."""
    total = splat(0.0)
    for i in range(0, length, LANES):
        total = multiply_add(load(a, i), load(b, i), total)
    return lane_sum(total)


@kernel
def largest(values: Floats, length: int) -> float:
    best = splat(-np.inf)
    for i in range(0, length, LANES):
        best = maximum(best, load(values, i))
    return lane_max(best)


@kernel
def add_rows(
    target: Floats, matrix: Matrix, rows: Variables, factors: Floats, count: int, length: int
) -> None:
    """target += factors[:count] @ matrix[rows[:count]], with the sums held in registers."""
    i = 0
    while i + 3 * LANES < length:
        a, b = load(target, i), load(target, i + LANES)
        c, d = load(target, i + 2 * LANES), load(target, i + 3 * LANES)
        for k in range(count):
            row, factor = matrix[rows[k]], splat(factors[k])
            a = multiply_add(factor, load(row, i), a)
            b = multiply_add(factor, load(row, i + LANES), b)
            c = multiply_add(factor, load(row, i + 2 * LANES), c)
            d = multiply_add(factor, load(row, i + 3 * LANES), d)
        store(target, i, a)
        store(target, i + LANES, b)
        store(target, i + 2 * LANES, c)
        store(target, i + 3 * LANES, d)
        i += 4 * LANES
    while i < length:
        a = load(target, i)
        for k in range(count):
            a = multiply_add(splat(factors[k]), load(matrix[rows[k]], i), a)
        store(target, i, a)
        i += LANES


@kernel
def top_entries(values: Floats, length: int, floor: float, chosen: Indices, most: int) -> int:
    """Put in `chosen` the places of the `most` largest values above `floor`; return how many."""
    count = 0
    for i in range(0, length, LANES):
        lanes = lanes_above(load(values, i), splat(floor))
        while lanes:
            place = i + first_lane(lanes)
            lanes &= lanes - 1
            if values[place] <= floor:
                continue
            count = min(count + 1, most)
            rank = count - 1
            while rank > 0 and values[chosen[rank - 1]] < values[place]:
                chosen[rank] = chosen[rank - 1]
                rank -= 1
            chosen[rank] = place
            if count == most:
                floor = values[chosen[most - 1]]
    return count
