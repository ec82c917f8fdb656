"""A solver plug-in: a heuristic that also proves a bound, for any problem with scenarios.

robustbench run --solver examples.multiplicative_weights:solve --solver bb-sd --set rounds=500
"""

import time

import numpy as np

from robustbench import InputError, Instance, Limits, Query, Result, Scenarios

FREE = -1


def solve(instance: Instance, limits: Limits, rounds: int = 200) -> Result:
    """Solve a weighted mean of the scenarios, and shift weight to those that hurt the solution."""
    scenarios, oracle = instance.uncertainty, instance.problem.oracle()
    assert isinstance(scenarios, Scenarios)
    free = np.full(scenarios.size, FREE, dtype=np.int8)
    scores = np.zeros(len(scenarios.costs))
    best, deadline = Result("time_limit"), time.monotonic() + limits.time_limit
    while best.iterations < rounds and time.monotonic() < deadline:
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        x, cheapest = oracle.minimize(Query(weights @ scenarios.costs, free, deadline=deadline))
        best.iterations = best.oracle_calls = best.iterations + 1
        if x is None:
            return Result("infeasible", bound=np.inf) if cheapest == np.inf else best
        # No solution's worst case is below the optimum of a mean of scenarios.
        best.bound = max(best.bound, cheapest + weights @ scenarios.constants)
        values = scenarios.values(x)
        if values.max() < best.objective:
            best.x, best.objective = x.copy(), values.max()
            best.status = "feasible"
            limits.report(x)
        if best.objective - best.bound <= scenarios.tolerance:
            best.status = "optimal"
            break
        scores += (values - values.max()) / (np.ptp(values) or 1.0) / np.sqrt(best.iterations)
    return best


def prepare(instance: Instance) -> None:
    """Optional, and not timed: refuse what the solver cannot take, and have the oracle compiled."""
    if instance.uncertainty.kind != "scenarios":
        raise InputError("this solver needs a finite set of scenarios")
    solve(instance, Limits(), rounds=1)


solve.prepare = prepare  # type: ignore[attr-defined]
