"""What commit 1e0a816 released still works: its manual's examples, and the files that it wrote."""

import csv
import gzip
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import robustbench as rb
from robustbench.cli.main import main

FILES = Path(__file__).parent / "files"
SAMPLES = Path(__file__).parents[1] / "instances" / "samples"
PAGES = dict(
    re.findall(
        r"^## (\w+)\n\n```python\n(.*?)^```", (FILES / "manual.txt").read_text("utf-8"), re.M | re.S
    )
)
CALLS = json.loads((FILES / "answers.json").read_text("utf-8"))
OBJECTIVES = list(csv.reader((FILES / "objectives.csv").read_text().splitlines()))[1:]
COSTS = pd.read_csv(FILES / "items.csv", index_col=0).T.to_numpy()


@pytest.fixture(autouse=True)
def in_a_copy_of_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))


def invoke(command, code=0):
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def solve(arguments):
    return json.loads(invoke(f"solve {arguments} --json").stdout)


def run_page(name):
    """The names that the page's examples define."""
    exec(PAGES[name], names := {})
    return names


def test_the_public_names_are_still_there():
    names = """Assignment Budgeted Ellipsoid Evaluation InputError Instance Intervals Knapsack
        Limits OracleError Polytope Progress Query Relaxation Result Rule Scenarios Selection
        Solution evaluate frontier read_model relax solve"""
    assert all(callable(getattr(rb, name)) for name in re.findall(r"\w+", names))


@pytest.mark.parametrize("page", sorted(PAGES.keys() - {"architecture", "experiments", "tutorial"}))
def test_the_examples_run(page):
    assert run_page(page)["robustbench"] is rb


def test_the_example_that_adds_a_problem_runs():
    """It registers the problem before the commands are loaded, so it needs a new process."""
    command = [sys.executable, "-c", PAGES["architecture"]]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"Status: +optimal", done.stdout) and list(Path("instances").glob("groups-*"))


def test_the_example_solvers_run():
    instance, reported = rb.Instance("items", rb.Selection(10, 4), rb.Scenarios(COSTS)), []
    result = run_page("experiments")["solve"](instance, rb.Limits())
    assert result.bound == COSTS[0] @ result.x == np.sort(COSTS[0])[:4].sum()
    result = run_page("tutorial")["solve"](instance, rb.Limits(on_solution=reported.append))
    assert result.status == "feasible" and [x.sum() for x in reported] == [4]


PLUG_IN = """
import numpy as np
from robustbench import Query, Result

def solve(instance, limits):
    problem, costs = instance.problem, instance.uncertainty.costs
    query = Query(costs[0], np.full(problem.size, -1, np.int8))
    x, ruleless = (each.oracle().minimize(query)[0] for each in (problem, problem.plain))
    assert problem.is_feasible(x) and not problem.is_feasible(ruleless)
    for rows in (problem.constraints(), problem.rules.rows):
        assert all(row.holds(x) for row in rows) and not all(row.holds(ruleless) for row in rows)
    assert len(problem.plain.graph.edges) == problem.size
    limits.report(x)
    return Result("feasible")
"""


def test_a_plug_in_gets_the_problem_with_and_without_its_rules():
    Path("ruled_plug_in.py").write_text(PLUG_IN)
    invoke("run instances/tree.json --solver ruled_plug_in:solve --out mine")
    assert pd.read_csv("mine/runs.csv")["status"].tolist() == ["feasible"]


