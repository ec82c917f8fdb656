"""Where a worst case is attained, a holdout's split and interval, and other libraries' models."""

import json
import math
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from test_every_combination import MEASURES, Case

import robustbench as rb
from robustbench.cli.main import main
from robustbench.report.solution_plot import draw

ONE = rb.Selection(2, 1)
STEADY_OR_CHEAP = [[5, 1], [5, 1], [5, 9]]


@pytest.mark.parametrize("measure", MEASURES, ids="-".join)
@pytest.mark.parametrize("numbers", ["small", "offset"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_worst_costs_lie_in_the_set_and_give_the_objective(measure, numbers, sign):
    case = Case("selection", *measure, numbers)
    given = case.given
    if sign < 0:
        given = -given if case.set_kind == "scenarios" else given.negated()
    if case.set_kind == "budgeted":  # Profits fall by their deviation.
        given = rb.Budgeted(sign * case.given.nominal, case.given.deviation, 1)
    result = rb.solve(case.problem, given, maximize=sign < 0, **case.keywords)
    costs = sign * result.worst_costs.astype(np.longdouble)
    totals = case.solutions @ costs
    value = costs @ result.x - totals.min() * (measure[1] == "regret")
    assert case.is_near(value, case.optimum)
    if measure[1] != "regret":  # A point of the set costs no plan more than its worst case.
        assert np.all(totals <= case.values + case.tolerance)
    if case.set_kind != "scenarios":
        assert result.worst_scenario is None
    elif measure[1] != "cvar":
        assert np.array_equal(costs, case.given[int(result.worst_scenario) - 1])


def test_the_intervals_cover_the_true_gain(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    simulation = import_module("benchmarks.holdout")
    (shares,) = simulation.coverage(simulation.log_normal, [250], 300)
    assert all(0.92 <= share <= 0.99 for share in shares)


def later(count, mean=3.0):
    return np.column_stack([np.full(count, 5), np.random.default_rng(0).normal(mean, 3, count)])


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-60, 0), (1e90, 0), (-1, 0), (1, 1e9)])
def test_the_interval_follows_the_units(scale, offset):
    plain = rb.evaluate(rb.solve(ONE, STEADY_OR_CHEAP), later(400))
    result = rb.solve(ONE, scale * np.array(STEADY_OR_CHEAP) + offset, maximize=scale < 0)
    test = rb.evaluate(result, scale * later(400) + offset)
    assert test.gain / abs(scale) == pytest.approx(plain.best_on_average.cvar - 5, rel=1e-4)
    assert np.divide(test.interval, abs(scale)) == pytest.approx(plain.interval, rel=1e-4)
    assert test.interval[0] < test.gain < test.interval[1] and test.mean_interval[1] < 0
    assert "this plan is better" in test.verdict[1] and "this plan is worse" in str(test)


def test_the_verdict_says_when_the_data_cannot_tell():
    result = rb.solve(ONE, STEADY_OR_CHEAP)
    close = rb.evaluate(result, later(100, mean=0))
    assert close.interval[0] < 0 < close.interval[1] and "cannot tell" in close.verdict[1]
    few = rb.evaluate(result, later(49))
    assert few.interval == (-math.inf, math.inf) and "needs 50 scenarios" in str(few)
    same = rb.evaluate([0, 1], later(9), beside=result)
    assert same.interval == (0, 0) and "level in every scenario" in str(same)
    weighed = rb.evaluate(result, later(2), probabilities=[0.3, 0.7])
    assert weighed.interval is None and weighed.gain and "no sample" in str(weighed)
    assert rb.evaluate(result, [[5, math.inf]]).interval is None
    assert rb.evaluate([1, 0], later(99)).verdict == []


def run(*words, code=0):
    done = CliRunner().invoke(main, ["solve", *words], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


@pytest.mark.parametrize("options", ["--criterion=cvar", "--criterion=regret", "--maximize"])
def test_a_share_is_held_out_as_a_file_of_the_last_scenarios_is(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, days = np.random.default_rng(5), [f"day {k}" for k in range(10)]
    table = pd.DataFrame(rng.uniform(10, 50, (6, 10)), pd.Index(list("abcdef"), name="item"), days)
    table.iloc[0] = [99 if options == "--maximize" else 1] * 9 + [math.inf]
    table.iloc[1, 0] = math.inf
    weights = pd.Series(rng.integers(1, 9, 10), days)
    for name, part in ("all", days), ("first", days[:7]), ("last", days[7:]):
        shares = (weights[part] / weights[part].sum()).to_frame("probability").T
        pd.concat([table[part], shares]).to_csv(f"{name}.csv", index_label="item")
    words = ["--count=2", options, "--json"]
    split = json.loads(run("all.csv", "--holdout=25%", *words).stdout)
    files = json.loads(run("first.csv", "--holdout=last.csv", *words).stdout)
    assert split["solution"] == files["solution"] and "a" in split["solution"]
    for key in ("objective", "mean", "values", "scenarios"):
        assert split[key] == pytest.approx(files[key])
    for key in ("scenarios", "probabilities", "values", "cvar"):
        assert split["holdout"][key] == pytest.approx(files["holdout"][key])


def test_the_command_gives_the_interval_and_draws_how_often_a_cost_is_exceeded(tmp_path):
    costs, constants = np.vstack([STEADY_OR_CHEAP * 20, later(60)]), np.arange(120.0) % 2
    np.savez(path := str(tmp_path / "days.npz"), costs=costs, constants=constants)
    answer = json.loads(run(path, "--count=1", "--holdout=50%", "--json").stdout)
    result = rb.solve(ONE, costs[:60], constants=constants[:60])
    test = rb.evaluate(result, costs[60:], constants=constants[60:])
    assert answer["holdout"]["interval"] == pytest.approx(test.interval)
    assert test.verdict[1] in run(path, "--count=1", "--holdout=50%").stdout
    values, shares = draw(answer).axes[0].lines[1].get_data()
    exceeding = [100 * np.mean(test.best_on_average.values > value) for value in values[1:]]
    assert shares[1:] == pytest.approx(exceeding)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("crews.csv --problem=assignment --holdout=100%", "between 0% and 100%"),
        ("crews.csv --problem=assignment --holdout=0.25", "between 0% and 100%"),
        ("crews.csv --problem=assignment --holdout=60%", "crews.csv: holding out 60% of 2"),
        ("prices.csv --count=3 --budget=1 --holdout=25%", "only scenarios can be held out"),
    ],
)
def test_a_share_that_cannot_be_held_out_is_refused(words, message, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "examples")
    assert message in run(*words.split(), code=2).stderr


@pytest.mark.parametrize(
    ("module", "advice"),
    [("pyomo.core.base.PyomoModel", "symbolic_solver"), ("pulp.pulp", "writeLP")],
)
def test_a_modelling_object_is_told_how_to_become_a_file(module, advice):
    class Mine(type("Model", (), {"__module__": module, "__call__": lambda self: self})):
        pass

    with pytest.raises(rb.InputError, match=advice):
        rb.solve(Mine(), [[1, 2]])
