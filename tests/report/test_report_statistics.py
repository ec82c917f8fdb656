"""Measures of quality, intervals and groups, on cases that were worked out by hand."""

import json
import math

import pandas as pd
import pytest
from click.testing import CliRunner

from robustbench.cli.main import main

NO_SOLUTION = {"objective": math.inf, "bound": -math.inf}


@pytest.fixture
def heuristic(run):
    def make(instance, config, *incumbents, **columns):
        claim = {"objective": incumbents[-1][1], "bound": -math.inf, "gap": math.inf}
        columns = {"incumbents": json.dumps(incumbents), **claim, **columns}
        return run(instance, config, incumbents[-1][0], "feasible", **columns)

    return make


@pytest.mark.parametrize(
    ("incumbents", "best", "integral"),
    [
        ([], 100, 10),
        ([(2, 200), (5, 125), (6, 100)], 100, 2 + 3 * 0.5 + 1 * 0.2),
        ([(1, -80)], -100, 1 + 9 * 0.2),
        ([(1, 5), (4, -5)], -5, 4),
        ([(1, 3), (2, 0)], 0, 2),
    ],
)
def test_the_primal_integral_over_ten_seconds(run, heuristic, table_of, incumbents, best, integral):
    rows = [run("a", "exact", objective=best, bound=best, time_limit=10)]
    if incumbents:
        rows.append(heuristic("a", "own", *incumbents, time_limit=10))
    else:
        rows.append(run("a", "own", 10, "time_limit", **NO_SOLUTION, time_limit=10))
    table = table_of(rows, "quality").set_index("config")
    assert table.loc["own", "primal_integral"] == pytest.approx(integral)


def test_the_gap_is_a_share_of_the_best_value(run, heuristic, table_of):
    cases = {"a": (100, 104), "b": (-100, -99), "c": (0, 0), "d": (0, 3)}
    rows = [run(name, "exact", objective=best, bound=best) for name, (best, _) in cases.items()]
    rows += [heuristic(name, name, (1, found)) for name, (_, found) in cases.items()]
    gaps = table_of(rows, "quality").set_index("config")["primal_gap"]
    assert gaps[list(cases)].tolist() == pytest.approx([0.04, 0.01, 0, 1])


def test_heuristics_are_told_apart_by_their_solutions(run, heuristic, tables_of):
    rows = [run("a", "exact", 8.0, incumbents="[[3, 10]]")]
    rows += [heuristic("a", "near", (1, 12.5), (2, 10.1)), heuristic("a", "far", (0.5, 10.4))]
    rows += [
        heuristic("a", "late", (6, 20), (70, 10)),
        heuristic("a", "brief", (1, 20), time_limit=2),
    ]
    tables = tables_of(rows)
    table = tables["quality"].set_index("config")
    assert table.index.tolist() == ["exact", "near", "far", "brief", "late"]
    assert table["primal_gap"].tolist() == pytest.approx([0, 0.01, 0.04, 1, 1])
    integrals = [3, 1 + 0.2 + 58 / 101, 0.5 + 59.5 * 4 / 104, 1 + 59 / 2, 6 + 54 / 2]
    assert table["primal_integral"].tolist() == pytest.approx(integrals)
    assert table["time_to_best"].dropna().to_dict() == {"exact": 3}
    assert "speedup" not in tables


def test_a_run_without_the_times_of_its_solutions_gets_no_integral(run, table_of):
    (row,) = table_of([run("a", "x")], "quality").itertuples()
    assert row.primal_gap == 0 and math.isnan(row.primal_integral)


def test_the_interval_and_the_test_of_a_speed_up(run, table_of, tables_of):
    """The ratios 2, 4 and 8 have the logarithms 1, 2 and 3 to base 2: mean 2, deviation 1.

    With two degrees of freedom, Student's 97.5% quantile is 4.302653. Of the 8 ways to sign three
    ranks, two are as one-sided as this.
    """
    rows = [run(f"i{k}", "fast", 1) for k in (1, 2, 3)]
    rows += [run(f"i{k}", "slow", 2**k) for k in (1, 2, 3)]
    (row,) = table_of(rows, "speedup").itertuples()
    reach = 4.302653 / math.sqrt(3)
    found = (row.speed_up, row.speed_up_low, row.speed_up_high, row.p_value)
    assert found == pytest.approx((4, 2 ** (2 - reach), 2 ** (2 + reach), 2 / 8))

    # Repeats with the same geometric mean are no further evidence.
    repeats = [
        r | {"repeat": k, "time": r["time"] * f} for r in rows for k, f in ((1, 2), (2, 0.5))
    ]
    tables = tables_of(rows + repeats)
    (again,) = tables["speedup"].itertuples()
    assert (
        again.speed_up,
        again.speed_up_low,
        again.speed_up_high,
        again.p_value,
    ) == pytest.approx(found)
    assert again.instances == 3 and tables["totals"]["runs"].tolist() == [9, 9]
    assert tables["instances"]["slow"].tolist() == [2, 4, 8]


