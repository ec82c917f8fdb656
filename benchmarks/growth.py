"""Time and memory on large instances and on ties, each case in a fresh process."""

import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

from robustbench.core.result import Limits, Progress
from robustbench.instances.instance import Instance
from robustbench.instances.suite import build
from robustbench.problems.graph import complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.solvers.config import configure
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.scenarios import Scenarios

LIMIT = 20.0
CASES = [
    *((solver, "mst-n60-m1000-b3-d1") for solver in ("bb-sd", "bb-sd-plus")),
    *(("bb-sd-plus", f"mst-n30-m{m}-b1-d3") for m in (100, 1000, 10000)),
    *(("sd", f"mst-n30-m{m}-b2-d3") for m in (1000, 10000)),
    *(("sd", f"mst-n{n}-m{m}-b2-d3") for n in (60, 200) for m in (100, 1000)),
    ("bb-sd-plus", "ties"),
]


def anti_correlated() -> Instance:
    problem = SpanningTree(complete_graph(150))
    costs = np.random.default_rng(0).integers(1, 101, problem.size)
    return Instance("ties", problem, Scenarios([costs, 101 - costs]))


def measure(solver: str, name: str) -> str:
    instance = anti_correlated() if name == "ties" else build(name)
    module, options = SOLVERS[solver].load(), configure(solver, {}).options
    module.prepare(instance, options, print)
    resident: list[float] = []

    def note_memory(progress: Progress) -> None:
        if progress.time > 1:
            resident.append(psutil.Process().memory_info().rss / 2**20)

    result = module.solve(instance, options, Limits(LIMIT, progress=note_memory))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    growth = f", {max(resident) - resident[0]:+.1f} MB after the first second" if resident else ""
    return (
        f"{solver:11}{name:22}{result.status:11}{result.time:7.3f} s {result.tree_nodes:7} nodes "
        f"{result.iterations:8} iterations, peak {peak:.0f} MB{growth}"
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for case in CASES:
            print(pool.submit(measure, *case).result(), flush=True)
