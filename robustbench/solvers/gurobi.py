"""The MILP baseline in Gurobi, which is an optional extra."""

from collections.abc import Callable, Mapping
from typing import Any

from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.solvers import scip
from robustbench.solvers.milp.attempt import Backend
from robustbench.solvers.milp.options import Options, prepare_milp
from robustbench.solvers.milp.search import search
from robustbench.solvers.registry import Feature


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> None:
    """It takes every problem that has rows, under every set."""


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    backend()
    prepare_milp(instance, Options(**options).tuned, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return search(backend(), instance, Options(**options), limits, other=scip.run)


def backend() -> Backend:
    try:
        import gurobipy  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"the solver gurobi needs the extra `gurobi` ({error}): pip install gurobipy"
        ) from None
    from robustbench.solvers.milp import gurobi_model

    gurobi_model.environment()
    return gurobi_model.run
