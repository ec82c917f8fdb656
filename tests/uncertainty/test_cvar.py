import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import CVaR
from internals import build as paper_instance
from small_paths import all_paths, random_path

import robustbench as rb
from robustbench.uncertainty.cvar import tail_mean

seeds = st.integers(0, 2**32).map(np.random.default_rng)
THREE = rb.Scenarios(np.eye(3))


@pytest.mark.parametrize(
    ("tail", "probabilities", "expected"),
    [
        (1, None, 25),
        (0.5, None, 35),
        (0.3, None, (0.25 * 40 + 0.05 * 30) / 0.3),
        (1e-320, None, 40),
        (0.5, [0.6, 0.1, 0.1, 0.2], (0.1 * 40 + 0.2 * 30 + 0.1 * 20 + 0.1 * 10) / 0.5),
        (1e-9, [0.5, 0, 0.25, 0.25], 30),
        (1, [0.333333, 0.333333, 0, 0.333333], 80 / 3),
    ],
)
def test_the_tail_mean_takes_the_value_at_its_edge_in_part(tail, probabilities, expected):
    assert tail_mean([10, 40, 20, 30], tail, probabilities) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((THREE, 0), "tail must be above 0 and at most 1, not 0"),
        ((THREE, 10), "tail must be above 0 and at most 1, not 10"),
        ((THREE, np.nan), "tail must be a finite number"),
        ((THREE, 0.5, [1.5, -0.5, 0]), "probabilities must be at least 0, but entry 1 is -0.5"),
        ((THREE, 0.5, [0.3, 0.3, 0.3]), "probabilities must sum to 1, not 0.9"),
        ((THREE, 0.5, [0.5, 0.5]), "2 probabilities for 3 scenarios"),
        ((THREE, 0.5, [0.5, 0.5, np.nan]), "probabilities must be finite"),
        ((np.eye(3), 0.5), "needs Scenarios"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(rb.InputError, match=message):
        CVaR(*arguments)


def test_shares_that_miss_their_limits_or_their_sum_are_moved_into_the_set():
    repaired = CVaR(THREE, 0.5).polyhedron().repaired
    assert repaired(np.array([0.7, 0.3, -0.01])) == pytest.approx([2 / 3, 1 / 3, 0], abs=1e-15)
    assert repaired(np.array([0.6, 0.6, 0.0])) == pytest.approx([0.5, 0.5, 0], abs=1e-15)


def knapsack(rng):
    weights, points = rng.integers(1, 9, 8), small.cube(8)
    return rb.Knapsack(weights, 15), points[points @ weights <= 15]


def path(rng):
    problem = random_path(rng, bool(rng.integers(2)))
    return problem, all_paths(problem)


@pytest.mark.parametrize("build", [knapsack, path, small.tree])
@settings(max_examples=20)
@given(rng=seeds)
def test_costs_that_say_never_leave_the_optimum_exact(build, rng):
    problem, solutions = build(rng)
    costs = rng.integers(0, 9, (20, problem.size)) - 6.0 * (build is knapsack)
    costs[rng.random(costs.shape) < 0.01] = 1e20
    odds = np.r_[1, rng.integers(0, 4, 19)]
    cvar = CVaR(rb.Scenarios(costs), rng.choice([0.01, 0.3, 1]), odds / odds.sum())
    result = rb.solve(problem, cvar, solver="bb-sd-plus")
    best = min(map(cvar.worst_case, solutions), default=np.inf)
    assert result.status == ("optimal" if len(solutions) else "infeasible")
    assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-4, rel=1e-12)


@pytest.mark.parametrize("tail", [0.13, 1])
def test_a_mid_sized_tree_agrees_with_scip(tail):
    instance = paper_instance("mst-n12-m60-b2-d1")
    rng = np.random.default_rng(0)
    scenarios = rb.Scenarios(instance.uncertainty.costs, rng.random(60) / 4)
    cvar = CVaR(scenarios, tail, rng.dirichlet(np.ones(60)))
    ours, peer = (rb.solve(instance.problem, cvar, solver=name) for name in ("bb-sd-plus", "scip"))
    assert ours.status == peer.status == "optimal"
    assert ours.objective == pytest.approx(peer.objective, abs=2 * cvar.tolerance)
