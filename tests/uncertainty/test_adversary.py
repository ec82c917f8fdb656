"""A worst case that is a function of the user's: against enumeration, and with every option.

`python tests/uncertainty/test_adversary.py 2000` tries that many random cases.
"""

import sys
import time

import networkx as nx
import numpy as np
import pytest
from enumeration import game_value, listed_problem, problem_kinds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from small_problems import PROBLEMS

import robustbench as rb


def ordered_average(rng, size):
    costs = rng.integers(1, 30, (6, size)).astype(float)
    weights = np.sort(rng.dirichlet(np.ones(6)))

    def function(x):
        worst_costs = weights @ costs[np.argsort(costs @ x)]
        return worst_costs @ x, worst_costs

    return function


def congestion(rng, size):
    """Each variable loads some resources, whose delay grows with the fourth power."""
    loads, lengths = rng.integers(0, 4, (4, size)), rng.integers(1, 30, size)
    return lambda x: (
        lengths @ x + ((loads @ x) ** 4).sum() / 50,
        lengths + (loads @ x) ** 3 @ loads * 0.08,
    )


def steep(rng, size):
    """Its slopes differ by many orders of magnitude from point to point."""
    loads, lengths = rng.integers(0, 9, (3, size)), rng.random(size)
    return lambda x: (
        lengths @ x + np.exp(loads @ x - 12).sum(),
        lengths + np.exp(loads @ x - 12) @ loads,
    )


FUNCTIONS = [ordered_average, congestion, steep]
UNITS = [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e7), (1, -300), (-1, 0)]


def in_units(function, factor, offset):
    def scaled(x):
        value, slopes = function(x)
        return factor * value + offset, factor * slopes

    return scaled


def check_a_random_case(seed, problem=None, solutions=None):
    rng = np.random.default_rng(seed)
    if problem is None:
        problem, solutions = PROBLEMS[rng.integers(len(PROBLEMS))](rng)
    function = FUNCTIONS[seed % len(FUNCTIONS)](rng, problem.size)
    factor, offset = (1, 0) if problem.nonnegative else UNITS[rng.integers(len(UNITS))]
    keywords = {"maximize": factor < 0, "solver": rng.choice(["auto", "auto", "bb-sd"])}
    if rng.random() < 0.4:
        amounts = rng.integers(0, 5, problem.size)
        limit = np.median(solutions @ amounts) - rng.integers(2)
        keywords["constraints"] = rb.Rule(amounts, at_most=limit)
        solutions = solutions[solutions @ amounts <= limit]
    adversary = rb.Adversary(in_units(function, factor, offset), problem.size)
    result = rb.solve(problem, adversary, alternatives=int(rng.integers(3)), **keywords)
    if not len(solutions):
        assert result.status == "infeasible"
        return
    values = sorted(function(x)[0] for x in np.unique(solutions, axis=0).astype(float))
    for found, value in zip((result, *result.alternatives), values, strict=False):
        assert found.status == "optimal"
        assert function(found.x)[0] == pytest.approx(value, rel=2e-6, abs=1e-7)
        assert found.objective == factor * function(found.x.astype(float))[0] + offset
    assert (result.bound - offset) / factor <= values[0] + 1e-7 + 1e-9 * abs(values[0])


@pytest.mark.parametrize("kind", problem_kinds())
def test_every_problem_agrees_with_enumeration(kind):
    for seed in range(3):
        check_a_random_case(seed, *listed_problem(kind))


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_random_cases_agree_with_enumeration(seed):
    check_a_random_case(seed)


@pytest.mark.parametrize("solver", ["auto", "bb-sd"])
def test_a_function_that_is_far_steeper_at_the_centre_than_at_its_optimum(solver):
    lengths, solutions = np.random.default_rng(0).random((4, 30)), np.eye(30)

    def function(x):
        overload = np.exp(3 * (x.sum() - 3))
        return (lengths @ x).max() + overload, lengths[(lengths @ x).argmax()] + 3 * overload

    adversary = rb.Adversary(function, 30)
    result = rb.solve(rb.Selection(30, 1), adversary, solver=solver)
    assert result.objective == min(function(x)[0] for x in solutions) and not result.notes
    assert rb.relax(rb.Selection(30, 1), adversary).bound == pytest.approx(
        game_value(lengths) + np.exp(-6), 1e-5
    )


def test_evaluate_takes_its_result_and_the_function_itself():
    problem, solutions = listed_problem("selection")
    function = ordered_average(np.random.default_rng(7), problem.size)
    profits = rb.Adversary(in_units(function, -1, 100), problem.size)
    result, today = rb.solve(problem, profits, maximize=True, start=solutions[3]), solutions[3]
    later = np.random.default_rng(8).random((5, problem.size))
    on_scenarios = rb.evaluate(result, later)
    assert on_scenarios.worst == pytest.approx((later @ result.x).min())
    assert on_scenarios.best_on_average is None
    by_function = rb.evaluate(today, profits, beside=result)
    assert by_function.worst == 100 - function(today)[0] < by_function.ours.worst
    assert by_function.ours.worst == result.objective and "only a worst case" in str(by_function)


