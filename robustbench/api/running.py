"""One solve from start to end: the criterion's set, the comparison, and the search."""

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
class Outcome:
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

    def run(self, limits: Limits, compare: bool = False) -> Outcome:
        """Deriving the set and comparing count towards the time and its limit."""
        instance, spent = self.user.instance, 0.0
        result, average = Result("interrupted"), Result("time_limit")
        try:
            self.criterion.prepare(self.user, self.note)
            start = time.monotonic()
            try:
                instance = self.criterion.applied(self.user, start + limits.time_limit)
            finally:
                spent = time.monotonic() - start
            # The comparison comes first, so that it is there after Ctrl-C too.
            if compare and not _is_certain(instance.uncertainty):
                share = _AVERAGE_SHARE * max(limits.time_limit - spent, 0.0)
                average = self.average.solve(share, self.note)
                spent += average.time
            if average.status != "interrupted":
                result = solved(instance, self.config, self._remaining(limits, spent), self.note)
        except KeyboardInterrupt:
            pass
        except TimeoutError:
            result = Result("time_limit")
        result = self._as_shown(_better_of(result, average.x, instance.uncertainty), spent)
        proven = average.x if average.status == "optimal" else None
        return Outcome(result, instance.uncertainty, proven)

    def _remaining(self, limits: Limits, spent: float) -> Limits:
        report = limits.progress
        progress = report and (lambda point: report(self._point_as_shown(point, spent)))
        return replace(limits, time_limit=max(limits.time_limit - spent, 0.0), progress=progress)

    def _point_as_shown(self, point: Progress, spent: float) -> Progress:
        bound = point.bound
        if self.criterion.is_regret:
            bound = max(bound, min(0.0, point.objective))
        return Progress(point.time + spent, self.sign * bound, self.sign * point.objective)

    def _as_shown(self, result: Result, spent: float) -> Result:
        end = self._point_as_shown(Progress(result.time, result.bound, result.objective), spent)
        history = [self._point_as_shown(point, spent) for point in result.history]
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
