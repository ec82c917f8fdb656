"""Linear models of a path. Each also admits cycles beside it, which cost at least 0.

Only a side rule can make such a cycle useful. `degree_limits` and `cycle_rows` then forbid it.
"""

import math
from collections import Counter

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.problems.graph import Graph
from robustbench.problems.graph_rows import VIOLATION, ZERO, degree_rows, no_loops
from robustbench.problems.rows import Row


def flow_rows(graph: Graph, source: int, target: int) -> list[Row]:
    """One unit flows from the source to the target, along each edge from its first node."""
    rows = []
    for node, star in enumerate(degree_rows(graph, 0, 0)):
        signs = np.where(graph.edges[star.indices, 0] == node, 1.0, -1.0)
        supply = float(node == source) - float(node == target)
        rows.append(Row(star.indices, signs, supply, supply))
    return rows + no_loops(graph)


def both_ways(graph: Graph) -> tuple[Graph, Indices]:
    """The graph with two opposite arcs for each edge, and each arc's edge."""
    edges = np.arange(len(graph.edges), dtype=np.int32)
    return Graph(graph.nodes, np.vstack([graph.edges, graph.edges[:, ::-1]])), np.tile(edges, 2)


def parity_rows(graph: Graph, source: int, target: int) -> list[Row]:
    """Each end of the path has one edge, and any other node two or none."""
    rows = []
    for node, star in enumerate(degree_rows(graph, 0, 2)):
        if (node == source) != (node == target):
            rows.append(star._replace(lower=1.0, upper=1.0))
            continue
        rows.append(star)
        for edge in star.indices:  # It is not the node's only one.
            rows.append(Row(star.indices, np.where(star.indices == edge, -1.0, 1.0), 0, math.inf))
    return rows + no_loops(graph)


def degree_limits(graph: Graph, source: int, target: int) -> list[Row]:
    """With these, no cycle touches the path or another cycle, and none has only two edges."""
    rows = []
    for node, star in enumerate(degree_rows(graph, -math.inf, 2)):
        rows.append(star._replace(upper=2.0 - (node == source) - (node == target)))
        if node in (source, target):
            continue
        # A path that meets this node by one neighbour must also meet it by another.
        neighbours = graph.edges[star.indices].sum(axis=1) - node
        for neighbour in [v for v, count in Counter(neighbours.tolist()).items() if count > 1]:
            rows.append(
                Row(star.indices, np.where(neighbours == neighbour, -1.0, 1.0), 0, math.inf)
            )
    return rows


def cycle_rows(graph: Graph, source: int, target: int, x: Floats) -> list[Row]:
    """For each set S of nodes that `x` joins to neither end, and its busiest node v, the row
    x(delta(S)) >= x(delta(v)): a path that visits v must enter S and leave it again.
    """
    component, (tails, heads) = graph.components(x > ZERO), graph.edges.T
    degrees = np.bincount(graph.edges.ravel(), np.repeat(x, 2), graph.nodes)
    rows = []
    for number in set(component[degrees > VIOLATION]) - {component[source], component[target]}:
        inside = component == number
        busiest = np.argmax(degrees * inside)
        signs = 1.0 * (inside[tails] != inside[heads]) - ((tails == busiest) != (heads == busiest))
        used = np.flatnonzero(signs).astype(np.int32)
        rows.append(Row(used, signs[used], 0.0, math.inf))
    return rows
