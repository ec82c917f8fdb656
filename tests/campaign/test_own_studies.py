"""One's own instances, counts and code in a campaign."""

import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from campaign.support import invoke, runs_csv, stored_files

import robustbench as rb
from robustbench.campaign.code import code_hash
from robustbench.campaign.store import read_runs
from robustbench.campaign.worker import _checked_counts
from robustbench.instances.files import read_header, read_instance
from robustbench.report.runs import caveats, normalise
from robustbench.report.summaries import bounds
from robustbench.solvers.config import configure, configure_program

COSTS = np.array([[1, 4, 2, 9], [9, 4, 3, 1]])
PLUGIN = """
from robustbench import Result
def solve(instance, limits):
    from study_helper import BOUND
    return Result("bound", bound=BOUND, counts={"cuts": 12, "nodes": 3})
solve.uses_oracle = False
"""


def test_changed_code_is_run_again_and_its_old_runs_are_kept(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    Path("study_plugin.py").write_text(PLUGIN)
    helper, run = Path("study_helper.py"), ("run", "--solver=study_plugin:solve")
    helper.write_text("BOUND = 1")
    for draw in (1, 2):
        parameters = {"beta": np.float64(draw / 2), "=kind": "=A1", "time": 9, "slack": True}
        rb.save_instance(f"instances/{draw}.json", rb.Selection(4, 2), COSTS + draw, parameters)
    assert "2 with a bound" in invoke(*run).stdout
    first, row = stored_files(), runs_csv().iloc[0]
    own = ["beta", "'=kind", "parameter_time", "slack", "cuts", "count_nodes"]
    assert row[own].tolist() == [0.5, "'=A1", 9, True, 12, 3]
    assert "Runs to make: 0" in invoke(*run).stderr and stored_files() == first

    helper.write_text("BOUND = 2")
    messages = invoke(*run, "instances/1.json").stderr
    assert "has changed, so its 2 earlier run(s)" in messages
    assert runs_csv()["bound"].tolist() == [2]
    assert stored_files(f"results/replaced/{row['code']}") == first
    both = normalise(read_runs(["results", f"results/replaced/{row['code']}"]), "slack")
    assert "several versions" in caveats(both)[0]
    ranked = bounds(both).frame
    assert ranked["bound"].tolist() == [2, 1] and ranked["config"][1].endswith(row["code"])

    helper.write_text("BOUND = 1")
    assert "Runs to make: 0" in invoke(*run).stderr and stored_files() == first

    rb.save_instance("instances/1.json", rb.Selection(4, 2), COSTS + 1, {"beta": 7})
    path = Path("results/runs", runs_csv()["run_id"][1] + ".json")
    path.write_text(
        json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "code"})
    )
    messages = invoke(*run).stderr
    assert "Runs to make: 0" in messages and "without a hash" in messages
    assert runs_csv()["beta"].tolist() == [7, 1]


def test_a_hash_covers_the_code_and_nothing_else(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("study_rules").mkdir()
    files = {
        "study_rules/__init__.py": "",
        "study_rules/mine.py": "from . import other\ndef rule(instance, limits): ...\n",
        "study_rules/other.py": "",
        "study_rules/unused.py": "",
        "solver.jl": "",
        "log.txt": "",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    configs = {
        "rule": configure("study_rules.mine:rule", {}),
        "script": configure_program("a", ["julia", "solver.jl", "log.txt"]),
        "module": configure_program("a", ["python", "-m", "study_rules.other"]),
    }
    affected = {}
    for name, text in files.items():
        before = {key: code_hash(config) for key, config in configs.items()}
        Path(name).write_text(text + "# changed\n")
        affected[Path(name).stem] = [k for k in configs if code_hash(configs[k]) != before[k]]
    assert affected == {
        "__init__": ["rule", "module"],
        "mine": ["rule"],
        "other": ["rule", "module"],
        "unused": [],
        "solver": ["script"],
        "log": [],
    }
    assert code_hash(configure("bb-sd", {})) == ""
    assert len({code_hash(configure_program("a", ["true", flag])) for flag in ("-a", "-b")}) == 2


@pytest.mark.parametrize(
    ("costs", "keywords", "optimum"),
    [
        (COSTS, {"constants": [0, 1]}, 8),
        (COSTS * 1e-9, {"exclude": [1]}, 10e-9),
        (COSTS, {"maximize": True}, -10),
        (COSTS + 1e13, {"criterion": "regret"}, 3),
        (
            COSTS,
            {"criterion": "cvar", "tail": 1, "constraints": rb.Rule([0, 1, 1, 0], at_most=1)},
            7.5,
        ),
        (rb.Budgeted(COSTS[0], COSTS[1], 1), {}, 10),
        (rb.Intervals([1, 4, 2, 9], [9, 4, 3, 9]), {"criterion": "regret"}, 3),
    ],
)
def test_a_saved_instance_and_its_export_keep_the_optimum(costs, keywords, optimum):
    saved = rb.save_instance("a.json", rb.Selection(4, 2), costs, {"k": 1}, **keywords)
    invoke("export", saved, "--out", "b.json")
    exported, instance = read_header("b.json"), read_instance("b.json")
    assert (exported.checksum, exported.parameters) == (read_header(saved).checksum, {"k": 1})
    points = (np.array([k >> bit & 1 for bit in range(4)], np.int8) for k in range(16))
    values = [instance.uncertainty.worst_case(x) for x in points if instance.is_feasible(x)]
    assert min(values) == pytest.approx(optimum)


def test_every_family_is_exported_as_plain_lists():
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    problems = ("mst", "tsp", "atsp", "path", "assignment", "selection", "knapsack", "model")
    sets = (
        "scenarios",
        "cvar",
        "budgeted",
        "polytope",
        "ellipsoid",
        "intervals",
        "interval-regret",
    )
    for problem, kind in zip(problems, (*sets, "scenarios"), strict=True):
        invoke("generate", "--problem", problem, "--uncertainty", kind, "--size=22", "--draws=1")
    for path in Path("instances").iterdir():
        invoke("export", path, "--out", path.name)
        text = Path(path.name).read_text()
        assert "zlib" not in text and json.loads(text, parse_constant=refuse)["problem"]
        assert read_instance(path.name).name == path.stem  # Loading tests the checksum.
    assert "--force" in invoke("export", path, "--out", path, code=2).stderr


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"path": "a.txt"}, "ends in .json"),
        ({"oracle": lambda cost: cost < 0}, "holds no code"),
        ({"parameters": {"a": math.nan}}, "finite number"),
        ({"parameters": {"a": [1]}}, "finite number"),
        ({"parameters": {1: 1}}, "name must be"),
        ({"time_limit": 5}, "does not take 'time_limit'"),
        ({"scenarios": COSTS + 1}, "already holds different data"),
    ],
)
def test_what_cannot_be_saved_is_refused(changed, message):
    given = {"path": "a.json", "oracle": nx.cycle_graph(4), "scenarios": COSTS}
    before = rb.save_instance(**given).read_bytes()
    with pytest.raises(rb.InputError, match=message):
        rb.save_instance(**given | changed)
    assert Path("a.json").read_bytes() == before


@pytest.mark.parametrize("counts", [[1], {"cuts": "many"}, {"cuts": math.nan}, {"": 1}])
def test_counts_must_be_named_numbers(counts):
    with pytest.raises(TypeError, match="counts"):
        _checked_counts(counts)
