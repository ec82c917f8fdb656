"""A process that solves on request, and answers each line of JSON with its time and memory.

It runs as a script, with any checkout on the PYTHONPATH. So it uses only what every release has:
the public names and the command line.
"""

import contextlib
import io
import json
import math
import os
import resource
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import click

import robustbench as rb

FIELDS = ("status", "objective", "bound", "time", "tree_nodes")
SHORT_SOLVES = ("selection", "regret", "budget", "path")


def solve_file(words: list[str], limit: float) -> dict[str, Any]:
    from robustbench.cli.main import main

    try:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            main(["solve", *words, "--json", f"--time-limit={limit}"], standalone_mode=False)
        answer = json.loads(printed.getvalue())
    except click.ClickException as error:  # An older checkout does not know a newer family.
        answer = dict.fromkeys(FIELDS) | {"status": f"refused ({error.message})"}
        answer |= {"time": 0.0, "tree_nodes": 0}
    # JSON has no infinities.
    missing = {"objective": math.inf, "bound": -math.inf}
    return {key: missing[key] if answer[key] is None else answer[key] for key in FIELDS}


def solve_model(path: str, costs: str | None, limit: float, **keywords: Any) -> dict[str, Any]:
    """Column k of the costs is that of the variable xk. Without any, the objective counts."""
    import numpy as np

    model = rb.read_model(path)
    if costs is None:
        return _answer(rb.solve(model, [model.objective], time_limit=limit))
    rows = np.load(costs)[:, [int(name[1:]) for name in model.names]]
    return _answer(rb.solve(model, rows, time_limit=limit, **keywords))


def solve_short(name: str, limit: float) -> dict[str, Any]:
    return _answer(_short_solves()[name]())


@cache
def _short_solves() -> dict[str, Callable[[], Any]]:
    import networkx as nx
    import numpy as np

    grid, items = nx.grid_2d_graph(4, 4), rb.Selection(12, 3)
    costs = np.random.default_rng(11).integers(1, 100, (5, 24))
    return {
        "selection": lambda: rb.solve(items, costs[:, :12]),
        "regret": lambda: rb.solve(items, costs[:, :12], criterion="regret"),
        "budget": lambda: rb.solve(items, rb.Budgeted(costs[0, :12], costs[1, :12], 2)),
        "path": lambda: rb.solve(grid, costs, source=(0, 0), target=(3, 3)),
    }


def _answer(result: Any) -> dict[str, Any]:
    return {key: getattr(result, key) for key in FIELDS}


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's memory too.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def serve() -> None:
    # Whatever a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        request = json.loads(line)
        solve = {"file": solve_file, "model": solve_model, "short": solve_short}[
            request.pop("kind")
        ]
        start = time.perf_counter()
        answer = solve(**request)
        answer |= {"whole": time.perf_counter() - start, "megabytes": peak_megabytes()}
        print(json.dumps(answer | {"package": rb.__file__}), file=answers, flush=True)


if __name__ == "__main__":
    serve()
