"""CVaR: speed beside the MILP solvers, and optima against public Pareto fronts.

The speed is measured with 500 scenarios and a tail of 0.1, on the paper's 20-node trees and on a
road network. Each public set is used only if its folder is given; road_network.py,
public_assignments.py and public_knapsacks.py say where they come from.
"""

import argparse
import math
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import public_assignments
import public_knapsacks
import road_network

import robustbench as rb
from robustbench.instances.recipe import Recipe
from robustbench.problems.base import Problem
from robustbench.problems.path import ShortestPath

SCENARIOS, TAIL = 500, 0.1
FRONT_TAIL = 0.6
"""Among two to six objectives, this takes in one of them in part."""

Front = tuple[str, Problem, np.ndarray, np.ndarray]
"""A name, a problem, one row of costs for each objective, and one row for each point."""


def trees(beta: int, draws: list[int]) -> Iterator[tuple[Problem, rb.Scenarios]]:
    for draw in draws:
        instance = Recipe("mst", beta=beta, nodes=20, draw=draw, scenarios=SCENARIOS).build()
        yield instance.problem, instance.uncertainty


def trips(folder: Path, count: int) -> Iterator[tuple[Problem, rb.Scenarios]]:
    roads = road_network.load(folder)
    for source, target in roads.trips[:count]:
        path = ShortestPath(roads.graph, source, target, directed=True)
        yield path, rb.Scenarios(roads.train[:SCENARIOS])


def race(name: str, instances: Iterable[tuple[Problem, rb.Scenarios]], limit: float) -> bool:
    """Print the geometric means. True if no solver's bound exceeds another's objective."""
    solvers = ["auto", "scip", "highs", *(["gurobi"] if find_spec("gurobipy") else [])]
    runs, agreed = [], True
    for problem, scenarios in instances:
        solve = partial(rb.solve, problem, scenarios, criterion="cvar", tail=TAIL, time_limit=limit)
        results = [solve(solver=solver) for solver in solvers]
        excess = max(r.bound for r in results) - min(r.objective for r in results)
        agreed &= excess <= 2 * scenarios.tolerance
        runs.append(results)
    ours = geometric_mean(results[0].time for results in runs)
    for solver, results in zip(solvers, zip(*runs, strict=True), strict=True):
        seconds = geometric_mean(result.time for result in results)
        proven = sum(result.status == "optimal" for result in results)
        print(f"{name:16}{solver:8}{seconds:9.3g} s{seconds / ours:8.1f}{proven:7} of {len(runs)}")
    print(f"{name:16}{'the solvers agree' if agreed else 'THE SOLVERS DISAGREE'}", flush=True)
    return agreed


def assignments(folder: Path, every: int) -> Iterator[Front]:
    for path, front in list(public_assignments.instance_files(folder))[every - 1 :: every]:
        yield path.stem, *public_assignments.read(path), np.loadtxt(front, ndmin=2)


def knapsacks(folder: Path, every: int) -> Iterator[Front]:
    for path in sorted(folder.glob("instances/*/*/*.in"))[every - 1 :: every]:
        problem, profits, front = public_knapsacks.read(path)
        yield str(path.relative_to(folder)), problem, -profits, -front


def best_on_front(front: np.ndarray) -> float:
    """By Rockafellar and Uryasev's formula, whose minimum lies at one of a point's values."""
    excess = np.maximum(front[:, None, :] - front[:, :, None], 0).mean(axis=2)
    return float((front + excess / FRONT_TAIL).min())


def check_fronts(name: str, fronts: Iterable[Front], limit: float) -> bool:
    right, total, slowest = 0, 0, 0.0
    for label, problem, costs, front in fronts:
        result = rb.solve(problem, costs, criterion="cvar", tail=FRONT_TAIL, time_limit=limit)
        optimum = best_on_front(front)
        if result.status == "optimal" and math.isclose(result.objective, optimum, rel_tol=1e-9):
            right += 1
        else:
            print(f"{label}: {result.status} at {result.objective}, but the front has {optimum}")
        total, slowest = total + 1, max(slowest, result.time)
    print(f"{name}: {right} of {total} proven at the front's optimum, each within {slowest:.2f} s")
    return 0 < right == total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--betas", type=int, nargs="*", default=[1, 2, 3], help="of the trees")
    parser.add_argument("--draws", type=int, nargs="+", default=[11, 12, 13], help="of the trees")
    parser.add_argument("--roads", type=Path, help="a copy of goerigk/RO-DNN")
    parser.add_argument("--trips", type=int, default=3, help="take so many of its ten trips (3)")
    parser.add_argument("--assignments", type=Path, help="a copy of aritrasep/Modolib.jl")
    parser.add_argument("--knapsacks", type=Path, help="a copy of gaplopes/mobkp-instances")
    parser.add_argument("--every", type=int, default=10, help="take every such front (10)")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each run (10)")
    arguments = parser.parse_args()
    limit, every = arguments.limit, arguments.every
    print(f"{'instances':16}{'solver':8}{'time':>11}{'ratio':>8}{'proven':>12}")
    passed = [race(f"trees, beta {b}", trees(b, arguments.draws), limit) for b in arguments.betas]
    if arguments.roads:
        passed.append(race("roads", trips(arguments.roads, arguments.trips), limit))
    if arguments.assignments:
        passed.append(check_fronts("assignments", assignments(arguments.assignments, every), limit))
    if arguments.knapsacks:
        passed.append(check_fronts("knapsacks", knapsacks(arguments.knapsacks, every), limit))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
