"""Bounds from multipliers, over all edges and not only those in the LP."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import kernel, vector_kernel
from robustbench.problems.tsp.basis import subtract_rows
from robustbench.problems.tsp.lp import NONE, Lp, add_columns

_EPSILON = 2.0**-52
FIRST_NEIGHBOURS = 4


@vector_kernel
def _price_outside(lp: Lp, cost: Floats, free: Indices, reach: float, reduced: Floats) -> float:
    """Reduced costs of the edges that are not in the LP; above `reach`, underestimates.

    Returns the sum of the negative ones.
    """
    duals, ends, column_of = lp.reduced, lp.ends, lp.column_of
    cut_duals, inside, first = duals[lp.nodes : lp.rows], lp.inside, np.uint64(lp.nodes)
    # An edge crosses only cuts that hold one of its ends, which rules out most edges at once.
    most = np.empty(lp.nodes)
    for node in range(lp.nodes):
        total = duals[node]
        for i in range(len(cut_duals)):
            total += max(cut_duals[i], 0.0) * inside[node, first + np.uint64(i)]
        most[node] = total
    negative = 0.0
    for edge in free:
        if column_of[edge] != NONE:
            continue
        u, v = ends[edge, 0], ends[edge, 1]
        price = cost[edge] - most[u] - most[v]
        if price < reach:
            total = duals[u] + duals[v]
            for i in range(len(cut_duals)):
                row = first + np.uint64(i)
                total += cut_duals[i] * (inside[u, row] ^ inside[v, row])
            price = cost[edge] - total
            negative += min(price, 0.0)
        reduced[edge] = price
    return negative


@kernel
def _add(total: float, lost: float, term: float) -> tuple[float, float]:
    """One step of compensated summation."""
    new = total + term
    return new, lost + ((total - new) + term if abs(total) >= abs(term) else (term - new) + total)


@kernel
def certify(
    lp: Lp, cost: Floats, fixed: Binary, free: Indices, cutoff: float, reduced: Floats
) -> tuple[float, float]:
    """The Lagrangian bound of the LP's duals, which is valid whatever they are.

    Fills `reduced` for the `free` edges. Also returns what edges outside the LP take off the bound.
    Edges fixed to 1 must be in the LP.
    """
    duals, edge_of, lower, upper = lp.reduced, lp.edge_of, lp.lower, lp.upper
    prices = np.empty(lp.columns)
    for j in range(lp.columns):
        prices[j] = cost[edge_of[j]]
    subtract_rows(lp, duals, prices)
    total = lost = magnitude = 0.0
    for i in range(lp.rows):
        term = duals[i] * (lower[i] if duals[i] > 0 else upper[i])
        total, lost = _add(total, lost, term)
        magnitude += abs(term) + abs(duals[i])
    for j in range(lp.columns):
        edge = edge_of[j]
        reduced[edge] = prices[j]
        if fixed[edge] == 1 or (fixed[edge] == FREE and prices[j] < 0):
            total, lost = _add(total, lost, prices[j])
            magnitude += abs(prices[j])
    bound = total + lost - _EPSILON * magnitude
    outside = _price_outside(lp, cost, free, max(cutoff - bound, 0.0), reduced)
    return bound + outside * (1 + 1e-12), -outside


@kernel
def add_cheapest(lp: Lp, prices: Floats, free: Indices, below: float) -> int:
    """Add each node's cheapest missing edge, if its price is below `below`. Returns how many."""
    ends, column_of = lp.ends, lp.column_of
    chosen = np.empty(lp.nodes, np.int32)
    for node in range(lp.nodes):
        chosen[node] = NONE
    for edge in free:
        if prices[edge] < below and column_of[edge] == NONE:
            for side in range(2):
                rival = chosen[ends[edge, side]]
                if rival == NONE or _precedes(prices[edge], edge, prices[rival], rival):
                    chosen[ends[edge, side]] = edge
    return add_columns(lp, chosen)


def add_first_columns(lp: Lp, cost: Floats, free: Indices) -> None:
    for _ in range(FIRST_NEIGHBOURS):
        add_cheapest(lp, cost, free, np.inf)


@kernel
def _precedes(price: float, edge: int, rival_price: float, rival: int) -> bool:
    """Ties are scrambled; else all nodes would choose edges to the same neighbour."""
    if price != rival_price:
        return price < rival_price
    return (edge * 2654435761) % 1000003 < (rival * 2654435761) % 1000003


@kernel
def fix_by_price(lp: Lp, reduced: Floats, gap: float, fixed: Binary, free: Indices) -> Indices:
    """Fix the edges whose other value would close the gap. Returns those that stay free."""
    remaining, count, column_of = np.empty(len(free), np.int32), 0, lp.column_of
    for edge in free:
        if reduced[edge] * (1 - 4 * _EPSILON) > gap:
            fixed[edge] = 0
        elif -reduced[edge] * (1 - 4 * _EPSILON) > gap and column_of[edge] != NONE:
            fixed[edge] = 1
        else:
            remaining[count] = edge
            count += 1
    return remaining[:count]
