"""The LP bound from the problem's listed rows alone: for a tour, the degree equations."""

from collections.abc import Mapping
from typing import Any

from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.solvers.milp.relaxation import prepare, relaxation_bound

__all__ = ["prepare", "solve"]


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return relaxation_bound(instance, limits, separate=False)
