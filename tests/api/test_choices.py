"""Alternatives, the frontier and rules from Python, against enumeration."""

import pickle
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from enumeration import listed_problem, problem_kinds
from scipy.optimize import LinearConstraint

import robustbench as rb

MEASURES = ["cost", "regret", "cvar", "budgeted", "ellipsoid", "polytope", "interval regret"]
each_problem = pytest.mark.parametrize("kind", problem_kinds())


class Case:
    """A small problem, perhaps with rules, and the mean and value of each of its solutions."""

    def __init__(self, kind, measure, seed):
        rng = np.random.default_rng([seed, MEASURES.index(measure)])
        self.problem, solutions = listed_problem(kind)
        size, self.keywords = self.problem.size, {}
        if seed % 2:
            weights = rng.integers(0, 9, size)
            most, left_out = np.quantile(solutions @ weights, 0.8), int(rng.integers(size))
            solutions = solutions[(solutions @ weights <= most) & (solutions[:, left_out] == 0)]
            self.keywords = {"constraints": [rb.Rule(weights, at_most=most)]}
            variables = self.problem.variables()
            self.keywords["exclude"] = [variables.labels[left_out] if variables else left_out]
        least = self.problem.least_generated_cost
        low, width = (
            rng.integers(least, least + 8, size) + 96 * (least < 0),
            rng.integers(0, 20, size),
        )
        costs = low + rng.integers(0, 2, (4, size)) * width
        self.solutions, totals = solutions, solutions @ costs.T
        if measure in ("cost", "regret", "cvar"):
            self.given, self.means = costs, totals.mean(axis=1)
            self.keywords["criterion"] = measure
            self.values = (totals - totals.min(axis=0) * (measure == "regret")).max(axis=1)
            if measure == "cvar":
                self.keywords["tail"], self.values = 0.5, np.sort(totals)[:, 2:].mean(axis=1)
            return
        if measure == "interval regret":
            self.given, self.keywords["criterion"] = rb.Intervals(low, low + width), "regret"
            hindsight = (np.where(solutions, low + width, low) @ solutions.T).min(axis=1)
            self.values = solutions @ (low + width) - hindsight
        elif measure == "ellipsoid":
            self.given = rb.Ellipsoid(low, width**2.0)
            self.values = solutions @ low + np.sqrt(solutions @ width**2)
        elif measure == "budgeted":
            self.given = rb.Budgeted(low, width, 1)
            self.values = solutions @ low + (solutions * width).max(axis=1)
        else:
            A = np.vstack([np.eye(size), -np.eye(size), np.ones(size)])
            self.given = rb.Polytope(A, np.r_[low + width, -low, low.sum() + 25])
            self.values = solutions @ low + np.minimum(solutions @ width, 25)
        self.means = solutions @ self.given.center

    def index(self, result):
        (found,) = np.flatnonzero((self.solutions == result.x).all(axis=1))
        return found

    def front(self):
        points = []
        for mean, value in sorted(zip(self.means.round(7), self.values, strict=True)):
            if not points or value < points[-1][1] - 1e-7:
                points.append((mean, value))
        return np.array(points)


def cases(kind):
    """Every measure, with and without rules in turn."""
    first = problem_kinds().index(kind)
    return [Case(kind, measure, seed) for seed, measure in enumerate(MEASURES, first)]


def check_alternatives(case, count, **keywords):
    result = rb.solve(case.problem, case.given, alternatives=count, **case.keywords, **keywords)
    listed = [result, *result.alternatives]
    places = [case.index(each) for each in listed]
    assert len(set(places)) == len(places) == min(count + 1, len(case.values))
    for figures in (case.values[places], [each.objective for each in listed]):
        assert figures == pytest.approx(np.sort(case.values)[: count + 1])
    assert [each.mean for each in listed] == pytest.approx(case.means[places])
    for other in result.alternatives:
        assert other.status == "optimal"
        assert other.loss == pytest.approx(other.objective - result.objective)
        assert set(other.chosen) == set(result.chosen) - set(other.drops) | set(other.adds)


@each_problem
def test_alternatives_are_the_next_best_in_order(kind):
    for number, case in enumerate(cases(kind)):
        check_alternatives(
            case, 2 if kind == "model" else 6, solver=["auto", "bb-sd"][number % 3 == 2]
        )


@pytest.mark.parametrize("kind", ["mst", "path", "knapsack"])
def test_a_milp_solver_finds_the_same_alternatives(kind):
    for case in cases(kind)[::2]:
        check_alternatives(case, 2, solver="scip")


@each_problem
def test_the_frontier_is_the_whole_front(kind):
    for case in cases(kind):
        front = rb.frontier(case.problem, case.given, points=50, **case.keywords)
        assert {point.status for point in front} == {"optimal"}
        assert np.array([(p.mean, p.objective) for p in front]) == pytest.approx(case.front())
        assert [p.objective for p in front] == pytest.approx(
            case.values[list(map(case.index, front))]
        )


