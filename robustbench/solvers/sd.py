"""`sd`: the root relaxation."""

from collections.abc import Mapping
from typing import Any

from robustbench.core.result import Limits, Relaxation
from robustbench.core.search.engine import relax
from robustbench.core.settings import Settings
from robustbench.instances.instance import Instance
from robustbench.solvers.decomposition import make_job, prepare

__all__ = ["prepare", "solve"]


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Relaxation:
    job = make_job(instance, Settings.from_options(options))
    return relax(job.oracle, job.uncertainty, job.settings, limits, cardinality=job.cardinality)
