import json
import math

import pandas as pd
import pytest
from click.testing import CliRunner

from robustbench.cli.main import main

MACHINE = json.dumps({"cpu": "Test CPU", "cores": 2})


@pytest.fixture(scope="session")
def run():
    """Makes one row of a runs.csv: by default a solved run on an instance of the user's own."""

    def make(instance, config, time=1.0, status="optimal", **columns):
        solver = config.partition("[")[0]
        return {
            "instance": instance,
            "problem": "mst",
            "nodes": 20,
            "edges": 190,
            "scenarios": 10,
            "beta": math.nan,
            "draw": math.nan,
            "solver": solver,
            "config": config,
            "status": status,
            "objective": 10.0,
            "bound": 10.0,
            "gap": 0.0,
            "time": time,
            "tree_nodes": 5,
            "iterations": 50,
            "oracle_calls": 50,
            "uncertainty": "scenarios",
            "paper": False,
            "root_only": solver in ("sd", "lp-degree", "lp-subtour"),
            "time_limit": 60.0,
            "machine": MACHINE,
            "versions": json.dumps({"robustbench": "9.9"}),
            **columns,
        }

    return make


@pytest.fixture(scope="session")
def tree_cell(run):
    """Makes the 30 runs of one of the paper's spanning-tree cells."""

    def make(config, nodes=20, scenarios=10, **columns):
        cell = {"nodes": nodes, "scenarios": scenarios, "paper": True, **columns}
        return [
            run(f"mst-n{nodes}-m{scenarios}-b{beta}-d{draw}", config, beta=beta, **cell)
            for beta in (1, 2, 3)
            for draw in range(1, 11)
        ]

    return make


@pytest.fixture(scope="session")
def tour_cell(run):
    """Makes the 3 runs of one row of Table 5."""

    def make(config, name="gr17", scenarios=10, **columns):
        cell = {"problem": "tsp", "tsplib": name, "scenarios": scenarios, "paper": True, **columns}
        return [
            run(f"tsp-{name}-m{scenarios}-b{beta}", config, beta=beta, objective=math.inf, **cell)
            for beta in (1, 2, 3)
        ]

    return make


@pytest.fixture(scope="session")
def command_on(tmp_path_factory):
    """Runs a command on a new folder with these rows. Gives the folder, and what was printed."""

    def call(rows, command, *options):
        folder = tmp_path_factory.mktemp("results")
        pd.DataFrame(rows).to_csv(folder / "runs.csv", index=False)
        done = CliRunner().invoke(main, [command, str(folder), *options], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return folder, done

    return call


@pytest.fixture(scope="session")
def tables_of(command_on):
    """The CSV files that `table` saves, by their names."""

    def make(rows, *options):
        folder, _ = command_on(rows, "table", *options)
        return {path.stem: pd.read_csv(path) for path in folder.glob("tables/*.csv")}

    return make


@pytest.fixture(scope="session")
def table_of(tables_of):
    return lambda rows, name: tables_of(rows)[name]
