"""Finding subtour and blossom inequalities that the LP's solution violates."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.problems.tsp.lp import NONE, Lp, add_cut
from robustbench.problems.tsp.min_cut import components, light_cuts, relabel, singletons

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
def add_blossoms(lp: Lp, edges: Indices, x: Floats) -> int:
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
