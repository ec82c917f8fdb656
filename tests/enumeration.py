"""Every solution of a small problem, by brute force, for the solvers to be checked against."""

from functools import cache
from itertools import combinations, product

import numpy as np
from internals import BINARY_PROBLEMS, BlackBox, ShortestPath, complete_graph

from robustbench.campaign.checks import FEASIBLE
from robustbench.problems.registry import PROBLEMS

_MOST_VARIABLES = 12


def problem_kinds():
    """Each registered problem whose solutions are 0/1 vectors, and the user's own function."""
    return [*BINARY_PROBLEMS, BlackBox.kind]


def _generated(name, seed):
    kind = PROBLEMS[name]
    if kind is ShortestPath:  # A grid of this size has only two paths.
        return ShortestPath(complete_graph(5), 0, 4, directed=False)
    fitting = [size for size in range(2, 9) if kind.generated_variables(size) <= _MOST_VARIABLES]
    return kind.generate(max(fitting, default=2), np.random.RandomState(seed))


@cache
def listed_problem(name, seed=0):
    """A small problem of this kind, and its solutions by the check that `verify` uses."""
    if name == BlackBox.kind:
        points = np.unique(
            np.random.default_rng(seed).integers(2, size=(30, 8), dtype="i1"), axis=0
        )

        def cheapest(cost):
            exact = points.astype(np.longdouble) @ cost
            return points[np.argmin((points - points[exact.argmin()]).astype(np.longdouble) @ cost)]

        return BlackBox(cheapest, 8), points
    problem, (is_feasible, _) = _generated(name, seed), FEASIBLE[name]
    cube = np.array(list(product([0, 1], repeat=problem.size)), dtype=np.int8)
    if problem.cardinality is not None:
        cube = cube[cube.sum(axis=1) == problem.cardinality]
    return problem, cube[[is_feasible(problem, np.flatnonzero(x).tolist()) for x in cube]]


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


def game_value(payoffs):
    """The least worst case over mixtures of the columns, by HiGHS."""
    from scipy.optimize import linprog  # Each process of a trial solver would wait for this.

    scenarios, vertices = payoffs.shape
    return linprog(
        np.r_[np.zeros(vertices), 1],
        np.c_[payoffs, -np.ones(scenarios)],
        np.zeros(scenarios),
        [np.r_[np.ones(vertices), 0]],
        [1],
        [(0, None)] * vertices + [(None, None)],
    ).fun
