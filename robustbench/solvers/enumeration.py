"""`enumeration`: all 0/1 vectors of a tiny problem, in NumPy alone, so that nothing is compiled.

The worst costs of one solution bound the worst case of all others from below, so only a few
solutions are checked and priced one by one.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.result import Limits, Monitor, Result, Status
from robustbench.core.text import Note
from robustbench.core.tolerance import ROUNDING
from robustbench.instances.instance import Instance
from robustbench.solvers.registry import Feature
from robustbench.uncertainty.budgeted import Budgeted

MOST_VARIABLES = 15
_MOST_ROWS = 200
_ROW_SLACK = 1e-9
"""The rows only screen the vectors, and an exact check follows."""


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> str | None:
    size, uncertainty = instance.problem.size, instance.uncertainty
    if size > MOST_VARIABLES or instance.problem.has_amounts:
        return f"{instance.name}: enumeration takes at most {MOST_VARIABLES} variables, all 0/1"
    if not (uncertainty.scenarios or isinstance(uncertainty, Budgeted)):
        return f"{instance.name}: enumeration needs scenarios or a budgeted set"
    if scenarios := uncertainty.scenarios:
        largest = size * np.abs(scenarios.costs).max() + np.abs(scenarios.constants).max()
    else:
        largest = size * sum(np.abs(each).max() for each in uncertainty.stored().values())
    if ROUNDING * largest > uncertainty.tolerance / 10:
        return f"{instance.name}: the costs span too much for enumeration"
    return None


def prepare(instance: Instance, options: Mapping[str, Any], announce: Note) -> None:
    """It needs no kernel."""


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    monitor = Monitor(limits)
    try:
        return monitor.finish(_search(instance, monitor))
    except KeyboardInterrupt:
        return monitor.finish("interrupted")


def _search(instance: Instance, monitor: Monitor) -> Status:
    uncertainty, result = instance.uncertainty, monitor.result
    vectors = _within_the_rows(instance)

    def bounds_from(x: Binary) -> np.ndarray:
        return uncertainty.worst_case(x) + (vectors - x) @ uncertainty.worst_costs(x)

    bounds = bounds_from(np.zeros(instance.problem.size, np.int8))
    while True:
        order = np.argsort(bounds, kind="stable")
        order = order[bounds[order] < result.objective - uncertainty.tolerance / 10]
        vectors, bounds = vectors[order], bounds[order]
        first = next((k for k, x in enumerate(vectors) if instance.is_feasible(x)), None)
        if first is None:
            result.bound = result.objective
            return "infeasible" if result.objective == math.inf else "optimal"
        x = vectors[first].copy()
        result.tree_nodes += 1
        result.bound = max(result.bound, float(bounds[first]) - uncertainty.tolerance / 10)
        monitor.keep(x, uncertainty.worst_case(x))
        monitor.report()
        if not monitor.remaining:
            return "time_limit"
        vectors, bounds = vectors[first + 1 :], bounds[first + 1 :]
        bounds = np.maximum(bounds, bounds_from(x))


def _within_the_rows(instance: Instance) -> Binary:
    size = instance.problem.size
    vectors = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(np.int8)
    for row in [*instance.problem.constraints(), *instance.rules.rows][:_MOST_ROWS]:
        used, amounts = vectors[:, row.indices], row.coefficients
        sums, slack = used @ amounts, _ROW_SLACK * (used @ np.abs(amounts))
        vectors = vectors[(sums + slack >= row.lower) & (sums - slack <= row.upper)]
    return vectors
