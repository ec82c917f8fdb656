"""The LP beneath the tour oracles: its rows and columns, its basis, and the simplex method."""

from typing import Annotated, TypeAlias

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel, vector_kernel
from robustbench.core.compiled.simd import (
    LANES,
    add_multiple,
    aligned_zeros,
    dot,
    fill,
    lane_sum,
    load,
    multiply_add,
    padded,
    splat,
    store,
)
from robustbench.core.compiled.state import IndexMatrix, Matrix, State

# --------------------------------------------------------------------------------------------------
# The linear relaxation of the TSP, on some of the edges and with some of the cuts.
#
# Row i says that a slack variable equals a sum over edges: a node's degree for the first rows, a
# cut or a scenario for the others. Slack i is variable i, and column j is variable `room + j`.
# Every variable has two finite bounds, so any basis is dual feasible for any costs, and the dual
# simplex method can carry on from the last basis whatever has changed.


NONE = -1
NEGLIGIBLE = 1e-11
_BinaryMatrix: TypeAlias = Annotated[Binary, 2]


class Lp(State):
    nodes: int
    room: int
    """The most rows that there can be."""
    rows: int
    columns: int
    first_edge: int
    """The columns before this one count in no degree, and keep their bounds and their place."""
    pivots: int
    """How many were made since the inverse was last computed afresh."""
    ends: IndexMatrix
    column_of: Indices
    edge_of: Indices
    inside: _BinaryMatrix
    """For each node and row, whether the node is in the cut's set."""
    scenario_of: Indices
    """Each row's scenario, or NONE for a cut."""
    scenarios: Matrix
    """For each edge and scenario, its coefficient in that scenario's row."""
    coefficients: Matrix
    """The matrix by row and column. The degree rows are left empty, since `ends` gives them."""
    idle: Indices
    """For each row, the number of solves since it was last binding."""
    lower: Floats
    upper: Floats
    value: Floats
    reduced: Floats
    """Reduced costs. Those of the slacks are the duals of their rows."""
    position: Indices
    """Each variable's place in the basis, or NONE."""
    basis: Indices
    inverse: Matrix
    """Each of its rows is zero from column `rows` on, for a whole vector."""
    work: Floats
    norms: Floats
    """The squared lengths of the inverse's rows, which steepest-edge pricing divides by."""


def new_lp(nodes: int, ends: Indices, scenario_rows: int = 0) -> Lp:
    """The degree rows, with no columns yet."""
    room = 3 * nodes + 20 + scenario_rows
    lp = Lp(nodes=nodes, room=room, rows=nodes, ends=np.array(ends, np.int32, order="C"))
    lp.column_of, lp.edge_of = np.full((2, len(ends)), NONE, np.int32)
    lp.idle, lp.basis, lp.scenario_of = np.full((3, room), NONE, np.int32)
    lp.position = np.full(room + len(ends), NONE, np.int32)
    lp.lower, lp.upper, lp.value, lp.reduced = np.zeros((4, room + len(ends)))
    lp.lower[:nodes] = lp.upper[:nodes] = lp.value[:nodes] = 2
    lp.inside, lp.coefficients = np.zeros((nodes, room), np.int8), np.zeros((room, 0))
    lp.inverse, lp.norms = aligned_zeros(room, padded(room) + LANES), np.zeros(room)
    lp.work = aligned_zeros(room + LANES)
    _reset_basis(lp)
    return lp


def reserve_columns(lp: Lp, count: int) -> None:
    """Make room for so many more. Kernels cannot, so this must come before they add any."""
    old, needed = lp.coefficients, min(lp.columns + count, len(lp.ends))
    if needed > old.shape[1]:
        lp.coefficients = np.zeros((lp.room, min(2 * needed, len(lp.ends))))
        used = np.s_[lp.nodes : lp.rows, : lp.columns]
        lp.coefficients[used] = old[used]


@kernel
def _reset_basis(lp: Lp) -> None:
    """Make all slacks basic."""
    inverse, position = lp.inverse, lp.position
    for j in range(lp.columns):
        position[lp.room + j] = NONE
    for i in range(lp.rows):
        fill(inverse[i], 0.0, inverse.shape[1])
        inverse[i, i] = -1.0
        lp.norms[i], lp.basis[i], position[i] = 1.0, i, i
    lp.pivots = 0


