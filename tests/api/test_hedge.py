"""Prepared plans, against enumeration and through the command line.

`python tests/api/test_hedge.py 2000` tries that many random cases.
"""

import csv
import json
import pickle
import sys
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import small_problems
from click.testing import CliRunner
from enumeration import listed_problem, problem_kinds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import robustbench as rb
from robustbench.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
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


@pytest.mark.parametrize("rules", [0, 3, 18])
def test_larger_problems_agree_with_the_best_partition_of_the_scenarios(rules):
    rng = np.random.default_rng(rules)
    problem, costs = rb.Assignment(np.argwhere(np.ones((6, 6)))), rng.uniform(1, 60, (5, 36))
    limits = [rb.Rule(rng.permutation(36) < 3, at_most=1) for _ in range(rules)]

    def worst(share):
        return rb.solve(problem, costs[share], constraints=limits).objective

    shares = (np.isin(range(5), each) for size in (1, 2) for each in combinations(range(5), size))
    optimum = min(max(worst(share), worst(~share)) for share in shares)
    result = rb.hedge(problem, costs, 2, constraints=limits)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum)
    assert rb.hedge(problem, costs, 2, criterion="regret", time_limit=0).plans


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


def test_enough_plans_reach_the_relaxation():
    rng = np.random.default_rng(0)
    problem, given_set = rb.Selection(20, 5), rb.Budgeted(*rng.uniform(1, 9, (2, 20)), 2)
    result = rb.hedge(problem, given_set, 21)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(rb.relax(problem, given_set).bound, 1e-5)
    assert (result.x @ result.worst_costs).min() == pytest.approx(result.objective, 1e-5)
    assert result.fewer[0].objective == pytest.approx(rb.solve(problem, given_set).objective)


def test_a_model_with_amounts(tmp_path):
    """Ten units come from three suppliers, of which each has at most six."""
    model = tmp_path / "supply.lp"
    model.write_text(
        "min\n\nst\n a + b + c = 10\nbounds\n a <= 6\n b <= 6\n c <= 6\ngen\n a\nend\n"
    )
    costs = 1 + 4 * np.eye(3)
    result = rb.hedge(model, costs, 2)
    # One plan avoids a supplier. The other takes 6 from that one, and 2 from each of the others.
    assert result.status == "optimal" and result.objective == pytest.approx(18)
    assert [each.objective for each in result.fewer] == [pytest.approx(10 + 4 * 3.5)]
    # With two plans, each supplier can have a third of the mixture, which is the relaxation.
    budgeted = rb.hedge(model, rb.Budgeted(np.ones(3), np.full(3, 4), 1), 2)
    assert budgeted.status == "optimal" and budgeted.objective == pytest.approx(10 + 40 / 3)
    model.write_text("min\n\nst\n a + b + c = 0\nbounds\n a free\n b free\n c free\nend\n")
    with pytest.raises(rb.InputError, match="unbounded for the scenario"):
        rb.hedge(model, costs, 2)


@pytest.mark.parametrize("criterion", ["cost", "regret", "cvar"])
def test_a_plan_may_use_what_is_closed_in_a_scenario_that_another_serves(criterion):
    graph, ends = nx.cycle_graph(4), {"problem": "path", "source": 0, "target": 2}
    costs = np.array([[np.inf, 2, 1, 2], [1, np.inf, 1, 2], [1, 2, 1, 2]])
    result = rb.hedge(graph, costs, 2, criterion=criterion, **ends)
    assert result.status == "optimal" and result.objective == (0 if criterion == "regret" else 4)
    assert [plan.path for plan in result.plans] == [[0, 1, 2], [0, 3, 2]]
    assert result.serves == [["2", "3"], ["1"]] and result.plans[0].values[0] == np.inf
    assert result.fewer[0].status == "infeasible" and result.gains == [np.inf]
    assert rb.evaluate(result, costs).values.tolist() == [4, 2, 2]
    assert rb.hedge(graph, costs, 1, criterion=criterion, **ends).status == "infeasible"


