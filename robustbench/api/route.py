"""The one route of every solve: presolve, solver, postsolve.

`solve`, alternatives, the frontier, proofs, checkpoints and campaigns all go through a `Run`.
"""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import dropwhile

import numpy as np

from robustbench.api.conflict import find_conflict
from robustbench.api.plans import checked_start
from robustbench.api.postsolve import GRACE, Postsolve
from robustbench.api.presolve import Presolved, without_huge_profits
from robustbench.api.solution import Solution
from robustbench.api.task import Task
from robustbench.core.arrays import Binary
from robustbench.core.errors import InexactOracleError, InputError
from robustbench.core.result import Limits, Result, Status
from robustbench.core.tolerance import ROUNDING
from robustbench.instances.instance import Instance
from robustbench.problems.black_box import BlackBox, not_exact
from robustbench.problems.model.mixed import ROW_TOLERANCE
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.proofs.writer import ProofFile, Prover
from robustbench.solvers import dispatch
from robustbench.solvers.checkpoints import is_for_another
from robustbench.solvers.config import AUTO, SolverConfig
from robustbench.solvers.registry import Feature

_AVERAGE_SHARE = 0.25
"""The most of a time limit that finding the best solution on average may use."""
_OPTIMA_SHARE = 0.9
"""The most of it that the scenarios' optima may use. The rest is for finding any solution."""
_CONFLICT_SECONDS = 30.0
"""Without a time limit, the most that is spent on finding out which rules cannot hold together."""
_ALWAYS_AN_ANSWER = 1.0
"""A time limit of so many seconds may be overrun a little, rather than end without a solution."""
_NOTED_ROUNDING = 0.01
"""The user is told once rounding hides differences of this share of the cost scale."""
_BLURRED = (
    "The solution is optimal to 14 digits only: its costs are so large that smaller differences "
    "between solutions are lost in rounding"
)


@dataclass
class Outcome:
    """All that a user gets from one call."""

    best: Solution
    postsolve: Postsolve
    """It prices any further plan as it has priced these."""
    average: Solution | None = None
    """The solution that is best on average, if it was asked for and proven."""
    frontier: list[Solution] = field(default_factory=list)
    start: Solution | None = None
    """The plan that the search started from, unless it was set aside."""


def solve_task(
    task: Task,
    limits: Limits,
    compare: bool = False,
    alternatives: int = 0,
    proof: ProofFile | None = None,
    start: Binary | None = None,
) -> Outcome:
    """`compare` also asks for the best solution on average. The time limit is for all."""
    run = Run(task, limits, alternatives, proof, start)
    result, average = run.best(compare)
    best = run.answer(result)
    on_average = None if average is None else run.postsolve.plan(average, best)
    return Outcome(best, run.postsolve, on_average, start=run.start_beside(best))


def solve_instance(task: Task, limits: Limits) -> Solution:
    """What the solver finds by itself, for a harness that compares solvers."""
    run = Run(task, limits)
    run.pose()
    return run.counted(run.postsolve.solution(run.solve(run.instance)))


def stored_form(task: Task) -> Instance:
    """For an instance file: the user's own costs, in the set whose worst case is the criterion."""
    try:
        return _completed(Presolved(task, Limits(), as_given=True), task)
    except InputError:
        # Beside a huge offset a regret is lost in rounding. Without the offset it is the same.
        smaller = Presolved(task, Limits())
        if not (task.criterion.is_regret and smaller.exchange.offset) or smaller.exchange.large:
            raise
    offset = smaller.exchange.offset
    task.note(f"The instance holds each cost less {offset:.17g}, which no regret sees")
    return _completed(smaller, task)


def _completed(presolved: Presolved, task: Task) -> Instance:
    presolved.compile(task.note)
    presolved.complete(math.inf)
    return presolved.instance


