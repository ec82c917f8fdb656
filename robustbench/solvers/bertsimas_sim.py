"""`bertsimas-sim`: a budgeted problem as a few certain ones.

Bertsimas and Sim (2003) show that the optimum is the least, over thresholds t >= 0, of

    F(t) = budget * t + min over x of (nominal + max(deviation - t, 0)) @ x.

For t in a range from `low` to `high`, leave out the deviations below `high`. That lowers no cost
at `high`, raises none elsewhere, and leaves each solution's cost linear in t, so least at an end.
One oracle call at `low` therefore bounds the range, given F(high), which the next range bounds.
Only the answer's own deviations inside the range make that bound too low, so the range is split
at their median. The calls grow with the logarithm of the number of ones in a solution.
"""

import heapq
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.compiled.jit import announcing
from robustbench.core.errors import InputError, OracleError
from robustbench.core.oracles import Answer, Compiles, Query, Trims
from robustbench.core.result import Limits, Progress, Result, Status
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING
from robustbench.instances.instance import Instance
from robustbench.uncertainty.budgeted import Budgeted, IsBudgeted


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    _budgeted_set(instance)
    with announcing(announce):
        oracle = instance.problem.oracle()
        if isinstance(oracle, Compiles):
            oracle.warm_up()


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return _ThresholdSearch(instance, limits).run()


def _budgeted_set(instance: Instance) -> Budgeted:
    if not isinstance(instance.uncertainty, IsBudgeted):
        raise InputError(
            f"{instance.name}: bertsimas-sim needs a budgeted set, "
            f"not one of kind {instance.uncertainty.kind}"
        )
    return instance.uncertainty.as_budgeted()


@dataclass(order=True, slots=True)
class _Range:
    """The thresholds from `low` up to `high`, for the solutions that obey `fixed`."""

    bound: float
    """None of these thresholds has an F below both this and F(high)."""
    low: float
    high: float
    fixed: Binary = field(compare=False)


class _ThresholdSearch:
    """Best-first branch and bound over ranges of thresholds."""

    def __init__(self, instance: Instance, limits: Limits) -> None:
        self.start = time.monotonic()
        self.deadline, self.limits = self.start + limits.time_limit, limits
        self.uncertainty = _budgeted_set(instance)
        self.oracle = instance.problem.oracle()
        self.trimmed = self.oracle.trimmed if isinstance(self.oracle, Trims) else np.copy
        # No solution gains more than every negative cost, so the bound is finite from the start.
        self.result = Result("error", bound=float(np.minimum(self.uncertainty.nominal, 0).sum()))
        free = np.full(self.uncertainty.size, FREE, np.int8)
        self.open = [_Range(self.result.bound, 0.0, math.inf, free)]
        self.closed_bound = math.inf
        """The least bound of the ranges that are done with."""
        self.cutoff = math.inf
        """A range whose bound reaches this is closed."""

    def run(self) -> Result:
        result = self.result
        try:
            result.status = self._search()
        except KeyboardInterrupt:
            result.status = "interrupted"
        except MemoryError:
            result.status = "memory_limit"
        result.history.append(self._progress())
        result.time, result.bound, _ = result.history[-1]
        result.tree_nodes = result.iterations = result.oracle_calls
        if self.limits.progress:
            self.limits.progress(result.history[-1])
        return result

    def _search(self) -> Status:
        while self.open and self.open[0].bound < self.cutoff:
            if self.result.oracle_calls and time.monotonic() >= self.deadline:
                return "time_limit"
            for child in self._explore(heapq.heappop(self.open)):
                heapq.heappush(self.open, child)
            self._report()
        return "infeasible" if self.result.x is None else "optimal"

    def _explore(self, span: _Range) -> list[_Range]:
        """Bound the range by one oracle call, and return what is left of it."""
        uncertainty, deviation = self.uncertainty, self.uncertainty.deviation
        cost = uncertainty.nominal + (deviation - span.low) * (deviation >= span.high)
        x, bound = self._ask(cost, span.fixed)
        span.bound = max(span.bound, uncertainty.budget * span.low + bound)
        if x is not None:
            self._offer(x)
        if span.bound >= self.cutoff:
            return self._close(span)
        if x is None:
            if time.monotonic() < self.start + 0.9 * self.limits.time_limit:
                raise OracleError(
                    "the oracle gave neither a solution nor a proof that there is none"
                )
            return [span]
        rises = deviation[x == 1]
        inside = np.sort(rises[(span.low < rises) & (rises < span.high)])
        if len(inside):
            middle = float(inside[len(inside) // 2])
            return [replace(span, high=middle), replace(span, low=middle)]
        return self._branch(span, x)

    def _branch(self, span: _Range, x: Binary) -> list[_Range]:
        """Only an inexact oracle leaves a range open whose answer is priced in full."""
        objective, tolerance = self.result.objective, self.uncertainty.tolerance
        size = max(self._magnitude(), 1e-3 * tolerance)
        if span.bound >= objective - min(tolerance, RELATIVE_TOLERANCE * size):
            return self._close(span)
        free = np.flatnonzero(span.fixed == FREE)
        if not len(free):
            return []  # Its one solution has been priced from the data.
        children = [replace(span, fixed=span.fixed.copy()) for _ in range(2)]
        for value, child in enumerate(children):
            child.fixed[free[x[free].argmax()]] = value
        return children

    def _close(self, span: _Range) -> list[_Range]:
        self.closed_bound = min(self.closed_bound, span.bound)
        return []

    def _ask(self, cost: Floats, fixed: Binary) -> Answer:
        asked = time.monotonic()
        x, bound = self.oracle.minimize(Query(cost, fixed, deadline=self.deadline))
        self.result.oracle_calls += 1
        self.result.oracle_time += time.monotonic() - asked
        if math.isnan(bound):
            raise OracleError("the oracle's bound is NaN")
        if x is not None and (x.shape != fixed.shape or np.count_nonzero(x != (x == 1))):
            raise OracleError("the oracle's answer is not a 0/1 solution")
        return Answer(x, bound)

    def _offer(self, x: Binary) -> None:
        result, x = self.result, self.trimmed(x)
        objective = self.uncertainty.worst_case(x)
        if objective < result.objective:
            result.x, result.objective = x.astype(np.int8), objective
            slack = max(ROUNDING * self._magnitude(), self.limits.gap * abs(objective))
            self.cutoff = objective - slack

    def _magnitude(self) -> float:
        """The size of the terms of the incumbent's worst case."""
        result = self.result
        return max(float(np.abs(self.uncertainty.nominal) @ result.x), abs(result.objective))

    def _report(self) -> None:
        """The bound is stored only here, so that Ctrl-C in the middle of a step cannot spoil it."""
        result = self.result
        result.bound = min(self.open[0].bound if self.open else math.inf, self.closed_bound)
        now = self._progress()
        last = result.history[-1] if result.history else None
        # Points that only move the bound are spaced geometrically, so a long run stays small.
        if not last or now.objective < last.objective or now.time > 1.05 * last.time:
            result.history.append(now)
            if self.limits.progress:
                self.limits.progress(now)

    def _progress(self) -> Progress:
        bound, objective = self.result.bound, self.result.objective
        return Progress(time.monotonic() - self.start, min(bound, objective), objective)
