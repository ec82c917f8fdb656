"""The one way in which methods are timed beside each other, and the instances that they get.

All methods run in one process, one after the other, on one thread. Each is run briefly before its
clock starts, so that nothing is compiled or imported on it. Their answers are compared.
"""

import gc
import json
import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any, NamedTuple

import click
import numpy as np
from click.testing import CliRunner
from scipy.optimize import LinearConstraint

import robustbench as rb
from robustbench.cli.main import main
from robustbench.instances.files import read_instance

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "robustbench"]
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
HAS_GUROBI = find_spec("gurobipy") is not None
WARM_UP = 0.05
"""The time limit of the run before the clock starts."""
REPEAT_BELOW = 0.1
"""A run of fewer seconds is made five times, and the median counts."""


class Run(NamedTuple):
    """The objective and the bound are those of a minimum, so profits are negative."""

    objective: float
    bound: float
    is_proven: bool
    seconds: float
    nodes: int = 0


Method = Callable[[float], Run]
"""It solves one instance within a time limit."""
Arguments = Callable[[], tuple[Any, Any]]
"""It gives the first two arguments of `solve`. New ones for each run keep nothing from the last."""


def whole_call(arguments: Arguments, **keywords: Any) -> Method:
    """`robustbench.solve` as a user calls it, so with the checks of the input."""

    def method(limit: float) -> Run:
        given, start = arguments(), time.perf_counter()
        result = rb.solve(*given, time_limit=limit, **keywords)
        return _run_of(result, time.perf_counter() - start, keywords)

    return method


def solver_alone(arguments: Arguments, solver: str, **keywords: Any) -> Method:
    """One of our solvers by its own clock, so that as a peer it does not pay for those checks."""

    def method(limit: float) -> Run:
        result = rb.solve(*arguments(), solver=solver, time_limit=limit, **keywords)
        return _run_of(result, result.time, keywords)

    return method


def _run_of(result: rb.Solution, seconds: float, keywords: Mapping[str, Any]) -> Run:
    # A regret is a minimum, whether it is one of costs or of profits.
    sign = -1 if keywords.get("maximize") and keywords.get("criterion") != "regret" else 1
    is_proven = result.status in ("optimal", "infeasible")
    return Run(sign * result.objective, sign * result.bound, is_proven, seconds, result.tree_nodes)


def timed(method: Method, limit: float) -> Run:
    """A run that is stopped is charged its limit."""
    method(WARM_UP)
    run = method(limit)
    if not run.is_proven:
        return run._replace(seconds=limit)
    if run.seconds < REPEAT_BELOW:
        return run._replace(seconds=median(method(limit).seconds for _ in range(5)))
    return run


def race(
    name: str, methods: Mapping[str, Method], limit: float, tolerance: float = 1e-7
) -> dict[str, Run]:
    runs = {label: timed(method, limit) for label, method in methods.items()}
    compare_answers(name, runs, tolerance)
    return runs


def race_against(
    name: str,
    ours: Mapping[str, Method],
    peers: Mapping[str, Method],
    limit: float,
    tolerance: float = 1e-7,
) -> dict[str, Run]:
    """Only the fastest peer counts, so a later one is stopped once it is clearly slower."""
    runs = {label: timed(method, limit) for label, method in ours.items()}
    for label, method in peers.items():
        runs[label] = timed(method, limit)
        limit = min(limit, 1.3 * runs[label].seconds)
    compare_answers(name, runs, tolerance)
    return runs


def compare_answers(name: str, runs: Mapping[str, Run], tolerance: float = 1e-7) -> None:
    """No bound may pass another's solution by more than this share, and no two optima differ."""
    bounds = {label: run.objective if run.is_proven else run.bound for label, run in runs.items()}
    highest = max(bounds, key=bounds.__getitem__)
    best = min(runs, key=lambda label: runs[label].objective)
    bound, objective = bounds[highest], runs[best].objective
    if bound > objective and not math.isclose(bound, objective, rel_tol=tolerance, abs_tol=2e-6):
        raise click.ClickException(
            f"{name}: {highest} proves {bound}, but {best} has a solution of {objective}"
        )


def cpu_seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def in_this_process(*words: object) -> str:
    """Run a command of robustbench, and return what it prints."""
    thresholds = gc.get_threshold()
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    gc.set_threshold(*thresholds)  # A command collects garbage rarely, and a user's program not.
    if done.exit_code:
        raise click.ClickException(f"robustbench {words[0]} failed: {done.output}")
    return done.stdout


