import errno
import json
import math
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from campaign.support import ENVIRONMENT, ROOT, invoke, make_instances, started, stored_files, trial

from robustbench.campaign import store as store_module
from robustbench.campaign.job import Budget, CampaignJob
from robustbench.campaign.record import Record, read_record
from robustbench.campaign.store import Store, read_runs
from robustbench.core.errors import InputError
from robustbench.instances.files import read_header
from robustbench.solvers.config import configure

SAMPLE = Path(__file__).with_name("run_v1.json")
EXACT = ("run", "--solver", trial("exact"))


@pytest.fixture
def job():
    return CampaignJob(read_header(make_instances(1)[0]), configure("bb-sd", {}), Budget(10, 500))


@pytest.fixture
def store():
    store = Store(Path("results"))
    store.create()
    return store


def test_resuming_goes_by_content_and_later_runs_add_rows():
    paths = make_instances(3)
    invoke(*EXACT, paths[0], paths[1])
    before = stored_files()
    Path("instances").rename("moved")
    assert "Runs to make: 1 (2 stored already)" in invoke(*EXACT, "moved").stderr
    assert before.items() < stored_files().items()
    Path("results/runs.csv").unlink()
    assert "Runs to make: 0" in invoke(*EXACT, "moved").stderr
    assert pd.read_csv("results/runs.csv")["draw"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("status", "budget", "again"),
    [
        ("optimal", Budget(99), False),
        ("infeasible", Budget(99), False),
        ("error", Budget(1), True),
        ("time_limit", Budget(10), False),
        ("time_limit", Budget(11), True),
        ("memory_limit", Budget(99, 500), False),
        ("memory_limit", Budget(10, 501), True),
    ],
)
def test_which_runs_are_tried_again(store, job, status, budget, again):
    store.add(job, Record.of(job, status))
    assert (store.settled(replace(job, budget=budget)) is None) == again


def test_a_worse_run_never_replaces_a_better(store, job):
    for status in ("error", "time_limit", "optimal", "time_limit", "error"):
        store.add(job, Record.of(job, status))
    assert [record.status for record in store.records()] == ["optimal"]


def test_two_commands_share_a_folder():
    make_instances(30)
    both = ("run", "--solver", trial("star"), "--solver", trial("exact"))
    with started(*both) as first, started(*both[:3]) as second:
        assert (first.wait(), second.wait()) == (0, 0)
    table = pd.read_csv("results/runs.csv")
    assert len(table) == len(table.drop_duplicates(["instance", "config"])) == 60


def test_a_full_disk_loses_nothing_finished(monkeypatch):
    make_instances(4)
    write = store_module.write_atomically

    def write_until_full(path, content):
        if len(stored_files()) == 2:
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(store_module, "write_atomically", write_until_full)
        assert "No space left on device" in invoke(*EXACT, code=1).stderr
    assert len(read_runs(["results"])) == 2
    assert "Runs to make: 2" in invoke(*EXACT).stderr
    assert len(pd.read_csv("results/runs.csv")) == 4


def test_kills_change_no_row():
    script = [sys.executable, ROOT / "benchmarks/kill_resume.py", "--solver", trial("star")]
    script += ["--kills", "8"]
    done = subprocess.run(script, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "the same 96 rows" in done.stdout


def test_the_csv_alone_gives_the_same_table(store, job):
    record = Record.of(job, "time_limit", bound=-0.1, error='-1, "x" y')
    store.add(job, replace(record, instance="=1+1"))
    store.add(job, replace(record, instance="007", run_id="other", objective=1 / 3, error=None))
    store.write_table()
    assert "'=1+1" in store.table.read_text()
    expected = read_runs(["results"])
    shutil.rmtree(store.runs)
    pd.testing.assert_frame_equal(read_runs(["results"]), expected, check_exact=True)
    assert "would replace its rows" in invoke(*EXACT, code=2).stderr


def test_no_control_character_reaches_the_csv(store, job):
    store.add(job, Record.of(job, "error", error="out of \x1b[31mluck\nagain"))
    store.write_table()
    assert pd.read_csv(store.table)["error"].tolist() == [r"out of \x1b[31mluck\nagain"]


def test_published_results_are_not_the_users(store, job):
    published = Store(Path("results/published"))
    published.create()
    published.add(job, Record.of(job, "optimal"))
    assert store.settled(job) is None
    with pytest.raises(InputError, match="holds no runs"):
        read_runs(["results"])


def test_a_version_1_run_opens_and_keeps_its_identity():
    record = read_record(SAMPLE)
    (path,) = make_instances(1)
    job = CampaignJob(read_header(path), configure("bb-sd", {}), Budget())
    assert (record.run_id, record.status, record.memory_limit) == (job.run_id, "optimal", math.inf)
    assert record.settings.items() <= job.config.options.items(), "a default has changed"


def test_runs_of_both_releases_open_whole_and_are_scored(store):
    samples = {path: json.loads(path.read_text()) for path in SAMPLE.parent.glob("run_v*.json")}
    assert sorted(sample["version"] for sample in samples.values()) == [1, 2]
    for path, sample in samples.items():
        shutil.copy(path, store.runs / f"{sample['run_id']}.json")
        again = json.loads(read_record(path).to_json())
        assert sample.pop("columns").items() <= again["columns"].items()
        assert sample.items() <= again.items()
        assert again["incumbents"][-1][1] == sample["objective"]
    invoke("table")
    quality = pd.read_csv("results/tables/quality.csv")
    assert quality["best_found"].tolist() == [1, 1] and (quality["primal_integral"] > 0).all()


def test_an_old_plug_ins_own_history_earns_it_nothing():
    Path("run.json").write_text(
        SAMPLE.read_text().replace('"solver":"bb-sd"', '"solver":"my:solve"')
    )
    assert read_record("run.json").incumbents == [(0.001666, 5.035857)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLE.read_text()[:200], "damaged"),
        ("[]", "damaged"),
        (json.dumps({"format": "robustbench-run", "version": 4}), "upgrade robustbench"),
    ],
    ids=["cut off", "foreign", "newer"],
)
def test_an_unreadable_run_is_named(store, text, message):
    (store.runs / "abc.json").write_text(text)
    with pytest.raises(InputError, match=f"abc.json: .*{message}"):
        read_runs(["results"])
