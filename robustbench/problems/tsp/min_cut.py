"""Cut constraints of the tour polytope: components, shrinking, then Stoer and Wagner's cuts."""

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.problems.graph import Graph
from robustbench.problems.graph_rows import VIOLATION, ZERO, cut_row, distinct, subtour_row
from robustbench.problems.rows import Row


def violated_cuts(graph: Graph, x: Floats) -> list[Row]:
    x = np.asarray(x, dtype=np.float64)
    support = x > ZERO
    component = graph.components(support)
    if component.any():
        sets = component == np.arange(component.max() + 1)[:, None]
    else:
        sets = _light_cuts(graph.nodes, graph.edges[support], x[support])
    return [_sparsest_row(graph, inside, x) for inside in distinct(sets ^ sets[:, :1])]


def _sparsest_row(graph: Graph, inside: NDArray[np.bool_], x: Floats) -> Row:
    """Under the degree equations, a cut says the same as the subtour constraint of either side."""
    cut = cut_row(graph, inside)
    subtour = subtour_row(graph, inside if 2 * inside.sum() <= graph.nodes else ~inside)
    violated = x[subtour.indices].sum() > subtour.upper + VIOLATION
    return subtour if violated and len(subtour.indices) < len(cut.indices) else cut


@kernel
def _light_cuts(nodes: int, edges: Indices, values: Floats) -> NDArray[np.bool_]:
    """Merge nodes until one is left, and keep each merged set whose cut is below 2.

    Every merge either keeps a minimum cut or comes after one was seen.
    """
    weights = np.zeros((nodes, nodes))
    degree = np.zeros(nodes)
    for edge, value in enumerate(values):
        u, v = edges[edge, 0], edges[edge, 1]
        if u != v:
            weights[u, v] += value
            weights[v, u] += value
            degree[u] += value
            degree[v] += value
    group = np.arange(nodes)
    alive = list(range(nodes))
    sets = np.zeros((2 * nodes, nodes), np.bool_)
    found = 0
    for node in range(nodes):
        if degree[node] < 2 - VIOLATION:
            sets[found, node] = True
            found += 1
    while len(alive) > 2:
        kept, merged = _heavy_pair(weights, degree, edges, group)
        if kept < 0:
            kept, merged = _last_pair(weights, alive)
        alive.remove(merged)
        _merge(kept, merged, weights, degree, group)
        if degree[kept] < 2 - VIOLATION:
            for node in range(nodes):
                sets[found, node] = group[node] == kept
            found += 1
    return sets[:found]


@kernel
def _heavy_pair(
    weights: Floats, degree: Floats, edges: Indices, group: NDArray[np.int64]
) -> tuple[int, int]:
    """Padberg and Rinaldi's test: no cut gets heavier when such a node joins its neighbour."""
    for edge in range(len(edges)):
        u, v = group[edges[edge, 0]], group[edges[edge, 1]]
        if u != v and 2 * weights[u, v] >= min(degree[u], degree[v]) - ZERO:
            return u, v
    return -1, -1


@kernel
def _last_pair(weights: Floats, alive: list[int]) -> tuple[int, int]:
    """The end of a maximum adjacency order: no cut between the two beats the last one's degree."""
    attachment = np.zeros(len(weights))
    previous = last = alive[0]
    for _ in range(len(alive) - 1):
        attachment[last] = -np.inf
        best = last
        for node in alive:
            attachment[node] += weights[last, node]
            if attachment[node] > attachment[best]:
                best = node
        previous, last = last, best
    return previous, last


@kernel
def _merge(
    kept: int, merged: int, weights: Floats, degree: Floats, group: NDArray[np.int64]
) -> None:
    degree[kept] += degree[merged] - 2 * weights[kept, merged]
    for node in range(len(group)):
        weights[kept, node] += weights[merged, node]
        weights[node, kept] = weights[kept, node]
        if group[node] == merged:
            group[node] = kept
    weights[kept, kept] = 0.0
