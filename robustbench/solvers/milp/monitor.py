"""The monitor of a solver whose answers are checked, and the decision to stop."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.oracles import cheapest_sum
from robustbench.core.result import Limits, Monitor, Result, Status
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING, computed_cost_scale
from robustbench.instances.instance import Instance
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.rules import NO_RULES
from robustbench.uncertainty.intervals import Regret


class CheckingMonitor(Monitor):
    """It believes no point of a library, but checks and prices each from the data."""

    def __init__(self, instance: Instance, limits: Limits, target: float | None = None) -> None:
        super().__init__(limits)
        if instance.problem.has_amounts and instance.model:
            # The rules take part in finding the variables' units.
            instance = replace(instance, problem=instance.model, rules=NO_RULES)
        self.instance = instance
        self.target = math.inf if target is None else target
        self.tolerance = self.least_tolerance = _tolerance_in_units(instance)
        """Grows by the rounding error of the incumbent's cost."""
        self.is_regret = instance.uncertainty.needs_oracle
        """If so, pricing a solution takes an oracle call."""
        self.interrupted = False
        self.failure: BaseException | None = None
        if self.result.x is not None:
            self._widen_tolerance(self.result.x, self.result.objective)

    @property
    def is_proven(self) -> bool:
        result = self.result
        if result.bound >= self.target - self.tolerance:
            return True
        return result.x is not None and (
            result.objective - result.bound <= self.tolerance or result.gap <= self.limits.gap
        )

    @property
    def must_stop(self) -> bool:
        return self.interrupted or self.failure is not None or self.is_proven or not self.remaining

    def offer(self, point: Floats | Binary) -> None:
        """Round `point`, and keep it if it is feasible and better than the incumbent."""
        problem, uncertainty = self.instance.problem, self.instance.uncertainty
        x = self._rounded(point)
        if x is None or (self.is_regret and (self.interrupted or not self.remaining)):
            return
        if not (isinstance(problem, MixedModel) or self.instance.is_feasible(x)):
            return
        if isinstance(uncertainty, Regret) and uncertainty.least_regret(x) >= self.result.objective:
            return
        objective, is_exact = uncertainty.worst_case_by(x, self.deadline)
        if self.is_regret and self.interrupted:  # The oracle was cut short, so this is too low.
            return
        if is_exact or not self.is_late:
            self._consider(x, objective)
        elif self.result.x is None:
            self.result.x = x  # The postsolve says that its regret is not quite known.

    def _consider(self, x: Any, objective: float) -> None:
        if objective < self.result.objective:
            self.keep(x, objective)
            self._widen_tolerance(x, objective)
            self.report()

    def _widen_tolerance(self, x: Any, objective: float) -> None:
        problem, uncertainty = self.instance.problem, self.instance.uncertainty
        costs = uncertainty.worst_costs(x)
        terms = float(np.abs(costs) @ np.abs(x))
        self.tolerance = self.least_tolerance + ROUNDING * (terms + abs(objective))
        if isinstance(problem, MixedModel):
            self.tolerance += problem.slack(costs, x)
        else:
            resolution = uncertainty.resolution(max(terms, abs(objective)))
            self.tolerance = min(self.tolerance, resolution)

    def _rounded(self, point: Floats | Binary) -> Any:
        """A point with amounts is checked on the way, and is None if it is no solution."""
        problem = self.instance.problem
        if isinstance(problem, MixedModel):
            return problem.solution_near(np.asarray(point, dtype=np.float64))
        x = np.greater(point, 0.5).astype(np.int8)
        return problem.trimmed(x)

    def forget_bounds(self) -> None:
        """For a solver that has proved unreliable."""
        result = self.result
        result.bound = -math.inf
        result.history = [point._replace(bound=-math.inf) for point in result.history]

    def run(self, solve: Callable[[], Status]) -> Result:
        """Call `solve` with Ctrl-C turned into a flag, and complete the result."""
        result = self.result
        try:
            with on_ctrl_c(lambda: setattr(self, "interrupted", True)):
                result.status = solve()
        except KeyboardInterrupt:
            result.status = "interrupted"
        except TimeoutError:
            result.status = "time_limit"
        if result.bound == -math.inf and result.status != "unbounded":
            result.bound = self._bound_without_rows()
        if self.limits.alternatives:  # The bound is also one of the later places.
            return self.finish(result.status)
        result.bound = min(result.bound, result.objective)
        is_whole = not isinstance(self.instance.problem, MixedModel)
        step = self.instance.uncertainty.integer_step if is_whole else 0.0
        if result.objective - result.bound <= self.tolerance < step:  # No cost lies in between.
            result.bound = result.objective
        return self.finish(result.status)

    def _bound_without_rows(self) -> float:
        """Any one cost vector of the set bounds the worst case of every point within the bounds."""
        if self.is_regret:
            return 0.0
        problem, uncertainty = self.instance.problem, self.instance.uncertainty
        nothing = np.zeros(problem.size)
        costs = uncertainty.worst_costs(nothing)
        if isinstance(problem, MixedModel):
            ends = np.where(costs > 0, problem.domain.lower, problem.domain.upper)
            return uncertainty.worst_case(nothing) + float(costs[costs != 0] @ ends[costs != 0])
        return uncertainty.worst_case(nothing) + cheapest_sum(costs, problem.cardinality)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Keep an exception from a solver's callback, which the solver would print and lose."""
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        except BaseException as error:
            self.failure = self.failure or error


def _tolerance_in_units(instance: Instance) -> float:
    """A cost for each millionth of a typical amount says little about what solutions cost."""
    problem, uncertainty = instance.problem, instance.uncertainty
    if not isinstance(problem, MixedModel) or np.all(problem.units == 1):
        return uncertainty.tolerance
    costs = np.array([uncertainty.center, uncertainty.worst_costs(problem.units)]) * problem.units
    sizes = np.abs(costs).max(axis=0)
    smallest = sizes.min(where=sizes > ROUNDING * sizes.max(), initial=math.inf)
    # Two cost vectors show less of the costs' range than the whole set does.
    return RELATIVE_TOLERANCE * min(float(smallest), 10 * computed_cost_scale(costs))
