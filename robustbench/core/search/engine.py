"""Running the compiled search from Python."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from robustbench.core.compiled.bindings import Callbacks
from robustbench.core.compiled.jit import announcing
from robustbench.core.compiled.node import make_node
from robustbench.core.compiled.python_oracles import compile_adapters, vertex_matrix
from robustbench.core.errors import OracleError
from robustbench.core.oracles import LinearOracle, SimplexOracle, UncertaintySet
from robustbench.core.result import Limits, Progress, Relaxation, Result, Status
from robustbench.core.search import branch_and_bound as tree
from robustbench.core.search.assembly import make_search
from robustbench.core.search.prohibitive import tame
from robustbench.core.search.state import Search, global_bound
from robustbench.core.settings import Settings

_PAPER = Settings()
_UNLIMITED = Limits()


def compile_kernels(
    oracle: LinearOracle, uncertainty: UncertaintySet, announce: Callable[[str], object]
) -> None:
    """Compile, or load from the cache, all that a solve with these two will run."""
    with announcing(announce):
        if not tree.branch_and_bound.signatures:  # type: ignore[attr-defined]
            tree.branch_and_bound.compile((Search._numba_type_,))  # type: ignore[attr-defined]
            compile_adapters(make_node(1, 1))
        for part in (oracle, uncertainty):
            if hasattr(part, "warm_up"):
                part.warm_up()


def branch_and_bound(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    settings: Settings = _PAPER,
    limits: Limits = _UNLIMITED,
    *,
    cardinality: int | None = None,
    simplex_oracle: SimplexOracle | None = None,
) -> Result:
    """BB-SD. `cardinality` is the number of ones in every solution, if there is such a number."""
    solve = _Solve(oracle, uncertainty, settings, limits, cardinality, simplex_oracle)
    return Result(**solve.run())


def relax(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    settings: Settings = _PAPER,
    limits: Limits = _UNLIMITED,
    *,
    cardinality: int | None = None,
    simplex_oracle: SimplexOracle | None = None,
) -> Relaxation:
    """SD: the least worst case over the convex hull of the solutions."""
    solve = _Solve(oracle, uncertainty, settings, limits, cardinality, simplex_oracle, True)
    result = Relaxation(**solve.run())
    node = solve.search.node
    weights = node.weights[: node.vertex_count]
    if weights.sum() > 0:
        result.vertices = vertex_matrix(node)[weights > 0].astype(np.int8)
        result.weights = weights[weights > 0] / weights.sum()
    if result.status == "optimal":
        value = math.inf if result.point is None else uncertainty.worst_case(result.point)
        allowed = 2 * solve.search.tolerance + getattr(oracle, "inexactness", 0.0)
        if not value - result.bound <= allowed:
            result.status = "error"
    return result


class _Solve:
    def __init__(
        self,
        oracle: LinearOracle,
        uncertainty: UncertaintySet,
        settings: Settings,
        limits: Limits,
        cardinality: int | None,
        simplex_oracle: SimplexOracle | None,
        root_only: bool = False,
    ) -> None:
        compile_kernels(oracle, uncertainty, lambda _: None)
        self.start = time.monotonic()
        self.history: list[Progress] = []
        self.callbacks = callbacks = Callbacks()
        deadline, known = self.start + limits.time_limit, None
        if not root_only:
            uncertainty, known = tame(oracle, uncertainty, deadline)
        self.uncertainty, self.limits = uncertainty, limits
        self.search = search = make_search(
            oracle, uncertainty, simplex_oracle, settings, cardinality, deadline, callbacks
        )
        search.report = callbacks.address(self._report)
        if root_only:
            search.root_only = True
            search.smoothing = search.lazy_scenarios = False
            search.step = 0.0
        else:
            search.gap = limits.gap
        if known is not None:
            search.incumbent[:], search.objective = known, uncertainty.worst_case(known)

    def _progress(self) -> Progress:
        search = self.search
        bound, objective = global_bound(search), search.objective
        if search.step and math.isfinite(objective - bound):
            steps = math.floor((objective - bound + search.step_margin) / search.step * (1 - 1e-15))
            bound = max(bound, objective - steps * search.step)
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
        search.deadline = self.start + self.limits.time_limit - time.monotonic()
        with _catching_ctrl_c(callbacks):
            tree.branch_and_bound(search)
        callbacks.release()
        status = self._status()
        x = search.incumbent if math.isfinite(search.objective) else None
        objective = math.inf if x is None else self.uncertainty.worst_case(x)
        seconds, bound, _ = self._progress()
        final = Progress(seconds, min(bound, objective), objective)
        if self.limits.progress:
            self.limits.progress(final)
        return {
            "status": status,
            "x": x,
            **final._asdict(),
            "tree_nodes": search.tree_nodes,
            "iterations": search.iterations,
            "oracle_calls": search.oracle_calls,
            "oracle_time": search.oracle_time,
            "master_time": search.master_time,
            "history": [*self.history, final],
        }

    def _status(self) -> Status:
        search, error = self.search, self.callbacks.error
        if error is not None and not isinstance(error, KeyboardInterrupt | MemoryError):
            raise error
        if not search.stopped:
            return "optimal" if math.isfinite(search.objective) else "infeasible"
        if error is not None:
            return "interrupted" if isinstance(error, KeyboardInterrupt) else "memory_limit"
        if time.monotonic() < self.start + 0.9 * self.limits.time_limit:
            raise OracleError("the oracle gave neither a solution nor a proof that there is none")
        return "time_limit"


@contextmanager
def _catching_ctrl_c(callbacks: Callbacks) -> Iterator[None]:
    """Python would raise KeyboardInterrupt on entering a callback, where ctypes swallows it."""

    def interrupt(*_: object) -> None:
        callbacks.error = callbacks.error or KeyboardInterrupt()
        if callbacks.interruptible:
            raise KeyboardInterrupt

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
