"""Side rules on 50 to 200 variables against `scip`, and through threads, checkpoints and files."""

import json
from functools import cache

import numpy as np
import pytest
from small_paths import grid

import robustbench as rb
from robustbench.core.errors import InputError
from robustbench.instances.files import read_instance, write_instance
from robustbench.problems.path import ShortestPath
from robustbench.problems.registry import PROBLEMS
from robustbench.rules.ruled import with_rules
from robustbench.rules.stated import Rule, stated_rules

SIZES = {"selection": 60, "knapsack": 50, "assignment": 10, "mst": 12, "tsp": 11, "atsp": 8}
SIZES |= {"path": 7, "model": 50, "undirected": 6}


@cache
def instance(kind):
    """Its rules cut off the optimum that it would have without them."""
    random = np.random.RandomState(5)
    if kind == "undirected":
        problem = ShortestPath(grid(SIZES[kind], False), 0, SIZES[kind] ** 2 - 1)
    else:
        problem = PROBLEMS[kind].generate(SIZES[kind], random)
    costs = rb.Scenarios.generate(problem.size, problem.least_generated_cost, 4, random)
    x = rb.solve(problem, costs).x
    tolls, gains = random.randint(1, 101, (2, problem.size))
    included, limits = [np.flatnonzero(x == 0)[5]], [Rule(tolls, at_most=0.9 * tolls @ x)]
    if kind == "path":  # With upper limits alone, a path stays with its own oracle.
        included = []
    else:
        limits.append(Rule(gains, at_least=0.8 * gains @ x))
    rules = stated_rules(
        problem,
        include=included,
        exclude=[np.flatnonzero(x)[1]],
        constraints=limits,
        max_degree=3 if kind == "mst" else None,
    )
    return rb.Instance(kind, with_rules(problem, rules), costs)


@pytest.mark.parametrize("criterion", ["cost", "regret"])
@pytest.mark.parametrize("kind", SIZES)
def test_the_search_agrees_with_scip(kind, criterion):
    problem, costs = instance(kind).problem, instance(kind).uncertainty
    ours, theirs = (
        rb.solve(problem, costs, criterion=criterion, solver=solver)
        for solver in ("bb-sd-plus", "scip")
    )
    assert 50 <= problem.size <= 200 and ours.status == theirs.status == "optimal"
    assert ours.objective == theirs.objective and problem.is_feasible(ours.x)


@pytest.mark.parametrize("kind", ["selection", "mst", "path", "model"])
def test_threads_checkpoints_and_files_keep_the_rules(kind, tmp_path):
    original, checkpoint = instance(kind), tmp_path / "search.ckpt"
    optimum = rb.solve(original.problem, original.uncertainty).objective
    write_instance(original, tmp_path / "ruled.json")
    assert json.loads((tmp_path / "ruled.json").read_text())["version"] == 3
    stored = read_instance(tmp_path / "ruled.json")
    problem, costs = stored.problem, stored.uncertainty
    assert problem.rules.names == original.problem.rules.names
    rb.solve(problem, costs, checkpoint=checkpoint, time_limit=0.002)
    assert rb.solve(problem, costs, checkpoint=checkpoint, threads=2).objective == optimum
    with pytest.raises(InputError, match="search.ckpt"):
        rb.solve(problem.plain, costs, checkpoint=checkpoint)
