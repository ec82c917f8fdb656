"""Public knapsacks with several profits, each taken as a scenario, against their Pareto fronts.

The folder is a copy of github.com/gaplopes/mobkp-instances, by Lopes. The optimum of the worst
profit, and of the worst regret, is the best value among a front's points.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import robustbench as rb

LIMIT = 10


def read(path: Path) -> tuple[rb.Knapsack, np.ndarray, np.ndarray]:
    """The knapsack, one row of profits for each objective, and one row for each point."""
    size, objectives, capacity, *rest = map(int, path.read_text().split())
    end = size * (1 + objectives)
    items = np.reshape(rest[:end], (size, -1)).T
    return rb.Knapsack(items[0], capacity), items[1:], np.reshape(rest[end + 1 :], (rest[end], -1))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=10, help="take every such instance (10)")
    arguments = parser.parse_args()
    folder = arguments.folder / "instances"
    paths = sorted(folder.glob("*/*/*.in"))[arguments.every - 1 :: arguments.every]
    if not paths:
        parser.error(f"{folder} holds no knapsacks")
    right, slowest = 0, 0.0
    for path in paths:
        problem, profits, front = read(path)
        optima = {"cost": front.min(axis=1).max(), "regret": (front.max(0) - front).max(1).min()}
        for criterion, optimum in optima.items():
            result = rb.solve(
                problem, profits, maximize=True, criterion=criterion, time_limit=LIMIT
            )
            right += result.status == "optimal" and result.objective == optimum
            slowest = max(slowest, result.time)
            print(
                f"{path.relative_to(folder)!s:36}{criterion:7}{result.status:11}"
                f"{result.objective:7g}  front {optimum:<7}{result.tree_nodes:7} nodes"
                f"{result.time:8.3f} s",
                flush=True,
            )
    total = 2 * len(paths)
    print(f"{right} of {total} proven at the front's optimum; the slowest took {slowest:.2f} s")
    return int(right < total)


if __name__ == "__main__":
    sys.exit(main())
