import math
import statistics

import pytest

from robustbench.report import paper

BB_SD = "bb-sd[d2,warm]"
WARM_AND_COLD = ("bb-sd[d0,cold]", "bb-sd[d0,warm]", "bb-sd[d2,cold]", BB_SD)


def test_the_shipped_tables_agree_with_the_papers_text():
    table = paper.published(4)
    failures = (30 - table["solved"]).groupby([table["solver"], table["scenarios"]]).sum()
    assert failures["bb-sd"].tolist() == [0, 50, 88]
    assert failures["cplex"].tolist() == [46, 75, 95]
    assert [len(paper.published(number)) for number in range(1, 6)] == [15, 30, 30, 30, 30]


def test_means_are_over_solved_runs_and_the_shifted_mean_charges_the_limit(run, table_of):
    rows = [
        run("a", "x", 1.0, tree_nodes=10),
        run("b", "x", 3.0, tree_nodes=30),
        run("c", "x", 61.5, "time_limit", tree_nodes=999, gap=0.02),
        run("d", "x", 0.01, "error", gap=math.inf),
    ]
    (row,) = table_of(rows, "summary").itertuples()
    assert (row.runs, row.solved, row.failed, row.time, row.tree_nodes) == (4, 2, 1, 2.0, 20.0)
    assert row.shifted_time == pytest.approx(statistics.geometric_mean([2, 4, 61, 61]) - 1)
    assert row.mean_gap == row.max_gap == 0.02


def test_a_crash_without_a_limit_is_not_fast(run, table_of):
    rows = [run("a", "x", 5.0, time_limit=math.inf), run("a", "y", 0.1, "error", time_limit=None)]
    assert table_of(rows, "speedup")["speed_up"].tolist() == [1.0]


def test_sets_without_scenarios_and_problems_without_nodes_are_summarised(run, table_of):
    rows = [run("a", "x", problem="selection", uncertainty="ellipsoid", nodes=None, scenarios=None)]
    assert table_of(rows, "summary")["runs"].tolist() == [1]


def test_a_whole_cell_is_compared_with_the_paper(tree_cell, table_of):
    (row,) = table_of(tree_cell(BB_SD, tree_nodes=750.2, iterations=2195), "table3").itertuples()
    assert (row.paper_tree_nodes, row.paper_time, row.comparable) == (682, 0.88, "yes")
    assert (row.tree_nodes_deviation, row.iterations_deviation) == pytest.approx((0.1, -0.5))


def test_a_table_names_the_limits_of_its_own_runs(tree_cell, command_on):
    rows = tree_cell(BB_SD, time_limit=10) + tree_cell("scip", time_limit=math.inf)
    folder, _ = command_on(rows, "table")
    assert "Our limit: 10 s." in (folder / "tables/table3.md").read_text(encoding="utf-8")
    assert "Our limit: 10 s or none." in (folder / "tables/table4.md").read_text(encoding="utf-8")


def test_each_rule_and_start_meets_its_own_row_of_the_paper(tree_cell, tables_of):
    rows = [row for config in ("sd[d0]", "sd[d1]", "sd[d2]") for row in tree_cell(config, 30, 1000)]
    rows += [row for config in WARM_AND_COLD for row in tree_cell(config)]
    tables = tables_of(rows)
    assert tables["table1"]["paper_iterations"].tolist() == [111.1, 184.4, 110.6]
    assert tables["table2"]["paper_iterations"].tolist() == [8000, 4230]
    assert tables["table3"]["paper_iterations"].tolist() == [8250, 4390]


@pytest.mark.parametrize(
    ("size", "change", "reason"),
    [
        ((20, 10), None, "no: part of the cell"),
        ((20, 10), {"paper": False}, "no: other instances"),
        ((20, 10), {"status": "time_limit"}, "no: unsolved runs"),
        ((30, 100), {"status": "error"}, "no: failed runs"),
        ((25, 10), {}, "no: not in the paper"),
    ],
)
def test_other_cells_are_marked_and_get_no_deviation(tree_cell, table_of, size, change, reason):
    first, *rows = tree_cell(BB_SD, *size)
    rows += [] if change is None else [first | change]
    (row,) = table_of(rows, "table3").itertuples()
    assert row.comparable == reason
    assert math.isnan(row.tree_nodes_deviation) and math.isnan(row.iterations_deviation)


def test_a_cell_that_the_paper_solved_in_part_is_compared_on_our_easiest(tree_cell, table_of):
    """The paper solved 3 of these, with 6470 nodes and 75800 iterations on average."""
    rows = tree_cell(BB_SD, 60, 1000, status="time_limit", iterations=1)
    for place, size in {4: 9.0, 7: 0.8, 20: 1.4, 21: 1.1}.items():
        rows[place] |= {"status": "optimal", "tree_nodes": 6470 * size, "iterations": 75800 * size}
    (row,) = table_of(rows, "table3").itertuples()
    assert (row.comparable, row.solved) == ("yes", 4)
    assert (row.tree_nodes_deviation, row.iterations_deviation) == pytest.approx((0.1, 0.1))
    assert (row.easiest_tree_nodes, row.tree_nodes) == pytest.approx((6470 * 1.1, 6470 * 3.075))