@kernel
def add_columns(lp: Lp, edges: Indices) -> int:
    """Add those of `edges` that are missing, at value 0. Returns how many they were."""
    before, inside = lp.columns, lp.inside
    for edge in edges:
        if edge == NONE or lp.column_of[edge] != NONE:
            continue
        j, coefficients = lp.columns, lp.coefficients
        u, v = lp.ends[edge, 0], lp.ends[edge, 1]
        for i in range(lp.nodes, lp.rows):
            coefficients[i, j] = inside[u, i] != inside[v, i]
            if lp.scenario_of[i] != NONE:
                coefficients[i, j] = lp.scenarios[edge, lp.scenario_of[i]]
        lp.column_of[edge], lp.edge_of[j] = j, edge
        lp.value[lp.room + j], lp.position[lp.room + j] = 0.0, NONE
        lp.columns += 1
    return lp.columns - before


@kernel
def _move_variable(lp: Lp, source: int, target: int) -> None:
    for array in (lp.lower, lp.upper, lp.value, lp.reduced):
        array[target] = array[source]
    lp.position[target] = lp.position[source]
    if lp.position[target] != NONE:
        lp.basis[lp.position[target]] = target


@kernel
def drop_columns(lp: Lp, most: int) -> None:
    """If there are more than `most` columns, drop the dearer of the unused ones."""
    if lp.columns <= most:
        return
    reduced, coefficients = lp.reduced[lp.room :], lp.coefficients
    mean = 0.0
    for j in range(lp.columns):
        mean += max(reduced[j], 0.0) / lp.columns
    for j in range(lp.columns - 1, lp.first_edge - 1, -1):
        keep = reduced[j] < mean or lp.position[lp.room + j] != NONE or lp.value[lp.room + j] > 0
        for i in range(lp.nodes, lp.rows):
            # A blossom's teeth are recorded nowhere but in their columns.
            keep |= coefficients[i, j] < 0 and lp.scenario_of[i] == NONE
        if keep:
            continue
        lp.columns -= 1
        last, edge = lp.columns, lp.edge_of[j]
        for i in range(lp.nodes, lp.rows):
            coefficients[i, j] = coefficients[i, last]
        _move_variable(lp, lp.room + last, lp.room + j)
        lp.edge_of[j] = lp.edge_of[last]
        lp.column_of[lp.edge_of[j]] = j
        lp.column_of[edge] = NONE


@kernel
def add_cut(lp: Lp, labels: Indices, label: int, teeth: Indices) -> bool:
    """Add a cut for the set S of nodes with this label, unless there is no room.

    Without teeth it is x(δ(S)) >= 2. With an odd set F of columns in δ(S) it is the blossom
    inequality x(δ(S) - F) - x(F) >= 1 - |F|.
    """
    if lp.rows == lp.room:
        return False
    i, ends, edge_of, inside = lp.rows, lp.ends, lp.edge_of, lp.inside
    size = 0
    for node in range(lp.nodes):
        size += labels[node] == label
    for node in range(lp.nodes):  # The smaller side is kept, which makes pricing quicker.
        inside[node, i] = (labels[node] == label) == (2 * size <= lp.nodes)
    row = lp.coefficients[i]
    for j in range(lp.columns):
        row[j] = inside[ends[edge_of[j], 0], i] != inside[ends[edge_of[j], 1], i]
    for j in teeth:
        row[j] = -1
    lp.lower[i] = 1 - len(teeth) if len(teeth) else 2
    lp.upper[i] = 2 * min(size, lp.nodes - size)
    lp.scenario_of[i] = NONE
    _extend_basis(lp)
    return True


@kernel
def add_scenario(lp: Lp, scenario: int, lower: float, upper: float) -> None:
    """Add a scenario's row, for which there must be room."""
    i = lp.rows
    for node in range(lp.nodes):
        lp.inside[node, i] = 0
    for j in range(lp.columns):
        lp.coefficients[i, j] = lp.scenarios[lp.edge_of[j], scenario]
    lp.lower[i], lp.upper[i], lp.scenario_of[i] = lower, upper, scenario
    _extend_basis(lp)


