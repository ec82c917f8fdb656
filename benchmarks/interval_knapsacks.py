"""Least regret on the public knapsacks with profit intervals, beside Gurobi with lazy cuts.

The instances are by Furini, Iori, Martello and Yagiura: the folder data/KP of the GitHub repository
INFORMSJoC/2020.0301. interval_knapsacks.csv holds the bounds that Wu, Iori, Martello and Yagiura
publish there, for 50 and 70 items.
"""

import argparse
import csv
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import robustbench


def published_bounds() -> dict[str, tuple[int, int]]:
    with Path(__file__).with_suffix(".csv").open() as file:
        return {r["instance"]: (int(r["lower"]), int(r["upper"])) for r in csv.DictReader(file)}


def solve(path: Path, solver: str, limit: float) -> robustbench.Result:
    numbers = np.array(path.read_text().split(), dtype=float)
    weights, lower, upper = numbers[2:].reshape(3, -1)
    return robustbench.solve(
        robustbench.Knapsack(weights, numbers[1]),
        robustbench.Intervals(lower, upper),
        criterion="regret",
        maximize=True,
        solver=solver,
        time_limit=limit,
    )


def count_proofs(paths: list[Path], solver: str, limit: float, jobs: int) -> int:
    """Stops at a result that contradicts a published bound, and prints each gap that is closed."""
    bounds, proven = published_bounds(), 0
    with ProcessPoolExecutor(jobs) as pool:
        results = pool.map(partial(solve, solver=solver, limit=limit), paths)
        for path, result in zip(paths, results, strict=True):
            lower, upper = bounds[path.name]
            found = f"{path.name}, published {lower} to {upper}: {solver} has"
            if result.objective < lower or result.bound > upper + 1e-3:
                pool.shutdown(cancel_futures=True)
                raise SystemExit(f"CONTRADICTION: {found} {result.bound} to {result.objective}")
            proven += result.status == "optimal"
            if result.status == "optimal" and lower < upper:
                print(f"{found} proven {result.objective:g} in {result.time:.1f} s", flush=True)
            elif result.objective < upper:
                print(f"{found} a solution of {result.objective:g}", flush=True)
    return proven


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder data/KP")
    parser.add_argument("--every", type=int, default=5, help="5 takes every fifth instance")
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--jobs", type=int, default=1)
    at_hand = ["auto", "gurobi"] if find_spec("gurobipy") else ["auto"]
    parser.add_argument("--solvers", nargs="+", default=at_hand)
    options = parser.parse_args()
    paths = [options.folder / name for name in published_bounds()][:: options.every]
    for solver in options.solvers:
        proven = count_proofs(paths, solver, options.time_limit, options.jobs)
        print(f"{solver} proves {proven} of {len(paths)} in {options.time_limit:g} s each")


if __name__ == "__main__":
    main()
