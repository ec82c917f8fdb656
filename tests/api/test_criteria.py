"""Profits, CVaR, the default solver and held-out scenarios, against enumeration."""

import json
import pickle
from dataclasses import asdict

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from small_problems import cube

import robustbench as rb
from robustbench.cli.main import main

POINTS = cube(6)
WEIGHTS = np.array([4, 2.5, 5.5, 3.5, 1, 3])
PACKINGS = POINTS[POINTS @ WEIGHTS <= 10]
KNAPSACK = rb.Knapsack(WEIGHTS, 10)
SEEN = pd.DataFrame({"a": [1, 1, 9], "b": [5, 5, 5], "c": [8, 8, 8]}, index=["x", "y", "z"])
LATER = pd.DataFrame({"c": [7, 7, 7, 7], "b": [4, 5, 6, 7], "a": [0, 1, 2, 13]})


def lowest_mean(values, count):
    return np.sort(values, axis=-1)[..., :count].mean(axis=-1)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["auto", "bb-sd", "scip"]))
def test_profits_under_every_criterion(seed, solver):
    random = np.random.default_rng(seed)
    profits, constants = random.integers(-3, 20, (8, 6)), random.integers(-9, 9, 8)
    values = PACKINGS @ profits.T + constants
    optima = {
        "cost": values.min(axis=1).max(),
        "regret": (values.max(axis=0) - values).max(axis=1).min(),
        "cvar": lowest_mean(values, 2).max(),
    }
    for criterion, optimum in optima.items():
        options = {"tail": 0.25} if criterion == "cvar" else {}
        options |= {"constants": constants, "criterion": criterion, "solver": solver}
        result = rb.solve(KNAPSACK, profits, maximize=True, **options)
        assert (result.status, result.gap) == ("optimal", pytest.approx(0, abs=1e-5))
        assert (result.objective, result.bound) == pytest.approx((optimum, optimum), abs=1e-4)


def test_profits_under_every_set():
    nominal, spread = np.array([9, 5, 12, 7, 2, 6.0]), np.array([4, 1, 9, 2, 0, 5.0])
    box = np.vstack([np.eye(6), -np.eye(6)]), np.r_[nominal, spread - nominal]
    certain = PACKINGS @ nominal
    worst_profits = {
        rb.Budgeted(nominal, spread, 1): certain - (PACKINGS * spread).max(axis=1),
        rb.Ellipsoid(nominal, spread**2, 2): certain - 2 * np.sqrt(PACKINGS @ spread**2),
        rb.Polytope(*box): certain - PACKINGS @ spread,
        rb.Intervals(nominal - spread, nominal): certain - PACKINGS @ spread,
    }
    for uncertainty, values in worst_profits.items():
        result = rb.solve(KNAPSACK, uncertainty, maximize=True)
        assert result.objective == pytest.approx(values.max())


def test_a_bound_on_profits_lies_above_them():
    profits, seen = np.random.default_rng(0).uniform(1, 9, (9, 6)), []
    optimum = (PACKINGS @ profits.T).min(axis=1).max()
    result = rb.solve(KNAPSACK, profits, maximize=True, gap=0.3, progress=seen.append)
    assert seen and all(p.objective <= optimum + 1e-9 <= p.bound + 1e-6 for p in seen)
    assert 0 < result.gap == pytest.approx(result.bound / result.objective - 1)
    assert rb.relax(KNAPSACK, profits, maximize=True).bound > optimum


def test_the_default_solver_names_its_method():
    budgeted = rb.Budgeted(np.arange(6), np.arange(6)[::-1], 1)
    assert rb.solve(rb.Selection(6, 2), budgeted).method == "bertsimas-sim"
    assert rb.solve(rb.Selection(6, 2), budgeted, smoothing=False).method == "bb-sd-plus"


def test_probabilities_are_matched_by_label():
    odds = pd.Series({"z": 0.1, "x": 0.5, "y": 0.4})
    result = rb.solve(rb.Selection(3, 1), SEEN, criterion="cvar", tail=0.4, probabilities=odds)
    assert (result.chosen, result.objective) == (["a"], pytest.approx(3))


def test_held_out_scenarios():
    result = rb.solve(lambda cost: np.arange(3) == cost.argmin(), SEEN)
    found = rb.evaluate(result, LATER, tail=0.5)
    assert (found.values.tolist(), found.mean, found.cvar, found.worst) == (
        [4, 5, 6, 7],
        5.5,
        6.5,
        7,
    )
    average = found.best_on_average
    assert (average.mean, average.cvar, average.worst) == (4, 7.5, 13)
    stored = pickle.loads(pickle.dumps(result))
    assert rb.evaluate(stored, LATER).worst == 7 and "origin" not in asdict(stored)


