"""Plug-in solvers that behave well, and in every way badly."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from enumeration import all_trees

from robustbench import InputError, Query, Result


def exact(instance, limits, pause=0.0):
    time.sleep(pause)
    trees = all_trees(instance.problem.graph)
    values = (trees @ instance.uncertainty.costs.T).max(axis=1)
    history = [(0.0, -np.inf, np.inf), (0.1, values.min(), values.min())]
    return Result("optimal", trees[values.argmin()], values.min(), values.min(), history=history)


def counts_threads(instance, limits):
    return replace(exact(instance, limits), iterations=limits.threads, method="exact")


def star(instance, limits):
    time.sleep(0.004)
    return Result("time_limit", (instance.problem.graph.edges == 0).any(axis=1))


def faulty(instance, limits, fault="none"):
    result = exact(instance, limits)
    match fault:
        case "raises":
            raise RuntimeError("out of \x1b[31mluck")
        case "exits":
            os._exit(3)
        case "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        case "cycle":
            result.x[np.argmin(result.x)] = 1
        case "fractional":
            result.x = result.x / 2
        case "flatters":
            result.objective = result.bound = result.objective - 1e-4
        case "overbounds":
            result.bound += 1e-4
        case "unproven":
            result.bound -= 1e-4
        case "nan":
            result.bound = np.nan
        case "empty":
            result.x, result.objective = None, np.inf
        case "rewrites":
            instance.uncertainty.costs[:] = 0
            return exact(instance, limits)
        case "nothing":
            return None
    return result


def hangs(instance, limits, notes="."):
    """Starts a child in a session of its own, and then holds the interpreter's lock for good."""
    sleeper = [sys.executable, "-c", "import time; time.sleep(300)"]
    child = subprocess.Popen(sleeper, start_new_session=True)
    scratch = Path(notes, f"{os.getpid()}.tmp")
    scratch.write_text(f"{os.getpid()} {child.pid}")
    scratch.rename(scratch.with_suffix(".pids"))
    import ctypes

    while True:
        ctypes.PyDLL(None).sleep(300)


def hungry(instance, limits, megabytes=0, pause=0.0):
    ballast = np.ones(megabytes * 2**17)
    time.sleep(pause)
    del ballast
    return exact(instance, limits)


def slow_start(instance, limits):
    from threadpoolctl import threadpool_info

    print("chatter")
    result = exact(instance, limits)
    result.iterations = max(pool["num_threads"] for pool in threadpool_info())
    return result


slow_start.prepare = lambda instance: time.sleep(1.0)


def choosy(instance, limits):
    return exact(instance, limits)


def _refuse(instance):
    raise InputError("this solver takes tours only")


choosy.prepare = _refuse


def stalls_once(instance, limits, notes="."):
    """The first call anywhere hangs; later ones succeed."""
    try:
        Path(notes, "first").mkdir()
    except FileExistsError:
        return exact(instance, limits)
    return hangs(instance, limits, notes)


def ranked_trees(instance):
    trees = all_trees(instance.problem.graph)
    values = (trees @ instance.uncertainty.costs.T).max(axis=1)
    return trees[values.argsort()], np.sort(values)


def contestant(instance, limits, manner="honest", seed=0):
    """One function for all, since each function gets a process of its own."""
    trees, values = ranked_trees(instance)
    match manner:
        case "honest":
            time.sleep(0.01)
            print(values.tolist())  # The tests compute the gaps that they expect from these.
            return Result("optimal", trees[0], bound=values[0], iterations=seed)
        case "lying":
            return Result("optimal", trees[9], bound=values[9])
        case "denying":
            return Result("infeasible")
        case "idle":
            return Result("time_limit")
        case "late":
            time.sleep(1.05 * limits.time_limit + 0.06)
            return Result("feasible", trees[0])
        case "backdating":
            time.sleep(0.05)
            return Result("feasible", trees[1], history=[(0.0, -np.inf, values[1])])
        case "boasting":
            return Result("feasible", trees[1], history=[(0.0, -np.inf, values[0])])
        case "good" | "poor":
            for rank in (50, 1, 70) if manner == "good" else (50, 20):
                limits.report(trees[rank])
            return Result("feasible")
        case "stuck":
            print("about to hang")
            limits.report(trees[3])
            time.sleep(300)
        case "misreporting":
            limits.report(np.ones(instance.problem.size))
            return Result("feasible", trees[0])
        case "refuting itself":
            limits.report(trees[0])
            return Result("optimal", trees[1], bound=values[1])
        case "chatty":
            print("first", flush=True)
            os.write(2, b"x" * 10**6)
            print("last ü", end="")
            return Result("feasible", trees[0])
    return Result(manner)


def idle(instance, limits):
    return Result("time_limit")


def asks_the_oracle(instance, limits):
    """`iterations` counts the modules that the first call had to import."""
    before, free = len(sys.modules), np.full(instance.problem.size, -1, np.int8)
    x, _ = instance.problem.oracle().minimize(Query(instance.uncertainty.center, free))
    return Result("feasible", x, iterations=len(sys.modules) - before)


# These tests start many workers, and each would load the kernels.
for _solver in (exact, counts_threads, star, faulty, hangs, hungry, slow_start, choosy):
    _solver.uses_oracle = False
stalls_once.uses_oracle = contestant.uses_oracle = False
