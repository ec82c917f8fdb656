"""Solving a user's problem, and putting the answer in the user's own terms."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.compiled.jit import announcing
from robustbench.core.errors import OracleError
from robustbench.core.oracles import UncertaintySet
from robustbench.core.result import Limits, Progress, Result
from robustbench.inputs.load import LabelledInstance
from robustbench.instances.instance import Instance
from robustbench.problems.tsp import Tour
from robustbench.uncertainty.scenarios import Scenarios
from robustbench.uncertainty.scenarios.regret import regret_scenarios

RECORD_VERSION = 1
_AVERAGE_SHARE = 0.25
"""The most of a time limit that finding the best solution on average may use."""


def with_regret(instance: Instance, time_limit: float, note: Callable[[str], object]) -> Instance:
    with announcing(note):
        oracle = instance.problem.oracle()
        getattr(oracle, "warm_up", lambda: None)()
        regrets = regret_scenarios(oracle, instance.uncertainty, time.monotonic() + time_limit)
    return replace(instance, uncertainty=regrets)


def solve_and_explain(
    user: LabelledInstance,
    solve: Callable[..., Result],
    criterion: str,
    limits: Limits,
    note: Callable[[str], object],
) -> dict[str, Any]:
    """The record that `solve --json` prints. `solve` takes the arguments of `robustbench.solve`."""
    instance, given, spent = user.instance, user.instance.uncertainty, 0.0
    result, average = Result("interrupted"), Result("time_limit")

    def later(point: Progress) -> None:
        if limits.progress:
            limits.progress(point._replace(time=point.time + spent))

    try:
        if criterion == "regret":
            instance, spent = _timed_regret(instance, solve, limits, note)
        # First, so that the comparison is there after Ctrl-C too. One scenario needs none.
        if not (isinstance(given, Scenarios) and len(given.costs) == 1):
            share = _AVERAGE_SHARE * max(limits.time_limit - spent, 0.0)
            average = solve(instance.problem, given.center[None], time_limit=share)
            spent += average.time
        if average.status != "interrupted":
            left = max(limits.time_limit - spent, 0.0)
            arguments = {"time_limit": left, "gap": limits.gap, "progress": later}
            result = solve(instance.problem, instance.uncertainty, **arguments)
    except KeyboardInterrupt:
        pass
    except TimeoutError:
        result, spent = Result("time_limit"), limits.time_limit
    result = _better_of(replace(result, time=result.time + spent), average.x, instance.uncertainty)
    if criterion == "regret":
        result.bound = max(result.bound, min(0.0, result.objective))
    comparison = average.x if average.status == "optimal" else None
    return _record(user, instance.uncertainty, criterion, result, comparison)


def _timed_regret(
    instance: Instance, solve: Callable[..., Result], limits: Limits, note: Callable[[str], object]
) -> tuple[Instance, float]:
    # A solve with no time compiles what is needed, which must not count towards the limit.
    if solve(instance.problem, instance.uncertainty, time_limit=0.0).status == "interrupted":
        raise KeyboardInterrupt
    start = time.monotonic()
    return with_regret(instance, limits.time_limit, note), time.monotonic() - start


def _better_of(result: Result, other: Binary | None, uncertainty: UncertaintySet) -> Result:
    """A search that was stopped early may know less than the solution that is best on average."""
    if other is None:
        return result
    value = uncertainty.worst_case(other)
    slack = 2 * uncertainty.tolerance + 1e-9 * abs(value)
    if result.status == "infeasible" or value < result.bound - slack:
        raise OracleError("the oracle is not exact: it missed a solution that it returned before")
    if value < result.objective - slack:
        return replace(result, x=other, objective=value, bound=min(result.bound, value))
    return result


def _record(
    user: LabelledInstance,
    uncertainty: UncertaintySet,
    criterion: str,
    result: Result,
    average: Binary | None,
) -> dict[str, Any]:
    found = None if result.x is None else _describe(user, uncertainty, result.x)
    record = {
        "version": RECORD_VERSION,
        "status": result.status,
        "objective": _finite(result.objective),
        "bound": _finite(result.bound),
        "gap": _finite(result.gap) if found else None,
        "problem": user.instance.problem.kind,
        "uncertainty": uncertainty.kind,
        "criterion": criterion,
        "time": result.time,
        "tree_nodes": int(result.tree_nodes),
        "headings": list(user.headings),
        "scenarios": _scenario_names(uncertainty),
        **(found or dict.fromkeys(("solution", "worst_scenario", "worst_costs", "values", "tour"))),
        "best_on_average": None,
    }
    if average is not None:
        worst = _finite(uncertainty.worst_case(average))
        record["best_on_average"] = {"objective": worst, **_describe(user, uncertainty, average)}
    return record


def _describe(user: LabelledInstance, uncertainty: UncertaintySet, x: Binary) -> dict[str, Any]:
    chosen = np.flatnonzero(x)
    labels = [user.labels[variable] for variable in chosen]
    values = scenario = None
    if isinstance(uncertainty, Scenarios):
        values = uncertainty.values(x).tolist()
        worst = int(np.argmax(values))
        scenario, costs = _scenario_name(uncertainty, worst), uncertainty.costs[worst]
    else:
        costs = uncertainty.simplex_oracle().minimize(x[None].astype(np.float64)).subgradient
    return {
        "solution": [label[0] if len(label) == 1 else list(label) for label in labels],
        "worst_scenario": scenario,
        "worst_costs": costs[chosen].tolist(),
        "values": values,
        "tour": _visits(labels) if isinstance(user.instance.problem, Tour) else None,
    }


def _scenario_name(scenarios: Scenarios, index: int) -> str:
    return scenarios.labels[index] if scenarios.labels else str(index + 1)


def _scenario_names(uncertainty: UncertaintySet) -> list[str] | None:
    if not isinstance(uncertainty, Scenarios):
        return None
    return [_scenario_name(uncertainty, index) for index in range(len(uncertainty.costs))]


def _visits(edges: list[tuple[str, ...]]) -> list[str]:
    """A tour's nodes in the order of travel."""
    neighbours: dict[str, list[str]] = {}
    for u, v in edges:
        neighbours.setdefault(u, []).append(v)
        neighbours.setdefault(v, []).append(u)
    order = list(edges[0])
    while len(order) < len(edges):
        order.append(next(node for node in neighbours[order[-1]] if node != order[-2]))
    return order


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else None
