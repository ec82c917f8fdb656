"""Runs a MILP solver until its claim holds for the data itself.

A solver works to tolerances, on scaled costs. Nearly always its first answer passes the check. If
not, it runs again with its tightest tolerances. If that fails too, a 0/1 problem loses each
solution that the solver has priced too low, and a problem with amounts is split at the integer
variable that is to blame. If a solution breaks a row, every later point is checked and cut off.
"""

import math
from dataclasses import replace

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.capabilities import offers
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result, Status
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasFirstSolution
from robustbench.problems.model.domain import Domain, HasAmounts
from robustbench.solvers.milp.attempt import (
    Attempt,
    Backend,
    Caution,
    Ending,
    plan_attempt,
    problem_rows,
)
from robustbench.solvers.milp.monitor import Monitor
from robustbench.solvers.milp.options import Options
from robustbench.solvers.milp.program import domain_of
from robustbench.solvers.milp.rays import has_falling_ray

_MOST_ATTEMPTS, _MOST_PARTS = 25, 500


def search(backend: Backend, instance: Instance, options: Options, limits: Limits) -> Result:
    monitor = Monitor(instance, limits, options.stop_at_bound)
    return monitor.run(_Attempts(backend, monitor, options).run)


class _Attempts:
    def __init__(self, backend: Backend, monitor: Monitor, options: Options) -> None:
        self.backend, self.monitor, self.options = backend, monitor, options
        self.problem, self.result = monitor.instance.problem, monitor.result
        self.caution = Caution(domain_of(self.problem))
        self.waiting: list[tuple[float, Domain]] = [(-math.inf, self.caution.part)]
        """The parts that are still open, each with a bound. A 0/1 problem stays in one piece."""
        self.settled = math.inf
        """A bound on the other parts."""

    def run(self) -> Status:
        monitor, caution = self.monitor, self.caution
        if np.any(caution.part.lower > caution.part.upper):
            self.waiting.clear()
        self._offer_first_solution()
        for _ in range(_MOST_PARTS if offers(self.problem, HasAmounts) else _MOST_ATTEMPTS):
            if not self.waiting or monitor.must_stop:
                break
            _, caution.part = self.waiting.pop()
            caution.elsewhere = min([self.settled, *(bound for bound, _ in self.waiting)])
            if status := self._attempt():
                return status
            caution.careful = True
        if not self.waiting:
            monitor.raise_bound(self.settled)
        if monitor.must_stop:
            return self._reason_to_stop()
        raise self._untrusted("cannot close the gap")

    def _offer_first_solution(self) -> None:
        problem, monitor = self.problem, self.monitor
        if self.options.tuned and offers(problem, HasFirstSolution) and not monitor.must_stop:
            start = problem.first_solution(monitor.instance.uncertainty.center, monitor.deadline)
            if start is not None:
                monitor.offer(start)

    def _attempt(self) -> Status | None:
        """Run the solver on one part. Unless that ends the solve, note what is left to do."""
        monitor, result = self.monitor, self.result
        attempt = plan_attempt(monitor, self.options, self.caution)
        # Solvers fail on a cone program that is unbounded, so its directions are tried first.
        if attempt.formulation.cone and has_falling_ray(self.backend, attempt):
            ending = Ending("unbounded")
        else:
            ending = self.backend(attempt)
        if ending.reason == "unbounded":
            ending = self._without_costs(attempt)
        bound = attempt.take(ending)
        if not self.caution.seen and result.bound > result.objective + monitor.tolerance:
            raise self._untrusted("gave a bound above the cost of a known solution")
        if ending.reason == "memory_limit":
            return "memory_limit"
        if ending.reason == "unbounded":
            return self._unbounded(attempt)
        if ending.reason == "node_limit" and not monitor.is_proven:
            return "optimal"  # Only `root_only` sets that limit, and it asks for no more.
        if ending.reason == "infeasible":
            return None
        if ending.reason == "stopped" or monitor.must_stop:
            return self._reason_to_stop()
        self._learn(attempt, ending.point, bound)
        return None

    def _without_costs(self, attempt: Attempt) -> Ending:
        """A solver may call a model unbounded that has no solution at all, so look for one."""
        has_amounts = offers(self.problem, HasAmounts)
        if has_amounts and self.result.x is not None:
            return Ending("unbounded")
        program = attempt.program._replace(costs=np.zeros_like(attempt.program.costs))
        trial = replace(attempt, program=program, ceiling=-math.inf)
        trial.take(found := self.backend(trial))
        if not has_amounts and found.point is not None:
            raise self._untrusted("calls a problem of 0/1 variables unbounded")
        if has_amounts and self.result.x is not None:
            return Ending("unbounded")
        return Ending(found.reason, point=found.point)

    def _unbounded(self, attempt: Attempt) -> Status | None:
        """There is a solution, and the solver says that there is no best one."""
        result = self.result
        if has_falling_ray(self.backend, attempt):
            result.x, result.objective, result.bound = None, -math.inf, -math.inf
            return "unbounded"
        if self.monitor.must_stop:
            return self._reason_to_stop()
        if (uncapped := attempt.scaled.uncapped) is None:
            raise self._untrusted("calls the model unbounded, which the data do not bear out")
        self.caution.paid = uncapped.largest * uncapped.units.unit
        self.waiting.append((-math.inf, self.caution.part))
        return None

    def _learn(self, attempt: Attempt, point: Floats | None, bound: float) -> None:
        """The solver calls `point` optimal, but the true data do not bear that out."""
        problem, caution = self.problem, self.caution
        parts: list[Domain] | None = [caution.part]
        if point is None:
            pass
        elif not offers(problem, HasAmounts):
            x = (point[: problem.size] > 0.5).astype(np.int8)
            rows = problem_rows(problem, self.options)
            caution.checks_all |= not all(row.holds(x) for row in rows)
            if attempt.careful:
                caution.seen.append(x)
        elif bound >= self.result.objective - self.monitor.tolerance:
            self.settled, parts = min(self.settled, bound), []
        elif (paid := _dearest_capped(attempt, point)) > caution.paid:
            caution.paid = paid
        elif attempt.careful:
            parts = problem.split(caution.part, point[: self.problem.size])
        if parts is None:
            raise self._untrusted("cannot close the gap")
        self.waiting += [(bound, part) for part in parts]

    def _reason_to_stop(self) -> Status:
        if self.result.x is None and self.result.bound == math.inf:
            return "infeasible"
        if self.monitor.is_proven:
            return "optimal"
        return "interrupted" if self.monitor.interrupted else "time_limit"

    def _untrusted(self, what: str) -> OracleError:
        monitor, result = self.monitor, self.result
        other = "change the units" if offers(self.problem, HasAmounts) else "use bb-sd-plus"
        return OracleError(
            f"{monitor.instance.name}: the MILP solver {what} (objective {result.objective!r}, "
            f"bound {float(result.bound)!r}, tolerance {monitor.tolerance:.3g}). The numbers "
            "span more orders of magnitude than can be vouched for; allow a relative gap, or "
            f"{other}."
        )


def _dearest_capped(attempt: Attempt, point: Floats) -> float:
    """The largest true cost among the variables that `point` uses at a capped one, else 0."""
    if (uncapped := attempt.scaled.uncapped) is None:
        return 0.0
    sizes = uncapped.column_sizes()
    is_used = (sizes > attempt.formulation.column_sizes()) & (point[: len(sizes)] > 0)
    return float(sizes[is_used].max(initial=0)) * uncapped.units.unit
