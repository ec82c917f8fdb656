"""The oracles for knapsacks and selections."""

import math
import signal
import threading

import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st

from robustbench.core.oracles import Query
from robustbench.problems.knapsack.oracle import KnapsackOracle
from robustbench.problems.rows import Row
from robustbench.problems.selection.oracle import CheapestItems

seeds = st.integers(0, 2**32).map(np.random.default_rng)

WEIGHT_KINDS = [
    lambda rng, size: rng.random(size),
    lambda rng, size: rng.integers(0, 4, size),
    lambda rng, size: rng.integers(1, 100, size),
    lambda rng, size: rng.integers(1, 8, size) / 10,
    lambda rng, size: 4e15 + rng.integers(0, 9, size),
    lambda rng, size: 10.0 ** rng.integers(-30, 30, size),
]


def small_knapsack(rng):
    """Its weights, its capacity, which a subset often meets but for rounding, and its solutions."""
    size = int(rng.integers(1, 10))
    weights = rng.choice(WEIGHT_KINDS)(rng, size) * rng.choice([1.0, 1.0, 1e-200, 1e60])
    capacity = weights @ (rng.random(size) < 0.5)
    capacity *= rng.choice([1, 1, 1, 0.9, 1 - 2.0**-51, 1 - 2.0**-50, 1 - 2.0**-49, 0, 9, -1])
    row, points = Row(np.arange(size), weights, -math.inf, capacity), small.cube(size)
    return weights, capacity, points[[row.holds(x) for x in points]]


def random_query(rng, weights):
    size = len(weights)
    factor, offset = small.random_units(rng)
    cost = -(small.random_costs(rng, size) * factor + offset)
    if rng.random() < 0.3:
        cost = -(weights + rng.choice([0, 0.1]) * weights.max())
    fixed = np.where(rng.random(size) < rng.choice([0, 0.2, 0.7]), rng.integers(2, size=size), -1)
    return Query(cost, fixed.astype(np.int8))


def minimum(solutions, cost):
    return float((solutions.astype(np.longdouble) @ cost).min(initial=np.inf))


@settings(max_examples=150)
@given(rng=seeds, most_rows=st.sampled_from([1, 4, 1000]))
def test_knapsack_optima_and_prices_agree_with_enumeration(rng, most_rows):
    weights, capacity, solutions = small_knapsack(rng)
    oracle = KnapsackOracle(weights, capacity, most_rows)
    for _ in range(5):
        query = random_query(rng, weights)
        allowed = small.obeying(solutions, query.fixed)
        x, bound = oracle.minimize(query)
        if len(allowed) == 0:
            assert (x, bound) == (None, np.inf)
            continue
        best = minimum(allowed, query.cost)
        rounding = 1e-14 * (allowed @ np.abs(query.cost)).max()
        assert x.tolist() in allowed.tolist()
        assert [query.cost @ x, bound] == pytest.approx([best, best], rel=0, abs=rounding)
        for value, prices in enumerate(oracle.price(query)):
            for item in np.flatnonzero(query.fixed < 0):
                exact = minimum(allowed[allowed[:, item] == value], query.cost)
                assert best - rounding <= prices[item] <= exact + rounding + 1e-14 * abs(exact)

        query.threshold = best + rng.choice([-0.1, -1e-9, 1e-9, 0.1]) * abs(best)
        x, bound = oracle.minimize(query)
        assert x.tolist() in allowed.tolist() and bound <= best + rounding
        assert min(query.cost @ x - query.threshold, query.threshold - bound) <= rounding


@given(rng=seeds)
def test_knapsack_moves_are_all_that_fit(rng):
    weights, capacity, solutions = small_knapsack(rng)
    for x in rng.permutation(solutions)[:3]:
        fixed = np.where(rng.random(len(x)) < 0.2, x, -1).astype(np.int8)
        reached = set()
        for move in KnapsackOracle(weights, capacity).exchanges(x, fixed):
            moved = np.append(x, 0)
            np.add.at(moved, move, [-1, 1, -1, 1])
            reached.add(tuple(moved[:-1]))
        near = [y for y in small.obeying(solutions, fixed) if max(sum(y > x), sum(y < x)) == 1]
        assert reached == set(map(tuple, near))


def best_profit(weights, profits, capacity):
    """Bellman's recursion over whole weights."""
    best = np.zeros(capacity + 1)
    for weight, profit in zip(weights, profits, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + profit)
    return best[-1]


@pytest.mark.parametrize(("spread", "bonus"), [(100, 0), (5, 0), (0, 10), (0, -10), (0, 0)])
@settings(max_examples=8)
@given(rng=seeds)
def test_large_correlated_knapsacks_agree_with_the_textbook_recursion(spread, bonus, rng):
    weights = rng.integers(1, 200, 150)
    capacity = int(weights.sum() * rng.uniform(0.05, 0.9))
    oracle = KnapsackOracle(weights, capacity)
    for _ in range(2):
        profits = weights + bonus + spread * rng.uniform(-1, 1, 150)
        x, bound = oracle.minimize(Query(-profits, np.full(150, -1, np.int8)))
        assert weights @ x <= capacity
        best = best_profit(weights, profits, capacity)
        assert [profits @ x, -bound] == pytest.approx([best, best], rel=1e-13)


@given(rng=seeds)
def test_large_selections_agree_with_sorting(rng):
    size = int(rng.integers(50, 400))
    count = int(rng.integers(size + 1))
    oracle = CheapestItems(size, count)
    for _ in range(4):
        query = random_query(rng, np.ones(size))
        x, bound = oracle.minimize(query)
        free, missing = query.fixed < 0, count - np.sum(query.fixed == 1)
        if not 0 <= missing <= free.sum():
            assert (x, bound) == (None, np.inf)
            continue
        assert np.array_equal(x[~free], query.fixed[~free])
        chosen = np.sort(query.cost[free & (x == 1)])
        assert np.array_equal(chosen, np.sort(query.cost[free])[:missing])
        assert bound == pytest.approx(query.cost @ x, abs=1e-13 * np.abs(query.cost) @ x)


def subset_sum(size):
    """Real weights that are also the profits: no bound tells two packings apart."""
    weights = np.random.default_rng(1).uniform(1, 2, size) * 2.0 ** np.linspace(0, 3, size)
    return weights, weights.sum() / 2


def test_a_hard_knapsack_answers_at_its_deadline_with_a_valid_bound():
    weights, capacity = subset_sum(44)
    query = Query(-weights, np.full(44, -1, np.int8), deadline=0.0)
    x, bound = KnapsackOracle(weights, capacity).minimize(query)
    assert weights @ x <= capacity
    assert bound == pytest.approx(-capacity, rel=1e-13) and bound < -weights @ x


def test_ctrl_c_ends_a_hard_knapsack():
    weights, capacity = subset_sum(44)
    oracle = KnapsackOracle(weights, capacity, most_rows=4)  # It would take days.
    oracle.warm_up()
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        oracle.minimize(Query(-weights, np.full(44, -1, np.int8)))
