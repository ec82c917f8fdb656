"""The trade-off between the mean cost and the criterion.

The least worst case under a limit on the mean falls in steps as that limit rises, and the corners
of the steps are the frontier. One solve finds a step. A second, with the limit just below the mean
that the first found, shows whether that was its corner.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from robustbench.api.route import Outcome, Run
from robustbench.api.task import Task
from robustbench.core.arrays import Binary
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Result
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.model.mixed import ROW_TOLERANCE
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules

_SHARE = 1 / 3
"""The most of the remaining time that one solve may take, so that a limit leaves several points."""
_FLAT = 0.01
"""The share of the tolerance by which the worst case may vary along one step."""


@dataclass(eq=False)
class _Point:
    result: Result
    mean: float
    below: "_Point | None" = None
    """The best solution with a lower mean, once that has been asked for, if there is one."""

    @property
    def value(self) -> float:
        return self.result.objective


def trace(
    task: Task,
    limits: Limits,
    points: int,
    on_limit: Callable[[float], object] = lambda _: None,
    start: Binary | None = None,
) -> Outcome:
    """From the best mean to the most robust. Only a proven point has the status `optimal`.

    Without a solution, the one result says why. `on_limit` hears of the mean to which the next
    solve is held, and so of what its progress is about.
    """
    if isinstance(points, bool) or not isinstance(points, int | np.integer) or points < 2:
        raise InputError(f"a frontier needs at least 2 points, one for each end, not {points!r}")
    if limits.checkpoint is not None:
        raise InputError("a frontier takes many solves, so it cannot use a checkpoint")
    if task.user.instance.uncertainty.is_black_box:
        raise InputError("a frontier trades the worst case for the mean, and an Adversary has none")
    run = Run(task, limits, start=start)
    robust, _ = run.best(share=_SHARE)
    if robust.x is None and robust.status == "time_limit" and run.seconds_left > 0:
        robust, _ = run.best()  # One point is better than none.
    if robust.x is None or not run.is_posed:
        only = run.answer(robust)
        return Outcome(only, run.postsolve, frontier=[only], start=run.start_beside(only))
    *others, end = (point.result for point in _Tracer(run, robust, on_limit).front(int(points)))
    # The last point is the answer to the plain question too, so its bound is for all solutions.
    best = run.answer(replace(end, bound=min(robust.bound, end.objective)))
    front = [run.postsolve.solution(result, beside=best) for result in others]
    return Outcome(best, run.postsolve, frontier=[*front, best], start=run.start_beside(best))


class _Tracer:
    def __init__(self, run: Run, robust: Result, on_limit: Callable[[float], object]) -> None:
        assert robust.x is not None
        self.run, self.instance, self.on_limit = run, run.instance, on_limit
        self.costs, self.constant = run.task.mean_scenario
        """The true mean costs, also where the instance holds smaller ones."""
        self.is_interrupted = robust.status == "interrupted"
        self.known = [self._point(robust)]
        uncertainty, given = self.instance.uncertainty, run.task.user.instance.uncertainty
        self.tolerance = uncertainty.resolution(abs(robust.objective))
        """Worst cases this close are equal."""
        self.mean_tolerance = given.tolerance
        self.has_amounts = self.instance.problem.has_amounts
        if self.has_amounts:
            self.tolerance = uncertainty.tolerance + run.row_slack(robust.x)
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
        average = self.run.best_on_average(_SHARE * self.run.seconds_left)
        self.is_interrupted = average.status == "interrupted"
        if average.status == "unbounded":
            raise InputError("the frontier has no end: the mean cost is unbounded")
        if average.x is None:
            return None
        value = self.instance.uncertainty.worst_case(average.x)
        self.known.append(self._point(Result("time_limit", average.x, value)))
        if average.status == "optimal":
            self.least_mean = self.known[-1].mean
        return self.known[-1]

    def _corner(self, point: _Point) -> _Point:
        """The solution with the least mean among those that are as robust as this one."""
        # Measured from the latest point, a shallow slope would pass for one endless step.
        level = point
        while self._just_below(point) >= self.least_mean:
            below = self._best_within(self._just_below(point))
            if below.result.x is not None and self._is_level(below, level):
                point = self._end_of_step(below, level) if self.has_amounts else below
                continue
            point.below = None if below.result.x is None else below
            is_settled = below.result.status in ("optimal", "infeasible")
            if not is_settled and below.result.bound <= level.value + self.tolerance:
                point.result = replace(point.result, status=below.result.status)
            break
        return point

    def _end_of_step(self, point: _Point, level: _Point) -> _Point:
        """With continuous variables, the least mean at this worst case is found by bisection."""
        too_low = self.least_mean
        while -math.inf < too_low < self._just_below(point) and self._may_go_on():
            other = self._best_within(middle := (too_low + point.mean) / 2)
            if self._is_level(other, level):
                point = other
            else:
                too_low = middle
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
            self.on_limit(self.run.task.cost_sign * (limit + self.constant))
            instance = self.instance.with_rules(self._rule(limit))
            try:
                result = self.run.solve(instance, _SHARE, self.run.solver_for(instance))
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

    def _is_level(self, point: _Point, level: _Point) -> bool:
        """With continuous variables, a slope would use up all the tolerance that it is given."""
        share = _FLAT if self.has_amounts else 1.0
        return point.value <= level.value + share * self.tolerance

    def _beats(self, point: _Point, other: _Point) -> bool:
        return point.value < other.value - self.tolerance

    def _may_go_on(self) -> bool:
        return self.run.seconds_left > 0 and not self.is_interrupted
