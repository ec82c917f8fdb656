"""`bb-sd` and `bb-sd-plus`, which differ in their options alone."""

from collections.abc import Mapping
from typing import Any

from robustbench.core.result import Limits, Result
from robustbench.core.search.engine import branch_and_bound
from robustbench.instances.instance import Instance
from robustbench.solvers.decomposition import prepare, run

__all__ = ["prepare", "solve"]


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return run(branch_and_bound, instance, options, limits)
