"""A first solution for trees and tours, whose rows the solvers' own heuristics cannot all see."""

import math
import time
from functools import cache

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.oracles import Query
from robustbench.problems.base import Problem
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.tsp import Tour

_TOUR_SECONDS = 1.0
"""In a sparse graph, even a first tour can be hard to find."""


def first_solution(problem: Problem, cost: Floats, deadline: float) -> Binary | None:
    if isinstance(problem, SpanningTree):
        return _greedy_tree(problem.graph, cost)
    if isinstance(problem, Tour):
        free = np.full(problem.size, FREE, dtype=np.int8)
        deadline = min(deadline, time.monotonic() + _TOUR_SECONDS)
        return problem.oracle().minimize(Query(cost, free, math.inf, deadline)).x
    return None


def _greedy_tree(graph: Graph, cost: Floats) -> Binary:
    """Not by the compiled oracle, so that the baselines stay an independent check of it."""
    x = np.zeros(len(cost), dtype=np.int8)
    components = DisjointSet(range(graph.nodes))
    for edge in np.argsort(cost, kind="stable"):
        x[edge] = components.merge(*graph.edges[edge].tolist())
        if components.n_subsets == 1:
            break
    return x


@cache
def compile_tour_oracle() -> None:
    Tour(complete_graph(4)).oracle().warm_up()  # type: ignore[attr-defined]
