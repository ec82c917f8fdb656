import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st

from robustbench import Assignment, InputError, Query, Selection
from robustbench.core.tolerance import cost_scale

seeds = st.integers(0, 2**32).map(np.random.default_rng)


def random_query(rng, size):
    factor, offset = small.random_units(rng)
    fixed = np.where(rng.random(size) < rng.choice([0, 0.2, 0.9]), rng.integers(2, size=size), -1)
    return Query(small.random_costs(rng, size) * factor + offset, fixed.astype(np.int8))


def minimum(solutions, cost):
    return (solutions.astype(np.longdouble) @ cost).min(initial=np.inf)


@pytest.mark.parametrize("build", small.PROBLEMS[:5])
@given(rng=seeds)
def test_one_oracle_answers_a_series_of_queries_as_enumeration_does(build, rng):
    problem, solutions = build(rng)
    oracle = problem.oracle()
    for _ in range(6):
        query = random_query(rng, problem.size)
        allowed = small.obeying(solutions, query.fixed)
        x, bound = oracle.minimize(query)
        if len(allowed) == 0:
            assert (x, bound) == (None, np.inf)
            continue
        best, rounding = minimum(allowed, query.cost), 1e-14 * np.abs(query.cost) @ x
        slack = rounding + 1e-7 * cost_scale(query.cost)
        assert x.dtype == np.int8 and x.tolist() in allowed.tolist()
        assert query.cost @ x <= best + slack
        margin = 1e-10 * np.abs(query.cost).max() if problem.kind == "model" else 0
        assert best - slack - margin <= bound <= best + rounding


@pytest.mark.parametrize("build", [small.selection, small.assignment])
@given(rng=seeds)
def test_prices_are_the_optima_under_one_more_fixing(build, rng):
    problem, solutions = build(rng)
    query = random_query(rng, problem.size)
    allowed = small.obeying(solutions, query.fixed)
    for value, prices in enumerate(problem.oracle().price(query)):
        for variable in np.flatnonzero(query.fixed < 0):
            expected = minimum(allowed[allowed[:, variable] == value], query.cost)
            rounding = 1e-14 * np.abs(query.cost).sum()
            assert prices[variable] == pytest.approx(float(expected), rel=0, abs=rounding)


@pytest.mark.parametrize("build", [small.selection, small.assignment])
@given(rng=seeds)
def test_exchanges_lead_to_solutions_that_obey_the_fixings(build, rng):
    problem, solutions = build(rng)
    x = solutions[rng.integers(len(solutions))]
    fixed = np.where(rng.random(problem.size) < 0.2, x, -1).astype(np.int8)
    allowed = small.obeying(solutions, fixed)
    reached = set()
    for move in problem.oracle().exchanges(x, fixed):
        moved = np.append(x, 0)
        np.add.at(moved, move, [-1, 1, -1, 1])
        reached.add(tuple(moved[:-1]))
    one_swap_away = {tuple(y) for y in allowed if np.sum(y != x) == 2}
    assert one_swap_away <= reached <= {tuple(y) for y in allowed} - {tuple(x)}


@pytest.mark.parametrize("build", small.PROBLEMS[:5])
@settings(max_examples=15)
@given(rng=seeds)
def test_feasibility_and_rows_describe_the_solutions(build, rng):
    problem, solutions = build(rng)
    near = solutions[rng.integers(len(solutions), size=30)]
    for x in near ^ (rng.random(near.shape) < 0.1):
        expected = x.tolist() in solutions.tolist()
        assert problem.is_feasible(x) == expected
        if problem.kind != "black_box":
            rows = problem.constraints()
            held = all(r.lower <= r.coefficients @ x[r.indices] <= r.upper for r in rows)
            assert held == expected


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Selection(3, 4), "from 0 to 3, not 4"),
        (lambda: Selection(3, 1.5), "integer"),
        (lambda: Selection(0, 0), "positive"),
        (lambda: Assignment([]), "at least one pair"),
        (lambda: Assignment([[0, 1], [2]]), "at least one pair"),
        (lambda: Assignment([[0, -1]]), "right member"),
        (lambda: Assignment([[1, 0]], ["a"]), "left member"),
        (lambda: Assignment([[10**6, 10**6]]), "limit"),
    ],
)
def test_bad_problems_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