@kernel
def _extend_basis(lp: Lp) -> None:
    """Take in the row after the last, with its slack basic."""
    i, inverse, basis = lp.rows, lp.inverse, lp.basis
    lp.value[i], lp.reduced[i], lp.idle[i] = 0.0, 0.0, 0
    row, new = lp.coefficients[i], inverse[i]
    fill(new, 0.0, len(new))
    for p in range(i):
        if basis[p] >= lp.room and row[basis[p] - lp.room]:
            add_multiple(new, row[basis[p] - lp.room], inverse[p], i)
    new[i], norm = -1.0, 1.0
    for k in range(i):
        norm += new[k] * new[k]
    lp.norms[i], basis[i], lp.position[i] = norm, i, i
    lp.rows += 1


@kernel
def drop_cuts(lp: Lp, patience: int) -> None:
    """Drop cuts that have not been binding for `patience` solves, or sooner if room is short."""
    if lp.rows > lp.room - 10:
        patience = 0
    for i in range(lp.rows - 1, lp.nodes - 1, -1):
        lp.idle[i] = 0 if lp.position[i] == NONE else lp.idle[i] + 1
        if lp.idle[i] > patience:
            _drop_cut(lp, i)


@kernel
def _drop_cut(lp: Lp, i: int) -> None:
    """Its slack must be basic. The last row and the last place in the basis fill the gaps."""
    inverse, coefficients, inside = lp.inverse, lp.coefficients, lp.inside
    p, last = lp.position[i], lp.rows - 1
    for k in range(lp.rows):
        inverse[p, k] = inverse[last, k]
    lp.norms[p], lp.basis[p] = lp.norms[last], lp.basis[last]
    lp.position[lp.basis[p]] = p
    lp.rows = last
    for k in range(last):
        inverse[k, i] = inverse[k, last]
        inverse[k, last] = 0.0
    if i == last:
        return
    for j in range(lp.columns):
        coefficients[i, j] = coefficients[last, j]
    for node in range(lp.nodes):
        inside[node, i] = inside[node, last]
    lp.idle[i], lp.scenario_of[i] = lp.idle[last], lp.scenario_of[last]
    _move_variable(lp, last, i)


# --------------------------------------------------------------------------------------------------
# Linear algebra with the explicit inverse of the relaxation's basis.


SMALLEST_PIVOT = 1e-7
PIVOTS_PER_INVERSE = 2000


@vector_kernel
def subtract_rows(lp: Lp, weights: Floats, out: Floats) -> None:
    """Subtract the weighted sum of the rows from `out`, which has an entry for each column."""
    ends, edge_of, coefficients = lp.ends, lp.edge_of, lp.coefficients
    for j in range(lp.first_edge, lp.columns):
        out[j] -= weights[ends[edge_of[j], 0]] + weights[ends[edge_of[j], 1]]
    for i in range(lp.nodes, lp.rows):
        weight = weights[i]
        if weight != 0:
            for j in range(lp.columns):
                out[j] -= weight * coefficients[i, j]


@vector_kernel
def _solve_column(lp: Lp, variable: int, out: Floats) -> None:
    """The variable's column in terms of the basis."""
    inverse, coefficients = lp.inverse, lp.coefficients
    if variable < lp.room:
        for p in range(lp.rows):
            out[p] = -inverse[p, variable]
        return
    j = variable - lp.room
    u, v = lp.ends[lp.edge_of[j], 0], lp.ends[lp.edge_of[j], 1]
    further, count, is_edge = lp.work, lp.rows - lp.nodes, j >= lp.first_edge
    store(further, count, splat(0.0))
    for i in range(count):
        further[i] = coefficients[lp.nodes + i, j]
    for p in range(lp.rows):
        row = inverse[p]
        out[p] = is_edge * (row[u] + row[v]) + dot(row[lp.nodes :], further, count)


@vector_kernel
def _exchange(lp: Lp, place: int, entering: int, column: Floats) -> None:
    """Put `entering`, with the result of `_solve_column`, at `place` in the basis."""
    inverse, norms, rows = lp.inverse, lp.norms, lp.rows
    own_row, factor = inverse[place], 1 / column[place]
    multiple = lp.work
    store(multiple, rows, splat(0.0))
    for k in range(rows):
        own_row[k] = multiple[k] = own_row[k] * factor if abs(own_row[k]) > NEGLIGIBLE else 0.0
    norms[place] *= factor * factor
    for p in range(rows):
        factor = column[p]
        if p != place and abs(factor) > NEGLIGIBLE:
            row, minus_factor, squares = inverse[p], splat(-factor), splat(0.0)
            for k in range(0, rows, LANES):
                entries = multiply_add(minus_factor, load(multiple, k), load(row, k))
                store(row, k, entries)
                squares = multiply_add(entries, entries, squares)
            norms[p] = lane_sum(squares)
    lp.position[lp.basis[place]] = NONE
    lp.basis[place], lp.position[entering] = entering, place
    lp.pivots += 1