def check_holds(new, old, path=()):
    """Keys may have been added."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), path
        for key in old.keys() - {"time", "tree_nodes", "method"}:
            check_holds(new[key], old[key], (*path, key))
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for place, pair in enumerate(zip(new, old, strict=True)):
            check_holds(*pair, (*path, place))
    else:
        is_figure = isinstance(old, float)
        assert new == (pytest.approx(old, rel=1e-15, abs=1e-4) if is_figure else old), path


@pytest.mark.parametrize("name", CALLS)
def test_the_json_has_the_same_keys_and_values(name):
    arguments, old = CALLS[name]["arguments"], CALLS[name]["json"]
    if name in ("regret", "profits"):  # These have two optima, and enumeration takes the other.
        assert solve(arguments)["objective"] == old["objective"]
        arguments = f"{arguments} --solver {old['method']}"
    check_holds(solve(arguments), old)


@pytest.mark.parametrize(("name", "objective"), OBJECTIVES)
def test_an_instance_has_the_same_optimum(name, objective):
    if (SAMPLES / name).exists():
        shutil.copy(SAMPLES / name, "instances")
    answer = solve(f"instances/{name}")
    assert (answer["status"], answer["objective"]) == ("optimal", pytest.approx(float(objective)))


@pytest.mark.parametrize("name", [name for name in CALLS if "digest" in CALLS[name]])
def test_a_proof_holds_and_a_new_one_is_about_the_same_instance(name):
    call, verdict = CALLS[name], invoke(f"verify proofs/{name}.proof").stdout
    assert "the proof holds" in verdict and call["digest"] in verdict
    assert call["digest"] in invoke(f"solve {call['arguments']} --proof new.proof").stderr


@pytest.mark.parametrize(
    "name", [name for name in CALLS if (FILES / "checkpoints" / name).exists()]
)
def test_the_same_command_goes_on_from_its_checkpoint(name):
    answer = solve(f"{CALLS[name]['arguments']} --checkpoint checkpoints/{name}")
    check_holds(answer, {key: CALLS[name]["json"][key] for key in ("status", "objective", "bound")})
    assert name != "regret" or answer["tree_nodes"] == 0  # That search had ended.


@pytest.mark.parametrize(("name", "offset"), [("unfinished", 0), ("unfinished-offset", 10**13)])
def test_an_unfinished_search_keeps_its_solution_and_its_bound(name, offset):
    costs, path = np.random.RandomState(0).randint(1, 100, (20, 26)), Path("checkpoints", name)
    header, _, content = gzip.decompress(path.read_bytes()).partition(b"\n")
    incumbent = np.frombuffer(content[:26], np.int8)
    bounds = np.frombuffer(content[26:], [("bound", "<f8"), ("fixings", "V7")])["bound"]
    assert len(bounds) == json.loads(header)["subproblems"] > 0
    arguments, shift = (rb.Selection(26, 13), costs + offset), 13 * offset
    first = rb.solve(*arguments, checkpoint=path, time_limit=0)
    assert bounds.min() <= first.bound <= first.objective <= (costs @ incumbent).max() + shift
    last = rb.solve(*arguments, checkpoint=path)
    assert last.status == "optimal" and 0 <= last.objective - last.bound < 1  # Costs are whole.
    assert last.objective == rb.solve(rb.Selection(26, 13), costs).objective + shift


@pytest.mark.parametrize(
    ("name", "criterion", "unknown"), [("own", "regret", [3, 4]), ("own-cost", "cost", None)]
)
def test_a_users_oracle_goes_on_from_its_checkpoint_and_its_optima(name, criterion, unknown):
    asked = []

    def cheapest_four(cost):
        asked.extend(np.flatnonzero((cost == COSTS).all(axis=1)).tolist())
        return set(np.argsort(cost)[:4].tolist())

    result = rb.solve(cheapest_four, COSTS, criterion=criterion, checkpoint=f"checkpoints/{name}")
    expected = CALLS["regret" if unknown else "plans"]["json"]["objective"]
    assert (result.status, result.objective) == ("optimal", expected)
    assert not unknown or asked[:2] == unknown


def test_runs_are_verified_and_tabled_under_their_names():
    assert "no faults" in invoke("verify results").stdout
    assert "Eager dropping" in invoke("table results").stdout


def test_a_config_finds_all_its_runs_done():
    def stored():
        return {path.name: path.read_bytes() for path in Path("results/runs").glob("*.json")}

    before = stored()
    invoke("reproduce config.toml --out results")
    assert stored() == before
    runs = pd.read_csv("results/runs.csv")
    assert sorted(runs["objective"]) == pytest.approx([-175, -175, 6.59833])


@pytest.mark.parametrize("version", [1, 2])
def test_best_known_solutions_are_checked(version):
    known = json.loads(Path("best_known.json").read_text()) | {"version": version}
    for entry in known["entries"] if version == 1 else ():
        del entry["proof_checked"]
    Path("best_known.json").write_text(json.dumps(known))
    assert "no faults" in invoke("verify best_known.json").stdout
    known["entries"][0]["objective"] -= 0.1
    Path("best_known.json").write_text(json.dumps(known))
    invoke("verify best_known.json", code=1)
