"""Lying, idle, late and heuristic plug-ins each get the rank that they deserve."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from campaign.support import ROOT, invoke, make_instances, stored_files, trial
from campaign.trial_solvers import ranked_trees

from robustbench.campaign import best_known
from robustbench.campaign.job import Budget, CampaignJob
from robustbench.campaign.record import Record
from robustbench.campaign.store import Store, read_runs
from robustbench.campaign.supervisor import Supervisor
from robustbench.instances.files import read_header
from robustbench.instances.suite import Suite, generate
from robustbench.report.outputs import make_charts, make_tables
from robustbench.solvers.config import configure

MANNERS = ("honest", "good", "backdating", "poor", "late", "idle", "lying", "denying")
CONTEST = (
    *("run", "--solver", trial("contestant"), "--time-limit", 1),
    *(f"--set=manner={manner}" for manner in MANNERS),
)


def manner(config):
    return config.partition("manner=")[2].partition(",")[0].removesuffix("]")


@pytest.fixture(scope="module")
def contest(tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("contest"), os.getcwd()
    os.chdir(folder)
    try:
        make_instances(2)
        return folder, invoke(*CONTEST, code=1)
    finally:
        os.chdir(before)


@pytest.fixture(scope="module")
def tables(contest):
    made = make_tables(read_runs([contest[0] / "results"]))
    frames = {table.name: table.frame for table in made}
    for name in ("totals", "quality"):
        frames[name] = frames[name].set_index(frames[name]["config"].map(manner))
    return frames


def test_run_says_who_was_wrong_and_so_do_runs_csv_and_verify(contest):
    folder, done = contest
    assert done.stdout.count("0 solved, 0 at a limit, 2 failed (2 with a wrong answer)") == 2
    assert "manner=lying,seed=0] is wrong in 2 run(s)" in done.stderr
    runs = pd.read_csv(folder / "results/runs.csv")
    assert set(runs.loc[runs["status"] == "error", "config"].map(manner)) == {"lying", "denying"}
    assert invoke("verify", folder / "results", code=1).stdout.count("FAILED") == 4


def test_each_gets_its_rank(tables):
    for table in (tables["totals"], tables["quality"]):
        assert (table.index[0], table.index[3]) == ("honest", "poor")
        assert set(table.index[4:6]) == {"late", "idle"}
        assert table["wrong"].tolist() == [0] * 6 + [2, 2]
        assert table["found"].tolist() == [2] * 4 + [0] * 4
    assert tables["totals"]["solved"].tolist() == [2] + [0] * 7
    assert not np.isinf(tables["totals"]["mean_gap"]).any()
    assert "speedup" not in tables, "only one of them proves anything"


def test_gaps_and_times_are_the_harnesss_own(contest, tables):
    values = np.array([ranked_trees(read_header(p).load())[1] for p in contest[0].glob("inst*/*")])
    gaps = tables["quality"]["primal_gap"]
    for name, rank in (("honest", 0), ("good", 1), ("backdating", 1), ("poor", 20)):
        assert gaps[name] == pytest.approx(np.mean(values[:, rank] / values[:, 0] - 1))
    integrals = tables["quality"]["primal_integral"]
    assert integrals["backdating"] > 0.05 and integrals["idle"] == integrals["late"] == 1
    assert tables["quality"]["best_found"].tolist() == [2] + [0] * 7
    shown = tables["instances"].rename(columns=manner).iloc[0]
    assert (shown["lying"], shown["late"], shown["good"][-1]) == ("wrong", "none", "%")


def test_no_liar_and_no_heuristic_tops_a_profile_of_proofs(contest):
    charts = {chart.name: chart for chart in make_charts(read_runs([contest[0] / "results"]))}
    ratios = charts["profile_time"].panels[0].values.rename(columns=manner).max()
    assert ratios.to_dict() == {"honest": 1, "lying": np.inf, "denying": np.inf}
    labels = {manner(key): look.label for key, look in charts["profile_time"].looks.items()}
    assert labels["lying"].endswith("(wrong in 2 runs)")
    gaps = charts["profile_quality"].panels[0].values.rename(columns=manner).mean()
    assert 0 == gaps["honest"] < gaps["good"] < gaps["poor"] < gaps["late"] == gaps["lying"]


def test_only_wrong_runs_are_made_again_and_repeats_are_one_configuration(contest):
    shutil.copytree(contest[0], ".", dirs_exist_ok=True)
    again = invoke(*CONTEST, "--out", "results", code=1).stderr
    assert "Runs to make: 4 (12 stored already)" in again
    invoke("run", "--solver", trial("contestant"), "--repeats", 3, "--out", "thrice")
    runs = read_runs(["thrice"])
    assert set(runs["config"]) == {trial("contestant[manner=honest]")}
    assert runs["iterations"].tolist() == runs["repeat"].tolist() == [0, 1, 2] * 2
    versions = [
        (run["repeat"], run["version"]) for run in map(json.loads, stored_files("thrice").values())
    ]
    assert set(versions) == {(0, 1), (1, 3), (2, 3)}


def test_a_best_known_solution_refutes_a_lone_liar():
    (path,) = generate(Suite(nodes=[20], beta=[1], draws=[1]), Path("instances"))
    job = CampaignJob(read_header(path), configure("bb-sd", {}), Budget())
    instance = job.instance.load()
    star = (instance.problem.graph.edges == 0).any(axis=1)
    value, store = instance.uncertainty.worst_case(star), Store(Path("results"))
    store.create()
    claim = {"objective": value, "bound": value, "solution": np.flatnonzero(star).tolist()}
    store.add(job, Record.of(job, "optimal", **claim))
    assert "20.029614 of the best known solution" in invoke("verify", code=1).stdout
    assert "gave a wrong answer in 1 run" in invoke("table").stderr
    assert pd.read_csv("results/tables/table4.csv")[["solved", "wrong"]].values.tolist() == [[0, 1]]


def test_no_solver_reads_the_best_known_solutions():
    assert len(best_known.shipped()) == 540
    readers = [p for p in (ROOT / "robustbench").rglob("*.py") if "best_known" in p.read_text()]
    assert {path.parent.name for path in readers} == {"campaign", "report", "cli"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    instance = read_header(make_instances(1, tmp_path_factory.mktemp("instances"))[0])
    supervisor = Supervisor(print, lambda: False)

    def run(solver, seconds=60, **options):
        return supervisor.run(CampaignJob(instance, configure(solver, options), Budget(seconds)))

    yield run
    supervisor.close()


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("boasting", "the history holds the objective"),
        ("misreporting", "the solution is not a spanning tree"),
        ("refuting itself", "exceeds the worst case"),
        ("feasible", "there is no solution"),
        ("unbounded", "every variable has bounds"),
    ],
)
def test_a_run_that_contradicts_itself_is_wrong(run, how, cause):
    record = run(trial("contestant"), manner=how)
    assert record.is_wrong and cause in record.error


def test_printed_output_is_stored_with_its_own_run(run):
    output = run(trial("contestant"), manner="chatty").output
    assert output.startswith("first\nxx") and output.endswith("xxlast ü") and len(output) < 21_000
    assert run(trial("contestant")).output is None


def test_a_killed_run_keeps_what_it_reported_and_printed(run, monkeypatch):
    monkeypatch.setattr(Budget, "kill_after", 1.0)
    record = run(trial("contestant"), 0.9, manner="stuck")
    assert (record.status, record.output) == ("time_limit", "about to hang\n")
    assert "killed after" in record.error and len(record.solution) == 4
    assert [objective for _, objective in record.incumbents] == [record.objective]


def test_no_run_is_charged_for_another_solvers_memory_or_for_loading_the_oracle(run):
    alone = run(trial("idle")).peak_memory
    assert run("scip").peak_memory > alone + 20
    assert run(trial("idle")).peak_memory == pytest.approx(alone, abs=5) and 10 < alone < 100
    assert run(trial("asks_the_oracle")).iterations == 0
