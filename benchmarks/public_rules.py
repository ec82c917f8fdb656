"""Side rules on two public sets, each instance against its published optimum.

The folder must hold, at any depth, `mknap1.txt` (Petersen's knapsacks with several weights) or
`rcsp1.txt` to `rcsp24.txt` (Beasley and Christofides's paths with limited resources), both from
J. E. Beasley's OR-Library. The paths' optima are read from `results.txt` beside them, which
github.com/torressa/cspy has in benchmarks/beasley_christofides_1989.
"""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import robustbench
from robustbench import Knapsack, Rule
from robustbench.problems.graph import Graph
from robustbench.problems.path import ShortestPath


def knapsacks(path):
    """Each as its name, the arguments and keywords of `solve`, and its optimum."""
    numbers = map(float, path.read_text().split())

    def take(count):
        return np.array([next(numbers) for _ in range(int(count))])

    for number in range(1, int(next(numbers)) + 1):
        items, limits, optimum = take(3)
        profits, weights = take(items), take(items * limits).reshape(int(limits), -1)
        capacities = take(limits)
        rules = [Rule(w, at_most=c) for w, c in zip(weights[1:], capacities[1:], strict=True)]
        arguments = Knapsack(weights[0], capacities[0]), [profits]
        yield f"mknap1-{number}", arguments, {"maximize": True, "constraints": rules}, optimum


def paths(folder):
    """An optimum of 0 stands for no path."""
    for number, optimum in np.loadtxt(folder / "results.txt", skiprows=1, dtype=int):
        numbers = np.array((folder / f"rcsp{number}.txt").read_text().split(), dtype=int)
        nodes, _, resources = numbers[:3]
        ends = 3 + resources * np.array([0, 1, 2, 2 + nodes])
        _, least, most, at_nodes, arcs = np.split(numbers, ends)
        at_nodes, arcs = at_nodes.reshape(nodes, -1), arcs.reshape(-1, 3 + resources)
        amounts = (arcs[:, 3:] + at_nodes[arcs[:, 1] - 1]).T
        rules = map(Rule, amounts, least - at_nodes[0], most - at_nodes[0])
        problem = ShortestPath(Graph(nodes, arcs[:, :2] - 1), 0, nodes - 1, directed=True)
        keywords = {"constraints": list(rules)}
        yield f"rcsp{number}", (problem, [arcs[:, 2]]), keywords, optimum or math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each instance")
    options = parser.parse_args()
    cases = [case for path in options.folder.rglob("mknap1.txt") for case in knapsacks(path)]
    cases += [case for path in options.folder.rglob("rcsp1.txt") for case in paths(path.parent)]
    if not cases:
        parser.error(f"{options.folder} holds neither mknap1.txt nor rcsp1.txt")
    print(
        f"{'instance':10}{'variables':>10}{'rules':>6}{'published':>11}{'ours':>11}{'seconds':>9}"
    )
    right, slowest = 0, 0.0
    for name, arguments, keywords, optimum in cases:
        robustbench.solve(*arguments, **keywords, time_limit=0.01)  # This loads the kernels.
        start = time.perf_counter()
        result = robustbench.solve(*arguments, **keywords, time_limit=options.limit)
        seconds = time.perf_counter() - start
        is_proven = result.status in ("optimal", "infeasible")
        right += is_proven and math.isclose(result.objective, optimum, rel_tol=1e-9)
        slowest = max(slowest, seconds)
        print(
            f"{name:10}{arguments[0].size:10}{len(keywords['constraints']):6}{optimum:11g}"
            f"{result.objective:11g}{seconds:9.3f}  {result.status}"
        )
    print(
        f"{right} of {len(cases)} are proven at the published optimum, within {slowest:.2f} s each."
    )
    return right < len(cases)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
