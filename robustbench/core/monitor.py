"""The clock, the incumbent and the history of one solve. Every solver reports to a monitor."""

import bisect
import math
import time
from dataclasses import replace

from robustbench.core.arrays import Binary
from robustbench.core.result import Limits, Progress, Result, Status

_SPACING, _LONGEST_PAUSE = 0.05, 5.0
"""A bound may move at every node. It enters the history once the time has grown by this share, or
by this many seconds, so that a long run stays small."""


class Monitor:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.started = time.monotonic() - limits.spent
        self.deadline = self.started + limits.time_limit
        self.result = Result("error")
        """The incumbent, the bound and the history so far. The solver adds its counts."""
        self._ranking: list[tuple[Binary, float]] = []
        self._ranked: set[bytes] = set()
        self._next_bound = 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def is_late(self) -> bool:
        """Whether an oracle may have given up for lack of time. Its clock may run a little fast."""
        return self.remaining <= 0.1 * self.limits.time_limit < math.inf

    def keep(self, x: Binary, objective: float) -> None:
        """Make a solution the incumbent if it is better."""
        if objective < self.result.objective:
            self.result.x, self.result.objective = x, objective

    def rank(self, x: Binary, objective: float) -> tuple[Binary, float]:
        """Keep a solution if it is among the best, where the limits ask for alternatives.

        The result is the last place, against which a search prunes once the list is full.
        """
        places = self.limits.alternatives + 1
        if (key := x.tobytes()) not in self._ranked:
            self._ranked.add(key)
            self.keep(x, objective)
            bisect.insort(self._ranking, (x, objective), key=lambda entry: entry[1])
            del self._ranking[places:]
        return self._ranking[-1] if len(self._ranking) == places else (x, math.inf)

    def raise_bound(self, bound: float) -> None:
        if bound > self.result.bound:
            self.result.bound = bound
            if self.elapsed >= self._next_bound:
                self.report()

    def report(self, objective: float = math.inf) -> None:
        """Tell the listener how things stand. `objective` is that of a solution not yet kept."""
        now, history = self._now(objective), self.result.history
        is_due = now.time >= self._next_bound
        has_improved = not history or now.objective < history[-1].objective
        if has_improved or (is_due and now.bound > history[-1].bound):
            history.append(now)
        if is_due:
            self._next_bound = now.time + min(max(0.001, _SPACING * now.time), _LONGEST_PAUSE)
        if self.limits.progress:
            self.limits.progress(now)

    def without_bound(self) -> Result | None:
        """The incumbent, for an oracle that has proved inexact."""
        result = self.result
        return None if result.x is None else Result("feasible", result.x, result.objective)

    def finish(self, status: Status) -> Result:
        """The result is a copy, since a library may have been left running in a callback."""
        result, end = self.result, self._now()
        if self.limits.progress:
            self.limits.progress(end)
        result = replace(result, status=status, time=end.time, history=[*result.history, end])
        if not self._ranking:
            return replace(result, bound=end.bound)
        # With fewer solutions than places, the search has no incumbent and ends as infeasible.
        status = "optimal" if status == "infeasible" else status
        best, *others = (self._place(x, objective, status) for x, objective in self._ranking)
        result = replace(result, status=best.status, x=best.x, bound=best.bound)
        return replace(result, alternatives=others, alternatives_status=status)

    def _place(self, x: Binary, objective: float, status: Status) -> Result:
        bound = min(objective, self.result.bound)
        return Result("optimal" if objective <= bound else status, x, objective, bound)

    def _now(self, objective: float = math.inf) -> Progress:
        objective = min(objective, self.result.objective)
        return Progress(self.elapsed, min(self.result.bound, objective), objective)
