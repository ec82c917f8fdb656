"""Side rules as rows of the masters and of the node LPs, against enumeration and SCIP."""

import math
from dataclasses import replace

import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import ShortestPath, complete_graph, generated_instance, saved_instance

import robustbench as rb
from robustbench.core.search.pool.coordinator import branch_and_bound
from robustbench.core.settings import PAPER, PLUS, Settings
from robustbench.core.simplex import cuts
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.rules.oracle import oracle_under
from robustbench.rules.side_rules import stated_side_rules
from robustbench.solvers.bb_sd import make_job

seeds = st.integers(0, 2**32).map(np.random.default_rng)
UNLISTED = replace(PLUS, listing=False)
SETTINGS = [PLUS, UNLISTED, UNLISTED, PAPER, Settings(master="highs")]


def knapsack(rng):
    points, weights = small.cube(9), rng.integers(0, 20, 9)
    return rb.Knapsack(weights, 42), points[points @ weights <= 42]


def path(rng):
    problem = ShortestPath(complete_graph(5), 4, 0, directed=bool(rng.integers(2)))
    return problem, np.array([x for x in small.cube(10) if problem.is_feasible(x)])


PROBLEMS = [knapsack, path, *(each for each in small.PROBLEMS if each is not small.model)]


def random_rules(rng, solutions):
    """Limits, equations and fixings near one solution, with amounts of any sign and size."""
    size, rows = solutions.shape[1], []
    witness = solutions[rng.integers(len(solutions))]
    for _ in range(rng.integers(1, 4)):
        amounts = rng.integers(rng.choice([0, -5]), 9, size) * rng.choice([1, 0.1, 1e-7, 1e11])
        amounts[rng.integers(size)] *= rng.choice([1, 1, 1e9])
        if rng.random() < 0.2:
            amounts = np.eye(size)[rng.integers(size)]
        side = amounts @ witness + rng.choice([0, 0, 0, -1, 1]) * np.median(np.abs(amounts))
        sides = [(-math.inf, side), (side, math.inf), (side, side)][rng.integers(3)]
        rows.append(Row(np.arange(size), amounts, *sides))
    return Rules(size, map(str, range(len(rows))), rows)


def search(problem, rules, uncertainty, chosen=PLUS):
    """With the plain oracle, also where the solvers would prefer the one that obeys the rules."""
    rows, oracle = stated_side_rules(problem, rules, problem.oracle()), oracle_under(problem, rules)
    return branch_and_bound(
        oracle, uncertainty, chosen, cardinality=problem.cardinality, rules=rows
    )


@pytest.mark.parametrize("build", [small.scenarios, small.cvar, small.budgeted, small.polytope])
@settings(max_examples=60)
@given(rng=seeds)
def test_optima_agree_with_enumeration(build, rng):
    problem, solutions = PROBLEMS[rng.integers(len(PROBLEMS))](rng)
    uncertainty, _ = build(rng, problem.size, *small.random_units(rng))
    if problem.nonnegative and uncertainty.least_costs().min() < 0:
        uncertainty = rb.Scenarios(np.abs(small.random_costs(rng, (3, problem.size))))
    rules = random_rules(rng, solutions)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuts, "FEWEST_VARIABLES", 0)
        result = search(problem, rules, uncertainty, SETTINGS[rng.integers(5)])
    allowed = [x for x in solutions if rules.hold(x)]
    if not allowed:
        assert (result.status, result.x, result.bound) == ("infeasible", None, math.inf)
        return
    optimum = min(map(uncertainty.worst_case, allowed))
    slack = uncertainty.tolerance + 1e-13 * abs(optimum)
    assert result.status == "optimal" and any(np.array_equal(result.x, x) for x in allowed)
    assert result.objective == pytest.approx(optimum, rel=0, abs=2 * slack)
    assert result.bound <= optimum + slack / 10


def limited(problem, size, uncertainty, shape, share):
    """Two amounts, each at most a share of what an average solution has."""
    instance = generated_instance(size, shape, problem=problem, uncertainty=uncertainty)
    size, ones = instance.problem.size, instance.problem.cardinality
    amounts = np.random.default_rng(0).uniform(1, 100, (2, size))
    rules = [rb.Rule(each, at_most=share * 50 * ones) for each in amounts]
    return instance.problem, instance.uncertainty, rules


@pytest.mark.parametrize(
    "family",
    [("mst", 10, "scenarios", 5), ("tsp", 9, "scenarios", 5), ("selection", 30, "cvar", 20)],
)
def test_rows_give_the_optimum_that_scip_finds(family):
    *given, rules = limited(*family, 0.8)
    assert make_job(saved_instance(*given, constraints=rules), PLUS).rule_rows is not None
    ours, theirs = (rb.solve(*given, constraints=rules, solver=s) for s in ("bb-sd-plus", "scip"))
    assert ours.status == theirs.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective)


@pytest.mark.parametrize("uncertainty", ["scenarios", "cvar", "budgeted"])
def test_multipliers_prove_at_once_that_two_rules_conflict(uncertainty):
    instance = generated_instance(100, 10, problem="selection", uncertainty=uncertainty)
    halves = [rb.Rule(half.repeat(50), at_most=24) for half in np.eye(2)]
    given = instance.problem, instance.uncertainty
    result = rb.solve(*given, constraints=halves, solver="bb-sd-plus")
    assert (result.status, result.bound, result.tree_nodes) == ("infeasible", math.inf, 1)


def test_a_master_without_rows_gets_the_oracle_that_obeys_the_rules():
    problem, ellipsoid, rules = limited("selection", 10, "ellipsoid", 5, 0.9)
    job = make_job(saved_instance(problem, ellipsoid, constraints=rules), PLUS)
    assert job.rule_rows is None and job.search_oracle is job.oracle
    solutions = filter(problem.is_feasible, small.cube(10))
    allowed = [x for x in solutions if all(rule.amounts @ x <= rule.at_most for rule in rules)]
    result = rb.solve(problem, ellipsoid, constraints=rules, solver="bb-sd-plus")
    assert result.objective == pytest.approx(min(map(ellipsoid.worst_case, allowed)))
