import signal

import numpy as np
import pytest
import small_problems as small
from internals import BlackBox

import robustbench as rb

COSTS = np.random.default_rng(0).uniform(1, 2, (12, 16))


def cheapest_five(cost):
    x = np.zeros(len(cost))
    x[np.argsort(cost)[:5]] = 1
    return x


def misbehaving_from(call, misbehave):
    calls = []

    def oracle(cost):
        calls.append(None)
        return misbehave(cost) if len(calls) >= call else cheapest_five(cost)

    return oracle


@pytest.fixture(scope="module")
def optimum():
    return rb.solve(rb.Selection(16, 5), COSTS).objective


def test_an_oracle_may_spoil_its_costs_and_reuse_its_answer(optimum):
    answer = np.zeros(16)

    def oracle(cost):
        answer[:] = cheapest_five(cost)
        cost[:] = np.nan
        return answer

    assert rb.solve(oracle, COSTS).objective == pytest.approx(optimum)


@pytest.mark.parametrize("form", [list, np.bool_, np.uint8, lambda x: x + 1e-9])
def test_answers_come_in_many_forms(form, optimum):
    result = rb.solve(lambda cost: form(cheapest_five(cost)), COSTS)
    assert result.objective == pytest.approx(optimum)


@pytest.mark.parametrize("call", [1, 20])
@pytest.mark.parametrize(
    ("misbehave", "message"),
    [
        (lambda cost: 1 / 0, "raised ZeroDivisionError"),
        (lambda cost: None, "16 zeros and ones, not None"),
        (lambda cost: np.argsort(cost)[:5], r"not shape \(5,\)"),
        (lambda cost: (cheapest_five(cost), 3.0), "16 zeros and ones"),
        (lambda cost: np.full(16, 0.5), "entry 0 is 0.5"),
        (lambda cost: np.full(16, np.nan), "entry 0 is nan"),
        (lambda cost: np.full(16, 257), "entry 0 is 257"),
    ],
)
def test_a_bad_answer_ends_in_an_error_that_says_so(call, misbehave, message):
    with pytest.raises(rb.OracleError, match=message):
        rb.solve(misbehaving_from(call, misbehave), COSTS)


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "oracle",
    [
        lambda: misbehaving_from(4, lambda cost: cheapest_five(-cost)),
        lambda: lambda cost: cheapest_five(np.abs(cost)),
    ],
    ids=["turns bad", "fails on negative costs"],
)
def test_an_inexact_oracle_is_caught(oracle, factor):
    with pytest.raises(rb.OracleError, match="not exact"):
        rb.solve(oracle(), COSTS * factor)


def test_an_object_that_ignores_its_fixings_is_caught():
    class Careless:
        def minimize(self, cost, fixed):
            return cheapest_five(cost)

    with pytest.raises(rb.OracleError, match="ignored a fixing"):
        rb.solve(Careless(), COSTS)


def test_an_object_can_say_that_there_is_no_solution():
    result = rb.solve(small.ListOracle(np.empty((0, 16))), COSTS)
    assert (result.status, result.x, result.chosen) == ("infeasible", None, [])


def test_offsets_keep_small_differences_beside_prohibitive_costs():
    points = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]])
    oracle = BlackBox(lambda cost: points[np.argmin(points @ cost)], 4).oracle()
    query = rb.Query(np.array([0, 1.001, 1, 1e15]), np.array([1, -1, -1, -1], np.int8))
    assert oracle.minimize(query).x.tolist() == [1, 0, 1, 0]


def press_ctrl_c(cost):
    signal.raise_signal(signal.SIGINT)
    return cheapest_five(cost)


@pytest.mark.parametrize("uncertainty", [COSTS, rb.Budgeted(COSTS[0], COSTS[1], 2)])
def test_ctrl_c_returns_the_best_solution_and_a_valid_bound(uncertainty):
    optimum = rb.solve(cheapest_five, uncertainty).objective
    result = rb.solve(misbehaving_from(4, press_ctrl_c), uncertainty)
    assert result.status == "interrupted" and result.x.sum() == 5
    assert -np.inf < result.bound <= optimum <= result.objective
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_regret_stops_at_ctrl_c_and_at_the_time_limit_while_it_finds_the_optima():
    stopped = rb.solve(misbehaving_from(3, press_ctrl_c), COSTS, criterion="regret")
    late = rb.solve(cheapest_five, COSTS, criterion="regret", time_limit=0)
    assert (stopped.status, stopped.x, stopped.bound) == ("interrupted", None, 0)
    assert (late.status, late.x, late.bound) == ("time_limit", None, 0)
