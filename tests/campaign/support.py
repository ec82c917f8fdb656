"""Driving the command line, in this process or another."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from click.testing import CliRunner

from robustbench.cli.main import main
from robustbench.instances.suite import Suite, generate

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT)])}


def trial(name):
    return f"campaign.trial_solvers:{name}"


def invoke(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def make_instances(count, folder="instances", nodes=5):
    suite = Suite(nodes=(nodes,), scenarios=(4,), beta=(2,), draws=tuple(range(1, count + 1)))
    return generate(suite, Path(folder))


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
