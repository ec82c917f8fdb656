"""One solve from start to end: the criterion's set, the comparison, and the search."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from robustbench.api.alternatives import Ranking, one_by_one, ranking_search
from robustbench.api.average import solved
from robustbench.api.compression import Compression, compressed
from robustbench.api.regret import ScenarioOptima, any_solution
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.errors import InexactOracleError, OracleError
from robustbench.core.result import Limits, Progress, Result
from robustbench.core.tolerance import ROUNDING
from robustbench.inputs.build import LabelledInstance
from robustbench.instances.instance import Instance
from robustbench.problems.black_box import is_heuristic
from robustbench.problems.black_box.oracle import not_exact
from robustbench.problems.model.domain import HasAmounts
from robustbench.problems.model.mixed import ROW_TOLERANCE
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.proofs.writer import Prover
from robustbench.rules.conflict import conflicting_rules
from robustbench.solvers.config import configure
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.base import HasScenarios, PricedByOracle, Uncertainty
from robustbench.uncertainty.scenarios import Scenarios

if TYPE_CHECKING:
    from robustbench.api.task import Task

_AVERAGE_SHARE = 0.25
"""The most of a time limit that finding the best solution on average may use."""
_CONFLICT_SECONDS = 2.0
"""The most that is spent on finding out which rules cannot hold together."""
_ALWAYS_AN_ANSWER = 1.0
"""A time limit of so many seconds may be overrun a little, rather than end without a solution."""
_NOTED_ROUNDING = 0.01
"""The user is told once rounding hides differences of this share of the cost scale."""


class Run:
    """A task under way. It keeps the clock, and the instance in the form that solvers get.

    Its results are those of that instance, on this run's clock, until they are `shown`.
    """

    def __init__(self, task: "Task", limits: Limits, prover: Prover | None = None) -> None:
        self.task, self.limits, self.config, self._prover = task, limits, task.config, prover
        self.instance, self._compression = task.user.instance, Compression()
        self.spent = 0.0
        """Seconds so far, without compiling."""
        self.alternatives: list[Result] = []
        self._usable: Binary | None = None
        """Where some variables cannot be used, a solution without them."""
        self._ceiling = math.inf
        """The worst case of that solution, which hides any prohibitive cost from the user."""
        self._is_heuristic = is_heuristic(self.instance.problem)

    @property
    def seconds_left(self) -> float:
        return max(self.limits.time_limit - self.spent, 0.0)

    @property
    def uncertainty(self) -> Uncertainty:
        """The set whose worst case is minimised, in the true costs."""
        return self._compression.view(self.instance.uncertainty)

    def best(
        self, compare: bool = False, alternatives: int = 0, share: float = 1.0
    ) -> tuple[Result, Binary | None]:
        """Pose the problem, and solve it within this share of the time.

        With `compare`, the solution that is best on average comes beside the result, if proven.
        """
        closed = self.task.user.closed
        result, average = Result("interrupted"), Result("time_limit")
        try:
            self._pose()
            if closed and self._usable is None:
                return Result("infeasible", bound=math.inf, time=self.spent), None
            # The comparison comes first, so that it is there after Ctrl-C too.
            if compare and not _is_certain(self.instance.uncertainty):
                average = self.best_on_average(_AVERAGE_SHARE)
            if average.status != "interrupted" and alternatives:
                result = self._with_alternatives(alternatives)
            elif average.status != "interrupted":
                result = self.solve(self.instance, share)
        except KeyboardInterrupt:
            pass
        except TimeoutError:
            result = Result("time_limit")
        if result.status == "time_limit" and result.x is None:
            result = self._last_resort(result)
        result.time = self.spent
        if closed and result.x is not None and closed.uses_any(result.x):
            result = replace(result, x=None, objective=math.inf)  # The search stopped early.
        proven = average.x if average.status == "optimal" else None
        for known in (self._usable, proven if closed else average.x):
            result = self._better_of(result, known)
        self._note_rounding(result)
        return result, proven

    def best_on_average(self, share: float) -> Result:
        average = self.task.average.solve(share * self.seconds_left, self.task.note)
        self.spent += average.time
        if average.x is not None and offers(regret := self.instance.uncertainty, PricedByOracle):
            start = time.monotonic()  # After the search, there would be no time left for this.
            if not regret.worst_case_by(average.x, start + share * self.seconds_left)[1]:
                average = Result("time_limit")
            self.spent += time.monotonic() - start
        return average

    def solve(self, instance: Instance, share: float = 1.0, by: Any = solved) -> Result:
        """One call of the solver, on `self.instance` or a part of it."""
        report, before = self.limits.progress, self.spent

        def later(point: Progress) -> Progress:
            return Progress(point.time + before, point.bound, point.objective)

        progress = report and (lambda point: report(self._shown(later(point))))
        limits = replace(self.limits, time_limit=share * self.seconds_left, progress=progress)
        try:
            if self._prover:
                result = self._prover.solve(instance, limits, self.task.note)
            else:
                result = by(instance, self.config, limits, self.task.note)
        except InexactOracleError as error:
            self._is_heuristic = True
            error.best = error.best and self.shown(error.best)
            raise
        self.spent = result.time = before + result.time
        result.history = list(map(later, result.history))
        return result

    def _with_alternatives(self, count: int) -> Result:
        instance = self.usable_part()
        if not self._prover and (config := ranking_search(instance, self.config, self.limits)):
            shortlist, self.config = Ranking(count + 1), config
            best = self.solve(instance, by=shortlist.solve)
            self.alternatives = shortlist.others
            return best
        best = self.solve(self.instance)
        self.allow_rules_after(best)
        limits = replace(self.limits, time_limit=self.seconds_left, progress=None, checkpoint=None)
        with suppress(KeyboardInterrupt):  # The optimum must not be lost.
            note = self.task.note
            self.alternatives, seconds = one_by_one(
                instance, self.config, best, count, limits, note
            )
            self.spent += seconds
        return best

    def allow_rules_after(self, first: Result) -> None:
        """Further solves add rules of their own, and the sweep takes none."""
        if first.method == "path-sweep":
            self.config = configure("auto", {})

    def usable_part(self) -> Instance:
        """The instance with a rule against the variables that it merely makes very dear."""
        if (closed := self.task.user.closed) is None:
            return self.instance
        rows = [Row(k, np.ones(1), 0, 0) for k in np.argwhere(closed.variables).astype(np.int32)]
        rules = Rules(len(closed.variables), ["unusable"] * len(rows), rows, binds_rivals=False)
        return self.instance.with_rules(rules)

    def conflict(self) -> list[str]:
        problem, seconds = self.instance.problem, min(_CONFLICT_SECONDS, self.seconds_left)
        if not problem.rules or self._is_heuristic:
            return []
        try:
            return conflicting_rules(problem, seconds) or []
        except KeyboardInterrupt:  # The answer itself is complete.
            return []

    def shown(self, result: Result, is_best: bool = True) -> Result:
        """In the user's costs and sign. `is_best` says that no known solution is better."""
        points = [*result.history, Progress(result.time, result.bound, result.objective)]
        *history, end = (self._shown(point, is_best) for point in points)
        result = replace(result, **end._asdict(), history=history, maximize=self.task.sign < 0)
        if self._is_heuristic and result.status == "infeasible":
            raise OracleError("the oracle found no solution; being inexact, it cannot rule one out")
        if self._is_heuristic and result.x is not None and result.status != "interrupted":
            result.status = "feasible"
        return result

    def _shown(self, point: Progress, is_best: bool = True) -> Progress:
        sign, restored = self.task.sign, self._compression.restored
        objective = restored(min(point.objective, self._ceiling) if is_best else point.objective)
        bound = restored(point.bound)
        if self._is_heuristic:
            bound = -math.inf
        elif self.task.criterion.is_regret:
            bound = max(bound, min(0.0, objective))
        return Progress(point.time, sign * bound, sign * objective)

    def _pose(self) -> None:
        """Derive the criterion's set. Raises TimeoutError at the time limit."""
        user, criterion = self.task.user, self.task.criterion
        criterion.prepare(user, self.task.note)
        if criterion.is_regret and self._is_heuristic:
            self.task.note("A regret against the answers of an inexact oracle may be too low")
        start = time.monotonic()
        deadline = start + self.limits.time_limit
        try:
            if criterion.is_regret and not user.closed:  # The optima need the small costs too.
                small = replace(user, instance=self._compressed(user.instance, is_regret=True))
                self.instance = self._derived(small, deadline)
            else:
                derived = self._derived(user, deadline)
                self.instance = self._compressed(derived, derived.uncertainty.criterion == "regret")
            if user.closed:
                self._usable = user.closed.open_solution(self.instance.problem, deadline)
        finally:
            self.spent = time.monotonic() - start
        if self._usable is not None:
            self._ceiling = self.instance.uncertainty.worst_case(self._usable)

    def _derived(self, user: LabelledInstance, deadline: float) -> Instance:
        needs_optima = self.task.criterion.is_regret and isinstance(
            user.instance.uncertainty, Scenarios
        )
        if not needs_optima or offers(user.instance.problem, HasAmounts):
            return self.task.criterion.applied(user, deadline)
        optima = ScenarioOptima(user, self.limits)
        try:
            return optima.regret(deadline)
        except TimeoutError:
            self.instance = optima.overestimate()
            raise

    def _last_resort(self, result: Result) -> Result:
        """A regret's first solution may take many oracle calls, and a user should have one."""
        is_regret = self.task.criterion.is_regret or self.instance.uncertainty.criterion == "regret"
        is_patient = self.limits.time_limit >= _ALWAYS_AN_ANSWER
        if not (is_regret and is_patient) or offers(self.instance.problem, HasAmounts):
            return result
        start = time.monotonic()
        x, value = any_solution(self.instance)
        self.spent += time.monotonic() - start
        if x is not None:
            self.task.note("The time was too short to measure a regret; it is at most that shown")
        return replace(result, x=x, objective=value)

    def _compressed(self, instance: Instance, is_regret: bool) -> Instance:
        """A checkpoint, a proof, a relaxation and a relative gap refer to the costs as they are."""
        if self.limits.checkpoint or self._prover or SOLVERS[self.task.config.solver].root_only:
            return instance
        if is_regret or not self.limits.gap:
            instance, self._compression = compressed(instance, is_regret)
        return instance

    def _better_of(self, result: Result, other: Binary | None) -> Result:
        """A search that was stopped early may know less than a solution that was found before."""
        if other is None:
            return result
        value = self.instance.uncertainty.worst_case(other)
        slack = 2 * self.instance.uncertainty.tolerance + 1e-9 * abs(value)
        if offers(self.instance.problem, HasAmounts):  # Its rows hold only within a tolerance.
            costs = self.instance.uncertainty.worst_costs(other)
            slack += ROW_TOLERANCE * float(np.abs(costs) @ np.abs(other))
        if result.status == "infeasible" or value < result.bound - slack:
            result = replace(result, status="feasible", bound=-math.inf)
            if not self._is_heuristic:
                raise not_exact("it missed a solution that it had returned before")
        if value < result.objective - slack:
            return replace(result, x=other, objective=value, bound=min(result.bound, value))
        return result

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
