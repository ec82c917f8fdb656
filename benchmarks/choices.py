"""CPU time of ten alternatives beside one solve, of tiny solves, and of building a polytope."""

import argparse
import time
from functools import partial
from statistics import geometric_mean, median

import numpy as np
from families import CASES, build
from scipy.sparse import eye_array, random_array, vstack

import robustbench

REPEAT_FOR = 0.2
"""A call is repeated for this many seconds, and the median counts."""


def seconds(call):
    times = []
    while sum(times) < REPEAT_FOR:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return median(times)


def alternatives(draws):
    print(f"{'family':18}{'one solve':>10}{'with ten':>10}{'ratio':>7}")
    for case in CASES:
        if case.uncertainty != "scenarios":
            continue
        times = []
        for draw in draws:
            instance = build(case, 1, draw)
            solve = partial(robustbench.solve, instance.problem, instance.uncertainty.costs)
            solve(time_limit=0.01)  # This loads the kernels.
            times.append((seconds(solve), seconds(partial(solve, alternatives=10))))
        one, ten = map(geometric_mean, zip(*times, strict=True))
        print(
            f"{case.problem:12}{case.sizes[1]:6}{one:10.3g}{ten:10.3g}{ten / one:7.1f}", flush=True
        )


def short_solves(draws):
    """This uses only what every release offers, so it can be run against another one."""
    import networkx as nx

    rng, grid = np.random.default_rng(draws[0]), nx.grid_2d_graph(4, 4)
    items, costs = robustbench.Selection(12, 3), rng.integers(1, 100, (5, 24))
    budgeted = partial(robustbench.Budgeted, costs[0, :12], costs[1, :12], 2)
    calls = {
        "selection": lambda: robustbench.solve(items, costs[:, :12]),
        "regret": lambda: robustbench.solve(items, costs[:, :12], criterion="regret"),
        "budget": lambda: robustbench.solve(items, budgeted()),
        "path": lambda: robustbench.solve(grid, costs, source=(0, 0), target=(3, 3)),
    }
    for name, call in calls.items():
        call()
        print(f"{name:12}{1000 * seconds(call):8.2f} ms")


def polytopes(draws):
    """A box, and 20 rows that each hold a twentieth of the costs."""
    rng = np.random.default_rng(draws[0])
    for size in (5_000, 10_000, 100_000):
        lower, widths = rng.uniform(1, 100, (2, size))
        rows = random_array((20, size), density=0.05, rng=rng)
        A = vstack([eye_array(size), -eye_array(size), rows])
        b = np.r_[lower + widths, -lower, rows @ (lower + 0.02 * widths)]
        print(
            f"{size:8} variables{seconds(partial(robustbench.Polytope, A, b)):8.2f} s", flush=True
        )


def main():
    parts = {part.__name__: part for part in (alternatives, short_solves, polytopes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--draws", type=int, nargs="+", default=[11, 12, 13])
    arguments = parser.parse_args()
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(arguments.draws)


if __name__ == "__main__":
    main()