def in_a_new_process(*words: object) -> float:
    """Run a command of robustbench, and return its seconds."""
    start = time.perf_counter()
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        raise click.ClickException(f"robustbench {words[0]} failed: {done.stderr}")
    return time.perf_counter() - start


Request = dict[str, Any]
Answer = dict[str, Any]
Worker = Callable[[Request, float], Answer]
"""It passes a request and a time limit to a process of worker.py."""


def file_request(path: Path, *flags: str) -> Request:
    return {"kind": "file", "words": [path, *flags]}


@contextmanager
def new_worker(checkout: Path = ROOT, **variables: str) -> Iterator[Worker]:
    """A process that has loaded nothing but robustbench, so that its peak memory is a user's."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(checkout)} | variables
    command = [sys.executable, "-P", ROOT / "benchmarks/worker.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        TemporaryFile("w+") as errors,
        subprocess.Popen(command, cwd=checkout, env=environment, stderr=errors, **pipes) as process,
    ):

        def ask(request: Request, limit: float) -> Answer:
            line = json.dumps(request | {"limit": limit}, default=str)
            print(line, file=process.stdin, flush=True)
            if not (reply := process.stdout.readline()):
                errors.seek(0)
                raise click.ClickException(f"{checkout} failed on {line}:\n{errors.read()}")
            answer = json.loads(reply)
            if not Path(answer["package"]).is_relative_to(checkout):
                raise click.ClickException(f"{answer['package']} ran in place of {checkout}")
            return answer

        yield ask


def solved_apart(path: Path, limit: float) -> Answer:
    # Compiling takes much memory, so it gets a process of its own.
    with new_worker() as ask:
        ask(file_request(path), WARM_UP)
    with new_worker() as ask:
        return ask(file_request(path), limit)


@cache
def _scratch() -> TemporaryDirectory[str]:
    return TemporaryDirectory()


def scratch_file(name: str) -> Path:
    """A path in a folder that is removed when the benchmark ends."""
    return Path(_scratch().name, name)


@cache
def instance_file(options: str) -> Path:
    """The one instance of these options of `generate`, or of a name such as mst-n20-m10-b1-d1."""
    if name := re.fullmatch(r"(mst|tsp)-(?:n(\d+)|(\w+))-m(\d+)-b(\d+)(?:-d(\d+))?", options):
        problem, nodes, tsplib, scenarios, beta, draw = name.groups()
        graph = f"--tsplib {tsplib}" if tsplib else f"--nodes {nodes} --draws {draw}"
        options = f"--problem {problem} {graph} --scenarios {scenarios} --beta {beta}"
    printed = in_this_process("generate", *options.split(), "--out", scratch_file("instances"))
    return scratch_file("instances") / f"{printed.split()[-1]}.json"


def generated(options: str) -> Arguments:
    """The problem comes without any rules, which `rules_of` has."""

    def arguments() -> tuple[Any, Any]:
        instance = read_instance(instance_file(options))
        return instance.problem, instance.uncertainty

    return arguments


def rules_of(options: str) -> LinearConstraint | None:
    instance = read_instance(instance_file(options))
    if not (rows := instance.rules.rows):
        return None
    matrix = np.zeros((len(rows), instance.problem.size))
    for dense, row in zip(matrix, rows, strict=True):
        dense[row.indices] = row.coefficients
    return LinearConstraint(matrix, [row.lower for row in rows], [row.upper for row in rows])


def numbers_option(name: str, default: str, help: str = "") -> Any:
    def parse(context: click.Context, option: click.Parameter, text: str) -> list[int]:
        return [click.INT.convert(word, option, context) for word in text.split(",")]

    return click.option(name, default=default, metavar="LIST", callback=parse, help=help)


draws_option = numbers_option("--draws", "131,132,133", "Those below 100 were used for tuning.")


def limit_option(default: float) -> Any:
    seconds = click.FloatRange(0, min_open=True)
    return click.option("--limit", type=seconds, default=default, help="Seconds for each run.")


def matching(names: Iterable[str], part: str) -> list[str]:
    if found := [name for name in names if part in name]:
        return found
    raise click.UsageError(f"no name holds {part!r}")
