"""Prepared plans, against enumeration and through the command line.

`python tests/api/test_hedge.py 2000` tries that many random cases.
"""

import sys
from itertools import combinations

import numpy as np
import pytest
import small_problems
from enumeration import listed_problem, problem_kinds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import robustbench as rb

UNITS = [(1, 0), (1, 0), (0.37, 0), (1e-9, 0), (1e9, 0), (1, 1e7), (1, 1e13), (1, -20), (-1, 0)]


def best_of(values, count, measure=lambda cheapest: cheapest.max(axis=-1)):
    """`values` has a row for each solution. One that another beats everywhere is not needed."""
    values = np.unique(values, axis=0)
    beaten = (values[:, None] <= values[None]).all(axis=2).sum(axis=0) > 1
    values = values[~beaten]
    choices = np.array(list(combinations(range(len(values)), min(count, len(values)))))
    return measure(values[choices].min(axis=1)).min()


def random_rule(rng, problem, solutions):
    if rng.random() < 0.6:
        return None, solutions
    amounts = rng.integers(0, 5, problem.size)
    limit = np.median(solutions @ amounts) - rng.integers(2)
    return rb.Rule(amounts, at_most=limit), solutions[solutions @ amounts <= limit]


def check_plans(result, solutions, count):
    assert 1 <= len(result.plans) <= count
    assert len(np.unique(result.x, axis=0)) == len(result.plans)
    for plan, x in zip(result.plans, result.x, strict=True):
        assert np.array_equal(plan.x, x) and (solutions == x).all(axis=1).any()


def check_scenarios(seed, problem=None, solutions=None):
    rng = np.random.default_rng(seed)
    if problem is None:
        problem, solutions = rng.choice(small_problems.PROBLEMS)(rng)
    count, criterion = int(rng.integers(1, 4)), rng.choice(["cost", "cost", "regret", "cvar"])
    costs = rng.integers(0, rng.choice([3, 40]), (rng.choice([1, 4, 6, 8]), problem.size))
    constants = rng.integers(0, 20, len(costs)) * rng.integers(2)
    factor, offset = UNITS[rng.integers(5 if problem.nonnegative else len(UNITS))]
    offset *= problem.cardinality is not None
    rule, solutions = random_rule(rng, problem, solutions)
    keywords = {"constraints": rule, "maximize": factor < 0, "criterion": criterion}
    keywords |= {"constants": constants * factor, "tail": 0.5 if criterion == "cvar" else None}
    if not problem.is_black_box and rng.random() < 0.15:
        keywords["solver"] = rng.choice(["bb-sd", "scip", "highs"])
    result = rb.hedge(problem, costs * factor + offset, count, **keywords)
    if not len(solutions):
        assert result.status == "infeasible" and result.plans == [] and result.conflict
        return
    values, own = solutions @ costs.T + constants, result.x @ costs.T + constants
    paid = offset * (problem.cardinality or 0)
    if criterion == "regret":
        values, own, paid = values - values.min(axis=0), own - values.min(axis=0), 0
        factor = abs(factor)

    def measure(cheapest):
        worst = np.sort(cheapest)[..., len(costs) // 2 :]
        return worst.mean(axis=-1) if criterion == "cvar" else worst[..., -1]

    check_plans(result, solutions, count)
    found, optimum = measure(own.min(axis=0)), best_of(values, count, measure)
    noise = 1e-7 + 1e-15 * abs(paid)
    assert (result.objective - paid) / factor == pytest.approx(found, abs=noise)
    assert (result.bound - paid) / factor <= optimum + noise
    assert result.status == "optimal" or (criterion, result.status) == ("cvar", "feasible")
    assert result.status != "optimal" or found == pytest.approx(optimum)
    for k, names in enumerate(result.serves):
        assert all(own[k, int(name) - 1] == own[:, int(name) - 1].min() for name in names)
    assert sorted(map(int, sum(result.serves, []))) == list(range(1, len(costs) + 1))
    for number, fewer in enumerate(result.fewer, 1):
        least = best_of(values, number, measure)
        assert (fewer.bound - paid) / factor <= least + noise
        if fewer.status == "optimal":
            assert (fewer.objective - paid) / factor == pytest.approx(least, abs=noise)


@pytest.mark.parametrize("kind", problem_kinds())
def test_every_problem_agrees_with_enumeration(kind):
    for seed in range(4):
        check_scenarios(seed, *listed_problem(kind))


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1))
def test_random_scenarios_agree_with_enumeration(seed):
    check_scenarios(seed)


def value_of_two(worst_case, x, y):
    """By the minimax theorem, that of their best mixture."""
    search = minimize_scalar(
        lambda t: worst_case(t * x + (1 - t) * y), bounds=(0, 1), options={"xatol": 1e-9}
    )
    return min(search.fun, worst_case(x), worst_case(y))


def as_adversary(rng, size, factor, offset):
    given_set, worst_case = small_problems.budgeted(rng, size, factor, offset)
    return rb.Adversary(
        lambda x: (given_set.worst_case(x), given_set.worst_costs(x)), size
    ), worst_case


def intervals(rng, size, factor, offset):
    lower, upper = np.sort(rng.integers(0, 20, (2, size)), axis=0)
    return rb.Intervals(lower * factor + offset, upper * factor + offset), lambda x: upper @ x


CONVEX_SETS = [small_problems.budgeted, small_problems.ellipsoid, as_adversary, intervals]


def check_a_convex_set(seed, make_set, most=8):
    rng = np.random.default_rng(seed)
    solutions = []
    while not 1 < len(solutions) <= most:
        problem, solutions = rng.choice(small_problems.PROBLEMS)(rng)
        rule, solutions = random_rule(rng, problem, np.unique(solutions, axis=0))
    factor = rng.choice([1, 1e-6, 1e9])
    given_set, worst_case = make_set(rng, problem.size, factor, 0)
    result = rb.hedge(problem, given_set, 2, constraints=rule)
    optimum = min(value_of_two(worst_case, x, y) for x, y in combinations(solutions, 2))
    near = pytest.approx(optimum, rel=1e-5, abs=1e-5)
    check_plans(result, solutions, 2)
    assert result.status == "optimal" and result.objective / factor == near
    assert value_of_two(worst_case, result.x[0], result.x[-1]) == near
    assert result.bound / factor == near and result.serves is None


@pytest.mark.parametrize("make_set", CONVEX_SETS)
def test_convex_sets_agree_with_enumeration(make_set):
    for seed in range(5):
        check_a_convex_set(seed, make_set)


def test_a_polytope_agrees_with_enumeration():
    check_a_convex_set(1, small_problems.polytope, most=4)


if __name__ == "__main__":
    for number in range(int(sys.argv[1])):
        try:
            check_scenarios(number)
            check_a_convex_set(number, CONVEX_SETS[number % len(CONVEX_SETS)])
        except (AssertionError, rb.OracleError, rb.InputError) as error:
            print(number, repr(error), error.__traceback__.tb_next.tb_lineno)
