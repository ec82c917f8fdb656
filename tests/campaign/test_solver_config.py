import re
from pathlib import Path

import pytest
from campaign.support import invoke, make_instances, trial

from robustbench.solvers.config import configure, configure_all, find_solver
from robustbench.solvers.registry import SOLVERS


@pytest.mark.parametrize(
    ("name", "options", "label"),
    [
        ("bb-sd", {}, "bb-sd[d2,warm]"),
        ("bb-sd", {"warm_start": "no", "drop": "d0"}, "bb-sd[d0,cold]"),
        ("bb-sd", {"epsilon": 1, "seed": "0"}, "bb-sd[d2,warm,epsilon=1.0]"),
        ("sd", {"drop": "d1"}, "sd[d1]"),
        ("bb-sd-plus", {"drop": "d2"}, "bb-sd-plus"),
        ("bb-sd-plus", {"local_search": "false"}, "bb-sd-plus[local_search=false]"),
        ("scip", {"separation": "lazy"}, "scip[separation=lazy]"),
        ("scip", {"root_only": True}, "scip[root_only]"),
        ("scip", {"stop_at_bound": "sd"}, "scip[to-sd-bound]"),
        ("scip", {"stop_at_bound": "0"}, "scip[stop_at_bound=0.0]"),
        (trial("exact"), {}, trial("exact[pause=0.0]")),
    ],
)
def test_labels(name, options, label):
    assert configure(name, options).label == label


def test_a_new_option_keeps_the_identity_of_stored_runs(monkeypatch):
    monkeypatch.setitem(SOLVERS["bb-sd"].defaults, "restarts", False)
    assert configure("bb-sd", {}).label == "bb-sd[d2,warm]"
    assert configure("bb-sd", {"restarts": True}).label == "bb-sd[d2,warm,restarts]"


def test_an_option_goes_to_the_solvers_that_have_it():
    configs = configure_all(["bb-sd", "scip", "sd", "scip"], {"drop": "d0", "root_only": True})
    assert [config.label for config in configs] == ["bb-sd[d0,warm]", "scip[root_only]", "sd[d0]"]
    assert [config.root_only for config in configs] == [False, True, True]


def test_a_repeated_setting_runs_each_value(monkeypatch):
    planned = []
    monkeypatch.setattr(
        "robustbench.cli.run.make_runs", lambda jobs, *_: planned.extend(jobs) or []
    )
    make_instances(1)
    invoke(
        "run",
        *["--drop", "d0", "--set", "drop=d2", "--drop", "d0", "--warm-start", "--no-warm-start"],
    )
    searches = [f"bb-sd[{drop},{start}]" for drop in ("d0", "d2") for start in ("warm", "cold")]
    assert [job.config.label for job in planned] == [*searches, "scip"]
    planned.clear()
    invoke("run", "--repeats", 2)
    seeds = [(job.config.label, job.config.options["seed"]) for job in planned]
    assert seeds == [(label, seed) for seed in (0, 1) for label in ("bb-sd[d2,warm]", "scip")]


def test_an_entry_point_names_a_solver(monkeypatch):
    package = Path("mine-1.0.dist-info")
    package.mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(f"[robustbench.solvers]\nmine = {trial('exact')}\n")
    monkeypatch.syspath_prepend(Path.cwd())
    make_instances(1)
    assert "mine[pause=0.0]  1 solved" in invoke("run", "--solver", "mine").stdout
    find_solver.cache_clear()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--solver cplex", "unknown solver 'cplex': choose from bb-sd"),
        ("--solver nowhere:solve", "cannot load the solver .* No module named 'nowhere'"),
        ("--solver math:pi", "is not a function"),
        ("--solver os.path:basename", r"must take \(instance, limits\)"),
        ("--solver scip --drop d0", r"none of the chosen solvers \(scip\) has the option 'drop'"),
        ("--drop d3", "drop must be one of d0, d1, d2"),
        ("--set drop=d3", "drop must be one of"),
        ("--set master=sparse", "master must be one of"),
        ("--set warm_start=maybe", "warm_start must be true or false"),
        ("--set seed=1.5", "seed must be a whole number"),
        ("--set seed", "KEY=VALUE"),
        ("--seed 1 --repeats 2", "give a seed or repeats, not both"),
        ("--epsilon -1", "epsilon must be a positive number"),
        ("--stop-at-bound nan", "stop_at_bound must be a finite number or 'sd'"),
        ("--time-limit 0", "time_limit must be a positive number"),
        ("--time-limit nan", "time_limit must be a positive number"),
        ("--memory-limit -5", "memory_limit must be a positive number"),
        ("missing", "missing"),
        (f"--solver {trial('choosy')}", "on mst-n5-m4-b2-d1: this solver takes tours only"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, message):
    make_instances(1)
    assert re.search(message, invoke("run", *arguments.split(), code=2).stderr)
    assert not Path("results").exists()
