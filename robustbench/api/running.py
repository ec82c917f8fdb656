"""One solve from start to end: the criterion's set, the comparison, and the search."""

import math
import time
from dataclasses import dataclass, replace

from robustbench.api.average import Average, solved
from robustbench.api.criteria import Criterion
from robustbench.core.arrays import Binary
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Progress, Result
from robustbench.core.text import Note
from robustbench.inputs.build import LabelledInstance
from robustbench.solvers.config import SolverConfig
from robustbench.uncertainty.base import HasScenarios, Uncertainty

_AVERAGE_SHARE = 0.25
"""The most of a time limit that finding the best solution on average may use."""


@dataclass(frozen=True)
class Solved:
    result: Result
    """In the user's sign."""
    uncertainty: Uncertainty
    """The set whose worst case was minimised."""
    average: Binary | None = None
    """The solution that is best on average, if it was asked for and proven."""


@dataclass(frozen=True)
class Task:
    """What to minimise, and with which solver."""

    user: LabelledInstance
    criterion: Criterion
    config: SolverConfig
    note: Note

    @property
    def sign(self) -> float:
        """Turns a worst case into the figure that the user sees."""
        return -1.0 if self.user.maximize and not self.criterion.is_regret else 1.0

    @property
    def average(self) -> Average:
        center = self.criterion.weighted(self.user).center
        return Average(self.user.instance.problem, center, self.config.solver)

    def run(self, limits: Limits, compare: bool = False) -> Solved:
        """Deriving the set and comparing count towards the time and its limit."""
        instance, closed, spent = self.user.instance, self.user.closed, 0.0
        result, average = Result("interrupted"), Result("time_limit")
        usable, ceiling = None, math.inf
        try:
            self.criterion.prepare(self.user, self.note)
            start = time.monotonic()
            try:
                deadline = start + limits.time_limit
                instance = self.criterion.applied(self.user, deadline)
                usable = closed.open_solution(instance.problem, deadline) if closed else None
            finally:
                spent = time.monotonic() - start
            if usable is not None:
                ceiling = instance.uncertainty.worst_case(usable)
            elif closed:
                result = self._as_shown(Result("infeasible", bound=math.inf), spent, ceiling)
                return Solved(result, instance.uncertainty)
            # The comparison comes first, so that it is there after Ctrl-C too.
            if compare and not _is_certain(instance.uncertainty):
                share = _AVERAGE_SHARE * max(limits.time_limit - spent, 0.0)
                average = self.average.solve(share, self.note)
                spent += average.time
            if average.status != "interrupted":
                remaining = self._remaining(limits, spent, ceiling)
                result = solved(instance, self.config, remaining, self.note)
        except KeyboardInterrupt:
            pass
        except TimeoutError:
            result = Result("time_limit")
        if closed and result.x is not None and closed.uses_any(result.x):
            result = replace(result, x=None, objective=math.inf)  # The search stopped early.
        proven = average.x if average.status == "optimal" else None
        for known in (usable, proven if closed else average.x):
            result = _better_of(result, known, instance.uncertainty)
        return Solved(self._as_shown(result, spent, ceiling), instance.uncertainty, proven)

    def _remaining(self, limits: Limits, spent: float, ceiling: float) -> Limits:
        report = limits.progress
        progress = report and (lambda point: report(self._point_as_shown(point, spent, ceiling)))
        return replace(limits, time_limit=max(limits.time_limit - spent, 0.0), progress=progress)

    def _point_as_shown(self, point: Progress, spent: float, ceiling: float) -> Progress:
        """`ceiling` is the worst case of a usable solution, which hides any prohibitive cost."""
        bound, objective = point.bound, min(point.objective, ceiling)
        if self.criterion.is_regret:
            bound = max(bound, min(0.0, objective))
        return Progress(point.time + spent, self.sign * bound, self.sign * objective)

    def _as_shown(self, result: Result, spent: float, ceiling: float) -> Result:
        points = [*result.history, Progress(result.time, result.bound, result.objective)]
        *history, end = (self._point_as_shown(point, spent, ceiling) for point in points)
        return replace(result, **end._asdict(), history=history, maximize=self.sign < 0)


def _is_certain(uncertainty: Uncertainty) -> bool:
    return isinstance(uncertainty, HasScenarios) and len(uncertainty.names()) == 1


def _better_of(result: Result, other: Binary | None, uncertainty: Uncertainty) -> Result:
    """A search that was stopped early may know less than the solution that is best on average."""
    if other is None:
        return result
    value = uncertainty.worst_case(other)
    slack = 2 * uncertainty.tolerance + 1e-9 * abs(value)
    if result.status == "infeasible" or value < result.bound - slack:
        raise OracleError("the oracle is not exact: it missed a solution that it returned before")
    if value < result.objective - slack:
        return replace(result, x=other, objective=value, bound=min(result.bound, value))
    return result