def budgeted_function(nominal, deviation, budget):
    def function(x):
        costs = nominal.copy()
        rising = np.argsort(-deviation * x)[:budget]
        costs[rising] += deviation[rising]
        return costs @ x, costs

    return function


@pytest.mark.parametrize(
    "problem", [rb.Selection(30, 10), rb.Assignment(np.argwhere(np.ones((6, 6))))]
)
def test_a_budgeted_set_and_a_cvar_give_the_built_in_optima(problem):
    rng = np.random.default_rng(5)
    nominal, deviation = rng.uniform(1, 100, (2, problem.size))
    costs = rng.uniform(1, 100, (40, problem.size))

    def cvar(x):
        worst_costs = costs[np.argsort(costs @ x)[-8:]].mean(axis=0)
        return worst_costs @ x, worst_costs

    for function, given_set, keywords in (
        (budgeted_function(nominal, deviation, 3), rb.Budgeted(nominal, deviation, 3), {}),
        (cvar, costs, {"criterion": "cvar", "tail": 0.2}),
    ):
        adversary = rb.Adversary(function, problem.size)
        result = rb.solve(problem, adversary)
        assert result.status == "optimal" and result.mean is None
        assert result.objective == pytest.approx(rb.solve(problem, given_set, **keywords).objective)
        assert result.worst_costs @ result.x == pytest.approx(result.objective)
        relaxed, built_in = rb.relax(problem, adversary), rb.relax(problem, given_set, **keywords)
        assert relaxed.status == "optimal" and relaxed.bound == pytest.approx(built_in.bound, 1e-5)


def test_many_rules_give_the_built_in_optimum():
    rng = np.random.default_rng(6)
    problem, (nominal, deviation) = rb.Selection(30, 8), rng.uniform(1, 100, (2, 30))
    rules = [rb.Rule(rng.permutation(30) < 3, at_most=1) for _ in range(18)]
    adversary = rb.Adversary(budgeted_function(nominal, deviation, 3), 30)
    built_in = rb.solve(problem, rb.Budgeted(nominal, deviation, 3), constraints=rules)
    result = rb.solve(problem, adversary, constraints=rules)
    assert result.status == "optimal" and result.objective == pytest.approx(built_in.objective)


def test_a_worst_case_that_is_itself_an_optimization():
    rng = np.random.default_rng(1)
    problem, solutions = listed_problem("selection")
    nominal, rows = rng.uniform(1, 9, problem.size), rng.random((3, problem.size))

    def function(x):
        rises = linprog(-x, rows, np.full(3, 6), bounds=(0, 5)).x
        return (nominal + rises) @ x, nominal + rises

    result = rb.solve(problem, rb.Adversary(function, problem.size))
    hopeful = solutions[solutions @ nominal < result.objective]
    assert len(hopeful) > 1 and result.status == "optimal"
    assert all(
        function(1.0 * x)[0] >= result.objective - 1e-6 for x in hopeful[:: 1 + len(hopeful) // 30]
    )


def test_the_relaxation_of_a_smooth_function():
    variances, center = np.arange(1.0, 9.0), np.arange(8.0, 0.0, -1) / 9

    def function(x):
        risk = np.sqrt(variances @ x**2)
        return center @ x + risk, center + variances * x / risk

    relaxed = rb.relax(rb.Selection(8, 3), rb.Adversary(function, 8))
    built_in = rb.relax(rb.Selection(8, 3), rb.Ellipsoid(center, variances))
    assert relaxed.status == "optimal" and relaxed.bound == pytest.approx(built_in.bound, 1e-5)
    assert function(relaxed.point)[0] == pytest.approx(relaxed.bound, 1e-5)


def test_calls_are_few_and_counted_and_no_point_is_asked_twice():
    function, asked = ordered_average(np.random.default_rng(2), 40), []

    def watched(x):
        asked.append(x.tobytes())
        answer = function(x)
        x[:] = 7  # The point is the function's own.
        return answer

    adversary = rb.Adversary(watched, 40)
    result = rb.solve(rb.Selection(40, 20), adversary, alternatives=2)
    assert adversary.calls == len(asked) == len(set(asked)) < 200
    assert result.counts["adversary_calls"] == adversary.calls


def test_a_later_solve_sees_data_that_has_changed():
    costs = np.array([1.0, 2.0, 3.0])
    adversary = rb.Adversary(lambda x: (costs @ x, costs), 3)
    assert rb.solve(rb.Selection(3, 1), adversary).chosen == [0]
    costs[2] = 0
    assert rb.solve(rb.Selection(3, 1), adversary).chosen == [2]


@pytest.mark.parametrize(
    ("method", "solver"), [(rb.solve, "auto"), (rb.solve, "bb-sd"), (rb.relax, None)]
)
def test_a_slow_function_is_not_called_past_the_time_limit(method, solver):
    function, calls = congestion(np.random.default_rng(3), 60), []

    def slow(x):
        if len(calls) == 4:
            time.sleep(0.25)
        calls.append(x)
        return function(x)

    keywords = {"solver": solver} if solver else {}
    result = method(rb.Selection(60, 20), rb.Adversary(slow, 60), time_limit=0.2, **keywords)
    assert result.status == "time_limit" and len(calls) <= 8
    assert result.bound <= rb.solve(rb.Selection(60, 20), rb.Adversary(function, 60)).objective


def test_ctrl_c_in_the_function_keeps_a_true_answer():
    function = ordered_average(np.random.default_rng(2), 40)

    def interrupted(x):
        if adversary.calls == 4:
            raise KeyboardInterrupt
        return function(x)

    adversary = rb.Adversary(interrupted, 40)
    result = rb.solve(rb.Selection(40, 20), adversary)
    optimum = rb.solve(rb.Selection(40, 20), rb.Adversary(function, 40)).objective
    assert result.status == "interrupted"
    assert result.bound <= optimum <= result.objective == function(1.0 * result.x)[0]


ONES = np.ones(4)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: 3.0, r"must return a value and a subgradient, not 3.0, at x = \[0.5, 0.5"),
        (lambda x: (ONES, 3.0), "must return a value and a subgradient"),
        (lambda x: ("3", ONES), "must return a value and a subgradient"),
        (lambda x: (x.sum(), np.ones(5)), r"of shape \(4,\), not \(5,\), at x = "),
        (lambda x: (np.nan, ONES), "returned the value nan, at x = "),
        (lambda x: (x.sum(), [1, 1, np.inf, 1]), "whose entry 2 is inf, at x = "),
        (lambda x: 1 // 0, "raised ZeroDivisionError"),
        (lambda x: (-x @ x, -2 * x), r"not convex.* gave -2 at x = \[.*-1 .* \[0.5, .* least -1$"),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "bb-sd"])
