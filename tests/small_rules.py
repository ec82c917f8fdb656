"""Small problems of every kind with random side rules, and their robust optima by enumeration."""

from fractions import Fraction
from functools import partial

import numpy as np
import small_paths
import small_problems
from internals import BlackBox, DirectedTour
from scipy.optimize import LinearConstraint

import robustbench as rb
from robustbench import Knapsack, Rule


def knapsack(rng):
    weights = rng.integers(0, 9, rng.integers(2, 9))
    points = small_problems.cube(len(weights))
    return Knapsack(weights, weights.sum() / 2), points[points @ weights <= weights.sum() / 2]


def path(rng, directed):
    while True:
        problem = small_paths.random_path(rng, directed)
        if len(paths := small_paths.all_paths(problem)) > 1:
            return problem, paths


def directed_tour(rng):
    problem = DirectedTour.generate(int(rng.integers(3, 5)), None)
    tails, heads = np.eye(problem.graph.nodes, dtype=int)[problem.graph.edges.T]
    points = small_problems.cube(problem.size)
    points = points[((points @ tails == 1) & (points @ heads == 1)).all(axis=1)]
    return problem, np.array([x for x in points if not problem.graph.components(x).any()])


def nonnegative_object(rng):
    problem, points = small_problems.with_fixings(rng)
    return BlackBox(problem.function_or_object, problem.size, nonnegative=True), points


def nonnegative_function(rng):
    problem, points = small_problems.function(rng)
    return BlackBox(problem.function_or_object, problem.size, nonnegative=True), points


PROBLEMS = {
    **{make.__name__: make for make in (*small_problems.PROBLEMS, knapsack, directed_tour)},
    **{make.__name__: make for make in (nonnegative_object, nonnegative_function)},
    "directed_path": partial(path, directed=True),
    "undirected_path": partial(path, directed=False),
}


def random_rules(rng, problem, solutions):
    """Keywords for `solve`, and the solutions that obey them. Mostly a few do, and at times none.

    Amounts may be tenths, whose sums meet a limit only up to rounding.
    """
    size, witness = problem.size, solutions[rng.integers(len(solutions))]
    is_function = callable(getattr(problem, "function_or_object", None))
    only_limits = (problem.nonnegative and is_function) or rng.random() < 0.25
    keywords, kept = {"constraints": []}, np.ones(len(solutions), bool)
    for key, value in (("include", 1), ("exclude", 0)):
        chances = np.where(witness == value, 1, 0.05) * rng.choice([0, 1]) / size
        chosen = np.flatnonzero(rng.random(size) < chances * (not (value and only_limits)))
        keywords[key] = chosen.tolist()
        kept &= (solutions[:, chosen] == value).all(axis=1)
    for _ in range(rng.integers(1, 4)):
        whole = rng.integers(0 if only_limits else rng.choice([0, -4]), rng.choice([2, 10]), size)
        total, unit = int(whole @ witness), rng.choice([Fraction(1), Fraction(1, 10), 10**9])
        shift = int(rng.choice([0, 0, 0, 1, 3, -1]))
        sides = {"at_most": total + shift, "at_least": total - shift}
        if only_limits or rng.random() < 0.8:
            del sides["at_least" if only_limits else rng.choice(list(sides))]
        sums = solutions @ whole
        kept &= (sides.get("at_least", -np.inf) <= sums) & (sums <= sides.get("at_most", np.inf))
        amounts = [float(amount * unit) for amount in whole.tolist()]
        sides = {key: float(side * unit) for key, side in sides.items()}
        matrix = LinearConstraint(
            amounts, sides.get("at_least", -np.inf), sides.get("at_most", np.inf)
        )
        keywords["constraints"].append(matrix if rng.random() < 0.3 else Rule(amounts, **sides))
    if problem.kind == "mst" and rng.random() < 0.5:
        keywords["max_degree"] = 2
        incidence = np.eye(problem.graph.nodes)[problem.graph.edges].sum(axis=1)
        kept &= (solutions @ incidence).max(axis=1) <= 2
    return keywords, solutions[kept]


def _costs(rng, problem, count):
    shape = (count, problem.size)
    costs = rng.integers(0, 20, shape) if rng.random() < 0.5 else 20 * rng.random(shape)
    return costs - (0 if problem.nonnegative else rng.choice([0, 12]))


# Each of these gives the costs, further keywords, and the criterion's value for each solution.
def scenarios(rng, problem, solutions):
    costs = _costs(rng, problem, rng.integers(1, 7))
    return costs, {}, (solutions @ costs.T).max(axis=1)


def regret(rng, problem, solutions):
    costs = _costs(rng, problem, rng.integers(2, 5))
    values = solutions @ costs.T
    return costs, {"criterion": "regret"}, (values - values.min(axis=0, initial=10**6)).max(axis=1)


def cvar(rng, problem, solutions):
    costs = _costs(rng, problem, 8)
    values = np.sort(solutions @ costs.T)[:, -2:].mean(axis=1)
    return costs, {"criterion": "cvar", "tail": 0.25}, values


def closed(rng, problem, solutions):
    """Some variables cost `inf`, and others so much that they only say "never"."""
    costs = 1.0 * _costs(rng, problem, 3)
    costs[0, rng.random(problem.size) < 0.15] = rng.choice([np.inf, 1e12])
    values = np.where(solutions[:, None], costs, 0).sum(axis=2).max(axis=1)
    return costs, {}, values


def intervals(rng, problem, solutions):
    lower, upper = np.sort(_costs(rng, problem, 2), axis=0)
    return rb.Intervals(lower, upper), {}, solutions @ upper


def interval_regret(rng, problem, solutions):
    lower, upper = np.sort(_costs(rng, problem, 2), axis=0)
    against = np.where(solutions, upper, lower) @ solutions.T
    values = solutions @ upper - against.min(axis=1, initial=10**6)
    return rb.Intervals(lower, upper), {"criterion": "regret"}, values


def convex(rng, problem, solutions, kind):
    if problem.nonnegative:
        uncertainty = small_paths.nonnegative_set(kind, rng, problem.size)
    else:
        uncertainty = getattr(small_problems, kind)(rng, problem.size, 1, 0)[0]
    return uncertainty, {}, np.array([uncertainty.worst_case(x) for x in solutions])


CRITERIA = {
    **{
        make.__name__: make
        for make in (scenarios, regret, cvar, closed, intervals, interval_regret)
    },
    **{kind: partial(convex, kind=kind) for kind in ("budgeted", "ellipsoid", "polytope")},
}
