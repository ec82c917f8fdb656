"""The default solver on every family, each beside what a user would write instead, in one run."""

import argparse
import math
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from statistics import geometric_mean, median
from typing import NamedTuple

import textbook
from threadpoolctl import threadpool_limits

import robustbench
from robustbench.core.errors import InputError
from robustbench.core.result import Limits
from robustbench.instances.family import Family
from robustbench.instances.recipe import Recipe
from robustbench.solvers.auto import choose
from robustbench.solvers.config import configure
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.cvar import CVaR

SCALES = ("third", "full", "triple")
UNLICENSED = [
    name
    for name, solver in SOLVERS.items()
    if not (name == "auto" or solver.root_only or solver.extra)
]
REPEAT_BELOW = 0.1
"""A run of fewer seconds is timed five times, and the median counts."""


class Case(NamedTuple):
    problem: str
    uncertainty: str
    sizes: tuple[int, int, int]
    """With a third, once and three times the variables, within Gurobi's free licence."""
    shapes: tuple[float, float, float]
    peer: str
    class_name: str | None = None
    """For a class of `generate --class`, such as those with side rules."""


CASES = [
    Case("selection", "scenarios", (34, 100, 300), (10, 10, 10), "Gurobi"),
    Case("assignment", "scenarios", (14, 25, 43), (5, 5, 5), "Gurobi"),
    Case("knapsack", "scenarios", (33, 100, 300), (10, 10, 10), "Gurobi"),
    Case("path", "scenarios", (9, 15, 22), (10, 10, 10), "Gurobi"),
    Case("model", "scenarios", (50, 150, 450), (10, 10, 10), "free MILP"),
    Case("tsp", "scenarios", (17, 30, 52), (100, 100, 100), "`gurobi`"),
    Case("selection", "budgeted", (166, 500, 1500), (17, 50, 150), "SciPy loop"),
    Case("assignment", "budgeted", (14, 25, 43), (5, 8, 14), "SciPy loop"),
    Case("mst", "budgeted", (17, 30, 52), (6, 10, 17), "SciPy loop"),
    Case("path", "budgeted", (9, 15, 26), (5, 8, 14), "SciPy loop"),
    Case("selection", "ellipsoid", (30, 90, 190), (5, 5, 5), "Gurobi"),
    Case("mst", "ellipsoid", (8, 14, 20), (0, 0, 0), "Gurobi"),
    Case("assignment", "polytope", (9, 15, 25), (5, 5, 5), "Gurobi"),
    Case("mst", "cvar", (12, 20, 35), (500, 500, 500), "`gurobi`"),
    Case("knapsack", "interval-regret", (17, 50, 150), (100, 100, 100), "`gurobi`"),
    Case("path", "interval-regret", (100, 300, 600), (2, 2, 2), "`gurobi`", "layered"),
]
WITH_RULES = [
    Case("path", "scenarios", (9, 15, 22), (10, 10, 10), "Gurobi", "capped-path"),
    Case("assignment", "scenarios", (14, 25, 43), (5, 5, 5), "Gurobi", "capped-assignment"),
    Case("knapsack", "scenarios", (20, 60, 180), (10, 10, 10), "Gurobi", "multi-knapsack"),
    Case("selection", "scenarios", (40, 100, 300), (10, 10, 10), "Gurobi", "portfolio"),
    Case("mst", "scenarios", (14, 25, 43), (50, 50, 50), "Gurobi", "bounded-tree"),
]
FROM_THE_LITERATURE = [
    Case("selection", "scenarios", (10, 30, 90), (30, 30, 30), "Gurobi", "uniform"),
    Case("selection", "scenarios", (10, 30, 90), (30, 30, 30), "Gurobi", "two-level"),
    Case("selection", "scenarios", (10, 30, 90), (30, 30, 30), "Gurobi", "mirrored"),
    Case("path", "interval-regret", (34, 100, 300), (2, 2, 2), "`gurobi`", "layered"),
    Case("mst", "interval-regret", (9, 15, 26), (10, 10, 10), "`gurobi`", "interval-tree"),
]


def build(case, scale, draw):
    """Tours and CVaR's trees come from the paper's recipes."""
    size, shape = case.sizes[scale], case.shapes[scale]
    if case.problem == "tsp":
        return Recipe("tsp", beta=3, nodes=size, draw=draw, scenarios=shape).build()
    if case.uncertainty == "cvar":
        trees = Recipe("mst", beta=2, nodes=size, draw=draw, scenarios=shape).build()
        return replace(trees, uncertainty=CVaR(trees.uncertainty, 0.1))
    return Family(case.problem, size, case.uncertainty, shape, draw, case.class_name).build()