def risky_items(size=14):
    """Each item is cheaper on average than the one before, and riskier."""
    risk = np.linspace(0, 30, size) + np.random.default_rng(0).random(size)
    return np.array([100 + risk, 100 - 1.5 * risk])


@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_a_few_points_hold_both_ends_and_are_on_the_front(solver):
    costs, one = risky_items(), rb.Selection(14, 1)
    front = rb.frontier(one, costs, 4, holdout=costs[:1], solver=solver)
    items = [point.chosen[0] for point in front]
    assert len(items) == 4 and (items[0], items[-1]) == (13, 0) and max(-np.diff(items)) <= 7
    assert [point.holdout.worst for point in front] == pytest.approx(costs[0, items])
    assert "held-out worst" in repr(front) and front._repr_html_().count("<tr>") == 5
    profits = rb.frontier(one, -costs, 4, maximize=True, solver=solver)
    assert [(-p.mean, -p.objective) for p in profits] == [(p.mean, p.objective) for p in front]


def test_the_frontier_of_a_model_with_continuous_variables(tmp_path):
    """Up to a half, the risky share costs nothing in the worst case, which is the third row."""
    (model := tmp_path / "mix.lp").write_text("Minimize\nSubject To\n safe + risky = 1\nEnd\n")
    costs = pd.DataFrame({"safe": [4, 2, 6], "risky": [-8, 10, 6]})
    front = rb.frontier(model, costs, 3)
    assert {point.status for point in front} == {"optimal"}
    assert [point.amounts["risky"] for point in front] == pytest.approx([1, 0.75, 0.5], abs=1e-3)
    with pytest.raises(rb.InputError, match="needs 0/1 variables"):
        rb.solve(model, costs, alternatives=1)
    assert rb.evaluate({"safe": 0.5, "risky": 0.25}, costs, beside=front[0]).breaks


def test_a_rule_may_name_a_column_of_the_costs():
    table = pd.DataFrame({"dry": [1, 2, 3], "wet": [2, 1, 3], "load": [90, 70, 10]}, list("abc"))
    items = rb.Knapsack(pd.Series(1, list("abc")), 2)
    result = rb.solve(items, table, maximize=True, constraints=[rb.Rule("load", at_most=80)])
    assert result.chosen == ["b", "c"]
    for later in (table, table[["dry", "wet"]]):
        assert rb.evaluate(result, later).values.tolist() == [5, 4]


def test_what_is_stopped_early_is_marked():
    costs, calls = risky_items(), []

    def stop_in_the_third_solve(point):
        calls.append(point)
        if len({round(each.objective) for each in calls if each.objective < np.inf}) > 2:
            raise KeyboardInterrupt

    front = rb.frontier(rb.Selection(14, 1), costs, progress=stop_in_the_third_solve)
    assert 2 <= len(front) < 10 and "interrupted" in {point.status for point in front}
    hard = np.random.default_rng(0).random((60, 300))
    front = rb.frontier(rb.Selection(300, 30), hard, time_limit=0.3)
    assert front[-1].status == "time_limit"
    assert all(a.mean < b.mean and a.objective > b.objective for a, b in pairwise(front))


@pytest.mark.parametrize("never", [np.inf, 1e20])
def test_alternatives_with_an_offset_and_a_cost_that_says_never(never):
    costs = np.array([[1, 5, never, 3], [4, 2, 1, 3]]) + 1e15
    result = rb.solve(rb.Selection(4, 1), costs, alternatives=3)
    expected = [([0], 1), ([1], 2), ([2], pytest.approx(1e20 - 3))]
    assert [(a.chosen, a.loss) for a in result.alternatives] == expected[: 2 if never > 1e20 else 3]


def square():
    graph = nx.Graph()
    for u, v, dry, wet, toll in (1, 2, 1, 2, 5), (2, 4, 1, 1, 5), (1, 3, 2, 2, 0), (3, 4, 3, 1, 1):
        graph.add_edge(u, v, dry=dry, wet=wet, toll=toll)
    return graph


def test_each_keyword_states_its_rule():
    def path(**rules):
        return rb.solve(square(), ["dry", "wet"], source=1, target=4, **rules).path

    tolls = [toll for *_, toll in square().edges(data="toll")]
    assert path() == [1, 2, 4]
    assert path(include=[(4, 3)]) == path(exclude=[(1, 2)]) == [1, 3, 4]
    assert path(constraints=[rb.Rule("toll", at_most=9)]) == [1, 3, 4]
    assert path(constraints=[LinearConstraint(tolls, ub=9)]) == [1, 3, 4]
    assert rb.solve(square(), "dry", problem="tsp").tour in ([1, 2, 4, 3], [1, 3, 4, 2])
    star = [[1, 1, 1, 5, 6, 7]]
    assert rb.solve(nx.complete_graph(4), star, max_degree=2).objective == 7
    assert rb.relax(nx.complete_graph(4), star, exclude=[(0, 1)]).bound == pytest.approx(7)


