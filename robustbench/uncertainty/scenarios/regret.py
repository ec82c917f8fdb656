"""Min-max regret as scenarios with constants."""

import math
import time

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle, Query, UncertaintySet
from robustbench.uncertainty.scenarios import Scenarios


def regret_scenarios(
    oracle: LinearOracle, scenarios: UncertaintySet, deadline: float = math.inf
) -> Scenarios:
    """The same costs, each with minus its own optimum as the constant.

    Constants given before cancel out of a regret. If the problem has no solution, `scenarios` is
    returned as it is. Raises TimeoutError if `deadline`, on the clock of `time.monotonic`, passes
    before every optimum is proven.
    """
    if not isinstance(scenarios, Scenarios):
        raise InputError(f"regret needs a list of scenarios, not a set of kind {scenarios.kind}")
    free = np.full(scenarios.size, FREE, dtype=np.int8)
    optima = []
    for costs in scenarios.costs:
        x, bound = oracle.minimize(Query(costs.copy(), free, deadline=deadline))
        if bound == math.inf:
            return scenarios
        if x is None or time.monotonic() >= deadline:
            raise TimeoutError("the time limit passed before each scenario's optimum was known")
        optima.append(costs @ x)
    return Scenarios(scenarios.costs, -np.array(optima), scenarios.labels)
