"""The listers, which close a node by going through the solutions within its gap."""

import os
from functools import partial

import numpy as np
import pytest
import small_paths
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import ShortestPath, Suite, generated_instance
from small_rules import random_rules

import robustbench as rb
from robustbench.core.simplex import cuts
from robustbench.problems.path import lister as path_lister

EXAMPLES = int(os.environ.get("ROBUSTBENCH_LISTING_EXAMPLES", "40"))
POINTS = small.cube(14)
seeds = st.integers(0, 2**32).map(np.random.default_rng)


def selection(rng):
    count = int(rng.integers(15))
    return rb.Selection(14, count), POINTS[POINTS.sum(axis=1) == count]


def knapsack(rng):
    weights = rng.integers(rng.choice([0, 30]), rng.choice([33, 100]), 14)
    capacity, unit = rng.integers(weights.sum()), rng.choice([1, 0.1, 1e-200, 1e30])
    return rb.Knapsack(weights * unit, capacity * unit), POINTS[POINTS @ weights <= capacity]


def path(rng, directed):
    while True:
        problem = small_paths.random_path(rng, directed)
        if rng.random() < 0.5:
            problem = ShortestPath(small_paths.grid(4, directed), 0, 15, directed)
        if len(paths := small_paths.all_paths(problem)):
            return problem, paths


def upper_limits(rng, problem, paths):
    """Under any other rule, a path's oracle is a MILP and has no lister."""
    amounts = rng.integers(0, 9, (rng.integers(1, 4), problem.size))
    sides = amounts @ paths[rng.integers(len(paths))] + rng.choice([-1, 0, 5])
    rules = [rb.Rule(row / 10, at_most=side / 10) for row, side in zip(amounts, sides, strict=True)]
    return {"constraints": rules}, paths[(paths @ amounts.T <= sides).all(axis=1)]


def random_case(make, rng):
    """The arguments and keywords of `solve`, and the worst case of each allowed solution."""
    problem, solutions = make(rng)
    count = rng.choice([1, 2, 5, 12, 40])  # The screen has no room for the most.
    costs = small.random_costs(rng, (count, problem.size))
    costs = np.abs(costs) if problem.nonnegative else costs * rng.choice([1, -1])
    factor, offset = small.random_units(rng)
    costs, keywords = costs * factor + offset, {}
    constants = small.random_costs(rng, count) * factor * rng.integers(2)
    if rng.random() < 0.4:
        some_rules = upper_limits if problem.nonnegative else random_rules
        keywords, solutions = some_rules(rng, problem, solutions)
    keywords["local_search"] = bool(
        rng.integers(2)
    )  # Without it, the lister must find the optimum.
    values = np.sort((solutions @ costs.T + constants).max(axis=1))
    return (problem, rb.Scenarios(costs, constants)), keywords, values


@pytest.mark.parametrize(
    "make", [selection, knapsack, partial(path, directed=True), partial(path, directed=False)]
)
@settings(max_examples=EXAMPLES)
@given(rng=seeds, alternatives=st.sampled_from([0, 0, 4]))
def test_optima_and_alternatives_agree_with_enumeration(make, rng, alternatives):
    arguments, keywords, values = random_case(make, rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuts, "FEWEST_VARIABLES", 0)
        result = rb.solve(*arguments, alternatives=alternatives, solver="bb-sd-plus", **keywords)
    if not len(values):
        assert result.status == "infeasible"
        return
    slack = 2 * arguments[1].tolerance + 1e-13 * abs(values[0])
    found = [each.objective for each in (result, *result.alternatives)]
    assert result.status == "optimal" and result.bound <= values[0] + slack / 10
    assert found == pytest.approx(values[: 1 + alternatives].tolist(), rel=0, abs=slack)


@pytest.mark.parametrize("criterion", ["cost", "regret"])
@pytest.mark.parametrize(
    ("problem", "size", "scenarios"), [("selection", 60, 8), ("knapsack", 80, 10), ("path", 9, 10)]
)
def test_it_spares_most_nodes_and_keeps_the_optimum(problem, size, scenarios, criterion):
    instance = generated_instance(size, scenarios, problem=problem)
    listed, branched = (
        rb.solve(instance.problem, instance.uncertainty, criterion=criterion, listing=is_on)
        for is_on in (True, False)
    )
    assert (listed.status, listed.objective) == ("optimal", branched.objective)
    assert listed.tree_nodes < branched.tree_nodes / 4


@pytest.mark.parametrize("directed", [True, False])
def test_paths_are_listed_below_nodes_that_were_too_large(directed, monkeypatch):
    """The root has more arcs than the lister has room for, so it meets edges fixed to one."""
    monkeypatch.setattr(path_lister, "_MOST_ARCS", 70)
    problem = ShortestPath(small_paths.grid(8, directed), 0, 63, directed)
    for seed in range(8):
        costs = np.random.default_rng(seed).integers(1, 100, (12, problem.size))
        listed, branched = (rb.solve(problem, costs, listing=is_on) for is_on in (True, False))
        assert (listed.status, listed.objective) == ("optimal", branched.objective)
        assert 1 < listed.tree_nodes < branched.tree_nodes


def test_prepared_plans_are_not_screened_by_the_scenarios_of_an_earlier_question():
    (family,) = Suite(problem="knapsack", size=[50], shape=[15], draws=[132]).families()
    instance = family.build()
    result = rb.hedge(instance.problem, instance.uncertainty, plans=2)
    assert (result.status, result.objective) == ("optimal", -1672)  # Gurobi proves the same.


@pytest.mark.parametrize(("problem", "size"), [("selection", 26), ("knapsack", 26), ("path", 5)])
@pytest.mark.parametrize("seed", range(3))
def test_every_way_of_solving_gives_what_it_gives_without_listing(problem, size, seed):
    """The other tests of these functions have too few variables for a lister."""
    problem = generated_instance(size, 1, problem=problem).problem
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 100, (6, problem.size)) - 100 * (problem.kind == "knapsack")
    rules = [rb.Rule(rng.integers(0, 9, problem.size), at_most=45)]
    intervals = rb.Intervals(costs[0], costs[0] + costs[1] % 20)

    def mean_of_the_two_worst(x):
        worst_costs = costs[np.argsort(costs @ x)[-2:]].mean(axis=0)
        return worst_costs @ x, worst_costs

    def objectives(**options):
        adversary = rb.Adversary(mean_of_the_two_worst, problem.size)
        results = [
            rb.hedge(problem, costs, plans=2, **options),
            rb.hedge(problem, costs, plans=3, criterion="regret", **options),
            *rb.frontier(problem, costs, points=50, **options),
            rb.solve(problem, adversary, **options),
            rb.solve(problem, costs, criterion="regret", constraints=rules, **options),
            rb.solve(problem, intervals, criterion="regret", **options),
        ]
        return [(each.status, each.objective) for each in results]

    assert objectives(listing=True) == objectives(listing=False)


def test_a_gap_and_a_time_limit_leave_a_true_bound():
    instance = generated_instance(100, 10, problem="selection")
    solve = partial(rb.solve, instance.problem, instance.uncertainty)
    optimum = solve(listing=False).objective
    for result in (solve(gap=0.003), solve(time_limit=0.004), solve(threads=2)):
        assert result.bound <= optimum <= result.objective
