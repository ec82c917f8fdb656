"""`auto`: the fastest exact solver that needs no licence. docs/solvers.md gives the reasons."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from robustbench.core.capabilities import ListsScenarios, offers
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Progress, Result
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasRows
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.thresholds import OffersThresholds


def choose(instance: Instance, limits: Limits) -> str:
    """The name of a solver, from what the problem and the set declare."""
    uncertainty = instance.uncertainty
    if offers(uncertainty, OffersThresholds) and uncertainty.has_thresholds():
        return "bertsimas-sim"
    if limits.checkpoint is not None or limits.scheduler is not None:
        return "bb-sd-plus"
    problem = instance.problem
    if problem.has_milp_oracle and offers(uncertainty, ListsScenarios):
        return "scip"
    # A rule that asks for more edges makes costs negative, which a path's oracle bounds poorly.
    if problem.nonnegative and not problem.rules.only_limit and offers(problem, HasRows):
        return "scip"
    return "bb-sd-plus"


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    solver = SOLVERS[choose(instance, Limits())]
    solver.load().prepare(instance, solver.defaults, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    method, start = choose(instance, limits), time.monotonic()
    if method == "bertsimas-sim":  # Its few oracle calls need no saving and no cluster.
        limits = replace(limits, checkpoint=None, scheduler=None)
    try:
        return _run(method, instance, limits)
    except OracleError:
        if method != "scip":
            raise
    # SCIP could not resolve these costs. The search works with the data as they are.
    return _run_after(time.monotonic() - start, "bb-sd-plus", instance, limits)


def _run(method: str, instance: Instance, limits: Limits) -> Result:
    solver = SOLVERS[method]
    result = solver.load().solve(instance, solver.defaults, limits)
    result.method = method
    return result


def _run_after(spent: float, method: str, instance: Instance, limits: Limits) -> Result:
    def later(point: Progress) -> Progress:
        return point._replace(time=point.time + spent)

    report, remaining = limits.progress, max(limits.time_limit - spent, 0.0)
    progress = report and (lambda point: report(later(point)))
    result = _run(method, instance, replace(limits, time_limit=remaining, progress=progress))
    return replace(result, time=result.time + spent, history=list(map(later, result.history)))
