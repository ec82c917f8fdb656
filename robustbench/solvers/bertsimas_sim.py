"""`bertsimas-sim`: a robust problem as a few certain ones, by a search over one threshold.

One oracle call bounds a whole range of thresholds; see uncertainty/base.py. Only the answer's
own kinks inside the range make that bound too low, so the range is split at their median. The calls
then grow with about the logarithm of the number of ones in a solution.
"""

import heapq
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.compiled.jit import announcing
from robustbench.core.errors import InexactOracleError, OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.node.bindings import Callbacks
from robustbench.core.result import Limits, Monitor, Result, Status
from robustbench.core.text import Note
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING
from robustbench.instances.instance import Instance
from robustbench.solvers.registry import Feature
from robustbench.uncertainty.base import Range


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> str | None:
    if instance.uncertainty.has_thresholds(instance.rules):
        return None
    return (
        f"{instance.name}: bertsimas-sim needs a budgeted set or intervals, and for their regret "
        f"a selection without rules; this is {instance.summary()}"
    )


def prepare(instance: Instance, options: Mapping[str, Any], announce: Note) -> None:
    with announcing(announce):
        instance.uncertainty.range_oracle(instance.oracle(), Callbacks()).warm_up()


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return _ThresholdSearch(instance, Monitor(limits)).run()


class _ThresholdSearch:
    """Best-first branch and bound over ranges of thresholds."""

    def __init__(self, instance: Instance, monitor: Monitor) -> None:
        self.monitor, self.result = monitor, monitor.result
        self.uncertainty, self.callbacks = instance.uncertainty, Callbacks()
        self.ranges = self.uncertainty.range_oracle(instance.oracle(), self.callbacks)
        self.open = [self.ranges.whole]
        self.result.bound = self.open[0].bound
        self.sizes = np.abs(self.uncertainty.least_costs())
        self.closed_bound = math.inf
        """The least bound of the ranges that are done with."""
        self.cutoff = math.inf
        """A range whose bound reaches this is closed."""
        self.magnitude = 0.0
        """The size of the terms of the incumbent's worst case."""
        if self.result.x is not None:
            self._take_solution(self.result.x, self.result.objective)

    def run(self) -> Result:
        result = self.result
        try:
            with on_ctrl_c(self.callbacks.interrupt):
                status = self._search()
        except KeyboardInterrupt:
            status = "interrupted"
        except MemoryError:
            status = "memory_limit"
        except InexactOracleError as error:
            error.best = self.monitor.without_bound()
            raise
        finally:
            self.callbacks.release()
        if result.x is not None:  # The probes add in another order, and do not trim.
            result.objective = self.uncertainty.worst_case(result.x)
        result.tree_nodes = result.iterations = result.oracle_calls
        return self.monitor.finish(status)

    def _search(self) -> Status:
        monitor = self.monitor
        while self.open and self.open[0].bound < self.cutoff:
            before = self.result.objective
            if self.callbacks.error is not None:
                raise self.callbacks.error
            if self.result.oracle_calls and not monitor.remaining:
                return "time_limit"
            for child in self._explore(heapq.heappop(self.open)):
                heapq.heappush(self.open, child)
            waiting = self.open[0].bound if self.open else math.inf
            monitor.raise_bound(min(waiting, self.closed_bound))
            if self.result.objective < before:
                monitor.report()
        return "infeasible" if self.result.x is None else "optimal"

    def _explore(self, span: Range) -> list[Range]:
        """Bound the range by one oracle call, and return what is left of it."""
        asked = time.monotonic()
        bound, worst_case, middle = self.ranges.probe(span, self.monitor.deadline)
        self.result.oracle_calls += 1
        self.result.oracle_time += time.monotonic() - asked
        bound, (_, low, high, fixings) = max(bound, span.bound), span
        if worst_case < self.result.objective:
            self._take_solution(self.ranges.solution(), worst_case)
        if bound >= self.cutoff:
            return self._close(bound)
        if worst_case == math.inf:
            if not self.monitor.is_late:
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

    def _take_solution(self, x: Binary, objective: float) -> None:
        self.monitor.keep(x, objective)
        self.magnitude = max(float(self.sizes @ x), abs(objective))
        rounding = min(ROUNDING * self.magnitude, self.uncertainty.resolution(self.magnitude))
        self.cutoff = objective - max(rounding, self.monitor.limits.gap * abs(objective))
