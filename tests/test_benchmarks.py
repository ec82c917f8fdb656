"""The benchmarks load, their configs are valid, and they notice a wrong answer."""

import math
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from robustbench.cli.main import main

ROOT = Path(__file__).parents[1]


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: import_module(f"benchmarks.{name}")


def test_every_benchmark_is_listed_and_explained(load):
    benchmarks = load("__main__").main
    listing = CliRunner().invoke(benchmarks, ["--help"]).stdout
    assert {"against", "families", "trees", "best-known"} <= set(benchmarks.commands)
    for name, command in benchmarks.commands.items():
        assert f"\n  {name} " in listing and command.help
        assert CliRunner().invoke(benchmarks, [name, "--help"]).exit_code == 0


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/configs/*")), ids=lambda p: p.stem)
def test_every_config_is_valid(path):
    if "gurobi" in path.stem and not find_spec("gurobipy"):
        pytest.skip("needs the extra `gurobi`")
    assert CliRunner().invoke(main, ["reproduce", str(path), "--dry-run"]).exit_code == 0


def test_a_family_runs_beside_its_peer_and_keeps_only_its_latest_runs(load, tmp_path):
    benchmarks, kept = load("__main__").main, str(tmp_path / "runs.csv")
    words = ["--keep", kept, "families", "--only", "selection/budgeted", "--scale", "third"]
    for draws in ("11,12", "13"):
        done = CliRunner().invoke(benchmarks, [*words, "--draws", draws])
        assert done.exit_code == 0 and "SciPy loop" in done.stdout
    _, _, row = CliRunner().invoke(benchmarks, ["speed-ups", kept]).stdout.splitlines()
    assert row.startswith("| `selection/budgeted`, size 166 | SciPy loop | 1 |")


def test_a_speed_up_is_against_the_best_peer_on_each_instance(load, tmp_path):
    (kept := tmp_path / "runs.csv").write_text(
        "title,instance,method,is_peer,is_proven,seconds\n"
        "won,1,ours,False,True,1\nwon,1,A,True,True,2\nwon,1,B,True,False,4\n"
        "won,2,ours,False,True,1\nwon,2,A,True,False,8\nwon,2,B,True,False,8\n"
        "lost,1,ours,False,False,4\nlost,1,A,True,True,1\n"
    )
    assert load("speed_ups").table_of(kept).splitlines()[2:] == [
        "| won | A, B | 2 | 1 | over 4 | 2 | 8 |",
        "| lost | A | 1 | 4 | under 0.25 | 0.25 | 0.25 |",
    ]


def test_the_manual_has_the_table_of_the_published_runs(load):
    speed_ups = load("speed_ups")
    assert speed_ups.table_of(speed_ups.PUBLISHED) in (ROOT / "docs/benchmarks.md").read_text()


@pytest.mark.parametrize(
    ("objective", "bound", "is_proven", "agrees"),
    [
        (10, 9.2, True, True),
        (12, 8, False, True),
        (math.inf, -math.inf, False, True),
        (11, 9.5, True, False),
        (9, 8, False, False),
        (12, 10.1, False, False),
        (math.inf, math.inf, True, False),
    ],
)
def test_answers_are_compared_with_an_optimum_of_ten(objective, bound, is_proven, agrees, load):
    timing = load("timing")
    methods = {
        "ours": lambda limit: timing.Run(10, 10, True, 1),
        "peer": lambda limit: timing.Run(objective, bound, is_proven, 2),
    }
    if agrees:
        assert timing.race("case", methods, 5)["peer"].seconds == (2 if is_proven else 5)
    else:
        with pytest.raises(click.ClickException, match="case: .* proves"):
            timing.race("case", methods, 5)
