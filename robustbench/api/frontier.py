"""The trade-off between the mean cost and the criterion.

The least worst case under a limit on the mean falls in steps as that limit rises, and the corners
of the steps are the frontier. One solve finds a step. A second, with the limit just below the mean
that the first found, shows whether that was its corner.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from robustbench.api.running import Run
from robustbench.api.task import Solved, Task
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Result
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.model.domain import HasAmounts
from robustbench.problems.model.mixed import ROW_TOLERANCE
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.solvers.config import configure

_SHARE = 1 / 3
"""The most of the remaining time that one solve may take, so that a limit leaves several points."""


@dataclass(eq=False)
class _Point:
    result: Result
    mean: float
    below: "_Point | None" = None
    """The best solution with a lower mean, once that has been asked for, if there is one."""

    @property
    def value(self) -> float:
        return self.result.objective


def trace(task: Task, limits: Limits, points: int) -> list[Solved]:
    """From the best mean to the most robust. Only a proven point has the status `optimal`.

    Without a solution, the one result says why.
    """
    if isinstance(points, bool) or not isinstance(points, int | np.integer) or points < 2:
        raise InputError(f"a frontier needs at least 2 points, one for each end, not {points!r}")
    if limits.checkpoint is not None:
        raise InputError("a frontier takes many solves, so it cannot use a checkpoint")
    run = Run(task, limits)
    robust, _ = run.best(share=_SHARE)
    if robust.x is None and robust.status == "time_limit" and run.seconds_left > 0:
        run = Run(task, replace(limits, time_limit=run.seconds_left))
        robust, _ = run.best()  # One point is better than none.
    if robust.x is None:
        conflict = run.conflict() if robust.status == "infeasible" else []
        return [Solved(run.shown(robust), run.uncertainty, conflict=conflict)]
    run.allow_rules_after(robust)
    if robust.method == "bertsimas-sim" and run.instance.uncertainty.criterion == "regret":
        run.config = configure("bb-sd-plus", {})  # That threshold search knows of no rule.
    front = _Tracer(run, robust).front(int(points))
    return [Solved(run.shown(point.result, is_best=False), run.uncertainty) for point in front]


class _Tracer:
    def __init__(self, run: Run, robust: Result) -> None:
        assert robust.x is not None
        self.run, self.instance = run, run.usable_part()
        self.costs = run.task.average.costs
        """The true mean costs, also where the instance holds smaller ones."""
        self.is_interrupted = robust.status == "interrupted"
        self.known = [self._point(robust)]
        uncertainty, given = self.instance.uncertainty, run.task.user.instance.uncertainty
        self.tolerance = uncertainty.resolution(abs(robust.objective))
        """Worst cases this close are equal."""
        self.mean_tolerance = given.tolerance
        self.has_amounts = offers(self.instance.problem, HasAmounts)
        if self.has_amounts:
            costs = uncertainty.worst_costs(robust.x)
            size = float(np.abs(costs) @ np.abs(robust.x))
            self.tolerance = uncertainty.tolerance + ROW_TOLERANCE * size
        self.least_mean = -math.inf

    def front(self, count: int) -> list[_Point]:
        robust = self.known[0]
        cheapest = self._cheapest()
        points = [self._corner(robust)]
        if robust.result.status != "optimal":  # Then it is not known to be the end.
            points[0].result = replace(points[0].result, status=robust.result.status)
        if cheapest is not None and cheapest.mean < self._just_below(points[0]):
            points.insert(0, self._corner(self._best_within(cheapest.mean + self._step(cheapest))))
        while len(points) < count and (gap := self._widest_gap(points)):
            if not self._may_go_on():
                self.run.task.note("The search was stopped, and the frontier may have more points")
                break
            left, below = gap
            found = self._best_within((left.mean + below.mean) / 2)
            points.append(self._corner(found if self._beats(found, left) else below))
            points.sort(key=lambda point: (point.mean, point.value))
        # Only a solve that was cut short can have left a point that another one outdoes.
        return [p for k, p in enumerate(points) if all(self._beats(p, q) for q in points[:k])]

    def _cheapest(self) -> _Point | None:
        if self.is_interrupted:
            return None
        average, closed = self.run.best_on_average(_SHARE), self.run.task.user.closed
        self.is_interrupted = average.status == "interrupted"
        if average.status == "unbounded":
            raise InputError("the frontier has no end: the mean cost is unbounded")
        if average.x is None or (closed and closed.uses_any(average.x)):
            return None
        value = self.instance.uncertainty.worst_case(average.x)
        self.known.append(self._point(Result("time_limit", average.x, value)))
        if average.status == "optimal":
            self.least_mean = self.known[-1].mean
        return self.known[-1]

    def _corner(self, point: _Point) -> _Point:
        """The solution with the least mean among those that are as robust as this one."""
        while self._just_below(point) >= self.least_mean:
            below = self._best_within(self._just_below(point))
            if below.result.x is not None and not self._beats(point, below):
                point = self._end_of_step(below) if self.has_amounts else below
                continue
            point.below = None if below.result.x is None else below
            is_settled = below.result.status in ("optimal", "infeasible")
            if not is_settled and below.result.bound <= point.value + self.tolerance:
                point.result = replace(point.result, status=below.result.status)
            break
        return point

    def _end_of_step(self, point: _Point) -> _Point:
        """With continuous variables, the least mean at this worst case is found by bisection."""
        level, too_low = point, self.least_mean
        while -math.inf < too_low < self._just_below(point) and self._may_go_on():
            other = self._best_within(middle := (too_low + point.mean) / 2)
            if self._beats(level, other):
                too_low = middle
            else:
                point = other
        return point

    def _widest_gap(self, points: list[_Point]) -> tuple[_Point, _Point] | None:
        """Of the neighbours with a point between them, the left one and the right one's `below`."""
        width, height = points[-1].mean - points[0].mean, points[0].value - points[-1].value
        gaps = [
            ((right.mean - left.mean) * height + (left.value - right.value) * width, left, below)
            for left, right in pairwise(points)
            if (below := right.below) and self._beats(below, left)
        ]
        return max(gaps, key=lambda gap: gap[0])[1:] if gaps else None

    def _best_within(self, limit: float) -> _Point:
        """The most robust solution whose mean is at most `limit`, or the best that is known."""
        result = Result("interrupted" if self.is_interrupted else "time_limit")
        if self._may_go_on():
            try:
                result = self.run.solve(self.instance.with_rules(self._rule(limit)), _SHARE)
            except KeyboardInterrupt:
                result = Result("interrupted")
        self.is_interrupted |= result.status == "interrupted"
        for other in self.known:
            if other.mean <= limit and other.value < result.objective - self.tolerance:
                status = result.status if result.status != "infeasible" else "feasible"
                bound = min(result.bound, other.value)
                result = replace(
                    result, status=status, x=other.result.x, objective=other.value, bound=bound
                )
        self.known.append(self._point(result))
        return self.known[-1]

    def _rule(self, limit: float) -> Rules:
        amounts, savings = self.costs, -self.costs.clip(max=0).sum()
        if not self.has_amounts:
            # A prohibitive cost breaks the limit just as well at a size that an LP can handle.
            amounts = amounts.clip(max=2 * (abs(limit) + savings) + self.mean_tolerance)
        row = Row(np.arange(len(amounts), dtype=np.int32), amounts, -math.inf, limit)
        return Rules(len(amounts), ["the mean"], [row], binds_rivals=False)

    def _point(self, result: Result) -> _Point:
        return _Point(result, math.inf if result.x is None else float(self.costs @ result.x))

    def _step(self, point: _Point) -> float:
        """A mean this close to the point's own is equal to it."""
        assert point.result.x is not None
        share = 10 * ROW_TOLERANCE if self.has_amounts else ROUNDING
        return self.mean_tolerance + share * float(np.abs(self.costs) @ np.abs(point.result.x))

    def _just_below(self, point: _Point) -> float:
        return point.mean - 2 * self._step(point)

    def _beats(self, point: _Point, other: _Point) -> bool:
        return point.value < other.value - self.tolerance

    def _may_go_on(self) -> bool:
        return self.run.seconds_left > 0 and not self.is_interrupted
