"""Lying, idle, late and heuristic plug-ins each get the rank that they deserve."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from campaign.support import (
    ROOT,
    invoke,
    make_instances,
    run_each,
    runs_csv,
    stored_files,
    stored_runs,
    table_csv,
    trial,
)

from robustbench.campaign.record import Budget
from robustbench.campaign.store import read_runs
from robustbench.report.outputs import make_charts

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
    invoke("table", contest[0] / "results")
    frames = {path.stem: pd.read_csv(path) for path in contest[0].glob("results/tables/*.csv")}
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
    assert tables["quality"]["found"].tolist() == [2] * 4 + [0] * 4
    assert tables["totals"]["solved"].tolist() == [2] + [0] * 7
    assert not np.isinf(tables["totals"]["mean_gap"]).any()
    assert "speedup" not in tables, "only one of them proves anything"


def test_gaps_and_times_are_the_harnesss_own(contest, tables):
    runs = [run for run in stored_runs(contest[0] / "results") if manner(run.config) == "honest"]
    values = np.array([json.loads(run.output) for run in runs])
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
    labels = {manner(key): entry.label for key, entry in charts["profile_time"].legend.items()}
    assert labels["lying"].endswith("(wrong in 2 runs)")
    gaps = charts["profile_quality"].panels[0].values.rename(columns=manner).mean()
    assert 0 == gaps["honest"] < gaps["good"] < gaps["poor"] < gaps["late"] == gaps["lying"]


def test_only_wrong_runs_are_made_again_and_repeats_are_one_configuration(contest):
    shutil.copytree(contest[0], ".", dirs_exist_ok=True)
    again = invoke(*CONTEST, "--out", "results", code=1).stderr
    assert "Runs to make: 4 (12 stored already)" in again
    invoke("run", "--solver", trial("contestant"), "--repeats", 3, "--out", "thrice")
    runs = runs_csv("thrice")
    assert set(runs["config"]) == {trial("contestant[manner=honest]")}
    assert runs["iterations"].tolist() == runs["repeat"].tolist() == [0, 1, 2] * 2
    versions = [
        (run["repeat"], run["version"]) for run in map(json.loads, stored_files("thrice").values())
    ]
    assert set(versions) == {(0, 1), (1, 3), (2, 3)}


def test_a_best_known_solution_refutes_a_lone_liar():
    invoke("generate", "--nodes", 20, "--scenarios", 10, "--beta", 1, "--draws", 1)
    invoke("run", "--solver", trial("star"))
    (path,) = Path("results/runs").glob("*.json")
    run = json.loads(path.read_text())
    path.write_text(json.dumps(run | {"status": "optimal", "bound": run["objective"]}))
    assert "20.029614 of the best known solution" in invoke("verify", code=1).stdout
    assert "gave a wrong answer in 1 run" in invoke("table").stderr
    assert table_csv("table4")[["solved", "wrong"]].values.tolist() == [[0, 1]]


def test_no_solver_reads_the_best_known_solutions():
    readers = [p for p in (ROOT / "robustbench").rglob("*.py") if "best_known" in p.read_text()]
    assert {path.parent.name for path in readers} == {"campaign", "report", "cli"}


def test_a_run_that_contradicts_itself_is_wrong():
    causes = {
        "boasting": "the history holds the objective",
        "misreporting": "the solution is not a spanning tree",
        "refuting itself": "exceeds the worst case",
        "feasible": "there is no solution",
        "unbounded": "every variable has bounds",
    }
    runs = run_each("contestant", *(f"--set=manner={how}" for how in causes), code=1)
    assert len(runs) == len(causes)
    for run in runs:
        assert run.error.startswith("wrong answer") and causes[run.settings["manner"]] in run.error


def test_printed_output_is_stored_with_its_own_run():
    chatty, idle = run_each("contestant", "--set=manner=chatty", "--set=manner=idle")
    assert chatty.output.startswith("first\nxx") and chatty.output.endswith("xxlast ü")
    assert len(chatty.output) < 21_000 and idle.output is None


def test_a_killed_run_keeps_what_it_reported_and_printed(monkeypatch):
    monkeypatch.setattr(Budget, "kill_after", 1.0)
    (run,) = run_each("contestant", "--time-limit", 0.9, "--set=manner=stuck")
    assert (run.status, run.output) == ("time_limit", "about to hang\n")
    assert "killed after" in run.error and len(run.solution) == 4
    assert [objective for _, objective in run.incumbents] == [run.objective]


def test_no_run_is_charged_for_another_solvers_memory_or_for_loading_the_oracle():
    make_instances(2)
    solvers = (trial("idle"), "scip", trial("asks_the_oracle"))
    invoke("run", *(f"--solver={solver}" for solver in solvers))
    idle, scip, asking = (
        runs_csv().query("solver == @name", local_dict={"name": name}) for name in solvers
    )
    alone, after_scip = idle["peak_memory"]
    assert (scip["peak_memory"] > alone + 20).all()
    assert after_scip == pytest.approx(alone, abs=5) and 10 < alone < 100
    assert asking["iterations"].tolist() == [0, 0]


def test_each_configuration_goes_first_equally_often():
    make_instances(6)
    invoke("run", "--solver", "sd", "--drop", "d0", "--drop", "d1", "--drop", "d2", "--jobs", 1)
    firsts = {run.instance: run.config for run in reversed(stored_runs())}
    assert sorted(firsts.values()) == sorted(2 * ["sd[d0]", "sd[d1]", "sd[d2]"])
