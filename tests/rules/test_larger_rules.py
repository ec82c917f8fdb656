"""Side rules on 50 to 200 variables against `scip`, and through threads, checkpoints and files."""

import json
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner
from internals import ShortestPath, saved_instance, write_instance
from small_paths import grid

import robustbench as rb
from robustbench import InputError, Rule
from robustbench.cli.main import main
from robustbench.problems.registry import PROBLEMS

SIZES = {"selection": 60, "knapsack": 50, "assignment": 10, "mst": 12, "tsp": 11, "atsp": 8}
SIZES |= {"path": 7, "model": 50, "undirected": 6}


@cache
def instance(kind):
    """A problem, its costs and rules. These cut off the optimum that it has without them."""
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
    rules = {"include": included, "exclude": [np.flatnonzero(x)[1]], "constraints": limits}
    return problem, costs, rules | {"max_degree": 3 if kind == "mst" else None}


@pytest.mark.parametrize("criterion", ["cost", "regret"])
@pytest.mark.parametrize("kind", SIZES)
def test_the_search_agrees_with_scip(kind, criterion):
    problem, costs, rules = instance(kind)
    ours, theirs = (
        rb.solve(problem, costs, criterion=criterion, solver=solver, **rules)
        for solver in ("bb-sd-plus", "scip")
    )
    assert 50 <= problem.size <= 200 and ours.status == theirs.status == "optimal"
    assert ours.objective == theirs.objective and problem.is_feasible(ours.x)
    assert rb.evaluate(ours, costs, beside=theirs).breaks == []


@pytest.mark.parametrize("kind", ["selection", "mst", "path", "model"])
def test_threads_checkpoints_and_files_keep_the_rules(kind, tmp_path):
    def solve_stored(*options):
        arguments = ["solve", stored, "--json", "--checkpoint", checkpoint, *options]
        return json.loads(CliRunner().invoke(main, list(map(str, arguments))).stdout)

    problem, costs, rules = instance(kind)
    stored, checkpoint = tmp_path / "ruled.json", tmp_path / "search.ckpt"
    write_instance(original := saved_instance(problem, costs, **rules), stored)
    assert json.loads(stored.read_text())["version"] == 3
    names = solve_stored("--time-limit", 0.002)["rules"]
    assert names == list(dict.fromkeys(original.rules.names))
    assert solve_stored("--threads", 2)["objective"] == rb.solve(problem, costs, **rules).objective
    with pytest.raises(InputError, match="search.ckpt"):
        rb.solve(problem, costs, checkpoint=checkpoint)
