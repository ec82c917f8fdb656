"""`solve` and `relax` against enumeration, SCIP and the method of Bertsimas and Sim."""

import networkx as nx
import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import BinaryModel
from scipy.optimize import linprog

import robustbench as rb
from robustbench.problems.rows import Row

seeds = st.integers(0, 2**32).map(np.random.default_rng)
SETS = [small.scenarios, *small.CONVEX_SETS]


@pytest.mark.parametrize("build_set", SETS)
@pytest.mark.parametrize("build_problem", small.PROBLEMS)
@settings(max_examples=12)
@given(rng=seeds)
def test_every_problem_with_every_set_matches_enumeration(build_problem, build_set, rng):
    problem, solutions = build_problem(rng)
    uncertainty, _ = build_set(rng, problem.size, *small.random_units(rng))
    result = rb.solve(problem, uncertainty, solver=["bb-sd-plus", "bb-sd"][rng.integers(2)])
    best = min(uncertainty.worst_case(x) for x in solutions)
    rounding = 1e-13 * (np.abs(uncertainty.center) @ result.x + abs(best))
    if uncertainty.kind == "polytope":  # an LP's rounding depends on the basis it started from
        rounding += 1e-4 * uncertainty.tolerance
    assert result.status == "optimal"
    assert result.x.tolist() in solutions.tolist()
    assert result.objective == pytest.approx(uncertainty.worst_case(result.x), abs=rounding, rel=0)
    assert result.objective <= best + uncertainty.tolerance + rounding
    assert best - 2 * uncertainty.tolerance - rounding <= result.bound <= best + rounding


@pytest.mark.parametrize("build_problem", small.PROBLEMS)
@settings(max_examples=10)
@given(rng=seeds)
def test_regret_matches_enumeration(build_problem, rng):
    problem, solutions = build_problem(rng)
    costs = rng.normal(size=(4, problem.size)).round(rng.integers(3))
    values = solutions @ costs.T
    best = (values - values.min(axis=0)).max(axis=1).min()
    result = rb.solve(problem, costs, criterion="regret", constants=rng.random(4))
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-5)


@settings(max_examples=15)
@given(rng=seeds)
def test_the_relaxation_is_the_lp_over_all_solutions(rng):
    problem, solutions = small.function(rng)
    costs, constants = rng.normal(size=(5, problem.size)), rng.normal(size=5)
    count = len(solutions)
    rows = np.column_stack([costs @ solutions.T, -np.ones(5)])
    bounds = [(0, None)] * count + [(None, None)]
    lp = linprog([0] * count + [1], rows, -constants, [[1] * count + [0]], [1], bounds)
    root = rb.relax(problem.function_or_object, costs, constants=constants)
    assert root.status == "optimal"
    assert root.bound == pytest.approx(lp.fun, abs=1e-4)
    assert (costs @ root.point + constants).max() == pytest.approx(lp.fun, abs=1e-4)
    assert all(vertex in solutions.tolist() for vertex in root.vertices.tolist())


def covering_model(rng, size):
    rows = [Row(rng.permutation(size)[:6], np.ones(6), 1, np.inf) for _ in range(10)]
    return BinaryModel([f"x{k}" for k in range(size)], rows)


MID_SIZED = {
    "mst": lambda rng: (nx.complete_graph(8), 28, {}),
    "tsp": lambda rng: (nx.complete_graph(8), 28, {"problem": "tsp"}),
    "assignment": lambda rng: (nx.complete_bipartite_graph(5, 6), 30, {"problem": "assignment"}),
    "selection": lambda rng: (rb.Selection(24, 6), 24, {}),
    "model": lambda rng: (covering_model(rng, 24), 24, {}),
}


def mid_sized_set(kind, rng, size):
    nominal, deviation = rng.uniform(1, 2, size), rng.uniform(0, 1.5, size)
    if kind == "scenarios":
        return nominal + deviation * rng.random((8, size))
    if kind == "budgeted":
        return rb.Budgeted(nominal, deviation, 2.5)
    if kind == "ellipsoid":
        loadings = rng.normal(0, 0.2, (3, size))
        return rb.Ellipsoid(nominal, loadings.T @ loadings + np.diag(deviation**2) / 4, 1.5)
    shared = rng.random((4, size))
    A = np.vstack([np.eye(size), -np.eye(size), shared])
    return rb.Polytope(A, np.r_[nominal + deviation, -nominal, shared @ nominal + 1])


@pytest.mark.parametrize("kind", ["scenarios", "budgeted", "polytope", "ellipsoid"])
@pytest.mark.parametrize("name", MID_SIZED)
def test_mid_sized_optima_match_scip(name, kind):
    rng = np.random.default_rng(1)
    problem, size, options = MID_SIZED[name](rng)
    uncertainty = mid_sized_set(kind, rng, size)
    ours = rb.solve(problem, uncertainty, **options)
    theirs = rb.solve(problem, uncertainty, solver="scip", **options)
    assert ours.status == theirs.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, abs=2e-6)


@pytest.mark.parametrize("budget", [1, 2.5, 6])
@pytest.mark.parametrize("name", MID_SIZED)
def test_budgeted_optima_match_n_plus_one_certain_problems(name, budget):
    rng = np.random.default_rng(2)
    problem, size, options = MID_SIZED[name](rng)
    nominal, deviation = rng.uniform(1, 2, size), rng.uniform(0, 2, size)
    best = min(
        budget * level
        + rb.solve(problem, [nominal + np.maximum(deviation - level, 0)], **options).objective
        for level in [0, *deviation]
    )
    result = rb.solve(problem, rb.Budgeted(nominal, deviation, budget), **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, abs=2e-6)
