"""The long-step ratio test of the dual simplex method.

As the dual step grows, one reduced cost after another changes its sign. Each of those variables
jumps to its other bound, as long as that leaves the leaving variable short of its own. One pivot
so does the work of many, and a program with a single row is solved as a continuous knapsack.
"""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    first_lane,
    lanes_above,
    load,
    multiply_add,
    splat,
)
from robustbench.core.node.state import NONE
from robustbench.uncertainty.polyhedral.program import Program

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
