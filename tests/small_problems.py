"""Small problems with all their solutions, and convex sets with an independent worst case."""

from itertools import combinations, permutations, product

import numpy as np
from enumeration import all_trees
from internals import BinaryModel, BlackBox, CVaR, SpanningTree, Tour, complete_graph
from scipy.optimize import linprog
from strategies import COST_KINDS

from robustbench import Assignment, Budgeted, Ellipsoid, Polytope, Scenarios, Selection
from robustbench.problems.rows import Row


def cube(size):
    return np.array(list(product([0, 1], repeat=size)), dtype=np.int8)


def selection(rng):
    size = int(rng.integers(1, 10))
    count, points = int(rng.integers(size + 1)), cube(size)
    return Selection(size, count), points[points.sum(axis=1) == count]


def assignment(rng):
    """Square or not, with missing and parallel pairs."""
    sides = rng.integers(1, 5, size=2)
    table = np.argwhere(rng.random(sides) < 0.8)
    diagonal = np.arange(sides.min()).repeat(2).reshape(-1, 2)
    pairs = rng.permutation(np.vstack([table, diagonal]))
    solutions = [
        np.bincount(chosen, minlength=len(pairs))
        for chosen in combinations(range(len(pairs)), sides.min())
        if all(len(set(side)) == len(chosen) for side in pairs[list(chosen)].T.tolist())
    ]
    return Assignment(pairs, "abcd"[: sides[0]], "wxyz"[: sides[1]]), np.array(solutions, np.int8)


def model(rng):
    size = int(rng.integers(2, 9))
    points, rows = cube(size), []
    witness = points[rng.integers(len(points))]
    for _ in range(rng.integers(1, 4)):
        coefficients = rng.integers(-2, 6, size) if rng.random() < 0.7 else np.ones(size)
        lower = coefficients @ witness
        upper = lower + rng.choice([0, 3, np.inf])
        rows.append(Row(np.arange(size), coefficients, lower, upper))
        points = points[(lower <= points @ coefficients) & (points @ coefficients <= upper)]
    return BinaryModel([f"x{k}" for k in range(size)], rows), points


def _random_points(rng):
    return (rng.random((rng.integers(1, 40), rng.integers(1, 10))) < 0.5).astype(np.int8)


def function(rng):
    points = _random_points(rng)
    return BlackBox(lambda cost: points[np.argmin(points @ cost)], points.shape[1]), points


class ListOracle:
    def __init__(self, points):
        self.points = points

    def minimize(self, cost, fixed):
        points = obeying(self.points, fixed)
        return points[np.argmin(points @ cost)] if len(points) else None


def with_fixings(rng):
    points = _random_points(rng)
    return BlackBox(ListOracle(points), points.shape[1]), points


def tree(rng):
    graph = complete_graph(int(rng.integers(2, 6)))
    return SpanningTree(graph), all_trees(graph)


def tour(rng):
    graph = complete_graph(int(rng.integers(3, 7)))
    solutions = []
    for rest in permutations(range(1, graph.nodes)):
        steps = {frozenset(step) for step in zip((0, *rest), (*rest, 0), strict=True)}
        solutions.append([frozenset(edge) in steps for edge in graph.edges.tolist()])
    return Tour(graph), np.unique(np.array(solutions, np.int8), axis=0)


def obeying(solutions, fixed):
    return solutions[((solutions == fixed) | (fixed < 0)).all(axis=1)]


def random_costs(rng, shape):
    return COST_KINDS[rng.choice(sorted(COST_KINDS))](rng, shape).astype(float)


def random_units(rng):
    return [(1, 0), (1, 0), (1e-9, 0), (1e9, 0), (1, 1e7)][rng.integers(5)]


def magnitude(uncertainty):
    """Of the terms in a worst case."""
    corners = np.vstack([np.zeros(uncertainty.size), np.eye(uncertainty.size)])
    highest = sum(abs(uncertainty.worst_case(corner)) for corner in corners)
    return highest + np.abs(uncertainty.center).sum()


# Each of these gives a set, and its worst case before the costs are multiplied and offset.
def scenarios(rng, size, factor, offset):
    costs = random_costs(rng, (rng.integers(1, 8), size))
    return Scenarios(costs * factor + offset), lambda x: (costs @ x).max()


def budgeted(rng, size, factor, offset):
    nominal, deviation = random_costs(rng, size), np.abs(random_costs(rng, size))
    budget = rng.choice([0, 0.4, 1, 2, 2.5, 100])

    def worst_case(x):
        rises = deviation * x
        return nominal @ x + min(budget * t + np.maximum(rises - t, 0).sum() for t in [0, *rises])

    return Budgeted(nominal * factor + offset, deviation * factor, budget), worst_case


def ellipsoid(rng, size, factor, offset):
    center, radius = random_costs(rng, size), rng.choice([0, 0.5, 1, 3])
    if rng.random() < 0.4:
        root = np.diag(random_costs(rng, size))
        covariance = root.diagonal() ** 2
    else:
        root = rng.integers(-3, 4, (rng.choice([1, 2, size, 2 * size]), size))
        covariance = root.T @ root
    uncertainty = Ellipsoid(center * factor + offset, covariance * float(factor) ** 2, radius)
    return uncertainty, lambda x: center @ x + radius * np.linalg.norm(root @ x)


def polytope(rng, size, factor, offset):
    """A box or a turned box around a point, cut by further rows and perhaps an equation."""
    point = random_costs(rng, size)
    frame = np.eye(size) if rng.random() < 0.6 else np.triu(np.ones((size, size)))
    cuts = rng.integers(-2, 4, (rng.integers(4), size))
    equations = rng.integers(0, 3, (rng.integers(2), size))
    A = np.vstack([frame, -frame, cuts, equations, -equations])
    room = np.zeros(len(A))
    room[: 2 * size + len(cuts)] = rng.integers(0, 4, 2 * size + len(cuts)) * rng.choice([1, 0.3])

    def worst_case(x):
        return point @ x - linprog(-1.0 * x, A, room, bounds=(None, None)).fun

    return Polytope(A, A @ (point * factor + offset) + room * factor), worst_case


def cvar(rng, size, factor, offset):
    """Some scenarios may be impossible. The worst case is Rockafellar and Uryasev's minimum."""
    count, tail = rng.choice([1, 3, 10, 40]), rng.choice([1e-3, 0.1, 0.25, 0.5, 1])
    costs = random_costs(rng, (count, size))
    constants = random_costs(rng, count) * rng.integers(2)
    odds = np.ones(count) if rng.random() < 0.5 else np.r_[1, rng.integers(0, 5, count - 1)]
    probabilities = odds / odds.sum()

    def worst_case(x):
        values = (costs @ x + constants)[odds > 0]
        return min(t + probabilities[odds > 0] @ np.maximum(values - t, 0) / tail for t in values)

    given = Scenarios(costs * factor + offset, constants * factor)
    return CVaR(given, tail, probabilities), worst_case


PROBLEMS = [selection, assignment, model, function, with_fixings, tree, tour]
CONVEX_SETS = [budgeted, polytope, ellipsoid, cvar]
