"""Side rules on every problem, under every set and criterion, against enumeration."""

import os
import zlib

import numpy as np
import pytest
from internals import BlackBox
from small_rules import CRITERIA, PROBLEMS, random_rules

import robustbench as rb

DRAWS = int(os.environ.get("ROBUSTBENCH_RULE_DRAWS", 3))
"""For each problem and criterion. Raise it for a long run."""
SOLVERS = ("auto", "bb-sd-plus", "scip", "bb-sd")


def check(problem_kind, criterion, draw, solver):
    rng = np.random.default_rng([zlib.crc32(f"{problem_kind} {criterion}".encode()), draw])
    problem, solutions = PROBLEMS[problem_kind](rng)
    rules, allowed = random_rules(rng, problem, solutions)
    costs, keywords, values = CRITERIA[criterion](rng, problem, allowed)
    if solver in ("scip", "highs") and isinstance(problem, BlackBox):
        solver = "bb-sd"
    result = rb.solve(problem, costs, solver=solver, time_limit=60, **rules, **keywords)
    optimum, case = values.astype(float).min(initial=np.inf), (draw, solver)
    if optimum == np.inf:
        assert result.status == "infeasible" and result.x is None, case
        return
    assert result.status == "optimal", case
    found = values[(allowed == result.x).all(axis=1)]
    assert len(found), case
    expected = pytest.approx([optimum] * 3, rel=2e-6, abs=2e-4)
    assert [found[0], result.objective, result.bound] == expected, case


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("problem_kind", PROBLEMS)
def test_the_optimum_obeys_the_rules_and_nothing_that_does_is_better(problem_kind, criterion):
    for draw in range(DRAWS):
        check(problem_kind, criterion, draw, SOLVERS[draw % len(SOLVERS)])
