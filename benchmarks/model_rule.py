"""The licence-free solvers on linear models, which is what the rule of `auto` rests on.

A regret's scenario optima are found once, and are not timed. A run that is stopped counts with its
limit, which is at most three times the best time so far.
"""

import argparse
import math
import time
from itertools import product
from statistics import geometric_mean

import numpy as np
from locations import location

import robustbench as rb
from robustbench.problems.model import BinaryModel
from robustbench.problems.rows import Row
from robustbench.solvers.auto import choose
from robustbench.solvers.config import configure
from robustbench.solvers.milp.regret import mixed_regret
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.cvar import CVaR

CONTENDERS = {
    "generation": ("scenario-generation", {}),
    "in SCIP": ("scenario-generation", {"milp": "scip"}),
    "scip": ("scip", {}),
    "highs": ("highs", {}),
    "bb-sd-plus": ("bb-sd-plus", {}),
}


def cover(seed, scenarios):
    random = np.random.RandomState(seed)
    return BinaryModel.generate(45, random), random.randint(1, 101, (scenarios, 45))


def packing(seed, scenarios):
    """Forty items under five weights, with profits that vary by 30% around their own mean."""
    rng = np.random.default_rng(seed)
    rows = [Row(np.arange(40), w, -math.inf, w.sum() // 2) for w in rng.integers(1, 101, (5, 40))]
    profits = rng.uniform(1, 100, 40) * rng.lognormal(0, 0.3, (scenarios, 40))
    return BinaryModel([f"x{k}" for k in range(40)], rows), -profits


FAMILIES = {
    "cover": cover,
    "packing": packing,
    "0/1 location": lambda seed, scenarios: location(seed, 8, 20, scenarios, whole=True),
    "mixed location": lambda seed, scenarios: location(seed, 10, 25, scenarios),
}


def posed(model, costs, criterion):
    uncertainty = rb.Scenarios(costs)
    if criterion == "regret":
        uncertainty = mixed_regret(model, uncertainty, math.inf)
    return rb.Instance(
        "rule", model, CVaR(uncertainty, 0.1) if criterion == "cvar" else uncertainty
    )


def times(instance, limit):
    """For each contender, its seconds. They are infinite if it does not take the instance."""
    seconds, results = {}, []
    for name, (solver, given) in CONTENDERS.items():
        module, options = SOLVERS[solver].load(), configure(solver, given).options
        try:
            module.prepare(instance, options, lambda _: None)
        except rb.InputError:
            seconds[name] = math.inf
            continue
        start = time.perf_counter()
        results.append(module.solve(instance, options, rb.Limits(limit)))
        seconds[name] = time.perf_counter() - start
        limit = min(limit, 3 * seconds[name])
    least = min(result.objective for result in results)
    assert max(result.bound for result in results) <= least + 1e-5 * abs(least) + 1e-3
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--criteria", nargs="+", default=["cost", "cvar"], help="or regret")
    parser.add_argument("--scenarios", type=int, nargs="+", default=[10, 100, 1000])
    parser.add_argument("--seeds", type=int, nargs="+", default=[11])
    parser.add_argument("--limit", type=float, default=2.0, help="seconds for each run (2)")
    given = parser.parse_args()
    print(f"{'':28}{''.join(f'{name:>12}' for name in CONTENDERS)}  auto takes")
    for family, criterion, count in product(given.families, given.criteria, given.scenarios):
        instances = [posed(*FAMILIES[family](seed, count), criterion) for seed in given.seeds]
        runs = [times(instance, given.limit) for instance in instances]
        cells = "".join(f"{geometric_mean(run[name] for run in runs):12.2f}" for name in CONTENDERS)
        chosen = choose(instances[0], rb.Limits())
        print(f"{family:15}{criterion:7}{count:6}{cells}  {chosen}", flush=True)


if __name__ == "__main__":
    main()
