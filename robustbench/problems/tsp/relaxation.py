"""Solving the relaxation of a tour, by adding edges and cuts to its LP."""

import math
import time
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel, vector_kernel
from robustbench.core.oracles import Query
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.costs import Costs
from robustbench.problems.tsp.lp import (
    NONE,
    OPTIMAL,
    PIVOTS_AT_ONCE,
    PIVOTS_PER_INVERSE,
    UNFINISHED,
    Lp,
    add_columns,
    add_cut,
    drop_columns,
    drop_cuts,
    new_lp,
    optimise,
    prepare,
    reinvert,
    reserve_columns,
    subtract_rows,
)
from robustbench.problems.tsp.min_cut import components, light_cuts, relabel, singletons

# --------------------------------------------------------------------------------------------------
# Bounds from multipliers, over all edges and not only those in the LP.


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


# --------------------------------------------------------------------------------------------------
# Finding subtour and blossom inequalities that the LP's solution violates.


INTEGRAL = 1e-6
_SUBTOUR_VIOLATION = 1e-3
_BLOSSOM_VIOLATION = 0.05


@kernel
def support(lp: Lp) -> tuple[Indices, Floats, bool]:
    """The edges that the LP's solution uses, their values, and whether all of those are 1."""
    edges, x = np.empty(lp.columns, np.int32), np.empty(lp.columns)
    value, edge_of, count, integral = lp.value[lp.room :], lp.edge_of, 0, True
    for j in range(lp.first_edge, lp.columns):
        if value[j] > INTEGRAL:
            edges[count], x[count] = edge_of[j], value[j]
            integral &= abs(value[j] - 1) < INTEGRAL
            count += 1
    return edges[:count], x[:count], integral


@kernel
def add_subtour_cuts(lp: Lp, edges: Indices, x: Floats) -> int:
    """Add violated subtour cuts, at least one if there is any, and return their number."""
    labels, count = components(lp.nodes, lp.ends, edges, x, 0.0)
    added = 0
    if count == 1:
        sets = light_cuts(lp.nodes, lp.ends, edges, x, 1 - INTEGRAL, 2 - _SUBTOUR_VIOLATION)
        for k in range(len(sets)):
            added += add_cut(lp, sets[k], int64(1), edges[:0])
        return added
    for label in range(1 if count == 2 else count):  # Two components have the same cut.
        added += add_cut(lp, labels, label, edges[:0])
    return added


@kernel
def _try_handle(lp: Lp, edges: Indices, x: Floats, labels: Indices, label: int) -> bool:
    """Add the most violated blossom with this handle, if it is violated enough."""
    ends, teeth = lp.ends, np.empty(len(edges) + 1, np.int32)
    count, slack, closest = 0, 0.0, NONE
    for k in range(len(edges)):
        if (labels[ends[edges[k], 0]] == label) != (labels[ends[edges[k], 1]] == label):
            slack += min(x[k], 1 - x[k])
            if closest == NONE or abs(x[k] - 0.5) < abs(x[closest] - 0.5):
                closest = k
            if x[k] > 0.5:
                teeth[count] = lp.column_of[edges[k]]
                count += 1
    if closest == NONE:
        return False
    if count % 2 == 0:  # A blossom needs an odd number of teeth, so the nearest edge changes sides.
        slack += abs(1 - 2 * x[closest])
        column = lp.column_of[edges[closest]]
        if x[closest] > 0.5:
            count -= 1
            for t in range(count):
                teeth[t] = teeth[count] if teeth[t] == column else teeth[t]
        else:
            teeth[count] = column
            count += 1
    return (
        count >= 3 and slack < 1 - _BLOSSOM_VIOLATION and add_cut(lp, labels, label, teeth[:count])
    )


