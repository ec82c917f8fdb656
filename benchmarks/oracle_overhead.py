"""What `robustbench.solve` spends per oracle call outside a plain Python oracle."""

import time

import numpy as np

import robustbench
from robustbench.core.arrays import Binary, Floats

SECONDS = 2.0
CASES = [(50, 10), (50, 100), (190, 10), (190, 100), (435, 100), (1770, 100)]


class CheapestTenth:
    """A selection oracle that keeps its own clock."""

    def __init__(self) -> None:
        self.calls, self.seconds = 0, 0.0

    def __call__(self, cost: Floats) -> Binary:
        start = time.thread_time()
        x = np.zeros(len(cost), np.int8)
        x[cost.argpartition(len(cost) // 10)[: len(cost) // 10]] = 1
        self.calls += 1
        self.seconds += time.thread_time() - start
        return x


def overhead(variables: int, scenarios: int) -> float:
    """CPU microseconds per call, over as many random instances as fit in the time."""
    rng, oracle, total = np.random.default_rng(1), CheapestTenth(), 0.0
    while total < SECONDS:
        costs = 1 + rng.random(variables) + rng.uniform(-0.25, 0.25, (scenarios, variables))
        start = time.thread_time()
        robustbench.solve(oracle, costs, time_limit=SECONDS)
        total += time.thread_time() - start
    return 1e6 * (total - oracle.seconds) / oracle.calls


def main() -> None:
    robustbench.solve(CheapestTenth(), np.eye(10))
    print("variables  scenarios  overhead per call (us)")
    for variables, scenarios in CASES:
        print(f"{variables:9}  {scenarios:9}  {overhead(variables, scenarios):22.1f}", flush=True)


if __name__ == "__main__":
    main()