@pytest.mark.parametrize("seconds", [0, 0.05])
@pytest.mark.parametrize("kind", ["cost", "regret", "cvar", "budgeted"])
def test_any_time_limit_gives_plans_and_a_valid_bound(kind, seconds):
    costs = np.random.default_rng(1).uniform(1, 100, (40, 60))
    optima, heard = np.sort(costs)[:, :30].sum(axis=1), []
    given_set = rb.Budgeted(costs[0], costs[1], 5) if kind == "budgeted" else costs
    keywords = {"criterion": kind} if kind in ("regret", "cvar") else {}
    result = rb.hedge(
        rb.Selection(60, 30), given_set, 3, time_limit=seconds, progress=heard.append, **keywords
    )
    assert result.plans and (result.x.sum(axis=1) == 30).all()
    assert result.status == "time_limit" or kind == "budgeted"
    assert heard[-1].bound <= result.bound + 1e-9 <= result.objective + 2e-9
    if kind != "budgeted":
        cheapest = np.sort((result.x @ costs.T).min(axis=0) - optima * (kind == "regret"))
        assert result.objective == pytest.approx(cheapest[-4 if kind == "cvar" else -1 :].mean())


def test_ctrl_c_keeps_the_plans_and_a_heuristic_gives_no_bound():
    costs, calls = np.random.default_rng(2).integers(1, 99, (12, 14)), []

    def cheapest(cost):
        calls.append(cost)
        if len(calls) == 60:
            raise KeyboardInterrupt
        return set(np.argsort(cost)[:7].tolist())

    optimum = rb.hedge(rb.Selection(14, 7), costs, 2).objective
    stopped = rb.hedge(cheapest, costs, 2)
    assert stopped.status == "interrupted" and stopped.bound <= optimum
    assert stopped.objective == (stopped.x @ costs.T).min(axis=0).max()
    unproven = rb.hedge(cheapest, costs, 2, exact=False)
    assert (unproven.status, unproven.bound, unproven.objective) == ("feasible", -np.inf, optimum)
    rough = rb.hedge(rb.Selection(14, 7), costs, 2, gap=0.05)
    assert rough.status == "optimal" and rough.bound <= optimum and rough.gap <= 0.05


def test_the_result_prints_pickles_and_is_evaluated():
    costs, later = np.random.default_rng(3).integers(1, 99, (2, 8, 10))
    result = rb.hedge(rb.Selection(10, 3), costs, 3, maximize=True)
    single = rb.solve(rb.Selection(10, 3), costs, maximize=True)
    assert result.fewer[0].objective == single.objective
    assert single.objective + sum(result.gains) == result.objective
    assert result.mean == (result.x @ costs.T).max(axis=0).mean()
    assert str(result).splitlines()[0].split() == ["plans", "status", "objective", "bound", "gain"]
    assert "serves" in result._repr_html_() and repr(result).endswith("plans=<3>)")
    evaluation = rb.evaluate(pickle.loads(pickle.dumps(result)), later, beside=single)
    assert evaluation.values.tolist() == (result.x @ later.T).max(axis=0).tolist()
    assert evaluation.ours.worst == (later @ single.x).min() and not evaluation.breaks


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"plans": count}, "whole number of at least 1") for count in (0, 1.5, True, "2")),
        *(({name: 1}, f"{name} goes with solve") for name in ("alternatives", "proof", "start")),
        ({"checkpoint": "saved"}, "checkpoint goes with solve"),
        ({"criterion": "regret"}, "a regret only over scenarios: .* a hard problem"),
        ({"criterion": "cvar"}, "cvar needs scenarios"),
    ],
    ids=str,
)
def test_refusals(keywords, message):
    with pytest.raises(rb.InputError, match=message):
        rb.hedge(rb.Selection(2, 1), rb.Intervals([1, 2], [4, 3]), **keywords)


