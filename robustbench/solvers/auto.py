"""`auto`: the fastest exact solver that needs no licence. docs/solvers.md gives the reasons."""

from collections.abc import Callable, Mapping
from typing import Any

from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.budgeted import IsBudgeted


def choose(instance: Instance, limits: Limits) -> str:
    """The name of a solver, from what the problem and the set declare."""
    if isinstance(instance.uncertainty, IsBudgeted):
        return "bertsimas-sim"
    if limits.checkpoint is not None or limits.scheduler is not None:
        return "bb-sd-plus"
    if instance.problem.has_milp_oracle:
        return "scip"
    return "bb-sd-plus"


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    solver = SOLVERS[choose(instance, Limits())]
    solver.load().prepare(instance, solver.defaults, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    method = choose(instance, limits)
    solver = SOLVERS[method]
    result = solver.load().solve(instance, solver.defaults, limits)
    result.method = method
    return result
