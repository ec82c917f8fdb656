import json
import re
import socket
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from campaign.support import ROOT, invoke, make_instances, runs_csv, stored_runs, trial

import robustbench

SMALL = """version = 1
[[experiment]]
solvers = ["bb-sd"]
instances = { nodes = [5], scenarios = [4], beta = [2], draws = "1-2" }
"""


def runs_of(name):
    """The time limit of each pair of an instance and a configuration."""
    *lines, _ = invoke("reproduce", name, "--dry-run").stdout.splitlines()
    return {
        (instance, config): float(limit) for instance, config, limit, *_ in map(str.split, lines)
    }


def write(text):
    Path("mine.toml").write_text(text)
    return "mine.toml"


def test_the_full_protocol_is_the_five_tables_with_no_run_repeated():
    sizes = {path.stem: len(runs_of(path.stem)) for path in ROOT.glob("configs/*.toml")}
    assert [sizes[f"table{k}"] for k in range(1, 6)] == [450, 900, 900, 1800, 450]
    assert (sizes["full"], sizes["grid"]) == (4500 - 450, 6 * 450)
    full = runs_of("configs/full.toml")
    assert set(full.values()) == {3600}
    for figure in ("figure-dropping", "figure-warm-start", "figure-milp"):
        assert runs_of(figure).keys() < full.keys()


def test_the_quick_tier_has_whole_cells():
    cells = Counter((name.rsplit("-b", 1)[0], config) for name, config in runs_of("quick"))
    assert {(cell[:3], count) for (cell, _), count in cells.items()} == {("mst", 30), ("tsp", 3)}


def test_the_long_config_makes_the_runs_that_are_published_under_its_name():
    published = pd.read_csv(ROOT / "results/published/long/runs.csv")
    assert runs_of("long") == published.set_index(["instance", "config"])["time_limit"].to_dict()


def test_the_citation_has_the_version():
    assert f"\nversion: {robustbench.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_a_dry_run_lists_the_runs_and_writes_nothing():
    lines = invoke("reproduce", "table1", "--dry-run", "--jobs", 10).stdout.splitlines()
    assert lines[0].split() == ["mst-n20-m1000-b1-d1", "sd[d0]", "3600", "s"]
    assert len(lines) == 451 and "45.0 hours" in lines[-1]
    assert not list(Path().iterdir())


def test_an_including_config_replaces_the_limits():
    runs = runs_of(write('version = 1\ninclude = ["table1"]\ntime_limit = 5'))
    assert set(runs.values()) == {5}


def test_the_config_in_the_docs_opens():
    text = re.search(r"```toml\n(version.*?)```", (ROOT / "docs/experiments.md").read_text(), re.S)
    assert len(runs_of(write(text[1]))) == 60


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "must begin with `version = 1`"),
        ("version = 1", "version = 2", "upgrade robustbench"),
        ("version = 1", "version = ", "line 1"),
        ("version = 1", "version = 1\ntimelimit = 5", "unknown key 'timelimit'"),
        ("version = 1", "version = 1\ntime_limit = '5'", "time_limit must be a positive"),
        ("version = 1", "version = 1\ninclude = ['mine.toml']", "includes itself"),
        ("version = 1", "version = 1\ninclude = ['table9']", "include: table9: no such config"),
        ('"bb-sd"', '"bbsd"', "experiment 1: solvers: unknown solver 'bbsd'"),
        ('"bb-sd"', "", "solvers: the list is empty"),
        ('"bb-sd"', '{ drop = "d0" }', "the key 'name'"),
        ('"bb-sd"', '{ name = "scip", drop = "d0" }', "scip has no option 'drop'"),
        ('"bb-sd"', '{ name = "sd", seed = true }', "seed must be a whole number"),
        ('"bb-sd"', '{ name = "sd", drop = [] }', "drop: the list is empty"),
        ('"bb-sd"', '{ name = "sd", seed = [1, 2], display_name = "SD" }', "cannot stand for 2"),
        ("version = 1", "version = 1\nrepeats = 0", "repeats: 0 is not a whole number"),
        ("nodes = [5]", "class = 'easy'", "class: 'easy' is not one of uniform"),
        ("nodes = [5]", "node = [5]", "instances: unknown key 'node'"),
        ("nodes = [5]", "nodes = [5.5]", "instances: nodes.*5.5"),
        ("nodes = [5]", "nodes = [-5]", "instances: .*nodes"),
        ("nodes = [5]", "nodes = [5], problem = ['mst']", "instances: .*problem"),
        ('"1-2"', '"2-1"', "draws: '2-1'"),
        ("instances =", "files = ['gone']\n#", "files: gone"),
        ("instances =", "#", "'instances' or 'files' is missing"),
        pytest.param("[5]", "[" * 600 + "]" * 600, "line .: brackets nest past", id="nested"),
        pytest.param("[5]", f"[{'9' * 400}]", "line .: a number or key is longer", id="digits"),
        pytest.param("nodes", '"a".' * 30_000 + "a", "line .: a key has more than", id="dotted"),
        pytest.param("version", "#" * 10**6 + "\nversion", "larger than the limit", id="large"),
    ],
)
def test_a_bad_config_names_the_key(old, new, message):
    result = invoke("reproduce", write(SMALL.replace(old, new)), code=2)
    assert re.search(f"mine.toml: .*{message}", result.stderr)
    assert not Path("results").exists()