@kernel
def _add_blossoms(lp: Lp, edges: Indices, x: Floats) -> int:
    """A heuristic: handles grow along the most fractional edges. Returns the number added."""
    ends, labels, added = lp.ends, singletons(lp.nodes), 0
    while True:
        a, b, best = NONE, NONE, INTEGRAL
        for k in range(len(edges)):
            if min(x[k], 1 - x[k]) > best:
                u, v = labels[ends[edges[k], 0]], labels[ends[edges[k], 1]]
                if u != v:
                    a, b, best = u, v, min(x[k], 1 - x[k])
        if a == NONE:
            return added
        relabel(labels, int64(a), int64(b))
        added += _try_handle(lp, edges, x, labels, int64(b))


@kernel
def is_tour(nodes: int, ends: Indices, edges: Indices) -> bool:
    if len(edges) != nodes:
        return False
    degrees = np.zeros(nodes)
    for edge in edges:
        degrees[ends[edge, 0]] += 1
        degrees[ends[edge, 1]] += 1
    for degree in degrees:
        if degree != 2:
            return False
    any_values = degrees  # There is one for each edge, and none is below 0.
    return components(nodes, ends, edges, any_values, 0.0)[1] == 1


# --------------------------------------------------------------------------------------------------
# The cutting-plane loop, on an LP that lasts from one query to the next.


_COLUMNS_PER_NODE = 5
_PATIENCE = 12


class Point(NamedTuple):
    """The support of an LP solution."""

    edges: Indices
    x: Floats
    integral: bool


class CuttingPlanes:
    """Bounds on the tours that obey some fixings, from subtour and blossom inequalities."""

    def __init__(self, graph: Graph) -> None:
        self._nodes = graph.nodes
        self._lp = new_lp(graph.nodes, graph.edges)
        self._cost = np.empty(0)
        self.reduced = np.zeros(len(graph.edges))
        """The free edges' reduced costs that go with the latest bound; positive ones may be low."""

    def set_costs(self, costs: Costs) -> None:
        reserve_columns(self._lp, (FIRST_NEIGHBOURS + 1) * self._nodes)
        if not self._cost.size:
            add_first_columns(self._lp, costs.cost, costs.free)
        self._cost = costs.cost
        drop_columns(self._lp, _COLUMNS_PER_NODE * self._nodes)
        add_columns(self._lp, costs.forced)

    def bound(
        self, fixed: Binary, free: Indices, cutoff: float, blossom_rounds: int, query: Query
    ) -> tuple[float, Point | None]:
        """A proven bound, and the LP's solution unless the bound reached `cutoff` first.

        If the LP gives trouble or the query's time runs out, there is only a weaker bound.
        """
        lp, bound = self._lp, -math.inf
        drop_cuts(lp, _PATIENCE)
        for _ in range(100 + 2 * self._nodes):
            reserve_columns(lp, self._nodes)
            noise = prepare(lp, self._cost, fixed)
            status = optimise(lp, noise, cutoff, PIVOTS_AT_ONCE)
            bound, shortfall = certify(lp, self._cost, fixed, free, cutoff, self.reduced)
            if lp.pivots > PIVOTS_PER_INVERSE:
                reinvert(lp)
            if bound >= cutoff or time.monotonic() > query.deadline:
                break
            if (shortfall and add_cheapest(lp, self.reduced, free, -noise)) or status == UNFINISHED:
                continue
            if status != OPTIMAL:
                reinvert(lp)
                break
            point = Point(*support(lp))
            if add_subtour_cuts(lp, point.edges, point.x):
                continue
            if point.integral or not blossom_rounds or not _add_blossoms(lp, point.edges, point.x):
                return bound, point
            blossom_rounds -= 1
        return (-math.inf if math.isnan(bound) else bound), None

    def fix(self, gap: float, fixed: Binary, free: Indices) -> Indices:
        """Fix edges by the latest reduced costs. Returns those that stay free."""
        return fix_by_price(self._lp, self.reduced, gap, fixed, free)

    def admit(self, edges: Indices) -> None:
        """Make sure that the LP has these edges, as it must before one is fixed to 1."""
        reserve_columns(self._lp, len(edges))
        add_columns(self._lp, edges)
