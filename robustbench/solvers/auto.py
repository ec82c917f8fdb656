"""`auto`: the fastest exact solver that needs no licence. docs/solvers.md gives the reasons."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from robustbench.core.capabilities import offers
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Progress, Result
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasExactLP, HasRoute, HasRows, HasSideRules
from robustbench.problems.model.domain import HasAmounts
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.base import DependsOnProblem, HasScenarios
from robustbench.uncertainty.thresholds import OffersThresholds

_MILP_SOLVERS = ("scip", "highs", "scenario-generation")
_LONG_PATH = 75
"""The number of edges from which SCIP is faster for a regret over intervals on a narrow graph."""


def choose(instance: Instance, limits: Limits) -> str:
    """The name of a solver, from what the problem and the set declare."""
    problem, uncertainty = instance.problem, instance.uncertainty
    if offers(problem, HasAmounts):
        return _milp_solver(instance)
    if offers(uncertainty, OffersThresholds) and uncertainty.has_thresholds():
        return "bertsimas-sim"
    if limits.checkpoint is not None or limits.scheduler is not None:
        return "bb-sd-plus"
    return "path-sweep" if _suits_the_sweep(instance) else general_method(instance)


def general_method(instance: Instance) -> str:
    """For a 0/1 problem: the fastest of the solvers that also take any further rule."""
    if instance.problem.has_milp_oracle and offers(instance.uncertainty, HasScenarios):
        return _milp_solver(instance)
    return "scip" if _is_beyond_the_search(instance) else "bb-sd-plus"


def _suits_the_sweep(instance: Instance) -> bool:
    """Labels stay few where each node leads to many of the open ones, as between full layers.

    Across only a few wide layers, the search ends sooner.
    """
    if not (offers(instance.uncertainty, DependsOnProblem) and offers(instance.problem, HasRoute)):
        return False
    from robustbench.solvers.path_sweep.plan import plan_sweep

    if (plan := plan_sweep(instance)) is None:
        return False
    nodes, width = len(plan.steps), plan.width
    return 3 * len(plan.variables) >= nodes * width and 8 * nodes >= width**2


def _is_beyond_the_search(instance: Instance) -> bool:
    problem = instance.problem
    if not offers(problem, HasRows):
        return False
    # A rule that asks for more edges makes costs negative, which a path's oracle bounds poorly.
    if problem.nonnegative and not problem.rules.only_limit:
        return True
    if not offers(instance.uncertainty, DependsOnProblem):
        return False
    # The search would need a whole solve under the rules for each rival.
    if offers(problem, HasSideRules) and len(problem.rules.inequalities[1]):
        return True
    plain = problem.plain
    return offers(plain, HasRoute) and offers(plain, HasExactLP) and _is_long_and_narrow(plain)


def _is_long_and_narrow(path: Any) -> bool:
    """Along such a path, the search must try every combination of many separate choices.

    Its tree then grows exponentially with the length, whereas SCIP's cuts close each gap apart.
    """
    if path.graph.nodes <= _LONG_PATH:
        return False
    onward = defaultdict(list)
    for tail, head in path.graph.edges.tolist():
        onward[tail].append(head)
        if not path.directed:
            onward[head].append(tail)
    reached, frontier, length = {path.source}, {path.source}, 0
    while frontier and path.target not in reached:
        frontier = {head for tail in frontier for head in onward[tail]} - reached
        reached |= frontier
        length += 1
    return length > _LONG_PATH + path.size / max(length, 1)


def _milp_solver(instance: Instance) -> str:
    if offers(instance.uncertainty, HasScenarios):
        return "scenario-generation"
    return "highs" if instance.uncertainty.is_polyhedral else "scip"


def prepare(
    instance: Instance,
    options: Mapping[str, Any],
    announce: Callable[[str], object],
    limits: Limits | None = None,
) -> None:
    """`limits` are those that `solve` will get, since a checkpoint changes the choice."""
    solver = SOLVERS[choose(instance, limits or Limits())]
    solver.load().prepare(instance, solver.defaults, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    method, start = choose(instance, limits), time.monotonic()
    if method == "bertsimas-sim":  # Its few oracle calls need no saving and no cluster.
        limits = replace(limits, checkpoint=None, scheduler=None)
    try:
        return _run(method, instance, limits)
    except OracleError:
        # The search works with the data as they are, and SCIP has other weaknesses than HiGHS.
        other = "scip" if offers(instance.problem, HasAmounts) else "bb-sd-plus"
        if method == "path-sweep":
            other = general_method(instance)
        elif method not in _MILP_SOLVERS or method == other:
            raise
    return _run_after(time.monotonic() - start, other, instance, limits)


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
