"""The rows that the tree and tour formulations are made of."""

import math

import numpy as np
from numpy.typing import NDArray

from robustbench.problems.graph import Graph
from robustbench.problems.rows import Row

VIOLATION = 1e-6
"""A row is violated if a point misses it by more than this."""
ZERO = 1e-10
"""An edge with a value up to this is not in a point's support."""


def edge_sum(chosen: NDArray[np.bool_], lower: float, upper: float) -> Row:
    indices = np.flatnonzero(chosen).astype(np.int32)
    return Row(indices, np.ones(len(indices)), lower, upper)


def no_loops(graph: Graph) -> list[Row]:
    loops = graph.edges[:, 0] == graph.edges[:, 1]
    return [edge_sum(loops, 0, 0)] if loops.any() else []


def degree_rows(graph: Graph, lower: float, upper: float) -> list[Row]:
    proper = np.flatnonzero(graph.edges[:, 0] != graph.edges[:, 1]).astype(np.int32)
    ends = graph.edges[proper].ravel()
    by_node = proper[np.argsort(ends, kind="stable") // 2]
    stars = np.split(by_node, np.cumsum(np.bincount(ends, minlength=graph.nodes))[:-1])
    return [Row(star, np.ones(len(star)), lower, upper) for star in stars]


def subtour_row(graph: Graph, inside: NDArray[np.bool_]) -> Row:
    """x(E(S)) <= |S| - 1"""
    within = inside[graph.edges[:, 0]] & inside[graph.edges[:, 1]]
    return edge_sum(within, -math.inf, np.count_nonzero(inside) - 1.0)


def cut_row(graph: Graph, inside: NDArray[np.bool_]) -> Row:
    """x(delta(S)) >= 2"""
    return edge_sum(inside[graph.edges[:, 0]] != inside[graph.edges[:, 1]], 2, math.inf)


def distinct(sets: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    return list({inside.tobytes(): inside for inside in sets}.values())
