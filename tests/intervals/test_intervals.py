"""Intervals and their regret, against enumeration and SCIP."""

import pickle
import time
from importlib.util import find_spec
from itertools import count

import numpy as np
import pandas as pd
import pytest
import small_paths
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import BinaryModel, BlackBox, saved_instance
from scipy.optimize import linprog

import robustbench as rb
from robustbench import Intervals
from robustbench.core.oracles import Answer
from robustbench.problems.registry import PROBLEMS
from robustbench.problems.rows import Row
from robustbench.uncertainty.intervals import master

seeds = st.integers(0, 2**32).map(np.random.default_rng)
MILP_SOLVERS = ["scip", *(["gurobi"] if find_spec("gurobipy") else [])]


def knapsack(rng):
    weights = rng.integers(0, 20, rng.integers(1, 9))
    points, capacity = small.cube(len(weights)), rng.integers(weights.sum() + 1)
    return rb.Knapsack(weights, capacity), points[points @ weights <= capacity]


def path(rng):
    while not len(
        paths := small_paths.all_paths(problem := small_paths.random_path(rng, rng.random() < 0.5))
    ):
        pass
    return problem, paths


def nonnegative_function(rng):
    _, points = small.function(rng)

    def cheapest(cost):
        assert cost.min() >= 0
        return points[np.argmin(points @ cost)]

    return BlackBox(cheapest, points.shape[1], nonnegative=True), points


BUILDERS = list(dict.fromkeys([*small.PROBLEMS, knapsack, path, nonnegative_function]))


def random_intervals(rng, problem):
    factor, offset = small.random_units(rng)
    ends = small.random_costs(rng, (2, problem.size))
    return Intervals(*np.sort(np.abs(ends) if problem.nonnegative else ends, 0) * factor + offset)


def regrets(intervals, solutions):
    """Of each solution, by comparing it with every other at its worst."""
    differences = solutions[:, None] - solutions[None]
    costs = np.where(differences > 0, intervals.upper, intervals.lower).astype(np.longdouble)
    return (costs * differences).sum(axis=2).max(axis=1).astype(float)


def check(result, values, solutions, intervals):
    tolerance = intervals.tolerance + 1e-13 * np.abs([intervals.lower, intervals.upper]).sum()
    assert result.status == "optimal"
    own = values[solutions.tolist().index(result.x.tolist())]
    assert (result.objective, result.bound) == pytest.approx((own, own), rel=0, abs=2 * tolerance)
    assert own <= values.min() + tolerance


@pytest.mark.parametrize("build_problem", BUILDERS)
@settings(max_examples=8)
@given(rng=seeds)
def test_regret_matches_enumeration(build_problem, rng):
    problem, solutions = build_problem(rng)
    intervals = random_intervals(rng, problem)
    others = ["bb-sd"] if isinstance(problem, BlackBox) else ["bb-sd", *MILP_SOLVERS]
    for solver in ("bb-sd-plus", str(rng.choice(others))):
        result = rb.solve(problem, intervals, criterion="regret", solver=solver)
        check(result, regrets(intervals, solutions), solutions, intervals)


@pytest.mark.parametrize("solver", ["auto", "bb-sd-plus", "scip"])
@settings(max_examples=10)
@given(rng=seeds)
def test_under_the_criterion_cost_only_the_upper_ends_count(solver, rng):
    problem, solutions = small.assignment(rng)
    intervals = random_intervals(rng, problem)
    result = rb.solve(problem, intervals, solver=solver)
    check(result, solutions @ intervals.upper, solutions, intervals)
    assert solver != "auto" or result.oracle_calls == 1


@settings(max_examples=10)
@given(rng=seeds)
def test_the_relaxation_is_the_game_between_all_solutions(rng):
    problem, solutions = small.function(rng)
    intervals = Intervals(*np.sort(rng.normal(size=(2, problem.size)), axis=0))
    costs = np.where(solutions, intervals.lower, intervals.upper)
    count = len(solutions)
    rows = np.column_stack([costs @ solutions.T, -np.ones(count)])
    bounds = [(0, None)] * count + [(None, None)]
    lp = linprog(
        [0] * count + [1], rows, solutions @ intervals.lower, [[1] * count + [0]], [1], bounds
    )
    root = rb.relax(problem, intervals, criterion="regret")
    assert (root.status, root.bound) == ("optimal", pytest.approx(lp.fun, abs=1e-4))


def generated(kind, size):
    random = np.random.RandomState(1)
    problem = PROBLEMS[kind].generate(size, random)
    return problem, Intervals.generate(problem.size, problem.least_generated_cost, 100, random)


