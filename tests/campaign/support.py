"""Driving the command line, in this process or another."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
from click.testing import CliRunner

from robustbench.cli.main import main

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT)])}


def trial(name):
    return f"campaign.trial_solvers:{name}"


def invoke(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def make_instances(count, folder="instances", nodes=5):
    recipe = ("--nodes", nodes, "--scenarios", 4, "--beta", 2, "--draws", f"1-{count}")
    invoke("generate", *recipe, "--out", folder)
    return [Path(folder, f"mst-n{nodes}-m4-b2-d{draw}.json") for draw in range(1, count + 1)]


@contextmanager
def started(*arguments, module="robustbench", **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen(command, env=ENVIRONMENT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def hung_processes(notes="."):
    """The worker and the child that `trial_solvers.hangs` noted."""
    note = wait_for(lambda: next(Path(notes).glob("*.pids"), None))
    return [int(pid) for pid in note.read_text().split()]


def all_gone(pids):
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def stored_files(folder="results"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("runs/*.json")}


def runs_csv(folder="results"):
    return pd.read_csv(Path(folder, "runs.csv"))


def table_csv(name, folder="results"):
    return pd.read_csv(Path(folder, "tables", f"{name}.csv"))


def stored_runs(folder="results"):
    """The run files, in the order in which they were written."""
    paths = sorted(Path(folder).glob("runs/*.json"), key=lambda path: path.stat().st_mtime_ns)
    return [SimpleNamespace(**json.loads(path.read_text())) for path in paths]


def run_each(solver, *options, code=0):
    """Runs a trial solver on one instance, once for each value of a repeated `--set`."""
    make_instances(1)
    invoke("run", "--solver", trial(solver), *options, code=code)
    return stored_runs()
