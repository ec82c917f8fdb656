"""Finding subtour and blossom inequalities that the LP's solution violates."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.problems.tsp.lp import NONE, Lp, add_cut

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
def _relabel(labels: Indices, old: int, new: int) -> None:
    for node in range(len(labels)):
        labels[node] = new if labels[node] == old else labels[node]


@kernel
def _singletons(nodes: int) -> Indices:
    labels = np.empty(nodes, np.int32)
    for node in range(nodes):
        labels[node] = node
    return labels


@kernel
def _components(
    nodes: int, ends: Indices, edges: Indices, x: Floats, least: float
) -> tuple[Indices, int]:
    """Numbers from 0 for the components of the edges with `x >= least`, and their count."""
    labels = _singletons(nodes)
    for k in range(len(edges)):
        a, b = labels[ends[edges[k], 0]], labels[ends[edges[k], 1]]
        if x[k] >= least and a != b:
            _relabel(labels, int64(max(a, b)), int64(min(a, b)))
    count = 0
    for node in range(nodes):
        if labels[node] == node:
            labels[node] = count
            count += 1
        else:
            labels[node] = labels[labels[node]]
    return labels, count


@kernel
def _last_two(weights: Floats, size: int) -> tuple[int, int, float]:
    """A phase of Stoer and Wagner's method: the last two groups, and the cut around the last."""
    attached = np.empty(size)
    for group in range(size):
        attached[group] = 0.0
    previous, last, cut = 0, 0, 0.0
    for _ in range(size - 1):
        attached[last] = -np.inf
        previous, cut = last, -1.0
        for group in range(size):
            attached[group] += weights[previous, group]
            if attached[group] > cut:
                last, cut = group, attached[group]
    return previous, last, cut


@kernel
def _minimum_cuts(lp: Lp, edges: Indices, x: Floats) -> int:
    # Where all degrees are 2, shrinking a path of 1-edges keeps some violated cut.
    ends = lp.ends
    labels, groups = _components(lp.nodes, ends, edges, x, 1 - INTEGRAL)
    weights = np.zeros((groups, groups))
    for k in range(len(edges)):
        a, b = labels[ends[edges[k], 0]], labels[ends[edges[k], 1]]
        weights[a, b] += x[k]
        weights[b, a] += x[k]
    added = 0
    for size in range(groups, 1, -1):
        previous, last, cut = _last_two(weights, size)
        if cut < 2 - _SUBTOUR_VIOLATION:
            added += add_cut(lp, labels, last, edges[:0])
        for group in range(size):
            weights[group, previous] = weights[previous, group] + weights[last, group]
            weights[previous, group] = weights[group, previous]
        _relabel(labels, last, previous)
        for group in range(size):
            weights[last, group] = weights[group, last] = weights[size - 1, group]
        _relabel(labels, size - 1, last)
    return added


@kernel
def add_subtour_cuts(lp: Lp, edges: Indices, x: Floats) -> int:
    """Exact separation. Returns the number of cuts added."""
    labels, count = _components(lp.nodes, lp.ends, edges, x, 0.0)
    if count == 1:
        return _minimum_cuts(lp, edges, x)
    added = 0
    for label in range(1 if count == 2 else count):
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
    if count % 2 == 0:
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
    ends, labels, added = lp.ends, _singletons(lp.nodes), 0
    while True:
        a, b, best = NONE, NONE, INTEGRAL
        for k in range(len(edges)):
            if min(x[k], 1 - x[k]) > best:
                u, v = labels[ends[edges[k], 0]], labels[ends[edges[k], 1]]
                if u != v:
                    a, b, best = u, v, min(x[k], 1 - x[k])
        if a == NONE:
            return added
        _relabel(labels, int64(a), int64(b))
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
    return _components(nodes, ends, edges, degrees, 0.0)[1] == 1
