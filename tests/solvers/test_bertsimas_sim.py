"""`bertsimas-sim` against enumeration and the plain loop over all thresholds."""

import math
import time

import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import BinaryModel, solve_as_a_run

import robustbench as rb
from robustbench.core.oracles import Answer
from robustbench.problems.rows import Row

seeds = st.integers(0, 2**32).map(np.random.default_rng)
SIZE, COUNT = 400, 150


def solve(problem, uncertainty, **limits):
    return rb.solve(problem, uncertainty, solver="bertsimas-sim", **limits)


def large_set(budget=30.5):
    return rb.Budgeted.generate(SIZE, 1, budget, np.random.RandomState(1))


def cheapest(cost):
    return np.bincount(np.argsort(cost)[:COUNT], minlength=SIZE)


def plain_loop(budgeted):
    def value(threshold):
        cost = budgeted.nominal + np.maximum(budgeted.deviation - threshold, 0)
        return budgeted.budget * threshold + np.sort(cost)[:COUNT].sum()

    return min(map(value, [0, *budgeted.deviation]))


class Altered(rb.Selection):
    """A selection whose oracle's answers pass through `alter(call, answer)`."""

    def __init__(self, size, count, alter):
        super().__init__(size, count)
        self.exact, self.alter, self.calls = super().oracle(), alter, 0

    def oracle(self):
        return self

    def minimize(self, query):
        self.calls += 1
        return self.alter(self.calls, self.exact.minimize(query))


@pytest.mark.parametrize("build_problem", small.PROBLEMS)
@settings(max_examples=25)
@given(rng=seeds)
def test_every_problem_matches_enumeration(build_problem, rng):
    problem, solutions = build_problem(rng)
    budgeted, _ = small.budgeted(rng, problem.size, *small.random_units(rng))
    if problem.nonnegative:
        budgeted = rb.Budgeted(np.abs(budgeted.nominal), budgeted.deviation, budgeted.budget)
    result = solve_as_a_run(rb.Instance("test", problem, budgeted), "bertsimas-sim")
    best = min(map(budgeted.worst_case, solutions))
    rounding = 1e-13 * (np.abs(budgeted.nominal) @ result.x + abs(best))
    assert result.status == "optimal"
    assert result.x.tolist() in solutions.tolist()
    assert result.objective == budgeted.worst_case(result.x)
    assert result.objective <= best + budgeted.tolerance + rounding
    assert best - budgeted.tolerance - rounding <= result.bound <= best + rounding


@pytest.mark.parametrize("budget", [0, 0.3, 1, 30.5, COUNT - 1, 1e9])
def test_most_thresholds_are_skipped(budget):
    budgeted = large_set(budget)
    result = solve(rb.Selection(SIZE, COUNT), budgeted)
    assert (result.objective, result.bound) == pytest.approx([plain_loop(budgeted)] * 2, rel=1e-12)
    assert result.oracle_calls <= SIZE / 10


def test_a_users_oracle_gets_no_negative_cost():
    def oracle(cost):
        assert cost.min() >= 0
        return cheapest(cost)

    result = rb.solve(oracle, large_set(), nonnegative=True, solver="bertsimas-sim")
    assert result.objective == pytest.approx(plain_loop(large_set()), rel=1e-12)


def test_progress_brackets_the_optimum_and_a_gap_saves_calls():
    seen, problem, best = [], rb.Selection(SIZE, COUNT), plain_loop(large_set())
    exact = solve(problem, large_set(), progress=seen.append)
    assert len(seen) > 2 and seen[-1] == exact.history[-1]
    assert all(point.bound - 1e-9 <= best <= point.objective + 1e-9 for point in seen)
    rough = solve(problem, large_set(), gap=0.02)
    assert rough.status == "optimal" and rough.bound < best and rough.gap <= 0.02
    assert rough.oracle_calls < exact.oracle_calls


@pytest.mark.parametrize("last_call", [1, 2, 5])
@pytest.mark.parametrize("answers", [True, False])
def test_an_oracle_that_stops_at_the_deadline_leaves_a_valid_bound(last_call, answers, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def alter(call, answer):
        if call < last_call:
            return answer
        now[0] = 1e9
        return Answer(answer.x if answers else None, -math.inf)

    result = solve(Altered(SIZE, COUNT, alter), large_set(), time_limit=1e9)
    assert (result.status, result.oracle_calls) == ("time_limit", last_call)
    assert 0 <= result.bound < plain_loop(large_set()) <= result.objective + 1e-9


def test_ctrl_c_keeps_the_solution_and_the_bound():
    def alter(call, answer):
        if call == 4:
            raise KeyboardInterrupt
        return answer

    result = solve(Altered(SIZE, COUNT, alter), large_set())
    assert result.status == "interrupted" and result.x.sum() == COUNT
    assert 0 < result.bound < plain_loop(large_set()) <= result.objective + 1e-9


def test_an_oracle_with_loose_bounds_is_branched_on():
    budgeted = rb.Budgeted.generate(6, 1, 1.5, np.random.RandomState(2))
    loose = Altered(6, 3, lambda _, answer: Answer(answer.x, answer.bound - 20))
    result = solve(loose, budgeted)
    best = min(budgeted.worst_case(x) for x in small.cube(6) if x.sum() == 3)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((best, best))


def test_an_oracle_that_gives_up_early_is_an_error():
    with pytest.raises(rb.OracleError, match="neither a solution nor a proof"):
        solve(Altered(SIZE, COUNT, lambda *_: Answer(None, -math.inf)), large_set())


def test_no_solution():
    model = BinaryModel(["a", "b"], [Row(np.arange(2), np.ones(2), 3, 3)])
    result = solve(model, rb.Budgeted([1, 2], [3, 4], 1))
    assert (result.status, result.x, result.bound) == ("infeasible", None, math.inf)


def test_other_sets_are_refused():
    with pytest.raises(rb.InputError, match="needs a budgeted set"):
        rb.solve(rb.Selection(2, 1), [[1, 2]], solver="bertsimas-sim")