def test_rules_that_cannot_hold_together_are_named():
    rules = {"include": [0, 1], "constraints": [rb.Rule([3, 3, 1], at_most=5, name="load")]}
    for result in (
        rb.solve(rb.Selection(3, 2), [[1, 2, 3]], alternatives=2, **rules),
        *rb.frontier(rb.Selection(3, 2), [[1, 2, 3]], **rules),
    ):
        assert result.status == "infeasible" and "load at most 5" in repr(result)
        assert set(result.conflict) == {"include 0", "include 1", "load at most 5"}


PRICES = pd.DataFrame({"a": [1, 9], "<b>": [6, 5], "c": [7, 7], "d": [4, 4]})


@pytest.mark.parametrize(
    "plan",
    [
        ["c", "a"],
        {0, 2},
        [1, 0, 1, 0],
        np.array([True, False, True, False]),
        {"a": 1, "d": 0, "c": 1},
        pd.Series([1, 0, 0, 1], ["c", "d", "<b>", "a"]),
    ],
)
def test_a_plan_in_any_form_is_put_beside_ours(plan):
    alone = rb.evaluate(plan, PRICES, tail=0.5)
    assert (alone.mean, alone.cvar, alone.best_on_average) == (12, 16, None)
    ours = rb.solve(rb.Selection(4, 2), PRICES, exclude=["c"])
    beside = rb.evaluate(plan, PRICES, beside=ours)
    assert (beside.worst, beside.ours.worst, beside.best_on_average.worst) == (16, 10, 13)
    assert beside.breaks == ["it breaks the rule: exclude 'c'"] and "exclude 'c'" in str(beside)


def test_a_plan_that_is_no_solution_is_priced_and_said_to_be_none():
    ours = rb.solve(rb.Selection(4, 2), PRICES, maximize=True)
    evaluation = rb.evaluate(["a"], PRICES, beside=ours)
    assert evaluation.worst == 1 and "no solution" in evaluation.breaks[0]
    assert rb.evaluate(ours, PRICES[["d", "c", "a", "<b>"]], beside=ours).worst == ours.objective


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (["cc"], "nearest names are 'c'"),
        (["a", "a"], "'a' twice"),
        ([1, 0, 0], "3 entries, but there are 4"),
        ([2, 0, 0, 0], "not 0 or 1"),
        (7, "not of type int"),
    ],
)
def test_a_bad_plan_is_refused(plan, message):
    with pytest.raises(rb.InputError, match=message):
        rb.evaluate(plan, PRICES)


def test_a_result_prints_briefly_and_keeps_text_as_text():
    result = pickle.loads(pickle.dumps(rb.solve(rb.Selection(4, 2), PRICES, alternatives=1)))
    assert repr(result) == (
        "Solution(status='optimal', objective=10, chosen=['<b>', 'd'], alternatives=<1>)"
    )
    assert result.amounts == {"<b>": 1, "d": 1}
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert len(repr(rb.solve(rb.Selection(900, 500), [np.arange(900)]))) < 120


class Sloppy:
    """The cheapest three items, by costs that it gets wrong."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def __call__(self, cost):
        return set(np.argsort(cost + self.rng.normal(0, 0.1, len(cost)))[:3].tolist())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_heuristic_gives_a_solution_and_no_bound(sign):
    costs = np.random.default_rng(1).uniform(1, 2, (20, 12))
    optimum, keywords = rb.solve(rb.Selection(12, 3), costs).objective, {"maximize": sign < 0}
    with pytest.raises(rb.OracleError, match="exact=False") as refusal:
        rb.solve(Sloppy(), sign * costs, **keywords)
    result = rb.solve(Sloppy(), sign * costs, exact=False, alternatives=1, **keywords)
    for each in (refusal.value.best, result, *result.alternatives):
        assert (each.status, each.bound, len(each.chosen)) == ("feasible", -sign * np.inf, 3)
        assert sign * each.objective == pytest.approx(costs[:, each.chosen].sum(axis=1).max())
    assert sign * result.objective <= 1.05 * optimum
    assert {point.bound for point in result.history} == {-sign * np.inf}


@pytest.mark.parametrize("measure", MEASURES)
def test_a_heuristic_goes_with_every_set_and_criterion(measure):
    case = Case("selection", measure, seed=0)
    result = rb.solve(Sloppy(), case.given, exact=False, **case.keywords)
    assert (result.status, result.bound, len(result.chosen)) == ("feasible", -np.inf, 3)


def test_a_heuristic_never_proves_that_there_is_no_solution():
    with pytest.raises(rb.OracleError, match="cannot rule one out"):
        rb.solve(Sloppy(), [np.arange(5)], exact=False, include=[0, 1, 2, 3])
    with pytest.raises(rb.InputError, match="oracle of your own"):
        rb.solve(rb.Selection(2, 1), [[1, 2]], exact=False)