@pytest.mark.parametrize(
    ("kind", "size"),
    [("selection", 40), ("assignment", 8), ("path", 6), ("knapsack", 25), ("mst", 8), ("tsp", 8)],
)
def test_mid_sized_regret_matches_scip_even_with_a_tiny_pool(kind, size, monkeypatch):
    problem, intervals = generated(kind, size)
    expected = rb.solve(problem, intervals, criterion="regret", solver="scip")
    for rows in (master.MOST_ROWS, 6):
        monkeypatch.setattr(master, "MOST_ROWS", rows)
        result = rb.solve(problem, intervals, criterion="regret", solver="bb-sd-plus")
        assert (result.status, result.objective) == (expected.status, expected.objective)


@settings(max_examples=60)
@given(rng=seeds)
def test_a_selections_regret_by_thresholds_matches_enumeration(rng):
    problem, solutions = small.selection(rng)
    intervals = random_intervals(rng, problem)
    result = rb.solve(problem, intervals, criterion="regret", solver="bertsimas-sim")
    check(result, regrets(intervals, solutions), solutions, intervals)


def test_threads_and_a_checkpoint_reach_the_same_regret(tmp_path):
    problem, intervals = generated("selection", 80)
    expected = rb.solve(problem, intervals, criterion="regret")
    assert expected.oracle_calls < 40
    options = {"criterion": "regret", "solver": "bb-sd-plus", "checkpoint": tmp_path / "saved"}
    first = rb.solve(problem, intervals, time_limit=0.02, **options)
    assert first.bound <= expected.objective <= first.objective
    result = rb.solve(problem, intervals, threads=2, **options)
    assert (result.status, result.objective) == ("optimal", expected.objective)


@pytest.mark.parametrize("last_call", [2, 3, 8])
def test_a_rival_that_was_cut_short_makes_no_incumbent(last_call):
    problem, intervals = generated("selection", 12)
    best, calls = rb.solve(problem, intervals, criterion="regret").objective, count(1)

    class Stopping(rb.Selection):
        """From some call on, its oracle has no time and answers with the first items."""

        def oracle(self):
            return self

        def minimize(self, query):
            if query.deadline == np.inf or next(calls) < last_call:
                return problem.oracle().minimize(query)
            time.sleep(max(query.deadline - time.monotonic(), 0))
            return Answer(np.repeat([1, 0], 6), -np.inf)

    options = {"criterion": "regret", "solver": "bb-sd", "time_limit": 0.1}
    result = rb.solve(Stopping(12, 6), intervals, **options)
    assert result.status == "time_limit" and result.bound <= best
    assert all(point.objective >= best for point in result.history)


def test_a_models_regret_is_exact_beside_a_huge_cost_that_all_solutions_pay():
    first = Row(np.array([0]), np.ones(1), 1, 1)
    one_other = Row(np.array([1, 2]), np.ones(2), 1, 2)
    intervals = Intervals([1e9, 0.2, 0.1], [1e9, 0.3, 0.7])
    result = rb.solve(BinaryModel("abc", [first, one_other]), intervals, criterion="regret")
    assert (result.status, result.chosen) == ("optimal", ["a", "b"])
    assert result.objective == pytest.approx(0.2)


def test_a_regret_of_profits_is_that_of_the_negated_costs():
    problem, solutions = rb.Selection(6, 3), small.cube(6)[small.cube(6).sum(axis=1) == 3]
    lower, upper = np.array([[4, 1, 7, 3, 2, 6], [5, 12, 8, 9, 4, 6]])
    result = rb.solve(problem, Intervals(lower, upper), criterion="regret", maximize=True)
    assert result.objective == regrets(Intervals(-upper, -lower), solutions).min() > 0


def test_the_regret_set_can_be_sent_to_another_process():
    problem, intervals = generated("knapsack", 12)
    regret = saved_instance(problem, intervals, criterion="regret").uncertainty
    x = np.zeros(12, np.int8)
    expected = regret.worst_case(x)
    assert pickle.loads(pickle.dumps(regret)).worst_case(x) == expected > 0


def test_reversed_ends_are_refused_by_name():
    with pytest.raises(rb.InputError, match=r"lower end of variable 1 is above .* 3.0 > 2.0"):
        Intervals([1, 3], [2, 2])
    ends = pd.DataFrame({"lower": [1, 3], "upper": [2, 2]}, index=["oak", "elm"])
    with pytest.raises(rb.InputError, match="lower end of variable 'elm'"):
        Intervals(ends["lower"], ends["upper"])