def test_an_answer_that_cannot_be_right_ends_the_solve(function, message, solver):
    with pytest.raises(rb.OracleError, match=message):
        rb.solve(rb.Selection(4, 2), rb.Adversary(function, 4), solver=solver)


def test_a_profit_must_be_concave_and_a_path_needs_costs_of_at_least_0():
    with pytest.raises(rb.OracleError, match="not concave.* gave 2 at .* at most 1$"):
        rb.solve(rb.Selection(4, 2), rb.Adversary(lambda x: (x @ x, 2 * x), 4), maximize=True)
    falling = rb.Adversary(lambda x: (-x[1], [0, -1, 0, 0]), 4)
    with pytest.raises(rb.OracleError, match="variable 1 negative"):
        rb.solve(nx.cycle_graph(4), falling, problem="path", source=0, target=2)


@pytest.mark.parametrize(("function", "size"), [(None, 3), (sum, 0), (sum, 2.0), (sum, True)])
def test_bad_arguments(function, size):
    with pytest.raises(rb.InputError, match="an Adversary"):
        rb.Adversary(function, size)


def test_what_cannot_be_done_is_refused_before_any_call(tmp_path):
    adversary, problem = rb.Adversary(lambda x: (x.sum(), ONES), 4), rb.Selection(4, 2)
    (tmp_path / "mixed.lp").write_text(
        "min\n a + b + c + d\nst\n a + b + c + d >= 1\nbin\n a\nend\n"
    )
    refused = [
        *({"solver": name} for name in ("scip", "highs", "gurobi", "scenario-generation")),
        *({"solver": name} for name in ("bertsimas-sim", "path-sweep")),
        *({"criterion": name} for name in ("regret", "cvar")),
        *({name: tmp_path / "file"} for name in ("proof", "checkpoint")),
        {"probabilities": [1.0]},
        {"perturbation": 0.1},
    ]
    for keywords in refused:
        with pytest.raises(rb.InputError, match="(?i)an Adversary"):
            rb.solve(problem, adversary, **keywords)
    with pytest.raises(rb.InputError, match="an Adversary has none"):
        rb.frontier(problem, adversary)
    with pytest.raises(rb.InputError, match="an Adversary is a function of 0/1 variables"):
        rb.solve(tmp_path / "mixed.lp", adversary)
    with pytest.raises(rb.InputError, match="a set of your own cannot be saved"):
        rb.save_instance(tmp_path / "saved.json", problem, adversary)
    with pytest.raises(rb.InputError, match="5 variables"):
        rb.solve(rb.Selection(5, 2), adversary)
    assert adversary.calls == 0 and [path.name for path in tmp_path.iterdir()] == ["mixed.lp"]


@pytest.mark.parametrize(
    "keywords",
    [
        {"threads": 2},
        {"order": "best"},
        {"branch": "most-fractional"},
        {"master": "highs"},
        {"lazy_scenarios": False},
        {"gap": 1e-9},
    ],
    ids=str,
)
def test_other_options_give_the_same_optimum(keywords):
    problem, solutions = listed_problem("selection")
    function = ordered_average(np.random.default_rng(7), problem.size)
    result = rb.solve(problem, rb.Adversary(function, problem.size), **keywords)
    assert result.objective == pytest.approx(min(function(x)[0] for x in solutions))


if __name__ == "__main__":
    for number in range(int(sys.argv[1])):
        try:
            check_a_random_case(number)
        except (AssertionError, rb.OracleError, rb.InputError) as error:
            print(number, repr(error))
