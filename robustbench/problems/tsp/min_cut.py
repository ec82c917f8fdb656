"""Light cuts by Stoer and Wagner's method, for the tours' own LP and for the MILP solvers."""

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.problems.graph import VIOLATION, ZERO, Graph, cut_row, distinct, subtour_row
from robustbench.problems.rows import Row


def violated_cuts(graph: Graph, x: Floats) -> list[Row]:
    x = np.asarray(x, dtype=np.float64)
    support = x > ZERO
    component = graph.components(support)
    if component.any():
        sets = component == np.arange(component.max() + 1)[:, None]
    else:
        degrees = np.bincount(graph.edges.ravel(), np.repeat(x, 2), graph.nodes)
        heavy = 1 - ZERO if np.abs(degrees - 2).max() <= VIOLATION / 10 else np.inf
        edges = np.flatnonzero(support).astype(np.int32)
        sets = light_cuts(graph.nodes, graph.edges, edges, x[edges], heavy, 2 - VIOLATION) == 1
    return [_sparsest_row(graph, inside, x) for inside in distinct(sets ^ sets[:, :1])]


def _sparsest_row(graph: Graph, inside: NDArray[np.bool_], x: Floats) -> Row:
    """Under the degree equations, a cut says the same as the subtour constraint of either side."""
    cut = cut_row(graph, inside)
    subtour = subtour_row(graph, inside if 2 * inside.sum() <= graph.nodes else ~inside)
    violated = x[subtour.indices].sum() > subtour.upper + VIOLATION
    return subtour if violated and len(subtour.indices) < len(cut.indices) else cut


@kernel
def relabel(labels: Indices, old: int, new: int) -> None:
    for node in range(len(labels)):
        labels[node] = new if labels[node] == old else labels[node]


@kernel
def singletons(nodes: int) -> Indices:
    labels = np.empty(nodes, np.int32)
    for node in range(nodes):
        labels[node] = node
    return labels


@kernel
def components(
    nodes: int, ends: Indices, edges: Indices, x: Floats, least: float
) -> tuple[Indices, int]:
    """Numbers from 0 for the components of the edges with `x >= least`, and their count."""
    labels = singletons(nodes)
    for k in range(len(edges)):
        a, b = labels[ends[edges[k], 0]], labels[ends[edges[k], 1]]
        if x[k] >= least and a != b:
            relabel(labels, int64(max(a, b)), int64(min(a, b)))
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
def light_cuts(
    nodes: int, ends: Indices, edges: Indices, x: Floats, heavy: float, below: float
) -> Indices:
    """A 0/1 row for each of some sets of nodes whose cuts weigh less than `below`.

    Edges with `x >= heavy` are contracted first. Where all degrees are 2, that is safe for edges
    at 1: a minimum cut is then still among the sets.
    """
    labels, groups = components(nodes, ends, edges, x, heavy)
    weights = np.zeros((groups, groups))
    for k in range(len(edges)):
        a, b = labels[ends[edges[k], 0]], labels[ends[edges[k], 1]]
        weights[a, b] += x[k]
        weights[b, a] += x[k]
    sets, found = np.empty((groups, nodes), np.int32), 0
    for size in range(groups, 1, -1):
        previous, last, cut = _last_two(weights, size)
        if cut < below:
            for node in range(nodes):
                sets[found, node] = labels[node] == last
            found += 1
        # The last group joins the one before it, and the highest group takes over its number.
        for group in range(size):
            weights[group, previous] = weights[previous, group] + weights[last, group]
            weights[previous, group] = weights[group, previous]
        relabel(labels, last, previous)
        for group in range(size):
            weights[last, group] = weights[group, last] = weights[size - 1, group]
        relabel(labels, size - 1, last)
    return sets[:found]
