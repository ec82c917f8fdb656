"""Small random instances of every kind that has proofs, with all their solutions."""

import gzip
import io
import os
from functools import cache
from typing import NamedTuple

import numpy as np
from small_problems import cube

import robustbench as rb
from robustbench.campaign.checks import FEASIBLE
from robustbench.checker.check import check
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.tsp import Tour

KINDS = ("mst", "tsp", "path", "directed path", "assignment", "selection", "knapsack")
CRITERIA = ("cost", "regret", "cvar")
EXAMPLES = int(os.environ.get("ROBUSTBENCH_PROOF_EXAMPLES", 6))


@cache
def listed(kind, seed):
    """A problem of at most 13 variables, and its solutions."""
    rng = np.random.default_rng(seed)
    ring = [(k, (k + 1) % 6) for k in range(6)]
    graph = Graph(6, np.array([*ring, *rng.integers(6, size=(7, 2))]))
    problem = {
        "mst": lambda: SpanningTree(graph if seed % 2 else complete_graph(5)),
        "tsp": lambda: Tour(graph if seed % 2 else complete_graph(5)),
        "path": lambda: ShortestPath(graph, 0, 3),
        "directed path": lambda: ShortestPath(graph, 0, 3, directed=True),
        "assignment": lambda: rb.Assignment(np.argwhere(np.ones((3, 4) if seed % 2 else (4, 3)))),
        "selection": lambda: rb.Selection(12, 5),
        "knapsack": lambda: rb.Knapsack(rng.integers(0, 30, 12) / 10, 6.3),
    }[kind]()
    is_feasible = FEASIBLE[problem.kind][0]
    points = cube(problem.size)
    if problem.cardinality:
        points = points[points.sum(axis=1) == problem.cardinality]
    return problem, points[[is_feasible(problem, np.flatnonzero(x).tolist()) for x in points]]


class Case(NamedTuple):
    problem: object
    costs: np.ndarray
    options: dict
    solutions: np.ndarray
    """Those that obey the rules."""

    def solve(self, proof, **options):
        return rb.solve(self.problem, self.costs, proof=proof, **self.options, **options)

    def values(self, costs=None):
        """The criterion of each solution, written out."""
        values = self.solutions @ (self.costs if costs is None else costs).T
        if self.options["criterion"] == "regret":
            values = values - values.min(axis=0, initial=np.inf)
        else:
            values = values + self.options.get("constants", 0)
        if self.options["criterion"] != "cvar":
            return values.max(axis=1)
        # A CVaR is the least, over t, of t plus the mean excess over t divided by the tail.
        excess = (values[:, None, :] - values[:, :, None]).clip(min=0)
        return (values + excess @ self.options["probabilities"] / self.options["tail"]).min(axis=1)


def random_case(kind, criterion, has_rules, seed):
    rng = np.random.default_rng(seed)
    problem, solutions = listed(kind, seed % 4)
    shape = rng.integers(1, 7), problem.size
    costs = rng.integers(0, 20, shape) * 1.0 if rng.random() < 0.5 else rng.uniform(0, 20, shape)
    costs = (costs - (0 if problem.nonnegative else 12)) * rng.choice([1, 1, 1e-4, 1e5])
    options = {"criterion": criterion}
    if criterion != "regret" and rng.random() < 0.3:
        options["constants"] = rng.integers(-9, 9, len(costs)) * np.abs(costs).max() / 4
    if criterion == "cvar":
        chances = rng.integers(0, 4, len(costs)) + np.eye(len(costs))[0]
        options |= {"tail": rng.choice([0.1, 0.4, 1.0]), "probabilities": chances / chances.sum()}
    if has_rules:
        amounts = rng.integers(-3, 10, (2, problem.size)) / rng.choice([1, 10])
        limits = np.quantile(solutions @ amounts.T, rng.uniform(0.05, 0.9), axis=0) + 0.03
        most, least = (
            rb.Rule(amounts[0], at_most=limits[0]),
            rb.Rule(amounts[1], at_least=limits[1]),
        )
        include, exclude = rng.choice(problem.size, 2, replace=False).tolist()
        stated = [
            ("constraints", most, solutions @ amounts[0] <= limits[0]),
            ("constraints", least, solutions @ amounts[1] >= limits[1]),
            ("constraints", rb.Rule(np.eye(problem.size)[include], 1), solutions[:, include] == 1),
            (
                "constraints",
                rb.Rule(np.eye(problem.size)[exclude], 0, 0),
                solutions[:, exclude] == 0,
            ),
        ]
        obeys = np.ones(len(solutions), bool)
        for key, rule, holds in (each for each in stated if rng.random() < 0.6):
            options.setdefault(key, []).append(rule)
            obeys &= holds
        solutions = solutions[obeys]
    return Case(problem, costs, options, solutions)


def checked(path):
    with path.open("rb") as file:
        return check(file)


def checked_bytes(content):
    """Of a proof that is not yet compressed."""
    return check(io.BytesIO(gzip.compress(content, 1)))
