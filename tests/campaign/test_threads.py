import json
import re
from pathlib import Path

from campaign.support import invoke, make_instances, runs_csv, stored_files, table_csv, trial


def test_each_count_is_run_stored_and_tabled_apart():
    make_instances(2)
    solvers = ("--solver", trial("counts_threads"), "--solver", trial("exact"))
    invoke("run", *solvers)
    assert "Runs to make: 4" in invoke("run", *solvers, "--threads", 3).stderr
    assert "Runs to make: 0" in invoke("run", *solvers, "--threads", 3).stderr
    stored = map(json.loads, stored_files().values())
    assert {(run["threads"], run["version"]) for run in stored} == {(1, 1), (3, 2)}

    runs = runs_csv()
    counting = runs[runs["solver"] == trial("counts_threads")]
    assert counting["iterations"].tolist() == counting["threads"].tolist() == [1, 3, 1, 3]
    assert set(counting["method"]) == {"exact"}
    invoke("table")
    assert table_csv("totals")[["threads", "runs"]].values.tolist() == [[1, 2]] * 2 + [[3, 2]] * 2
    assert table_csv("speedup")[["threads", "instances"]].values.tolist() == [[1, 2], [3, 2]]
    picture = Path(invoke("profile", "--format", "svg").stdout.strip()).read_text()
    assert re.findall(r">(mst(?:, \d threads)?)\b", picture) == ["mst", "mst, 3 threads"]


def test_a_table_from_before_threads_counts_as_one():
    make_instances(1)
    invoke("run", "--solver", trial("exact"))
    old = runs_csv().drop(columns=["threads", "method"])
    old.assign(error="two\nlines").to_csv("old.csv", index=False)
    assert "threads" not in invoke("table", "old.csv").stdout
    assert table_csv("totals", ".")[["threads", "runs"]].values.tolist() == [[1, 1]]