def test_one_wrong_answer_costs_every_speed_up_even_from_another_folder(run, tables_of):
    rows = [run(name, config, time) for name in "abc" for config, time in (("x", 9), ("y", 8))]
    rows += [run("a", "liar", 0.1, objective=11, bound=11), run("b", "liar", 0.1)]
    tables = tables_of(rows)
    assert tables["speedup"][["config", "baseline"]].values.tolist() == [["y", "x"]]
    totals = tables["totals"][["config", "solved", "wrong"]]
    assert totals.values.tolist() == [["y", 3, 0], ["x", 3, 0], ["liar", 1, 1]]


@pytest.mark.parametrize(("tolerance", "wrong"), [(1e-6, 1), (1e-4, 0), (None, 0)])
def test_a_claim_is_judged_with_its_instances_tolerance(run, table_of, tolerance, wrong):
    rows = [run("a", "x"), run("a", "y", objective=10.00002, bound=10.00002, tolerance=tolerance)]
    assert table_of(rows, "totals")["wrong"].sum() == wrong


@pytest.mark.parametrize(
    ("grouping", "groups"),
    [
        ("class", {"": 1, "grids": 1, "mirrored": 1, "random": 1, "roads": 2}),
        ("folder", {"grids": 1, "made": 3, "roads": 2}),
        ("problem", {"": 6}),
    ],
)
def test_families_are_pooled_only_when_asked(run, tables_of, command_on, grouping, groups):
    rows = [run(f"i{k}", "x", instance_folder=f) for k, f in enumerate(["roads", "roads", "grids"])]
    for made in ({"beta": 1}, {"size": 9}, {"size": 9, "class_name": "mirrored"}):
        rows.append(run(str(made), "x", instance_folder="made", **made))
    totals = tables_of(rows, "--group-by", grouping)["totals"]
    assert (
        dict(zip(totals["group"].astype(object).fillna(""), totals["runs"], strict=True)) == groups
    )
    folder, _ = command_on(rows, "profile", "--group-by", grouping, "--format", "svg")
    picture = (folder / "profiles/profile_time.svg").read_text(encoding="utf-8")
    assert all(f"mst, {group}" in picture for group in groups if group)


def test_a_solver_keeps_its_look_and_its_name_in_every_figure(run, heuristic, tmp_path):
    rows = [run(name, config) for name in "ab" for config in ("aa", "bb")]
    rows += [heuristic(name, "zz", (0.5, 11), (1, 10.5)) for name in "ab"]
    pd.DataFrame(rows).to_csv(tmp_path / "runs.csv", index=False)
    names = {"format": "robustbench-names", "version": 1, "names": {"zz": "Tabu & co"}}
    (tmp_path / "names.json").write_text(json.dumps(names))

    def drawn(*arguments, code=0):
        done = CliRunner().invoke(main, ["profile", str(tmp_path), "--format", "svg", *arguments])
        assert done.exit_code == code, done.output
        return done.stderr if code else (tmp_path / done.stdout.strip()).read_text()

    alone = drawn("--metric", "quality", "--config", "Tabu & co")
    colours = {"#a2488a", "#e69f00", "#56b4e9"}
    assert {colour for colour in colours if colour in alone} == {"#56b4e9"}
    progress = drawn("--progress", "instances/a.json")
    assert all(text in progress for text in (*colours, "Tabu &amp; co"))
    assert "bb: time (s)" in drawn("--scatter", "aa", "bb")
    assert "the nearest are 'a'" in drawn("--progress", "aaa", code=2)
    assert "must differ" in drawn("--scatter", "aa", "aa", code=2)


@pytest.mark.parametrize(("limit", "repeats"), [(60.0, 10), (10.0, 6)])
def test_two_that_always_meet_the_limit_do_not_differ(run, table_of, limit, repeats):
    """The mean over so many repeats rounds the limit, in the same direction on every instance."""
    rows = [
        run(f"i{k}", config, 1.01 * limit, "time_limit", time_limit=limit, repeat=repeat)
        for k in range(15)
        for config, repeat in [("once", 0), *(("often", r) for r in range(repeats))]
    ]
    (row,) = table_of(rows, "speedup").itertuples()
    assert row.p_value == 1 and math.isnan(row.speed_up_low)


@pytest.mark.parametrize(
    ("first", "second", "p_value"),
    [
        pytest.param([None], [61], 1, id="solved just after the other's limit"),
        pytest.param([1, None], [None, None], 1, id="neither solved every repeat"),
        pytest.param([1, None], [50, 50], 1, id="the unsolved repeat may take any time"),
        pytest.param([59], [None], 2 / 2**8, id="solved before the other's limit"),
    ],
)
def test_only_a_solved_run_wins_an_instance(run, table_of, first, second, p_value):
    rows = [
        run(f"i{k}", config, time or 60, "optimal" if time else "time_limit", repeat=repeat)
        for k in range(8)
        for config, times in (("first", first), ("second", second))
        for repeat, time in enumerate(times)
    ]
    assert table_of(rows, "speedup")["p_value"].tolist() == pytest.approx([p_value])
