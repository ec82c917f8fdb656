"""One solve from start to end: the criterion's set, the comparison, and the search."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from robustbench.api.average import Average, solved
from robustbench.api.compression import Compression, compressed
from robustbench.api.criteria import Criterion
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Progress, Result
from robustbench.core.text import Note
from robustbench.core.tolerance import ROUNDING
from robustbench.inputs.build import LabelledInstance
from robustbench.instances.instance import Instance
from robustbench.solvers.config import SolverConfig
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.base import HasScenarios, Uncertainty

_AVERAGE_SHARE = 0.25
"""The most of a time limit that finding the best solution on average may use."""
_NOTED_ROUNDING = 0.01
"""The user is told once rounding hides differences of this share of the cost scale."""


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

    def __post_init__(self) -> None:
        criterion, user = self.criterion.counted(self.user)
        object.__setattr__(self, "criterion", criterion)
        object.__setattr__(self, "user", user)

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
        return Run(self, limits).best(compare)


class Run:
    """A task under way. It keeps the clock, and the instance in the form that solvers get."""

    def __init__(self, task: Task, limits: Limits) -> None:
        self.task, self.limits = task, limits
        self.instance, self.compression = task.user.instance, Compression()
        self.spent = 0.0
        """Seconds so far, without compiling."""
        self.usable: Binary | None = None
        """Where some variables cannot be used, a solution without them."""
        self._ceiling = math.inf
        """The worst case of `usable`, which hides any prohibitive cost from the user."""

    def best(self, compare: bool = False) -> Solved:
        """Pose the problem and solve it. `compare` also asks for the best solution on average."""
        task, closed = self.task, self.task.user.closed
        result, average = Result("interrupted"), Result("time_limit")
        try:
            self._pose()
            if closed and self.usable is None:
                return self.described(Result("infeasible", bound=math.inf))
            # The comparison comes first, so that it is there after Ctrl-C too.
            if compare and not _is_certain(self.instance.uncertainty):
                average = task.average.solve(_AVERAGE_SHARE * self.seconds_left, task.note)
                self.spent += average.time
            if average.status != "interrupted":
                result = solved(self.instance, task.config, self._remaining(), task.note)
        except KeyboardInterrupt:
            pass
        except TimeoutError:
            result = Result("time_limit")
        if closed and result.x is not None and closed.uses_any(result.x):
            result = replace(result, x=None, objective=math.inf)  # The search stopped early.
        proven = average.x if average.status == "optimal" else None
        for known in (self.usable, proven if closed else average.x):
            result = _better_of(result, known, self.instance.uncertainty)
        self._note_rounding(result)
        return self.described(result, proven)

    @property
    def seconds_left(self) -> float:
        return max(self.limits.time_limit - self.spent, 0.0)

    def described(self, result: Result, average: Binary | None = None) -> Solved:
        """A solver's result in the user's costs and sign, and on this run's clock."""
        points = [*result.history, Progress(result.time, result.bound, result.objective)]
        *history, end = map(self._shown, points)
        shown = replace(result, **end._asdict(), history=history, maximize=self.task.sign < 0)
        return Solved(shown, self.compression.view(self.instance.uncertainty), average)

    def _pose(self) -> None:
        """Derive the criterion's set. Raises TimeoutError at the time limit."""
        user, criterion = self.task.user, self.task.criterion
        criterion.prepare(user, self.task.note)
        start = time.monotonic()
        deadline = start + self.limits.time_limit
        try:
            if criterion.is_regret and not user.closed:  # The optima need the small costs too.
                small = replace(user, instance=self._compressed(user.instance))
                self.instance = criterion.applied(small, deadline)
            else:
                self.instance = self._compressed(criterion.applied(user, deadline))
            if user.closed:
                self.usable = user.closed.open_solution(self.instance.problem, deadline)
        finally:
            self.spent = time.monotonic() - start
        if self.usable is not None:
            self._ceiling = self.instance.uncertainty.worst_case(self.usable)

    def _compressed(self, instance: Instance) -> Instance:
        """A checkpoint, a relaxation and a relative gap all refer to the costs as they are."""
        task, limits = self.task, self.limits
        is_regret = instance.uncertainty.criterion == "regret" or (
            task.criterion.is_regret and not task.user.closed
        )
        if limits.checkpoint or SOLVERS[task.config.solver].root_only:
            return instance
        if is_regret or not limits.gap:
            instance, self.compression = compressed(instance, is_regret)
        return instance

    def _remaining(self) -> Limits:
        report = self.limits.progress
        progress = report and (lambda point: report(self._shown(point)))
        return replace(self.limits, time_limit=self.seconds_left, progress=progress)

    def _shown(self, point: Progress) -> Progress:
        sign, restored = self.task.sign, self.compression.restored
        bound, objective = restored(point.bound), restored(min(point.objective, self._ceiling))
        if self.task.criterion.is_regret:
            bound = max(bound, min(0.0, objective))
        return Progress(point.time + self.spent, sign * bound, sign * objective)

    def _note_rounding(self, result: Result) -> None:
        uncertainty, size = self.instance.uncertainty, abs(result.objective)
        if result.status != "optimal" or result.x is None or self.limits.gap:
            return
        size = max(size, float(np.abs(uncertainty.center) @ np.abs(result.x)))
        hidden = min(ROUNDING * size, uncertainty.resolution(size))
        if hidden > max(_NOTED_ROUNDING * uncertainty.scale, uncertainty.integer_step):
            self.task.note(
                "The solution is optimal to 14 digits only: its costs are so large that smaller "
                "differences between solutions are lost in rounding"
            )


def _is_certain(uncertainty: Uncertainty) -> bool:
    return offers(uncertainty, HasScenarios) and len(uncertainty.names()) == 1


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