def test_held_out_profits_and_attributes():
    graph = nx.Graph([(0, 1, {"a": 5, "b": [1, 4]}), (1, 2, {"a": 4, "b": [2, 2]})])
    graph.add_edge(0, 2, a=1, b=[9, 9])
    found = rb.evaluate(rb.solve(graph, "a", maximize=True), "b", tail=0.5)
    assert (found.values.tolist(), found.mean, found.cvar, found.worst) == ([3, 6], 4.5, 3, 3)


def test_a_path_is_chosen_in_the_order_of_travel():
    graph = nx.DiGraph([("c", "t", {"w": 1}), ("s", "t", {"w": 9}), ("s", "c", {"w": 1})])
    result = rb.solve(graph, "w", problem="path", source="s", target="t")
    assert (result.chosen, result.x.tolist()) == ([("s", "c"), ("c", "t")], [1, 0, 1])
    assert rb.solve(graph, "w", problem="path", source="t", target="s").status == "infeasible"
    with pytest.raises(rb.InputError, match="maximize makes profits negative costs"):
        rb.solve(graph, "w", problem="path", source="s", target="t", maximize=True)
    graph.edges["s", "c"]["w"] = -1
    with pytest.raises(rb.InputError, match=r"\('s', 'c'\) can be negative"):
        rb.solve(graph, "w", problem="path", source="s", target="t")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "cvar", "tail": 0}, "tail"),
        ({"criterion": "cvar", "tail": 1.5}, "tail"),
        ({"criterion": "cvar", "probabilities": [0.5, 0.6, -0.1]}, "at least 0|negative"),
        ({"criterion": "cvar", "probabilities": [0.5, 0.2, 0.1]}, "sum to"),
        ({"tail": 0.5}, "only with 'cvar'"),
        ({"maximize": "no"}, "True or False"),
        ({"source": 0}, "source does not go with a Selection"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.solve(rb.Selection(3, 1), SEEN, **options)


def test_held_out_labels_must_match():
    result = rb.solve(rb.Selection(3, 1), SEEN)
    with pytest.raises(rb.InputError, match="there is no variable 'd'"):
        rb.evaluate(result, LATER.rename(columns={"c": "d"}))
    with pytest.raises(rb.InputError, match="has 3 variables, but the held-out scenarios have 2"):
        rb.evaluate(result, np.ones((3, 2)))


def test_the_command_speaks_of_profits_and_held_out_scenarios(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (10 - SEEN.T).rename_axis("item").to_csv("seen.csv")
    (10 - LATER.T).add_prefix("day ").rename_axis("item").to_csv("later.csv")
    command = "solve seen.csv --count 1 --maximize --holdout later.csv --tail 0.5"
    printed = CliRunner().invoke(main, f"{command} --out answer.json --plot answer.svg").stdout
    assert "Worst-case profit: 5" in printed and "Upper bound" in printed
    answer = json.loads((tmp_path / "answer.json").read_text())
    assert (answer["solution"], answer["values"], answer["bound"]) == (["b"], [5, 5, 5], 5)
    held_out = answer["holdout"]
    assert [held_out[key] for key in ("mean", "cvar", "worst")] == [4.5, 3.5, 3]
    assert held_out["best_on_average"]["values"] == [10, 9, 8, -3]
    assert "profit in 4 held-out" in (tmp_path / "answer.svg").read_text()
    (tmp_path / "later.csv").write_text("item,day\na,1\nb,1\nd,1\n")
    refused = CliRunner().invoke(main, command)
    assert refused.exit_code == 2 and "later.csv: row 4: there is no item 'd'" in refused.stderr


def test_a_regret_that_rounding_would_decide_is_refused():
    """Every solution pays 1e20, beside which 0.5 and 0.9 cannot be told apart."""
    pairs = rb.Assignment([(0, 0), (0, 1), (1, 0), (1, 1), (1, 2)])
    lower, upper = np.array([0, 1e20, 0.1, 0.5, 0.2]), np.array([1e20, 1e20, 0.9, 0.6, 0.7])
    for costs, regret in ((rb.Intervals(lower, upper), 0.5), (np.array([lower, upper]), 0.1)):
        assert rb.solve(pairs, costs, criterion="regret").objective == pytest.approx(regret)
    upper[:2] = np.pi * 1e20, np.e * 1e20  # No smaller number can stand for both of these.
    for costs in (rb.Intervals(lower, upper), np.array([lower, upper])):
        with pytest.raises(rb.InputError, match="no regret can be vouched for"):
            rb.solve(pairs, costs, criterion="regret")


def test_a_stored_instance_keeps_its_criterion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SEEN.T.rename_axis("item").to_csv("seen.csv")
    saving = "solve seen.csv --count 1 --criterion cvar --tail 0.9 --save-instance seen.json"
    assert CliRunner().invoke(main, saving).exit_code == 0
    assert "CVaR 90% cost:   3.96296" in CliRunner().invoke(main, "solve seen.json").stdout
