import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from campaign.support import (
    ENVIRONMENT,
    ROOT,
    invoke,
    make_instances,
    runs_csv,
    started,
    stored_files,
    stored_runs,
    table_csv,
    trial,
)

from robustbench.campaign.record import Budget, CampaignJob, Record, read_record
from robustbench.campaign.store import Store, read_runs
from robustbench.instances.files import read_header
from robustbench.solvers.config import configure

SAMPLE = Path(__file__).with_name("run_v1.json")
EXACT = ("run", "--solver", trial("exact"))
UNSOLVED = {"solution": None, "objective": "inf", "history": []}


def put(folder="results", **changes):
    """Stores the sample, which is a run of bb-sd on the first of `make_instances`."""
    run = json.loads(SAMPLE.read_text()) | changes
    Path(folder, "runs").mkdir(parents=True, exist_ok=True)
    Path(folder, "runs", f"{run['run_id']}.json").write_text(json.dumps(run))


def still_to_make(time_limit=60, memory_limit="inf"):
    Path("mine.toml").write_text(f"""version = 1
        time_limit = {time_limit}
        memory_limit = {memory_limit}
        [[experiment]]
        solvers = ["bb-sd"]
        instances = {{ nodes = [5], scenarios = [4], beta = [2], draws = [1] }}""")
    return "1 still to make" in invoke("reproduce", "mine.toml", "--dry-run").stdout


def tables(folder="results"):
    invoke("table", folder)
    return {path.name: path.read_text() for path in Path(folder, "tables").glob("*.csv")}


def test_resuming_goes_by_content_and_later_runs_add_rows():
    paths = make_instances(3)
    invoke(*EXACT, paths[0], paths[1])
    before = stored_files()
    Path("instances").rename("moved")
    assert "Runs to make: 1 (2 stored already)" in invoke(*EXACT, "moved").stderr
    assert before.items() < stored_files().items()
    Path("results/runs.csv").unlink()
    assert "Runs to make: 0" in invoke(*EXACT, "moved").stderr
    assert runs_csv()["draw"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("status", "limits", "again"),
    [
        ("optimal", [99], False),
        ("infeasible", [99], False),
        ("error", [1], True),
        ("time_limit", [10], False),
        ("time_limit", [11], True),
        ("memory_limit", [99, 500], False),
        ("memory_limit", [10, 501], True),
    ],
)
def test_which_runs_are_tried_again(status, limits, again):
    make_instances(1)
    put(status=status, time_limit=10, memory_limit=500, **UNSOLVED)
    assert still_to_make(*limits) == again


def test_a_worse_run_never_replaces_a_better():
    """Only commands that race each other would get this far."""
    job = CampaignJob(read_header(make_instances(1)[0]), configure("bb-sd", {}), Budget(10, 500))
    (store := Store(Path("results"))).create()
    for status in ("error", "time_limit", "optimal", "time_limit", "error"):
        store.add(job, Record.of(job, status))
    assert [record.status for record in store.records()] == ["optimal"]


def test_two_commands_share_a_folder():
    make_instances(30)
    both = ("run", "--solver", trial("star"), "--solver", trial("exact"))
    with started(*both) as first, started(*both[:3]) as second:
        assert (first.wait(), second.wait()) == (0, 0)
    table = runs_csv()
    assert len(table) == len(table.drop_duplicates(["instance", "config"])) == 60


def test_a_full_disk_loses_nothing_finished(monkeypatch):
    make_instances(4)
    replace = os.replace

    def replace_until_full(source, target):
        if len(stored_files()) == 2:
            raise OSError(errno.ENOSPC, "No space left on device", str(target))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_until_full)
        assert "No space left on device" in invoke(*EXACT, code=1).stderr
    assert len(stored_runs()) == 2
    assert "Runs to make: 2" in invoke(*EXACT).stderr
    assert len(runs_csv()) == 4


def test_kills_change_no_row():
    script = [sys.executable, ROOT / "benchmarks/kill_resume.py", "--solver", trial("star")]
    script += ["--kills", "4"]
    done = subprocess.run(script, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "the same 48 rows" in done.stdout


def test_the_csv_alone_gives_the_same_tables_and_holds_names_as_text():
    make_instances(1)
    put()
    other = {"status": "time_limit", "bound": -0.1}
    put(instance="=1+1", run_id="a", checksum="a", error='-1, "x" y', **other, **UNSOLVED)
    put(instance="007", run_id="b", checksum="b", objective=1 / 3, **other)
    invoke("run", "--solver", "bb-sd")
    assert "'=1+1" in Path("results/runs.csv").read_text()
    expected, runs = tables(), read_runs(["results"])
    shutil.rmtree("results/runs")
    assert tables() == expected
    pd.testing.assert_frame_equal(read_runs(["results"]), runs, check_exact=True)
    assert "would replace its rows" in invoke(*EXACT, code=2).stderr


def test_no_control_character_reaches_the_csv():
    make_instances(1)
    put(error="out of \x1b[31mluck\nagain")
    invoke("run", "--solver", "bb-sd")
    assert runs_csv()["error"].tolist() == [r"out of \x1b[31mluck\nagain"]


def test_published_results_are_not_the_users():
    make_instances(1)
    put("results/published")
    assert still_to_make() and "holds no runs" in invoke("table", code=2).stderr


def test_a_version_1_run_opens_and_keeps_its_identity():
    make_instances(1)
    put()
    assert "Runs to make: 0 (1 stored already)" in invoke("run", "--solver", "bb-sd").stderr
    invoke("run", "--solver", "bb-sd", "--out", "today")
    (old,), (new,) = stored_runs(), stored_runs("today")
    assert old.settings.items() <= new.settings.items(), "a default has changed"
    assert runs_csv()[["status", "memory_limit"]].values.tolist() == [["optimal", float("inf")]]


def test_runs_of_both_releases_open_whole_and_are_scored():
    samples = {path: json.loads(path.read_text()) for path in SAMPLE.parent.glob("run_v*.json")}
    assert sorted(sample["version"] for sample in samples.values()) == [1, 2]
    for path, sample in samples.items():
        Path("results/runs").mkdir(parents=True, exist_ok=True)
        shutil.copy(path, f"results/runs/{sample['run_id']}.json")
        again = json.loads(read_record(path).to_json())
        assert sample.pop("columns").items() <= again["columns"].items()
        assert sample.items() <= again.items()
        assert again["incumbents"][-1][1] == sample["objective"]
    invoke("table")
    quality = table_csv("quality")
    assert quality["best_found"].tolist() == [1, 1] and (quality["primal_integral"] > 0).all()


def test_an_old_plug_ins_own_history_earns_it_nothing():
    make_instances(1)
    put(solver="my:solve")
    invoke("run", "--solver", "bb-sd")
    assert json.loads(runs_csv()["incumbents"][0]) == [[0.001666, 5.035857]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLE.read_text()[:200], "damaged"),
        ("[]", "damaged"),
        (json.dumps({"format": "robustbench-run", "version": 5}), "upgrade robustbench"),
    ],
    ids=["cut off", "foreign", "newer"],
)
def test_an_unreadable_run_is_named(text, message):
    put()
    Path("results/runs/abc.json").write_text(text)
    assert message in invoke("table", code=2).stderr.partition("abc.json: ")[2]