@vector_kernel
def reinvert(lp: Lp) -> None:
    """Compute the inverse afresh. Slacks take the place of any dependent columns."""
    wanted, column, basis = lp.position[: lp.room + lp.columns].copy(), np.empty(lp.rows), lp.basis
    _reset_basis(lp)
    for variable in range(lp.room, lp.room + lp.columns):
        if wanted[variable] == NONE:
            continue
        _solve_column(lp, variable, column)
        place, largest = NONE, SMALLEST_PIVOT
        for p in range(lp.rows):
            if wanted[basis[p]] == NONE and abs(column[p]) > largest:
                place, largest = p, abs(column[p])
        if place != NONE:
            _exchange(lp, int64(place), variable, column)
    lp.pivots = 0


@vector_kernel
def _correct_duals(lp: Lp) -> None:
    """Bring the reduced costs of the basic variables to zero, by changing the duals."""
    reduced, basis, inverse = lp.reduced, lp.basis, lp.inverse
    for p in range(lp.rows):
        residual = reduced[basis[p]]
        if basis[p] >= lp.room and residual != 0:
            for k in range(lp.rows):
                reduced[k] += residual * inverse[p, k]


@vector_kernel
def _restore_duals(lp: Lp, cost: Floats) -> float:
    """Fit duals and reduced costs to the basis by iterative refinement. Returns their noise."""
    reduced, basis, position, edge_of = lp.reduced, lp.basis, lp.position, lp.edge_of
    noise = 0.0
    for attempt in range(4):
        if attempt:
            _correct_duals(lp)
        noise, worst = 1e-300, 0.0
        for i in range(lp.rows):
            if position[i] != NONE:
                reduced[i] = 0.0
            noise += 4e-15 * abs(reduced[i]) / lp.nodes
        for j in range(lp.columns):
            reduced[lp.room + j] = cost[edge_of[j]]
        subtract_rows(lp, reduced, reduced[lp.room :])
        for p in range(lp.rows):
            worst = max(worst, abs(reduced[basis[p]]))
        if worst <= 2 * noise:
            break
    return noise


@vector_kernel
def _restore_values(lp: Lp) -> None:
    """Fit the basic variables' values to those of the others."""
    value, inverse, coefficients, basis = lp.value, lp.inverse, lp.coefficients, lp.basis
    x, ends, edge_of = value[lp.room :], lp.ends, lp.edge_of
    residual = np.empty(lp.rows)
    for i in range(lp.nodes):
        residual[i] = -value[i]
    for j in range(lp.first_edge, lp.columns):
        residual[ends[edge_of[j], 0]] += x[j]
        residual[ends[edge_of[j], 1]] += x[j]
    for i in range(lp.nodes, lp.rows):
        total = -value[i]
        for j in range(lp.columns):
            total += coefficients[i, j] * x[j]
        residual[i] = total
    for p in range(lp.rows):
        total = 0.0
        for k in range(lp.rows):
            total += inverse[p, k] * residual[k]
        value[basis[p]] -= total


# --------------------------------------------------------------------------------------------------
# The dual simplex method, with steepest-edge pricing and long steps.
#
# It is the tours' own simplex, since their LP has a row for each node, prices most of its edges
# from outside, and reads its degree rows from the graph: a dense tableau would hold them all.
#
# Nothing rests on its accuracy: `pricing.certify` turns whatever duals it leaves into a bound.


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
def pivot_row(lp: Lp, place: int, rates: Floats) -> None:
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
    _solve_column(lp, variable, column)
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
    noise = _restore_duals(lp, cost)
    _place_at_bounds(lp, fixed, noise)
    _restore_values(lp)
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
        pivot_row(lp, place, rates)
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
        _exchange(lp, place, entering, column)
        if _step_duals(lp, rates, step) > cutoff:
            return CUT_OFF
    return UNFINISHED
