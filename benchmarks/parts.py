"""What each part of bb-sd-plus gains, on families where it should matter.

Each entry is the CPU time with the part switched off over the time with it, and in brackets the
same ratio for the tree nodes. `weakest_first` acts only in long searches, so it is judged by the
gap that is left at a time limit. With `--master`, the HiGHS master stands in for the dense simplex.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

from robustbench.core.result import Limits, Result
from robustbench.core.settings import PARTS
from robustbench.instances.family import Family
from robustbench.instances.instance import Instance
from robustbench.instances.recipe import Recipe
from robustbench.solvers import bb_sd
from robustbench.solvers.config import configure


def paper(problem: str, nodes: int, scenarios: int, beta: int, draw: int) -> Instance:
    return Recipe(problem, beta=beta, nodes=nodes, draw=draw, scenarios=scenarios).build()


def family(problem: str, size: int, uncertainty: str, shape: float, draw: int) -> Instance:
    return Family(problem, size, uncertainty, shape, draw).build()


FAMILIES: dict[str, Callable[[int], Instance]] = {
    "tree 20, 100 scenarios": partial(paper, "mst", 20, 100, 2),
    "tour 15, 100 scenarios": partial(paper, "tsp", 15, 100, 3),
    "selection 100, 5 scenarios": partial(family, "selection", 100, "scenarios", 5),
    "selection 500, 2 scenarios": partial(family, "selection", 500, "scenarios", 2),
    "assignment 25, 5 scenarios": partial(family, "assignment", 25, "scenarios", 5),
    "assignment 7, 500 scenarios": partial(family, "assignment", 7, "scenarios", 500),
    "path 15, 10 scenarios": partial(family, "path", 15, "scenarios", 10),
    "path 8, 500 scenarios": partial(family, "path", 8, "scenarios", 500),
    "assignment 7, CVaR": partial(family, "assignment", 7, "cvar", 50),
    "assignment 15, polytope": partial(family, "assignment", 15, "polytope", 5),
    "selection 90, ellipsoid": partial(family, "selection", 90, "ellipsoid", 5),
    "assignment 15, interval regret": partial(family, "assignment", 15, "interval-regret", 100),
}
BLACK_BOX = {"reduced_cost_fixing": False, "local_search": False, "outer_relaxation": False}
"""The parts that need more of an oracle than a user's function offers."""
AS_BLACK_BOX = {
    "selection 40, 10 scenarios, as a black box": partial(family, "selection", 40, "scenarios", 10),
    "path 10, 10 scenarios, as a black box": partial(family, "path", 10, "scenarios", 10),
}
LONG = partial(paper, "mst", 40, 100, 3)


def timed(instance: Instance, options: dict[str, Any], limit: float) -> tuple[float, Result]:
    """The least CPU time of up to three runs, since the short ones are noisy."""
    config, times = configure("bb-sd-plus", options), []
    bb_sd.prepare(instance, config.options, lambda _: None)
    while len(times) < 3 and sum(times) < 0.06:
        start = time.process_time()
        result = bb_sd.solve(instance, config.options, Limits(limit))
        times.append(time.process_time() - start)
    return min(times), result


def compare(name: str, variants: dict[str, dict[str, Any]], draws: list[int], limit: float) -> None:
    """A run that reaches the limit understates its ratio."""
    instances = [(FAMILIES | AS_BLACK_BOX)[name](draw) for draw in draws]
    shared = BLACK_BOX if name in AS_BLACK_BOX else {}
    usual = [timed(instance, shared, limit) for instance in instances]
    print(f"{name}: {geometric_mean(seconds for seconds, _ in usual):.3f} s")
    for label, options in variants.items():
        runs = [timed(instance, shared | options, limit) for instance in instances]
        pairs = list(zip(runs, usual, strict=True))
        seconds = geometric_mean(run[0] / base[0] for run, base in pairs)
        nodes = geometric_mean(run[1].tree_nodes / base[1].tree_nodes for run, base in pairs)
        print(f"    {label:28} x{seconds:.2f} (x{nodes:.2f})", flush=True)


def compare_gaps(draw: int, limit: float) -> None:
    for is_on in (True, False):
        _, result = timed(LONG(draw), {"weakest_first": is_on}, limit)
        gap = 1 - result.bound / result.objective
        print(f"tree 40, 100 scenarios, weakest_first={is_on}: a gap of {gap:.2%} after {limit} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--only", default="", help="a part of a family's name")
    parser.add_argument("--master", action="store_true")
    parser.add_argument("--draws", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--limit", type=float, default=1.0, help="seconds for each run")
    arguments = parser.parse_args()
    variants: dict[str, dict[str, Any]] = {
        f"without {part}": {part: False}
        for part in arguments.parts
        if part not in ("weakest_first", "free_only")
    }
    if arguments.master:
        variants["with HiGHS"] = {"master": "highs"}
    for name in FAMILIES | AS_BLACK_BOX:
        if variants and arguments.only in name:
            compare(name, variants, arguments.draws, arguments.limit)
    if "weakest_first" in arguments.parts:
        compare_gaps(arguments.draws[0], 2 * arguments.limit)
