import json
from pathlib import Path

import pandas as pd
from campaign.support import invoke, make_instances, stored_files, trial

from robustbench.campaign.store import read_runs
from robustbench.report.outputs import make_charts, make_tables


def test_each_count_is_run_stored_and_tabled_apart():
    make_instances(2)
    solvers = ("--solver", trial("counts_threads"), "--solver", trial("exact"))
    invoke("run", *solvers)
    assert "Runs to make: 4" in invoke("run", *solvers, "--threads", 3).stderr
    assert "Runs to make: 0" in invoke("run", *solvers, "--threads", 3).stderr
    stored = map(json.loads, stored_files().values())
    assert {(run["threads"], run["version"]) for run in stored} == {(1, 1), (3, 2)}

    runs = read_runs(["results"])
    counting = runs[runs["solver"] == trial("counts_threads")]
    assert counting["iterations"].tolist() == counting["threads"].tolist() == [1, 3, 1, 3]
    assert set(counting["method"]) == {"exact"}
    tables = {table.name: table.frame for table in make_tables(runs)}
    assert tables["totals"][["threads", "runs"]].values.tolist() == [[1, 2]] * 2 + [[3, 2]] * 2
    assert tables["speedup"][["threads", "instances"]].values.tolist() == [[1, 2], [3, 2]]
    (chart,) = make_charts(runs)
    assert [panel.title for panel in chart.panels] == ["mst", "mst, 3 threads"]


def test_a_table_from_before_threads_counts_as_one():
    make_instances(1)
    invoke("run", "--solver", trial("exact"))
    old = pd.read_csv("results/runs.csv").drop(columns=["threads", "method"])
    old.assign(error="two\nlines").to_csv("old.csv", index=False)
    assert read_runs([Path("old.csv")])[["threads", "error"]].values.tolist() == [[1, "two\nlines"]]
    assert "threads" not in invoke("table", "old.csv").stdout
