"""The regret of a model with amounts. A MILP solver finds each scenario's optimum."""

import time
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.result import Limits
from robustbench.core.text import quoted
from robustbench.instances.instance import Instance
from robustbench.solvers import scenario_generation
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios

_FINER = 0.1
"""The share of the usual tolerance that is left here, since the regret subtracts these optima."""


def mixed_regret(problem: Any, scenarios: Uncertainty, deadline: float) -> Scenarios:
    """As `Scenarios.regret`: the same costs, each with minus its own optimum as the constant."""
    if not isinstance(scenarios, Scenarios):
        what = "a regret over intervals, whose worst case sets each cost by whether it is paid,"
        raise problem.needs_binary(what, "give scenarios")
    optima = np.full(len(scenarios.costs), np.nan)
    if not find_mixed_optima(scenarios, problem, optima, deadline):
        return scenarios
    return Scenarios(scenarios.costs, -optima, scenarios.labels)


def find_mixed_optima(scenarios: Scenarios, problem: Any, optima: Floats, deadline: float) -> bool:
    """Fill in those `optima` that are NaN. False if the problem has no solution.

    Raises TimeoutError at `deadline`, and leaves what it has found by then.
    """
    names = scenarios.names()
    for number in np.flatnonzero(np.isnan(optima)).tolist():
        name, costs = names[number], scenarios.costs[number]
        certain = Scenarios(costs[None, :])
        certain.tolerance = min(certain.tolerance, _FINER * scenarios.tolerance)
        limits = Limits(max(deadline - time.monotonic(), 0.0))
        instance = Instance(f"scenario {quoted(name)}", problem, certain)
        result = scenario_generation.solve(instance, {}, limits)
        if result.status == "infeasible":
            return False
        if result.status == "unbounded":
            raise InputError(
                f"the model is unbounded in the scenario {quoted(name)}, so the regret of every "
                "solution is infinite"
            )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.status == "memory_limit":
            raise MemoryError
        if result.status == "feasible":
            raise InputError(f"no regret can be vouched for. {result.notes[-1]}")
        if result.status != "optimal":
            raise TimeoutError("the time limit passed before each scenario's optimum was known")
        optima[number] = result.objective
    return True