def test_limits_do_not_count_text_or_comments():
    noise = "[." * 50 + "9" * 200
    named = f'[[experiment]] # {noise}\nname = """\\"\n{noise}\'"""'
    assert runs_of(write(SMALL.replace("[[experiment]]", named))) == runs_of(write(SMALL))


def test_reproduce_reports_its_own_runs_and_fails_loudly():
    make_instances(1, "others", nodes=4)
    invoke("run", "others", "--solver", trial("star"))
    printed = invoke("reproduce", write(SMALL)).stdout
    report = Path(re.search("Report: (.*)", printed)[1]).read_text()
    assert "bb-sd[d2,warm]" in report and "trial_solvers" not in report
    assert 'alt="Bound and incumbent' in report
    assert "no faults" in printed and list(Path("results").rglob("*.png"))
    assert len(runs_csv()) == 3
    assert "2 runs, 0 still to make" in invoke("reproduce", "mine.toml", "--dry-run").stdout

    run = stored_runs()[-1]
    run.objective -= 0.01
    Path("results/runs", f"{run.run_id}.json").write_text(json.dumps(vars(run)))
    assert "VERIFICATION FAILED" in invoke("reproduce", "mine.toml", code=1).stderr
    assert "verification failed" in Path("results/report.html").read_text()


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """No TSPLIB folder, an empty cache, and a download address that refuses connections."""
    monkeypatch.delenv("ROBUSTBENCH_TSPLIB", raising=False)
    monkeypatch.setenv("ROBUSTBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("ROBUSTBENCH_TSPLIB_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        yield


def test_without_tsplib_table_5_runs_on_euclidean_tours(offline):
    config = """version = 1
        [[experiment]]
        solvers = [{ name = "scip", stop_at_bound = "sd" }, "lp-degree"]
        instances = { problem = "tsp", tsplib = ["gr8"], scenarios = [5], beta = [1, 2] }"""
    messages = invoke("reproduce", write(config)).stderr
    assert "Table 5 was not compared" in messages and "ROBUSTBENCH_TSPLIB" in messages
    runs = runs_csv()
    assert set(runs["status"]) == {"optimal"} and runs["root_only"].all()
    bounds = runs.pivot(index="instance", columns="config", values="bound")
    assert bounds.index.tolist() == ["tsp-n8-m5-b1-d1", "tsp-n8-m5-b2-d1"]
    assert (bounds["scip[to-sd-bound]"] >= bounds["sd[d0]"] * (1 - 1e-6)).all()


def test_the_example_plug_ins_bracket_the_optimum(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    docs = (ROOT / "docs/experiments.md").read_text().partition("## Your own solver")[2]
    Path("from_the_docs.py").write_text(re.search(r"```python\n(.*?)```", docs, re.S)[1])
    make_instances(3, nodes=9)
    plugins = ("examples.multiplicative_weights:solve", "from_the_docs:solve")
    invoke("run", *(f"--solver={name}" for name in ("bb-sd", *plugins)), "--set", "rounds=100")
    runs = runs_csv().set_index("instance")
    optimum, example = (runs[runs["solver"] == name] for name in ("bb-sd", plugins[0]))
    assert (example["bound"] / optimum["objective"]).between(0.9, 1 + 1e-9).all()
    assert (example["objective"] / optimum["objective"]).between(1 - 1e-9, 1.1).all()
    assert "9 runs with 9 solutions" in invoke("verify").stdout
