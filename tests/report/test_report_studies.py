"""Bounds, groups by a column, a choice of columns and the shift, on made-up runs."""

import math

import pandas as pd
import pytest
from click.testing import CliRunner

from robustbench.cli.main import main
from robustbench.report import summaries
from robustbench.report.charts import general_charts, trend_chart
from robustbench.report.runs import normalise, sgm_note


@pytest.fixture(scope="module")
def study(run):
    def make(scale=1.0):
        def bound(name, config, value, time):
            return run(name, config, time, "bound", objective=math.inf, bound=value * scale)

        rows = []
        for name, best in (("a", 100), ("b", -50)):
            rows += [run(name, "bb-sd", 9.0, objective=best * scale, bound=best * scale)]
            rows += [bound(name, "my:quick", best - 10, 0.1), bound(name, "my:strong", best - 1, 5)]
            rows += [bound(name, "my:false", 100 if name == "a" else -49, 0.01)]
        return [row | {"tolerance": 1e-6 * scale} for row in rows]

    return make


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_bounds_are_ranked_by_strength_and_not_by_time(study, scale):
    runs = normalise(pd.DataFrame(study(scale)))
    bounds, totals = summaries.bounds(runs).frame, summaries.totals(runs).frame
    assert bounds["config"].tolist() == ["bb-sd", "my:strong", "my:quick", "my:false"]
    assert bounds["bound_gap"].tolist() == pytest.approx([0, 0.015, 0.15, 0])
    assert bounds["time"].tolist() == [9, 5, 0.1, 0.01] and bounds["wrong"].tolist() == [0, 0, 0, 1]
    assert totals["config"].tolist()[:3] == ["bb-sd", "my:strong", "my:quick"]


def test_the_profile_of_bounds_gives_a_wrong_method_nothing(study):
    (chart,) = general_charts(normalise(pd.DataFrame(study())), "bound")
    values = chart.panels[0].values
    assert values["my:quick"].tolist() == [0.1, 0.2] and set(values["my:false"]) == {math.inf}
    assert chart.legend["my:strong"].label == "my:strong, mean 5.00 s"


def test_bounds_without_a_known_solution_say_so(study):
    table = summaries.bounds(normalise(pd.DataFrame(study()).query("status == 'bound'")))
    assert "2 instances without a known solution" in table.notes[1]
    ranked = table.frame["config"].tolist()
    assert ranked == ["my:false", "my:strong", "my:quick"]


@pytest.fixture(scope="module")
def sweep(run):
    """`best` is also a name that the tables use for a figure of their own."""
    own = {"counts": '{"cuts": 0}', "parameters": '{"best": 0}'}
    return [
        run("a", "my:s", 0.001, beta=10, best="x", cuts=1, **own),
        run("b", "my:s", 0.007, beta=10, best="y", cuts=4, **own),
        run("c", "my:s", 60.2, "time_limit", beta=2, best="y", cuts=7, **own),
    ]


def test_groups_follow_any_column_in_the_order_of_its_values(sweep, tables_of):
    tables = tables_of(sweep, "--group-by=beta")
    assert tables["totals"][["beta", "runs", "cuts"]].values.tolist() == [[2, 1, 7], [10, 2, 2.5]]
    assert "table4" not in tables
    groups = normalise(pd.DataFrame(sweep), ["best", "beta"]).sort_values("group_order")["group"]
    assert groups.tolist() == ["best=x, beta=10", "best=y, beta=2", "best=y, beta=10"]


def test_the_user_chooses_the_columns_and_the_shift(sweep, command_on):
    options = "--table=totals", "--columns=oracle_calls,shifted_time,cuts"
    folder, done = command_on(sweep[:2], "table", *options, "--shift=0.001")
    totals = pd.read_csv(folder / "tables/totals.csv")
    assert list(totals)[-4:] == ["config", "oracle_calls", "shifted_time", "cuts"]
    assert totals.iloc[0, -3:].tolist() == pytest.approx([50, math.sqrt(2e-3 * 8e-3) - 1e-3, 2.5])
    assert "shifted by 0.001 s" in done.stdout and "dominates" not in done.stdout
    assert "dominates" in sgm_note(normalise(pd.DataFrame(sweep)))


def test_a_trend_marks_an_unsolved_run_at_its_limit(sweep):
    (panel,) = trend_chart(normalise(pd.DataFrame(sweep)), "beta").panels
    points = panel.points[["x", "y", "ending"]].values.tolist()
    assert points == [[10, 0.001, "solved"], [10, 0.007, "solved"], [2, 60, "limit"]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("table --group-by betta", "the nearest are 'beta'"),
        ("table --columns best", "holds no numbers"),
        ("table --columns solvd", "the nearest are 'solved'"),
        ("table --shift nan", "--shift must be"),
        ("profile --against size", "no run has a value"),
    ],
)
def test_a_bad_choice_gets_a_message(sweep, tmp_path, words, message):
    pd.DataFrame(sweep).to_csv(tmp_path / "runs.csv", index=False)
    done = CliRunner().invoke(main, [*words.split(), str(tmp_path)], catch_exceptions=False)
    assert done.exit_code == 2 and message in done.stderr
