"""Time and peak memory of the default solver on large trees and paths with a budget."""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import robustbench
from robustbench.problems.base import Problem
from robustbench.problems.graph import Graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath

SECONDS, MEGABYTES = 60, 1000


def sparse_tree(nodes: int, random: np.random.RandomState) -> Problem:
    """A random tree, and random edges up to five for each node."""
    later = np.arange(1, nodes)
    backbone = np.column_stack([later, random.randint(later)])
    others = random.randint(nodes, size=(4 * nodes + 1, 2))
    return SpanningTree(Graph(nodes, np.vstack([backbone, others])))


CASES = {
    "tree, complete graph": (SpanningTree.generate, 448, 100),
    "tree, sparse graph": (sparse_tree, 20_000, 1000),
    "path, 300 by 300 grid": (ShortestPath.generate, 300, 50),
}
"""How to make each problem, its size, and the budget."""


def measure(name: str, seed: int) -> tuple[str, bool]:
    """The time includes loading or compiling the kernels."""
    (generate, size, budget), random = CASES[name], np.random.RandomState(seed)
    problem = generate(size, random)
    costs = robustbench.Budgeted.generate(problem.size, 1, budget, random)
    start = time.perf_counter()
    result = robustbench.solve(problem, costs, solver="auto", time_limit=SECONDS)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    line = (
        f"{name:22}{problem.size:8} edges, budget {budget:4}: {result.status} after "
        f"{result.oracle_calls} oracle calls, {seconds:.1f} s, {megabytes:.0f} MB"
    )
    return line, result.status == "optimal" and seconds < SECONDS and megabytes < MEGABYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed, all_met = parser.parse_args().seed, True
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh_processes:
        for name in CASES:
            line, is_met = fresh_processes.submit(measure, name, seed).result()
            print(line, flush=True)
            all_met &= is_met
    if not all_met:
        raise SystemExit(f"not all were proven within {SECONDS} s and {MEGABYTES} MB")


if __name__ == "__main__":
    main()