class Run:
    """A task under way. Its results are in the presolved costs until they pass `postsolve`."""

    def __init__(
        self,
        task: Task,
        limits: Limits,
        alternatives: int = 0,
        proof: ProofFile | None = None,
        start: Binary | None = None,
    ) -> None:
        """Whatever cannot be done is refused here, before any search.

        `start` is a plan of the user's, which `best` must not fall behind if it is a solution.
        """
        started = time.monotonic()
        self.task, self.limits, self._alternatives = task, limits, alternatives
        # A proof is about the user's own costs, and refuses those that it cannot resolve.
        self._adopt(Presolved(task, limits, as_given=proof is not None))
        self.spent = time.monotonic() - started
        """Seconds so far, without compiling."""
        self._oracle_calls = 0
        self.is_posed = False
        """Whether the presolve is complete, so that `instance` can be given to a solver."""
        problem = self.instance.problem
        if alternatives:
            problem.require_binary("a list of alternatives", "solve again with a rule of your own")
        self._prover = None
        if proof is None:
            dispatch.select(task.config, self.instance, Feature.asked_by(limits))
        elif task.user.closed:
            raise InputError("a proof takes no cost of inf; leave those out, or exclude them")
        else:
            is_regret, maximize = task.criterion.is_regret, task.user.maximize
            self._prover = Prover(proof, self.instance, task.config, limits, is_regret, maximize)
        self._start, self._start_notes = None, []
        if start is not None:
            self._start, broken = checked_start(task.user, start)
            if broken:
                self._start_notes.append(f"The start is set aside: {'; '.join(broken)}")
                task.note(self._start_notes[0])

    @property
    def instance(self) -> Instance:
        return self.presolved.instance

    @property
    def seconds_left(self) -> float:
        return max(self.limits.time_limit - self.spent, 0.0)

    def prepare(self) -> None:
        """Compile what `solve_instance` will need, for a harness that keeps a clock of its own."""
        dispatch.prepare(self.task.config, self.instance, self.limits, self.task.note)

    def pose(self) -> None:
        """Complete the presolve. Raises TimeoutError at the time limit."""
        if self.is_posed:
            return
        task, checkpoint = self.task, self.limits.checkpoint
        if task.criterion.is_regret and self.postsolve.is_heuristic:
            task.note("A regret against the answers of an inexact oracle may be too low")
        self.presolved.compile(task.note)
        started = time.monotonic()
        deadline = started + _OPTIMA_SHARE * self.seconds_left
        try:
            self.presolved.complete(deadline)
            if not self.presolved.is_as_given and is_for_another(checkpoint, self.instance):
                self._go_on_with_the_given_costs(deadline)
            self.is_posed = True
        finally:
            self.spent += time.monotonic() - started

    def best(self, compare: bool = False, share: float = 1.0) -> tuple[Result, Binary | None]:
        """Pose the problem, and solve it within this share of the time.

        With `compare`, the solution that is best on average comes beside the result, if proven.
        """
        result, average = Result("interrupted"), Result("time_limit")
        scenarios = self.instance.uncertainty.scenarios
        limits = self.limits
        try:
            self.pose()
            limits = self._with_start()
            # The comparison comes first, so that it is there after Ctrl-C too.
            if compare and not (scenarios and len(scenarios.costs) == 1):
                average = self.best_on_average(_AVERAGE_SHARE * self.seconds_left)
            if average.status != "interrupted":
                result = self._search(share, limits)
        except KeyboardInterrupt:
            pass
        except TimeoutError:
            result = Result("time_limit")
        if average.x is not None:
            result = self._better_of(result, average.x)
        if self._start is not None:
            result = self._no_worse_than(result, self._start, limits.start_objective)
        if result.status == "time_limit" and result.x is None:
            result = self._last_resort(result)
        return result, average.x if average.status == "optimal" else None

    def best_on_average(self, seconds: float) -> Result:
        """Only the status and the solution of the result have a meaning."""
        average = self._solve_on_average(seconds)
        if average.x is not None and self.instance.uncertainty.needs_oracle:
            started = time.monotonic()  # After the search, there would be no time left for this.
            if not self.instance.uncertainty.worst_case_by(average.x, started + seconds)[1]:
                average = Result("time_limit")
            self.spent += time.monotonic() - started
        return average

    def solve(
        self,
        instance: Instance,
        share: float = 1.0,
        config: SolverConfig | None = None,
        limits: Limits | None = None,
        wanted: Feature = Feature.NONE,
    ) -> Result:
        """Solve `self.instance`, or a part of it, within this share of the time that is left."""
        config, limits = config or self.task.config, limits or self.limits
        try:
            on_our_clock = self._on_our_clock(limits, share)
            result = dispatch.run(config, instance, on_our_clock, self.task.note, wanted)
        except InexactOracleError as error:
            self.postsolve.is_heuristic = True
            error.best = error.best and self.postsolve.solution(error.best)
            raise
        self.spent = result.time
        self._oracle_calls += result.oracle_calls
        # Huge profits in other scenarios than the worst blur an optimum. It then shows how much
        # smaller they may be, and a second solve is sharp.
        blur = self._lost_in_rounding(result, instance)
        smaller = blur and without_huge_profits(instance.uncertainty, result.bound - 10 * blur)
        if not smaller or config.root_only or instance.problem.has_amounts:
            return replace(result, notes=[*result.notes, _BLURRED]) if blur else result
        limits = replace(limits, checkpoint=None, start=None, start_objective=math.inf)
        sharp = self.solve(replace(instance, uncertainty=smaller), share, config, limits, wanted)
        if sharp.objective <= result.objective:
            return sharp
        return replace(result, status=sharp.status, bound=sharp.bound, time=sharp.time)

    def solver_for(self, instance: Instance, wanted: Feature = Feature.NONE) -> SolverConfig:
        """For a solve under rules of our own: the user's solver, unless it does not take them."""
        return self.task.config if dispatch.takes(self.task.config, instance, wanted) else AUTO

    def row_slack(self, x: Binary) -> float:
        """What a worst case may gain from rows with continuous terms, which hold only nearly."""
        if not self.instance.problem.has_amounts:
            return 0.0
        return ROW_TOLERANCE * float(np.abs(self.instance.uncertainty.worst_costs(x)) @ np.abs(x))

    def answer(self, result: Result) -> Solution:
        """The end of the run: the result in the user's terms, with all that explains it."""
        self.postsolve.deadline = time.monotonic() + self.seconds_left
        if result.status == "interrupted":
            self.postsolve.deadline = 0.0
        best = self.postsolve.solution(result)
        best.time = self.spent
        if best.status == "infeasible":
            self._explain_infeasibility(best)
        if best.alternatives_status == "feasible":
            best.notes.append("Rounding may have changed the order of the alternatives")
        elif best.x is not None and best.alternatives_status not in (None, "optimal"):
            best.notes.append(
                f"The search for alternatives was cut short, with {len(best.alternatives)} of "
                f"{self._alternatives}; there may be more, or better ones"
            )
        for note in best.notes:
            self.task.note(note)
        best.notes += self._start_notes  # The user was told before the search.
        return self.counted(best)

    def start_beside(self, best: Solution) -> Solution | None:
        return None if self._start is None else self.postsolve.plan(self._start, best)

    def counted(self, solution: Solution) -> Solution:
        """With the oracle calls of the whole run: those of all its solves, and of a regret."""
        problem, optima = self.instance.problem, self.presolved.optima
        solution.oracle_calls = self._oracle_calls + self.instance.uncertainty.oracle_calls
        solution.oracle_calls += optima.oracle_calls if optima else 0
        if isinstance(problem, BlackBox):
            solution.oracle_calls = problem.calls
        solution.counts = solution.counts | self.instance.uncertainty.counts
        return solution

    def _adopt(self, presolved: Presolved) -> None:
        self.presolved, self.postsolve = presolved, Postsolve(self.task, presolved)

    def _go_on_with_the_given_costs(self, deadline: float) -> None:
        """A checkpoint may be of a search in the user's own costs, as version 0.2 wrote them."""
        with suppress(InputError):  # Then no such search can have been saved.
            given = Presolved(self.task, self.limits, as_given=True)
            given.complete(deadline)
            if not is_for_another(self.limits.checkpoint, given.instance):
                self._adopt(given)

    def _on_our_clock(self, limits: Limits | None = None, share: float = 1.0) -> Limits:
        limits = limits or self.limits
        listener = limits.progress
        return replace(
            limits,
            spent=self.spent,
            time_limit=self.spent + share * self.seconds_left,
            progress=listener and (lambda point: listener(self.postsolve.progress(point))),
        )

    def _with_start(self) -> Limits:
        """Raises TimeoutError if the start's regret cannot be measured in time."""
        if self._start is None:
            return self.limits
        started = time.monotonic()
        deadline = started + self.seconds_left + GRACE
        value, is_exact = self.instance.uncertainty.worst_case_by(self._start, deadline)
        self.spent += time.monotonic() - started
        if not is_exact:
            raise TimeoutError
        return replace(self.limits, start=self._start, start_objective=value)

    def _search(self, share: float, limits: Limits) -> Result:
        if self._prover:  # A proof holds only what its own search has found, so it gets no start.
            best = self._prover.solve(self.instance, self._on_our_clock(), self.task.note)
            self.spent = best.time
            self._oracle_calls += best.oracle_calls
            if self._lost_in_rounding(best, self.instance):
                best.notes.append(_BLURRED)
            return self._with_next_best(best)
        if not self._alternatives:
            return self.solve(self.instance, share, limits=limits)
        config = self.solver_for(self.instance, Feature.ALTERNATIVES)
        in_one_search = replace(limits, alternatives=self._alternatives)
        if dispatch.takes(config, self.instance, Feature.asked_by(in_one_search)):
            return self.solve(self.instance, config=config, limits=in_one_search)
        return self._with_next_best(self.solve(self.instance, limits=limits))

    def _with_next_best(self, best: Result) -> Result:
        """Each alternative takes a solve of its own, in which all before it are ruled out."""
        if not self._alternatives:
            return best
        instance, last = self.instance, best
        config = self.solver_for(instance, Feature.ALTERNATIVES)
        limits = replace(self.limits, progress=None, checkpoint=None)
        status: Status = "interrupted"
        with suppress(KeyboardInterrupt):  # The optimum must not be lost.
            while len(best.alternatives) < self._alternatives and last.status == "optimal":
                assert last.x is not None
                instance = instance.with_rules(_ruling_out(last.x, instance))
                last = self.solve(instance, 1.0, config, limits, Feature.ALTERNATIVES)
                if last.x is not None:
                    best.alternatives.append(last)
            status = "optimal" if last.status == "infeasible" else last.status
        # After one that rounding may have misplaced, no place is proven.
        for other in dropwhile(lambda each: _BLURRED not in each.notes, best.alternatives):
            other.status = status = "feasible"
        return replace(best, alternatives_status=status)

    def _last_resort(self, result: Result) -> Result:
        """A regret's first solution may take many oracle calls, and a user should have one."""
        if self.task.criterion_name != "regret" or self.limits.time_limit < _ALWAYS_AN_ANSWER:
            return result
        average = self._solve_on_average(self.seconds_left + GRACE)
        return replace(result, x=average.x, method=average.method)

    def _solve_on_average(self, seconds: float) -> Result:
        average = solve_instance(self.task.on_average().task(), Limits(seconds))
        self.spent += average.time
        self._oracle_calls += average.oracle_calls
        return average

    def _better_of(self, result: Result, other: Binary) -> Result:
        """A search that was stopped early may know less than a solution that was found before."""
        problem, uncertainty = self.instance.problem, self.instance.uncertainty
        value = uncertainty.worst_case(other)
        slack = 2 * uncertainty.tolerance + 1e-9 * abs(value) + self.row_slack(other)
        if result.status == "infeasible" or value < result.bound - slack:
            if problem.is_black_box and not self.postsolve.is_heuristic:
                raise not_exact("it missed a solution that it had returned before")
            result = replace(result, status="feasible", bound=-math.inf)
            if not self.postsolve.is_heuristic:
                result.notes = [*result.notes, "The solver's bound passed over a known solution"]
        if value < result.objective - slack and result.status != "unbounded":
            return replace(result, x=other, objective=value, bound=min(result.bound, value))
        return result

    def _no_worse_than(self, result: Result, start: Binary, value: float) -> Result:
        """A solver may pass over its start, or take a plan within its tolerance for as good.

        `value` is the start's worst case, or inf if the run ended before it could be measured.
        """
        if value == math.inf:
            return replace(result, x=start)
        found, result = result, self._better_of(result, start)
        if result.x is None or found.x is None:
            return result
        if self.instance.uncertainty.needs_oracle:  # Pricing both again would take two solves.
            is_better = value < found.objective
        else:
            is_better = self.postsolve.prefers(start, found.x)
        if not is_better:
            return result
        ranking = [
            replace(found, status=result.status, bound=result.bound, alternatives=[]),
            *found.alternatives,
        ]
        others = [each for each in ranking if np.any(each.x != start)]
        result = replace(result, x=start, objective=value, bound=min(result.bound, value))
        return replace(result, alternatives=others[: self._alternatives])

    def _explain_infeasibility(self, answer: Solution) -> None:
        if not self.task.user.instance.rules or self.postsolve.is_heuristic:
            return
        seconds = _CONFLICT_SECONDS if self.seconds_left == math.inf else self.seconds_left
        conflict = find_conflict(self.instance, self.task.config, seconds, self.task.note)
        if conflict.names:
            answer.conflict, answer.conflict_is_minimal = conflict
        if conflict.names and not conflict.is_minimal:
            answer.notes.append(
                f"The conflict of {len(conflict.names)} rule(s) is not proven minimal, so some of "
                "them may not be needed; a longer time limit may name fewer"
            )

    def _lost_in_rounding(self, result: Result, instance: Instance) -> float:
        """By how much an optimum may be off because its costs are large; 0 unless that matters."""
        if result.status != "optimal" or result.x is None or self.limits.gap:
            return 0.0
        uncertainty = instance.uncertainty
        size = max(abs(result.objective), float(np.abs(uncertainty.center) @ np.abs(result.x)))
        lost = min(ROUNDING * size, uncertainty.resolution(size))
        matters = lost > max(_NOTED_ROUNDING * uncertainty.scale, uncertainty.integer_step)
        return lost if matters else 0.0


def _ruling_out(x: Binary, instance: Instance) -> Rules:
    """A row that every solution but `x` obeys. A regret may still compare with `x`."""
    problem = instance.problem
    # It is enough to forbid all the ones together where no solution contains another. A function
    # that takes no negative cost could not be asked for one that does.
    by_ones = (
        problem.cardinality is not None
        or problem.has_route
        or (problem.nonnegative and not problem.takes_fixings)
    )
    amounts = np.where(x, 1.0, 0.0 if by_ones else -1.0)
    used = np.flatnonzero(amounts).astype(np.int32)
    row = Row(used, amounts[used], -math.inf, int(x.sum()) - 1)
    return Rules(problem.size, ["another solution"], [row], binds_rivals=False)