def ours(solver, instance, limit):
    module, options = SOLVERS[solver].load(), configure(solver, {}).options
    module.prepare(instance, options, lambda message: None)
    start = time.perf_counter()
    result = module.solve(instance, options, Limits(limit))
    return result.objective if result.status == "optimal" else None, time.perf_counter() - start


def whole_call(instance, limit):
    """As a user calls it, so with the checks of the input."""
    SOLVERS["auto"].prepare(instance, {}, lambda message: None, Limits())
    start = time.perf_counter()
    result = robustbench.solve(instance.problem, instance.uncertainty, time_limit=limit)
    return result.objective if result.status == "optimal" else None, time.perf_counter() - start


PEERS = {
    "Gurobi": textbook.gurobi,
    "free MILP": textbook.best_free,
    "SciPy loop": textbook.scipy_loop,
    "`gurobi`": partial(ours, "gurobi"),
}


def timed(method, make, limit):
    """Each run gets a fresh instance, so that nothing is kept from an earlier one."""
    value, seconds = method(make(), limit)
    if seconds < REPEAT_BELOW and value is not None:
        seconds = median(method(make(), limit)[1] for _ in range(5))
    return value, seconds


def best_rival(make, seconds):
    """The least time of the solvers that `auto` passed over, if one takes at most `seconds`."""
    times = [math.inf]
    for solver in set(UNLICENSED) - {choose(make(), Limits())}:
        try:
            value, spent = timed(partial(ours, solver), make, seconds)
        except InputError:
            continue
        times += [] if value is None else [spent]
    return min(times)


def measure(case, scale, arguments):
    own, peer, rival, stops = [], [], [], [0, 0]
    with threadpool_limits(1):
        whole_call(build(case, 0, 1), 0.05)  # The first call also imports modules.
        for draw in arguments.draws:
            make = partial(build, case, scale, draw)
            mine = timed(whole_call, make, arguments.limit)
            theirs = timed(PEERS[case.peer], make, arguments.limit)
            if None not in (mine[0], theirs[0]):
                assert math.isclose(mine[0], theirs[0], rel_tol=1e-5), (make().name, mine, theirs)
            own.append(mine[1])
            peer.append(theirs[1])
            stops = [stops[0] + (mine[0] is None), stops[1] + (theirs[0] is None)]
            if arguments.rivals:
                rival.append(min(best_rival(make, 2 * mine[1]), mine[1]))
    own, peer = geometric_mean(own), geometric_mean(peer)
    name = case.class_name or case.problem
    family = f"{name} {case.sizes[scale]}, {case.uncertainty} {case.shapes[scale]}"
    line = (
        f"{family:36}{case.peer:11}{own:9.3g}{peer:9.3g}{peer / own:8.3g}{stops[0]:6}{stops[1]:3}"
    )
    return line + (f"{own / geometric_mean(rival):12.2f}" if rival else ""), peer / own


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a problem, a set, or both as problem/set")
    parser.add_argument("--rules", action="store_true", help="the families with side rules")
    parser.add_argument("--classes", action="store_true", help="the classes from the literature")
    parser.add_argument("--scales", nargs="+", choices=SCALES, default=["full"])
    parser.add_argument("--draws", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--limit", type=float, default=20.0, help="seconds for each run")
    parser.add_argument("--rivals", action="store_true", help="compare auto with our other solvers")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    cases = WITH_RULES if arguments.rules else FROM_THE_LITERATURE if arguments.classes else CASES
    cases = [case for case in cases if arguments.only in f"{case.problem}/{case.uncertainty}"]
    if not find_spec("gurobipy"):
        print("The families whose peer is Gurobi are left out; they need the extra `gurobi`.")
        cases = [case for case in cases if "gurobi" not in case.peer.lower()]
    header = f"{'family':36}{'peer':11}{'auto, s':>9}{'peer, s':>9}{'ratio':>8}{'stopped':>9}"
    print(header + "  auto / best" * arguments.rivals)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        grid = ((case, SCALES.index(scale)) for scale in arguments.scales for case in cases)
        futures = [pool.submit(measure, *cell, arguments) for cell in grid]
        for future in futures:
            print(future.result()[0], flush=True)
    if arguments.rules and futures:
        print(
            f"The ratios' geometric mean is {geometric_mean(f.result()[1] for f in futures):.3g}."
        )


if __name__ == "__main__":
    main()
