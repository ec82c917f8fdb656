"""The checks of a run share no code with the solvers, so they are also tested directly."""

import itertools
import json
import os
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from campaign.support import invoke, make_instances, runs_csv, trial
from hypothesis import given
from hypothesis import strategies as st
from internals import Suite
from scipy.optimize import linprog
from small_problems import cube
from strategies import connected_graphs, scenario_sets

from robustbench import (
    Assignment,
    Budgeted,
    Ellipsoid,
    Instance,
    Intervals,
    Polytope,
    Scenarios,
    Selection,
)
from robustbench.campaign.checks import WrongAnswer, evaluate, solution_of
from robustbench.instances.files import write_instance
from robustbench.problems.graph import complete_graph
from robustbench.problems.model import BinaryModel
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.mst import SpanningTree
from robustbench.problems.registry import PROBLEMS
from robustbench.problems.rows import Row
from robustbench.problems.rules import NO_RULES, Rules
from robustbench.problems.tsp import Tour
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.intervals import IntervalRegret


def accepts(problem, chosen, rules=NO_RULES):
    try:
        evaluate(Instance("", problem, Scenarios(np.ones((1, problem.size))), rules), list(chosen))
    except WrongAnswer:
        return False
    return True


@pytest.mark.parametrize(
    ("problem", "largest", "count"),
    [
        (SpanningTree(complete_graph(5)), 5, 5**3),
        (Tour(complete_graph(6)), 6, 60),
        (PROBLEMS["atsp"].generate(4, None), 4, 6),
        (Assignment(list(itertools.product(range(3), range(2)))), 6, 3 * 2),
        (Selection(6, 2), 6, 15),
        (BinaryModel("abc", [Row(np.arange(3), np.array([0.1, 0.2, 0.3]), 0.3, 0.3)]), 3, 2),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_the_number_of_feasible_solutions(problem, largest, count):
    subsets = (itertools.combinations(range(problem.size), k) for k in range(largest + 1))
    assert sum(accepts(problem, chosen) for chosen in itertools.chain(*subsets)) == count


def test_the_number_of_solutions_under_a_rule():
    rules = Rules(6, ["no 0"], [Row([0], [1], 0, 0)])
    pairs = itertools.combinations(range(6), 2)
    assert sum(accepts(Selection(6, 2), chosen, rules) for chosen in pairs) == 10


@pytest.mark.parametrize("chosen", [[0, 0], [0, -1], [0, 6], [0, 1.0]])
def test_malformed_solutions(chosen):
    assert not accepts(Selection(6, 2), chosen)


@given(connected_graphs(), st.data())
def test_trees_and_scenarios_agree_with_the_solvers_code(graph, data):
    problem = SpanningTree(graph)
    chosen = data.draw(st.permutations(range(problem.size)))[: graph.nodes - 1]
    x = np.bincount(chosen, minlength=problem.size)
    assert accepts(problem, chosen) == problem.is_feasible(x)
    scenarios = data.draw(scenario_sets(problem.size))
    value, slack = evaluate(Instance("", Selection(len(x), len(chosen)), scenarios), chosen)
    assert abs(value - scenarios.worst_case(x)) <= slack


@given(st.integers(0, 2**32), st.sampled_from([1, 1e-9, 1e9]), st.sampled_from([0, 1.5, 9]))
def test_convex_sets_agree_with_the_solvers_code(seed, unit, size):
    rng = np.random.default_rng(seed)
    center, spread, root = rng.normal(size=5) * unit, rng.random(5) * unit, rng.normal(size=(3, 5))
    rows = np.vstack([np.eye(5), -np.eye(5), root])
    chosen = rng.permutation(5)[:3].tolist()
    for uncertainty in (
        Budgeted(center, spread, size),
        Ellipsoid(center, spread**2, size),
        Ellipsoid(center, root.T @ root * unit**2, size),
        Polytope(rows, rows @ center + rng.random(13) * unit),
    ):
        value, slack = evaluate(Instance("", Selection(5, 3), uncertainty), chosen)
        assert abs(value - uncertainty.worst_case(np.bincount(chosen, minlength=5))) <= slack


@pytest.mark.parametrize("first_row", [0, 4])
def test_a_polytopes_row_may_span_twelve_orders(first_row):
    nominal, deviation = np.array([0, 10, 11, 14.0]), np.array([1e-12, 9, 2, 5])
    rows = np.vstack([np.eye(4), -np.eye(4), 1 / deviation])[first_row:]
    sides = np.r_[nominal + deviation, -nominal, 0.5 + nominal @ (1 / deviation)][first_row:]
    instance = Instance("", Selection(4, 3), Polytope(rows, sides))
    assert evaluate(instance, [0, 1, 2])[0] == pytest.approx(21 + 9 / 2)


def mixed_model(most=10.0):
    """A whole n from -3 to 3, and continuous a and b from 0, with a + b >= 2.5 + n."""
    row = Row(np.arange(3), np.array([-1.0, 1, 1]), 2.5, np.inf)
    return MixedModel("nab", [row], [-3, 0, 0], [3, most, most], [True, False, False])


@pytest.mark.parametrize(
    ("amounts", "is_right"),
    [
        ([-2, 0.25, 0.25], True),
        ([-2, 0.25, 0.25 - 9e-7], True),
        ([-2, 0.25, 0.25 - 2e-6], False),
        ([-2.5, 1, 1], False),
        ([-4, 1, 1], False),
        ([1, 4, -1e-12], False),
        ([1, 4, float("nan")], False),
        ([1, 4], False),
        ([1, 4, "4"], False),
    ],
)
def test_only_a_row_with_continuous_variables_has_a_tolerance(amounts, is_right):
    instance = Instance("", mixed_model(), Scenarios(np.ones((1, 3))))
    with nullcontext() if is_right else pytest.raises(WrongAnswer):
        assert evaluate(instance, [0, 1, 2], amounts)[0] == pytest.approx(sum(amounts))


@pytest.mark.parametrize("big", [1e2, 1e5, 1e9, 1e14])
@pytest.mark.parametrize(("start", "is_right"), [(5, True), (5 - 1e-6, True), (4.95, False)])
def test_a_big_m_does_not_let_jobs_overlap(big, start, is_right):
    """If `first` is 1, then b starts at least 4 after a."""
    row = Row(np.arange(3), np.array([big, 1, -1]), -np.inf, big - 4)
    model = MixedModel(["first", "a", "b"], [row], [0, 0, 0], [1, 9, 9], [True, False, False])
    with nullcontext() if is_right else pytest.raises(WrongAnswer):
        value, _ = evaluate(Instance("", model, Scenarios([[0, 0, 1]])), [0, 1, 2], [1, 1, start])
        assert value == start


def test_a_side_that_a_big_m_has_rounded_does_not_fail_the_true_plan():
    """As a double, 1e13 - 0.3 is 7.8e-4 less than was meant."""
    row = Row(np.arange(3), np.array([1e13, 1, -1]), -np.inf, 1e13 - 0.3)
    model = MixedModel(["first", "a", "b"], [row], [0, 0, 0], [1, 9, 9], [True, False, False])
    instance = Instance("", model, Scenarios([[0, 0, 1]]))
    assert evaluate(instance, [0, 1, 2], [1, 1, 1.3])[0] == 1.3
    with pytest.raises(WrongAnswer):
        evaluate(instance, [0, 1, 2], [1, 1, 1.29])


@pytest.mark.parametrize("demand", [5e-7, 5.0, 5e8])
def test_half_of_a_demand_is_too_little_in_any_units(demand):
    row = Row(np.arange(2), np.ones(2), demand, np.inf)
    model = MixedModel("ab", [row], [0, 0], [demand, demand], [False, False])
    instance = Instance("", model, Scenarios([[1, 1]]))
    assert evaluate(instance, [0], [demand])[0] == demand
    with pytest.raises(WrongAnswer):
        evaluate(instance, [0], [demand / 2])


def test_worst_cases_of_amounts_of_either_sign():
    low, high = np.array([1.0, 2, 3]), np.array([2.0, 4, 4])
    box = Polytope(np.vstack([np.eye(3), -np.eye(3)]), np.r_[high, -low])
    for uncertainty, worst in (
        (Scenarios([low, high]), 2),
        (CVaR(Scenarios([low, high]), 0.75), (2 * 2 + 1.5) / 3),
        (Intervals(low, high), -2 + 4 + 2),
        (box, 4),
        (Budgeted(low, high - low, 1.5), 1.5 + 2 + 0.25),
        (Ellipsoid(low, [1, 1, 16], 2), 1.5 + 2 * 3),
    ):
        value, _ = evaluate(Instance("", mixed_model(), uncertainty), [0, 1, 2], [-2, 1, 0.5])
        assert value == pytest.approx(worst), uncertainty.kind


@given(st.integers(0, 2**32))
def test_mixed_solutions_agree_with_the_solvers_code(seed):
    rng = np.random.default_rng(seed)
    x = np.r_[rng.integers(-3, 4), rng.random(2) * 10]
    x[1] = max(2.5 + x[0] - x[2], 0) + rng.choice([0, -1e-6, -1e-4, 1])
    center, spread, root = rng.normal(size=3), rng.random(3), rng.normal(size=(2, 3))
    rows, problem = np.vstack([np.eye(3), -np.eye(3), root]), mixed_model()
    for uncertainty in (
        Scenarios(root),
        CVaR(Scenarios(rows), 0.3),
        Budgeted(center, spread, 1.5),
        Ellipsoid(center, root.T @ root, 2),
        Polytope(rows, rows @ center + rng.random(8)),
    ):
        with nullcontext() if problem.is_feasible(x) else pytest.raises(WrongAnswer):
            value, _ = evaluate(Instance("", problem, uncertainty), *solution_of(x, problem))
            assert value == pytest.approx(uncertainty.worst_case(x), abs=1e-6)


@pytest.mark.parametrize("kind", ["mst", "tsp", "atsp", "path", "assignment", "knapsack"])
def test_a_regrets_rivals_obey_the_rules(kind):
    random = np.random.RandomState(4)
    plain = PROBLEMS[kind].generate(
        {"path": 2, "assignment": 3, "knapsack": 8}.get(kind, 4), random
    )
    amounts, solutions = (
        random.randint(1, 9, plain.size),
        list(filter(plain.is_feasible, cube(plain.size))),
    )
    least = np.median(np.array(solutions) @ amounts)
    rule = Row(np.arange(plain.size), amounts, least, np.inf)
    allowed = np.array([x for x in solutions if x @ amounts >= least])
    lower = random.randint(1, 20, plain.size) + 9 * amounts
    ends = IntervalRegret(lower, lower + random.randint(0, 30, plain.size))
    instance = Instance("", plain, ends).with_rules(Rules(plain.size, ["enough"], [rule]))
    for x in allowed[:3]:
        costs = np.where(x, ends.upper, ends.lower)
        value, _ = evaluate(instance, np.flatnonzero(x).tolist())
        assert value == costs @ x - (allowed @ costs).min()


def test_a_polytopes_centre_may_lie_at_least_costs_up_to_rounding():
    (family,) = Suite(
        problem="knapsack", size=[1000], uncertainty="polytope", draws=[11]
    ).families()
    instance = family.build()
    polytope, chosen = instance.uncertainty, np.argsort(instance.problem.weights)[:600]
    x = np.bincount(chosen, minlength=1000)
    expected = -linprog(-1.0 * x, polytope.A, polytope.b, bounds=(None, None)).fun
    assert evaluate(instance, chosen.tolist())[0] == pytest.approx(expected, abs=1e-6)


def test_mixed_models_and_rules_go_through_run_and_verify():
    costs = Scenarios([[-3, 1, 2], [-3, 2, 1]])
    instances = {
        "mixed": Instance("mixed", mixed_model(), costs),
        "open": Instance("open", mixed_model(np.inf), Scenarios([[0, -1, 1]])),
    }
    for name, instance in instances.items():
        write_instance(instance, f"instances/{name}.json")
    invoke("generate", "--class", "portfolio", "--size", 20, "--draws", 1)
    invoke("run", "--solver", "highs")
    runs = runs_csv()
    assert runs["status"].tolist() == ["optimal", "unbounded", "optimal"]
    assert runs["objective"][0] == pytest.approx(-9 + 1.5 * 5.5)
    assert "3 runs with 2 solutions on 3 instances: no faults" in invoke("verify").stdout
    path = Path("results/runs", runs["run_id"][0] + ".json")
    stored = json.loads(path.read_text())
    assert stored["version"] == 3 and stored["amounts"] == pytest.approx([3, 2.75, 2.75])
    path.write_text(json.dumps(stored | {"amounts": [3, 2.75, 2.74]}))
    assert "not feasible for the model's" in invoke("verify", code=1).stdout


@pytest.fixture
def heuristic_run():
    make_instances(1)
    invoke("run", "--solver", trial("exact"), "--solver", trial("star"))
    return next(path for path in Path("results/runs").glob("*.json") if ":star" in path.read_text())


def test_tampering_is_found(heuristic_run):
    assert "2 runs with 2 solutions on 1 instances: no faults" in invoke("verify").stdout
    honest = json.loads(heuristic_run.read_text())
    for change, fault in [
        ({"solution": honest["solution"][1:]}, "not a spanning tree"),
        ({"objective": honest["objective"] - 1e-5}, "worst case is"),
        ({"status": "optimal"}, "there is no bound"),
        ({"status": "optimal", "bound": honest["objective"]}, "exceeds the objective"),
        ({"status": "infeasible", "solution": None, "objective": "inf"}, "has a solution"),
    ]:
        heuristic_run.write_text(json.dumps(honest | change))
        result = invoke("verify", code=1)
        assert fault in result.stdout and "VERIFICATION FAILED" in result.stderr


def test_instances_are_found_after_moves(heuristic_run):
    os.mkdir("project")
    os.chdir("project")
    invoke("verify", "../results")
    os.chdir("..")
    for folder in ("results", "instances"):
        os.rename(folder, f"project/{folder}")
    invoke("verify", "project/results")
    os.rename("project/instances", "elsewhere")
    assert "--instances" in invoke("verify", "project/results", code=1).stdout
    invoke("verify", "project/results", "--instances", "elsewhere")


def test_no_runs_is_bad_input():
    assert "does not exist" in invoke("verify", code=2).stderr
