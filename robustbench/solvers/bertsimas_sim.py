"""`bertsimas-sim`: a robust problem as a few certain ones, by a search over one threshold.

One oracle call bounds a whole range of thresholds; see uncertainty/thresholds.py. Only the answer's
own kinks inside the range make that bound too low, so the range is split at their median. The calls
then grow with about the logarithm of the number of ones in a solution.
"""

import heapq
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from robustbench.core.capabilities import offers
from robustbench.core.compiled.jit import announcing
from robustbench.core.errors import InexactOracleError, InputError, OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.node.bindings import Callbacks
from robustbench.core.result import Limits, Progress, Result, Status, extend_history
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING
from robustbench.instances.instance import Instance
from robustbench.uncertainty.thresholds import OffersThresholds, Range, RangeOracle

_RECORD_EVERY = 0.001
"""In seconds. A probe may take less time than it takes to record its bound."""


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    with announcing(announce):
        _range_oracle(instance, Callbacks()).warm_up()


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    limits.refuse_long_solve("bertsimas-sim")
    return _ThresholdSearch(instance, limits).run()


def _range_oracle(instance: Instance, callbacks: Callbacks) -> RangeOracle:
    uncertainty = instance.uncertainty
    if offers(uncertainty, OffersThresholds) and uncertainty.has_thresholds():
        return uncertainty.range_oracle(instance.problem, callbacks)
    raise InputError(
        f"{instance.name}: bertsimas-sim needs a budgeted set or intervals, and for their regret "
        f"a selection; this is {instance.problem.summary()} with {instance.uncertainty.summary()}"
    )


class _ThresholdSearch:
    """Best-first branch and bound over ranges of thresholds."""

    def __init__(self, instance: Instance, limits: Limits) -> None:
        self.start, self.limits = time.monotonic(), limits
        self.deadline = self.start + limits.time_limit
        self.uncertainty, self.callbacks = instance.uncertainty, Callbacks()
        self.ranges = _range_oracle(instance, self.callbacks)
        self.open = [self.ranges.whole]
        self.result = Result("error", bound=self.open[0].bound)
        self.sizes = np.abs(self.uncertainty.least_costs())
        self.closed_bound = math.inf
        """The least bound of the ranges that are done with."""
        self.cutoff = math.inf
        """A range whose bound reaches this is closed."""
        self.magnitude = 0.0
        """The size of the terms of the incumbent's worst case."""

    def run(self) -> Result:
        result = self.result
        try:
            with on_ctrl_c(self.callbacks.interrupt):
                result.status = self._search()
        except KeyboardInterrupt:
            result.status = "interrupted"
        except MemoryError:
            result.status = "memory_limit"
        except InexactOracleError as error:
            if result.x is not None:
                error.best = Result("feasible", result.x, self.uncertainty.worst_case(result.x))
            raise
        finally:
            self.callbacks.release()
        if result.x is not None:  # The probes add in another order, and do not trim.
            result.objective = self.uncertainty.worst_case(result.x)
        result.history.append(self._progress())
        result.time, result.bound, _ = result.history[-1]
        result.tree_nodes = result.iterations = result.oracle_calls
        if self.limits.progress:
            self.limits.progress(result.history[-1])
        return result

    def _search(self) -> Status:
        while self.open and self.open[0].bound < self.cutoff:
            before = self.result.objective
            if self.callbacks.error is not None:
                raise self.callbacks.error
            if self.result.oracle_calls and time.monotonic() >= self.deadline:
                return "time_limit"
            for child in self._explore(heapq.heappop(self.open)):
                heapq.heappush(self.open, child)
            waiting = self.open[0].bound if self.open else math.inf
            self.result.bound = min(waiting, self.closed_bound)
            if self.limits.progress or self.result.objective < before or self._is_due():
                self._report()
        return "infeasible" if self.result.x is None else "optimal"

    def _explore(self, span: Range) -> list[Range]:
        """Bound the range by one oracle call, and return what is left of it."""
        asked = time.monotonic()
        bound, worst_case, middle = self.ranges.probe(span, self.deadline)
        self.result.oracle_calls += 1
        self.result.oracle_time += time.monotonic() - asked
        bound, (_, low, high, fixings) = max(bound, span.bound), span
        if worst_case < self.result.objective:
            self._take_solution(worst_case)
        if bound >= self.cutoff:
            return self._close(bound)
        if worst_case == math.inf:
            if time.monotonic() < self.start + 0.9 * self.limits.time_limit:
                raise OracleError(
                    "the oracle gave neither a solution nor a proof that there is none"
                )
            return [span._replace(bound=bound)]
        if math.isnan(middle):
            return self._branch(span._replace(bound=bound))
        return [Range(bound, low, middle, fixings), Range(bound, middle, high, fixings)]

    def _branch(self, span: Range) -> list[Range]:
        """Only an inexact oracle leaves a range open in which its answer has no kink."""
        tolerance = self.uncertainty.tolerance
        tolerance = min(tolerance, RELATIVE_TOLERANCE * max(self.magnitude, 1e-3 * tolerance))
        if span.bound >= self.result.objective - tolerance:
            return self._close(span.bound)
        free = np.setdiff1d(np.arange(self.uncertainty.size), [fixed for fixed, _ in span.fixings])
        if not len(free):
            return []  # Its one solution has been priced from the data.
        variable = int(free[self.ranges.solution()[free].argmax()])
        return [span._replace(fixings=(*span.fixings, (variable, value))) for value in (0, 1)]

    def _close(self, bound: float) -> list[Range]:
        self.closed_bound = min(self.closed_bound, bound)
        return []

    def _take_solution(self, objective: float) -> None:
        self.result.x = x = self.ranges.solution()
        self.result.objective = objective
        self.magnitude = max(float(self.sizes @ x), abs(objective))
        rounding = min(ROUNDING * self.magnitude, self.uncertainty.resolution(self.magnitude))
        self.cutoff = objective - max(rounding, self.limits.gap * abs(objective))

    def _is_due(self) -> bool:
        history = self.result.history
        return not history or time.monotonic() > self.start + history[-1].time + _RECORD_EVERY

    def _report(self) -> None:
        now = self._progress()
        extend_history(self.result.history, now)
        if self.limits.progress:
            self.limits.progress(now)

    def _progress(self) -> Progress:
        bound, objective = self.result.bound, self.result.objective
        return Progress(time.monotonic() - self.start, min(bound, objective), objective)
