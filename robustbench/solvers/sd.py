"""`sd`: the root relaxation."""

from collections.abc import Mapping
from typing import Any

from robustbench.core.result import Limits, Relaxation
from robustbench.core.search.engine import relax
from robustbench.instances.instance import Instance
from robustbench.solvers.decomposition import prepare, run

__all__ = ["prepare", "solve"]


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Relaxation:
    return run(relax, instance, options, limits)