def test_table_4_has_every_exact_solver_but_compares_only_bb_sd(tree_cell, table_of):
    configs = [BB_SD, "bb-sd-plus", "gurobi", "mine:solve", "scip", "bb-sd[d0,cold]"]
    rows = [row for config in [*configs, "sd[d0]"] for row in tree_cell(config)]
    table = table_of(rows + tree_cell("scip[root_only]", root_only=True), "table4")
    table = table.set_index("config")
    assert set(table.index) == set(configs)
    assert table["tree_nodes_deviation"].dropna().index.tolist() == [BB_SD]
    assert table.loc["scip", ["paper_tree_nodes", "comparable"]].tolist() == [
        2150,
        "no: other solver",
    ]


def test_table_5_has_three_bounds_and_the_time_to_reach_sds(tour_cell, table_of):
    cell = {"name": "gr120", "scenarios": 1000}
    reaching = tour_cell("scip[to-sd-bound]", time=7.0, **cell)
    reaching[0] |= {"status": "time_limit", "time": 60.0}
    rows = tour_cell("sd[d0]", bound=10131.3 * 0.999, **cell) + reaching
    rows += tour_cell("lp-degree", bound=9886.2, **cell) + tour_cell(
        "lp-subtour", bound=1e4, **cell
    )
    (row,) = table_of(rows, "table5").itertuples()
    assert (row.sd_deviation, row.lp_degree_deviation) == pytest.approx((-0.001, 0))
    assert (row.lp_subtour_bound, row.comparable) == (1e4, "yes")
    assert (row.scip_to_sd_bound_reached, row.scip_to_sd_bound_time) == ("2 of 3", 7.0)
    assert row.paper_time_to_sd_bound == ">3600"


def test_table_5_marks_other_tours(tour_cell, table_of):
    rows = tour_cell("sd[d2]")[:2] + tour_cell("sd[d0]", "n20", tsplib=None, paper=False)
    rows += tour_cell("sd[d0]", "gr21", paper=False)
    table = table_of(rows, "table5")
    assert dict(zip(table["instance"], table["comparable"], strict=True)) == {
        "euclidean-n20": "no: not in the paper",
        "gr17": "no: part of the cell",
        "gr21": "no: other instances",
    }
    assert table["sd_deviation"].isna().all()


def test_speed_ups_use_common_instances_and_charge_the_limit(run, table_of):
    rows = [run("a", "fast", 1), run("b", "fast", 2), run("c", "fast", 4), run("d", "fast", 50)]
    rows += [run("a", "base", 8), run("b", "base", 0.1, "error"), run("c", "base", 2)]
    rows += [run("a", "sd[d0]", 0.001)]
    (row,) = table_of(rows, "speedup").itertuples()
    assert (row.config, row.baseline, row.instances) == ("fast", "base", 3)
    assert (row.unsolved, row.baseline_unsolved, row.errors, row.slower) == (0, 1, 1, 1)
    assert row.speed_up == pytest.approx(statistics.geometric_mean([8, 30, 0.5]))


def test_a_shorter_limit_is_no_speed_up(run, table_of):
    rows = [run("a", "brief", 1, "time_limit", time_limit=1), run("a", "patient", 50)]
    (row,) = table_of(rows, "speedup").itertuples()
    assert (row.speed_up, row.unsolved, row.baseline_unsolved) == (1, 1, 1)


def test_best_known_combines_runs_and_trusts_only_exact_proofs(run, table_of):
    rows = [
        run("open", "x", status="time_limit", objective=10, bound=7),
        run("open", "sd[d0]", objective=12, bound=9),
        run("open", "scip[to-sd-bound]", objective=11, bound=8),
        run("open", "y", status="error", objective=1, bound=99),
        run("proven", "x"),
        run("wrong", "x"),
        run("wrong", "y", objective=9, bound=9),
    ]
    table = table_of(rows, "best_known")
    assert table["status"].tolist() == ["open", "optimal", "conflict"]
    first = table.iloc[0]
    assert first[["objective", "bound", "gap", "bound_config"]].tolist() == [10, 9, 0.1, "sd[d0]"]


def test_copies_keep_the_most_telling_run_and_never_the_fastest(run, table_of):
    rows = [run("a", "x", 1), run("a", "x", 2), run("a", "x", 3, "error")]
    rows += [run("b", "x", 60, "time_limit"), run("b", "x", 5, "time_limit", time_limit=5)]
    (row,) = table_of(rows, "totals").itertuples()
    assert (row.runs, row.time) == (2, 2)
    assert row.shifted_time == pytest.approx(statistics.geometric_mean([3, 61]) - 1)


def test_different_data_under_one_name_are_different_instances(run, table_of):
    rows = [run("a", "x", checksum="1"), run("a", "x", checksum="2"), run("a", "y", checksum="2")]
    table = table_of(rows, "instances").set_index("instance")
    assert table[["x", "y"]].count(axis=1).to_dict() == {"a": 1, "a #2": 2}


def test_warnings_name_machines_and_limits(run, command_on):
    assert "Warning" not in command_on([run("a", "x"), run("b", "x")], "table")[1].stderr
    rows = [run("a", "x"), run("b", "x", time_limit=10, machine='{"cpu": "other"}')]
    machines, limits, _ = command_on(rows, "table")[1].stderr.splitlines()
    assert "2 machines" in machines and "10 s, 60 s" in limits
