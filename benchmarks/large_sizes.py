"""Every problem under every set, with ten times the variables of the families, at a 5 s limit.

Each case runs in a process of its own, so that the peak memory is its own.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import robustbench
from robustbench.core.errors import InputError
from robustbench.core.result import Limits
from robustbench.instances.family import Family
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.registry import SETS

SIZES = {
    **{"selection": 1000, "knapsack": 1000, "model": 1500, "assignment": 79, "path": 47},
    **{"mst": 95, "tsp": 95, "atsp": 67},
}
LIMIT = 5.0


def measure(problem: str, uncertainty: str, draw: int) -> str:
    name = f"{problem:11}{uncertainty:16}"
    try:
        shape = SETS[uncertainty].default_shape
        instance = Family(problem, SIZES[problem], uncertainty, shape, draw).build()
    except InputError as error:
        return f"{name}{error}"
    SOLVERS["auto"].prepare(instance, {}, lambda _: None, Limits())
    start = time.perf_counter()
    result = robustbench.solve(instance.problem, instance.uncertainty, time_limit=LIMIT)
    seconds = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    outcome = "NO SOLUTION" if result.x is None else f"gap {result.gap:.1%}"
    return f"{name}{result.status:11}{seconds:5.1f} s{megabytes:6.0f} MB  {outcome}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draw", type=int, default=11)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs, max_tasks_per_child=1) as pool:
        cases = [pool.submit(measure, p, u, given.draw) for p in SIZES for u in SETS]
        for case in cases:
            print(case.result(), flush=True)
