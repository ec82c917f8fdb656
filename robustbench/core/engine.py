"""Running the compiled search from Python."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from robustbench.core import branch_and_bound as tree
from robustbench.core.adapters import bind_linear, bind_simplex, compile_adapters, vertex_matrix
from robustbench.core.bindings import Callbacks, SimplexBinding, Walk
from robustbench.core.errors import InputError, OracleError
from robustbench.core.jit import announcing
from robustbench.core.node import Node, grow_node, make_node
from robustbench.core.open_nodes import grow_open_nodes, make_open_nodes
from robustbench.core.oracles import LinearOracle, SimplexOracle, UncertaintySet
from robustbench.core.prohibitive import tame
from robustbench.core.result import Limits, Progress, Relaxation, Result, Status
from robustbench.core.search import Search, global_bound, make_clock
from robustbench.core.settings import DROP_RULES, Settings

_PAPER = Settings()
_UNLIMITED = Limits()
_MOST_MOVES = 1 << 20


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
        size, deadline = uncertainty.size, self.start + limits.time_limit
        most_ones = size if cardinality is None else cardinality

        known = None
        if not root_only:
            uncertainty, known = tame(oracle, uncertainty, deadline)
        self.uncertainty, self.limits = uncertainty, limits

        node = make_node(size, most_ones, settings.free_only)
        node.grow = callbacks.address(lambda: grow_node(node))
        stack = make_open_nodes()
        stack.grow = callbacks.address(lambda: grow_open_nodes(stack, node))
        walk = Walk(random=settings.seed)
        walk.oracle = linear = bind_linear(oracle, node, walk, callbacks, deadline)
        master = self._bind(simplex_oracle or uncertainty.simplex_oracle(), node)
        self.search = search = Search(
            node=node,
            oracle=linear,
            master=master,
            fallback=master,
            walk=walk,
            open=stack,
            center=np.ascontiguousarray(uncertainty.center, np.float64),
            root_objective=np.ascontiguousarray(
                getattr(uncertainty, "first_scenario", uncertainty.center), np.float64
            ),
            drop=DROP_RULES.index(settings.drop),
            epsilon=settings.epsilon or 0.0,
            warm_start=settings.warm_start,
            reduced_cost_fixing=settings.reduced_cost_fixing and linear.price != 0,
            pseudo_costs=settings.pseudo_costs,
            local_search=settings.local_search and linear.exchanges != 0 and master.improve != 0,
            smoothing=settings.smoothing and not root_only,
            lazy_scenarios=settings.lazy_scenarios and not root_only,
            anchor=np.zeros(size),
            inherit_basis=settings.inherit_basis,
            root_only=root_only,
            base_tolerance=uncertainty.tolerance,
            tolerance=uncertainty.tolerance,
            gap=0.0 if root_only else limits.gap,
            incumbent=np.zeros(size, np.int8),
            objective=math.inf,
            cutoff=math.inf,
            bound=-math.inf,
            pruned_bound=math.inf,
            gains=np.zeros((2, size + 1)),
            observations=np.zeros((2, size + 1)),
            root_flips=np.full(size, -math.inf),
            root_values=np.zeros(size, np.int8),
            clock=make_clock(),
            report=callbacks.address(self._report),
        )
        if known is not None:
            search.incumbent[:], search.objective = known, uncertainty.worst_case(known)
        if hasattr(uncertainty, "reference_oracle"):
            search.fallback = self._bind(uncertainty.reference_oracle(), node)
        if settings.perturbation:
            if not hasattr(uncertainty, "perturbed"):
                raise InputError(f"a perturbation needs scenarios, not a {uncertainty.kind} set")
            perturbed = uncertainty.perturbed(settings.perturbation, settings.seed)
            search.perturbed = self._bind(perturbed.simplex_oracle(), node)
            search.perturb = search.perturbed.is_perturbed = True
        if settings.round_bounds and not root_only and hasattr(uncertainty, "value_step"):
            search.step, search.step_margin = uncertainty.value_step(cardinality)
        if search.local_search:
            walk.x, walk.fixed, walk.best = np.zeros((3, size), np.int8)
            walk.movable = np.zeros(size, np.uint32)
            walk.moves = np.empty((min(size * most_ones, _MOST_MOVES), 4), np.int32)

    def _bind(self, oracle: SimplexOracle, node: Node) -> SimplexBinding:
        return bind_simplex(oracle, self.uncertainty.worst_case, node, self.callbacks)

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
