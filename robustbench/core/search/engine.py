"""The search for a pair of oracles, on the calling thread. solvers/bb_sd.py adds the rest."""

import math
from dataclasses import replace

import numpy as np

from robustbench.core.monitor import Monitor
from robustbench.core.node.python_oracles import vertex_matrix
from robustbench.core.oracles import LinearOracle, SimplexOracle, UncertaintySet
from robustbench.core.result import Limits, Relaxation, Result
from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.search.pool.coordinator import Coordinator
from robustbench.core.settings import PAPER, Settings
from robustbench.core.side_rules import SideRules

_UNLIMITED = Limits()


def branch_and_bound(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    settings: Settings = PAPER,
    limits: Limits = _UNLIMITED,
    *,
    cardinality: int | None = None,
    simplex_oracle: SimplexOracle | None = None,
    rules: SideRules | None = None,
) -> Result:
    """BB-SD. `cardinality` is the number of ones in every solution, if there is such a number."""
    job = Job(oracle, uncertainty, settings, cardinality, simplex_oracle, rules=rules)
    compile_kernels(job, lambda _: None)
    return Coordinator(job, Monitor(limits)).solve()


def relax(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    settings: Settings = PAPER,
    limits: Limits = _UNLIMITED,
    *,
    cardinality: int | None = None,
    simplex_oracle: SimplexOracle | None = None,
) -> Relaxation:
    """SD: the least worst case over the convex hull of the solutions."""
    settings = replace(settings, smoothing=False, lazy_scenarios=False, round_bounds=False)
    job = Job(oracle, uncertainty, settings, cardinality, simplex_oracle, root_only=True)
    compile_kernels(job, lambda _: None)
    coordinator = Coordinator(job, Monitor(replace(limits, gap=0.0)))
    result, search = Relaxation(**vars(coordinator.solve())), coordinator.worker.search
    weights = search.node.weights[: search.node.vertex_count]
    if weights.sum() > 0:
        result.vertices = vertex_matrix(search.node)[weights > 0].astype(np.int8)
        result.weights = weights[weights > 0] / weights.sum()
    if result.status == "optimal":
        value = math.inf if result.point is None else uncertainty.worst_case(result.point)
        allowed = 2 * search.best.tolerance
        allowed += getattr(oracle, "inexactness", 0.0)
        if not value - result.bound <= allowed:
            result.status = "error"
    return result
