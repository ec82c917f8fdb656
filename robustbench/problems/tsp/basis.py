"""Linear algebra with the explicit inverse of the relaxation's basis."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, vector_kernel
from robustbench.problems.tsp.lp import NEGLIGIBLE, NONE, Lp, reset_basis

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
def solve_column(lp: Lp, variable: int, out: Floats) -> None:
    """The variable's column in terms of the basis."""
    inverse, coefficients = lp.inverse, lp.coefficients
    if variable < lp.room:
        for p in range(lp.rows):
            out[p] = -inverse[p, variable]
        return
    j = variable - lp.room
    u, v = lp.ends[lp.edge_of[j], 0], lp.ends[lp.edge_of[j], 1]
    for p in range(lp.rows):
        out[p] = inverse[p, u] + inverse[p, v] if j >= lp.first_edge else 0.0
    for i in range(lp.nodes, lp.rows):
        if coefficients[i, j]:
            for p in range(lp.rows):
                out[p] += coefficients[i, j] * inverse[p, i]


@vector_kernel
def exchange(lp: Lp, place: int, entering: int, column: Floats) -> None:
    """Put `entering`, with the result of `solve_column`, at `place` in the basis."""
    inverse, norms, rows = lp.inverse, lp.norms, lp.rows
    pivot_row, factor = inverse[place], 1 / column[place]
    for k in range(rows):
        pivot_row[k] = pivot_row[k] * factor if abs(pivot_row[k]) > NEGLIGIBLE else 0.0
    norms[place] *= factor * factor
    for p in range(rows):
        factor = column[p]
        if p != place and abs(factor) > NEGLIGIBLE:
            norm = 0.0
            for k in range(rows):
                entry = inverse[p, k] - factor * pivot_row[k]
                inverse[p, k] = entry
                norm += entry * entry
            norms[p] = norm
    lp.position[lp.basis[place]] = NONE
    lp.basis[place], lp.position[entering] = entering, place
    lp.pivots += 1


@vector_kernel
def reinvert(lp: Lp) -> None:
    """Compute the inverse afresh. Slacks take the place of any dependent columns."""
    wanted, column, basis = lp.position[: lp.room + lp.columns].copy(), np.empty(lp.rows), lp.basis
    reset_basis(lp)
    for variable in range(lp.room, lp.room + lp.columns):
        if wanted[variable] == NONE:
            continue
        solve_column(lp, variable, column)
        place, largest = NONE, SMALLEST_PIVOT
        for p in range(lp.rows):
            if wanted[basis[p]] == NONE and abs(column[p]) > largest:
                place, largest = p, abs(column[p])
        if place != NONE:
            exchange(lp, int64(place), variable, column)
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
def restore_duals(lp: Lp, cost: Floats) -> float:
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
def restore_values(lp: Lp) -> None:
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
