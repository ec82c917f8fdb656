"""Every solution of a small problem, by brute force, for the solvers to be checked against."""

from itertools import combinations

import numpy as np


def _connects(nodes, edges):
    component = list(range(nodes))
    for u, v in edges:
        old, new = component[u], component[v]
        component = [new if c == old else c for c in component]
    return len(set(component)) == 1


def all_trees(graph):
    """One 0/1 row for each spanning tree."""
    edges = graph.edges.tolist()
    return np.array(
        [
            np.bincount(chosen, minlength=len(edges))
            for chosen in combinations(range(len(edges)), graph.nodes - 1)
            if _connects(graph.nodes, [edges[k] for k in chosen])
        ],
        dtype=np.int8,
    )


def robust_optimum(solutions, scenarios):
    """The least worst case, summed in extended precision."""
    values = solutions.astype(np.longdouble) @ scenarios.costs.T + scenarios.constants
    return float(values.max(axis=1).min())
