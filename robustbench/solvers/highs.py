"""The MILP reformulation in HiGHS."""

from collections.abc import Callable, Mapping
from typing import Any

from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.solvers.milp import highs_model
from robustbench.solvers.milp.attempt import Attempt, Ending
from robustbench.solvers.milp.highs_model import Rounds
from robustbench.solvers.milp.options import Options, cone_refusal, prepare_milp
from robustbench.solvers.milp.search import search
from robustbench.solvers.registry import Feature


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> str | None:
    return cone_refusal(instance, "HiGHS takes no cone, so use scip")


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    prepare_milp(instance, Options(**options).tuned, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return search(run, instance, Options(**options), limits, other=_in_scip)


def run(attempt: Attempt) -> Ending:
    return Rounds(highs_model.run, attempt, generates=False).run()


def _in_scip(attempt: Attempt) -> Ending:
    """Most solves never need it, nor the time that importing it takes."""
    from robustbench.solvers import scip

    return scip.run(attempt)
