"""Running the compiled search from Python."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from robustbench.core.capabilities import offers
from robustbench.core.compiled.bindings import Callbacks
from robustbench.core.compiled.jit import announcing
from robustbench.core.compiled.node import make_node
from robustbench.core.compiled.python_oracles import compile_adapters, vertex_matrix
from robustbench.core.errors import OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.oracles import (
    Compiles,
    LinearOracle,
    RoundsCosts,
    SimplexOracle,
    Trims,
    UncertaintySet,
)
from robustbench.core.result import Limits, Progress, Relaxation, Result, Status
from robustbench.core.search import branch_and_bound as tree
from robustbench.core.search.assembly import Job, make_search
from robustbench.core.search.early_bound import early_bound
from robustbench.core.search.prohibitive import tame
from robustbench.core.search.state import Effort, Search
from robustbench.core.settings import PAPER, Settings

_UNLIMITED = Limits()


def compile_kernels(job: Job, announce: Callable[[str], object]) -> None:
    """Compile, or load from the cache, all that this job will run."""
    with announcing(announce):
        if not tree.branch_and_bound.signatures:  # type: ignore[attr-defined]
            tree.branch_and_bound.compile((Search._numba_type_,))  # type: ignore[attr-defined]
            compile_adapters(make_node(1, 1))
        for part in (job.oracle, job.uncertainty):
            if offers(part, Compiles):
                part.warm_up()
        if outer := job.outer():
            outer[0].compile_outer()


def branch_and_bound(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    settings: Settings = PAPER,
    limits: Limits = _UNLIMITED,
    *,
    cardinality: int | None = None,
    simplex_oracle: SimplexOracle | None = None,
) -> Result:
    """BB-SD. `cardinality` is the number of ones in every solution, if there is such a number."""
    solve = _Solve(Job(oracle, uncertainty, settings, cardinality, simplex_oracle), limits)
    return Result(**solve.run())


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
    limits.refuse_long_solve("sd")
    settings = replace(settings, smoothing=False, lazy_scenarios=False, round_bounds=False)
    job = Job(oracle, uncertainty, settings, cardinality, simplex_oracle, root_only=True)
    solve = _Solve(job, replace(limits, gap=0.0))
    result = Relaxation(**solve.run())
    node = solve.search.node
    weights = node.weights[: node.vertex_count]
    if weights.sum() > 0:
        result.vertices = vertex_matrix(node)[weights > 0].astype(np.int8)
        result.weights = weights[weights > 0] / weights.sum()
    if result.status == "optimal":
        value = math.inf if result.point is None else uncertainty.worst_case(result.point)
        allowed = 2 * solve.search.best.tolerance
        allowed += oracle.inexactness if isinstance(oracle, RoundsCosts) else 0.0
        if not value - result.bound <= allowed:
            result.status = "error"
    return result


class _Solve:
    def __init__(self, job: Job, limits: Limits) -> None:
        compile_kernels(job, lambda _: None)
        self.start = time.monotonic()
        self.history: list[Progress] = []
        self.callbacks = callbacks = Callbacks()
        deadline, known = self.start + limits.time_limit, None
        if not job.root_only:
            uncertainty, known = tame(job.oracle, job.uncertainty, deadline)
            job = replace(job, uncertainty=uncertainty)
        self.job, self.limits = job, limits
        self.search = search = make_search(job, limits.gap, deadline, callbacks)
        search.node.watch.report = callbacks.address(self._report)
        if known is not None:
            search.best.x[:], search.best.objective = known, job.uncertainty.worst_case(known)

    def _progress(self) -> Progress:
        search, best = self.search, self.search.best
        waiting = search.open.bounds[: search.open.count].min(initial=np.inf)
        objective = best.objective
        bound = float(min(search.bound, search.pruned_bound, waiting, objective))
        if best.step and math.isfinite(objective - bound):
            steps = math.floor((objective - bound + best.step_margin) / best.step * (1 - 1e-15))
            bound = max(bound, objective - steps * best.step)
        return Progress(time.monotonic() - self.start, bound, objective)

    def _report(self) -> None:
        now = self._progress()
        last = self.history[-1] if self.history else None
        # Points that only move the bound are spaced geometrically, so a long run stays small.
        if (
            not last
            or now.objective < last.objective
            or (now.bound > last.bound and now.time > 1.05 * last.time)
        ):
            self.history.append(now)
        if self.limits.progress:
            self.limits.progress(now)

    def run(self) -> dict[str, Any]:
        search, callbacks = self.search, self.callbacks
        with on_ctrl_c(callbacks.interrupt):
            tree.branch_and_bound(search)
            at_root = search.node.free_count == len(search.center)
            if search.bound == -math.inf and at_root and callbacks.error is None:
                search.bound = early_bound(search, self.job.cardinality)
        callbacks.release()
        status = self._status()
        x = search.best.x if math.isfinite(search.best.objective) else None
        if x is not None and callbacks.error and offers(self.job.oracle, Trims):
            x = self.job.oracle.trimmed(x)  # Ctrl-C may have come before the search could.
        objective = math.inf if x is None else self.job.uncertainty.worst_case(x)
        seconds, bound, _ = self._progress()
        final = Progress(seconds, min(bound, objective), objective)
        if self.limits.progress:
            self.limits.progress(final)
        return {
            "status": status,
            "x": x,
            **final._asdict(),
            **{name: getattr(search.effort, name) for name in Effort.__annotations__},
            "history": [*self.history, final],
        }

    def _status(self) -> Status:
        search, error = self.search, self.callbacks.error
        if error is not None and not isinstance(error, KeyboardInterrupt | MemoryError):
            raise error
        if not search.node.watch.stopped:
            return "optimal" if math.isfinite(search.best.objective) else "infeasible"
        if error is not None:
            return "interrupted" if isinstance(error, KeyboardInterrupt) else "memory_limit"
        if time.monotonic() < self.start + 0.9 * self.limits.time_limit:
            raise OracleError("the oracle gave neither a solution nor a proof that there is none")
        return "time_limit"