def command(*words):
    return CliRunner().invoke(main, ["solve", *map(str, words)])


def test_the_command_prints_writes_and_draws_the_plans(tmp_path):
    out, plot = tmp_path / "plans.csv", tmp_path / "plans.svg"
    done = command(EXAMPLES / "network.csv", "--plans", 2, "--out", out, "--plot", plot)
    assert done.exit_code == 0 and "Plan 2, taken in " in done.stdout
    assert "2 plans             57.3   4.1" in done.stdout and "plan 2" in plot.read_text()
    rows = list(csv.DictReader(out.read_text("utf-8-sig").splitlines()))
    totals = [
        sum(float(row["cost in worst case"]) for row in rows if row["plan"] == k) for k in "12"
    ]
    assert len(rows) == 14 and max(totals) == pytest.approx(57.3)


def test_the_json_and_the_holdout_can_be_checked_from_the_table(tmp_path):
    with (EXAMPLES / "roads.csv").open() as file:
        minutes = {frozenset(row[:2]): row[2:] for row in csv.reader(file)}
    words = ["--source", "Depot", "--target", "Harbour", "--holdout", "20%", "--plans", 2, "--json"]
    record = json.loads(
        command(EXAMPLES / "roads.csv", *words, "--plot", tmp_path / "a.svg").stdout
    )
    routes = [[minutes[frozenset(road)] for road in plan["solution"]] for plan in record["plans"]]
    costs = np.array([np.array(route, float).sum(axis=0) for route in routes])
    assert record["values"] == pytest.approx(costs.min(axis=0)[:200])
    assert record["holdout"]["values"] == pytest.approx(costs.min(axis=0)[200:])
    assert costs[record["taken"], range(200)] == pytest.approx(record["values"])
    assert [len(plan["serves"]) for plan in record["plans"]] == np.bincount(
        record["taken"]
    ).tolist()
    one, two = record["by_count"]
    assert two["gain"] == one["objective"] - record["objective"] > 0
    assert (
        len(record["holdout"]["interval"]) == 2
        and "2 plans: mean" in (tmp_path / "a.svg").read_text()
    )


def test_the_guide_shows_what_is_printed():
    words = ["--source", "Depot", "--target", "Harbour", "--criterion", "cvar", "--plans", 2]
    done = command(EXAMPLES / "roads.csv", *words, "--holdout", EXAMPLES / "roads-later.csv")
    guide = (EXAMPLES.parent / "docs/guide.md").read_text()
    assert guide.partition("### Prepare two")[2].split("```")[3].removeprefix("text") in done.stdout


def test_the_command_with_a_set_without_a_solution_and_with_bad_options(tmp_path):
    table = tmp_path / "items.csv"
    table.write_text("item,nominal,deviation\na,1,6\nb,2,6\nc,9,0\n")
    words = [table, "--problem", "selection", "--count", 1, "--budget", 1, "--plans", 2]
    assert "2 plans              4.5   2.5\n" in command(*words).stdout
    none = command(*words, "--include", "a", "--include", "b", "--out", tmp_path / "none.csv")
    assert none.exit_code == 0 and "no solution obeys these rules" in none.stdout
    for option, value in (
        *(("--alternatives", 2), ("--frontier", 2), ("--compare", table), ("--start", table)),
        *((name, tmp_path / "new.json") for name in ("--proof", "--checkpoint", "--save-instance")),
    ):
        done = command(*words, option, value)
        assert done.exit_code == 2 and option[2:] in done.stderr and "plans" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["items.csv"]


if __name__ == "__main__":
    for number in range(int(sys.argv[1])):
        try:
            check_scenarios(number)
            check_a_convex_set(number, CONVEX_SETS[number % len(CONVEX_SETS)])
        except (AssertionError, rb.OracleError, rb.InputError) as error:
            print(number, repr(error), error.__traceback__.tb_next.tb_lineno)
