"""Against SciPy, on tables too large for the enumeration of test_own_oracles.py."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from strategies import COST_KINDS

from robustbench import Assignment, Query

seeds = st.integers(0, 2**32).map(np.random.default_rng)


def all_pairs(left, right):
    return np.column_stack(np.divmod(np.arange(left * right), right))


def random_assignment(rng, most):
    """Square or not, with missing and parallel pairs."""
    left = int(rng.integers(2, most))
    pairs = all_pairs(left, rng.choice([left, left, left + 1, rng.integers(2, most)]))
    repeats = rng.choice([1, 1, 1, 0, 2], len(pairs)) if rng.random() < 0.5 else 1
    return Assignment(rng.permutation(np.vstack([np.repeat(pairs, repeats, axis=0), pairs[-1]])))


def random_query(rng, problem):
    cost = COST_KINDS[rng.choice(sorted(COST_KINDS))](rng, problem.size)
    factor, offset = [(1.0, 0), (1e-30, 0), (1e30, 0), (1.0, 1e7)][rng.integers(4)]
    fixed = np.where(rng.random(problem.size) < rng.choice([0, 0.5, 0.8]), 0, -1).astype(np.int8)
    fixed[rng.integers(problem.size, size=rng.integers(3))] = 1
    return Query(cost * factor + offset, fixed)


def scipy_minimum(problem, cost, fixed):
    allowed = fixed != 0
    for forced in np.flatnonzero(fixed == 1):
        rivals = (problem.pairs == problem.pairs[forced]).any(axis=1)
        allowed &= ~rivals | (np.arange(problem.size) == forced)
    table = np.full(problem.sides, np.inf)
    np.minimum.at(table, tuple(problem.pairs[allowed].T), cost[allowed])
    try:
        return table[linear_sum_assignment(table)].sum()
    except ValueError:
        return np.inf


def with_fixing(fixed, variable, value):
    return np.where(np.arange(len(fixed)) == variable, value, fixed)


@settings(max_examples=100)
@given(rng=seeds)
def test_a_warm_start_from_any_other_costs_gives_the_minimum(rng):
    problem = random_assignment(rng, 30)
    oracle = problem.oracle()
    for _ in range(8):
        query = random_query(rng, problem)
        expected = scipy_minimum(problem, query.cost, query.fixed)
        x, bound = oracle.minimize(query)
        if expected == np.inf:
            assert (x, bound) == (None, np.inf)
            continue
        assert problem.is_feasible(x) and ((x == query.fixed) | (query.fixed < 0)).all()
        rounding = 1e-14 * np.abs(query.cost) @ x
        assert [bound, query.cost @ x] == pytest.approx([expected] * 2, rel=0, abs=rounding)


@given(rng=seeds)
def test_prices_are_exact_below_the_threshold_and_valid_above_it(rng):
    problem = random_assignment(rng, 12)
    oracle, query = problem.oracle(), random_query(rng, problem)
    query.cost = rng.integers(-20, 20, problem.size).astype(float)
    query.threshold = oracle.minimize(query).bound + rng.integers(1, 20)
    for value, prices in enumerate(oracle.price(query)):
        for pair in np.flatnonzero(query.fixed < 0)[:30]:
            truth = scipy_minimum(problem, query.cost, with_fixing(query.fixed, pair, value))
            assert min(truth, query.threshold) <= prices[pair] <= truth


@pytest.mark.parametrize("side", [210, 400])
def test_large_tables_are_priced(side):
    problem, rng = Assignment(all_pairs(side, side)), np.random.default_rng(0)
    cost, free = rng.integers(1000, size=side**2).astype(float), np.full(side**2, -1, np.int8)
    least, if_one = scipy_minimum(problem, cost, free), problem.oracle().price(Query(cost, free))[1]
    assert np.mean(if_one > least + 50) > 0.9
    for pair in range(3):
        assert if_one[pair] <= scipy_minimum(problem, cost, with_fixing(free, pair, 1))


def test_a_long_call_stops_at_its_deadline_and_the_next_is_exact():
    problem, free = Assignment(all_pairs(400, 400)), np.full(400**2, -1, np.int8)
    oracle, cost = problem.oracle(), np.random.default_rng(0).integers(1000, size=400**2) * 1.0
    assert oracle.minimize(Query(cost, free, deadline=0.0)) == (None, -np.inf)
    assert oracle.minimize(Query(cost, free)).bound == scipy_minimum(problem, cost, free)
