"""The control loop of the MILP solvers, which checks each of their claims."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result, Status
from robustbench.instances.instance import Instance
from robustbench.problems.base import Domain
from robustbench.problems.model.mixed import MixedModel
from robustbench.solvers.milp.attempt import (
    Attempt,
    Backend,
    Caution,
    Ending,
    plan_attempt,
    problem_rows,
)
from robustbench.solvers.milp.dual_substitution import start_well
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.milp.options import Options
from robustbench.solvers.milp.program import Program
from robustbench.solvers.milp.units import TRUSTED_SPAN
from robustbench.uncertainty.intervals import Regret

# --------------------------------------------------------------------------------------------------
# The evidence for `unbounded`: a direction along which every solution gets better for ever.


_LEAST_FALL = 1e-6
"""A direction must lower the worst case by this share of its costs, or it may be mere rounding."""
_FAR = 1e50
"""So far along a direction, the scenarios' constants no longer decide which is worst."""


def _has_falling_ray(backend: Backend, attempt: Attempt) -> bool:
    """The solver finds the best direction within a box, and the true costs then judge it."""
    lower, upper, integer = attempt.scaled.domain
    if np.isfinite(upper - lower).all():
        return False
    box = Domain(0.0 - np.isinf(lower), 0.0 + np.isinf(upper), np.zeros_like(integer))
    rows = [
        row._replace(lower=_at_zero(row.lower), upper=_at_zero(row.upper))
        for row in attempt.program.problem_rows
    ]
    formulation = replace(attempt.formulation, row_upper=0 * attempt.formulation.row_upper)
    trial = replace(
        attempt,
        program=Program.of(formulation, box, rows, flows=0),
        scaled=attempt.scaled._replace(formulation=formulation),
        checked_rows=[],
        ceiling=-math.inf,
        points=[],
    )
    if (point := backend(trial).point) is None:
        return False
    uncertainty, ray = attempt.monitor.instance.uncertainty, point[: len(lower)]
    if np.abs(ray).max() < 0.5:  # A direction that falls is best at the edge of the box.
        return False
    ray = attempt.in_users_units(ray)
    costs = uncertainty.worst_costs(_FAR * ray if uncertainty.scenarios else ray)
    sizes = np.abs(costs) + np.abs(uncertainty.center)
    return bool(costs @ ray < -_LEAST_FALL * (sizes @ np.abs(ray)))


def _at_zero(side: float) -> float:
    return side if math.isinf(side) else 0.0


# --------------------------------------------------------------------------------------------------
# Runs a MILP solver until its claim holds for the data itself.
#
# A solver works to tolerances, on the scaled model of units.py. Nearly always its first answer
# passes the check. If not, it runs again with its tightest tolerances. If that fails too, a 0/1
# problem loses each solution that the solver has priced too low, and a problem with amounts is
# split at the integer variable that is to blame. If a solution breaks a row, every later point is
# checked and cut off.
#
# A wrong bound cannot be seen in the data, so no solver is believed on rows whose terms are too far
# apart. A first solution usually shrinks them. Else a few heavy variables are tried at each of
# their values, or two libraries are asked and the lower bound counts.


_MOST_ATTEMPTS, _MOST_PARTS = 25, 500
_FEW_SETTINGS = 64
"""So many settings of the heavy variables are solved one by one."""
_NEARBY = 256
"""A first solution is sought within so many typical amounts of 0, where no M need be big."""
_WIDEST_SPAN = 1e9
"""Beyond this, two libraries may well make the same mistake."""
_LARGEST_AMOUNT = 1e7
"""Beside larger values in its own units, one library's tolerances are lost in rounding."""
_REFUTED = 10
"""A solution that uses the rows' tolerance may lie so many of ours below a true bound."""


def search(
    backend: Backend,
    instance: Instance,
    options: Options,
    limits: Limits,
    other: Backend | None = None,
) -> Result:
    """`other` is another library, for a model with amounts on which `backend` is not enough."""
    monitor = CheckingMonitor(instance, limits, options.stop_at_bound)
    regret = instance.uncertainty
    if isinstance(regret, Regret) and regret.has_dear_rivals and options.searches:
        return monitor.run(lambda: _search_regret(backend, monitor, options, regret))
    if not instance.problem.has_amounts:
        return monitor.run(_Attempts(backend, None, monitor, options).run)
    return monitor.run(lambda: _search_amounts(backend, other, monitor, options))


def _search_regret(
    backend: Backend, monitor: CheckingMonitor, options: Options, regret: Regret
) -> Status:
    with regret.remembering():
        if not monitor.must_stop:
            start_well(backend, monitor, options, regret)
        status = _Attempts(backend, None, monitor, options).run()
        if monitor.result.objective < math.inf and monitor.result.x is not None:
            regret.rival(monitor.result.x, monitor.deadline)  # The postsolve then finds it at hand.
        return status


def _search_amounts(
    backend: Backend, other: Backend | None, monitor: CheckingMonitor, options: Options
) -> Status:
    """If the solver fails, the other starts afresh. If that fails too, the plan is still good."""
    result, first = monitor.result, _Attempts(backend, other, monitor, options)
    try:
        return first.run()
    except OracleError as error:
        failure, monitor.failure = error, None
    monitor.forget_bounds()
    with suppress(OracleError):
        if other is None:  # With a solution in hand, the model gets easier units.
            return _Attempts(backend, None, monitor, options).run()
        if not first.has_asked_both:
            status = _Attempts(other, backend, monitor, options).run()
            result.notes.append("The MILP solver failed on this model, so another one took over")
            return status
    if result.x is None:
        raise failure
    monitor.forget_bounds()
    result.notes.append(f"The plan is not proven optimal: {failure}")
    return "feasible"


class _Attempts:
    def __init__(
        self, backend: Backend, other: Backend | None, monitor: CheckingMonitor, options: Options
    ) -> None:
        self.backend, self.other, self.monitor, self.options = backend, other, monitor, options
        self.problem, self.result = monitor.instance.problem, monitor.result
        self.caution = Caution(self.problem.domain)
        self.waiting: list[tuple[float, Domain]] = [(-math.inf, self.caution.part)]
        """The parts that are still open, each with a bound. A 0/1 problem stays in one piece."""
        self.settled = math.inf
        """A bound on the other parts."""
        self.has_looked_nearby = self.result.x is not None
        self.has_asked_both = False
        self.doubts_units = False
        """If set, a solution has shown that the variables' typical amounts were misjudged."""

    def run(self) -> Status:
        monitor, caution = self.monitor, self.caution
        if np.any(caution.part.lower > caution.part.upper):
            self.waiting.clear()
        self._offer_first_solution()
        for _ in range(_MOST_PARTS if self.problem.has_amounts else _MOST_ATTEMPTS):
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
        if self.options.tuned and not monitor.must_stop:
            start = problem.first_solution(monitor.instance.uncertainty.center, monitor.deadline)
            if start is not None:
                self.result.oracle_calls += 1
                monitor.offer(start)

    def _attempt(self) -> Status | None:
        """Run the solver on one part. Unless that ends the solve, note what is left to do."""
        monitor, result = self.monitor, self.result
        attempt = plan_attempt(monitor, self.options, self.caution)
        if attempt.scaled.span > TRUSTED_SPAN and not self.has_looked_nearby:
            self._look_nearby()
            attempt = plan_attempt(monitor, self.options, self.caution)
        if self._splits_at_heavy(attempt):
            return None
        ending = self._ending(attempt)
        bound = attempt.take(ending)
        if not self.doubts_units and self._has_outgrown_units():
            self.doubts_units = True
            monitor.forget_bounds()
            self.waiting, self.settled = [(-math.inf, self.problem.domain)], math.inf
            return None
        allowed = monitor.tolerance * (_REFUTED if self.problem.has_amounts else 1)
        if not self.caution.seen and result.bound > result.objective + allowed:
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

    def _look_nearby(self) -> None:
        """Find a solution with moderate amounts, whose cost then limits those of better ones."""
        assert isinstance(self.problem, MixedModel)
        self.has_looked_nearby, (lower, upper, integer) = True, self.caution.part
        middle, reach = np.clip(0.0, lower, upper), _NEARBY * self.problem.typical_amounts
        box = Domain(np.maximum(lower, middle - reach), np.minimum(upper, middle + reach), integer)
        trial = plan_attempt(self.monitor, self.options, Caution(box, elsewhere=-math.inf))
        with suppress(OracleError):
            trial.take(self.backend(replace(trial, node_limit=1)))

    def _splits_at_heavy(self, attempt: Attempt) -> bool:
        """Once such a variable is fixed, its coefficient is no longer in the model."""
        part, heavy = self.caution.part, attempt.scaled.heavy
        counts = (part.upper - part.lower + 1)[heavy]
        if not heavy.size or np.log2(counts).sum() > math.log2(_FEW_SETTINGS):
            return False
        parts = part.split_at(heavy[0], part.upper[heavy[0]])
        self.waiting += [(self.result.bound, smaller) for smaller in parts]
        return True

    def _has_outgrown_units(self) -> bool:
        problem, x = self.problem, self.result.x
        if x is None or self.other is None or not isinstance(problem, MixedModel):
            return False
        return bool(self.monitor.remaining) and np.abs(x / problem.units).max() > _LARGEST_AMOUNT

    def _ending(self, attempt: Attempt) -> Ending:
        """What can be believed about the attempt's program."""
        span = attempt.scaled.span
        if span <= TRUSTED_SPAN and not self.doubts_units:
            ending = self._run(self.backend, attempt)
            # No solution will ever refute this claim, and it is the one that fails first.
            is_doubtful = ending.reason == "infeasible" and not attempt.scaled.is_plain
            if not is_doubtful or self.result.x is not None or self.other is None:
                return ending
            attempt.take(ending._replace(reason="stopped", bound=-math.inf))
            return self._run(self.other, replace(attempt, careful=True, points=[]))
        endings = []
        for backend in filter(None, (self.backend, self.other)):
            unheard = replace(attempt, ceiling=-math.inf, points=[])
            ending = self._run(backend, unheard)
            endings.append((unheard.take(ending), ending._replace(nodes=0, iterations=0)))
        self.has_asked_both = True
        if self.monitor.must_stop:
            return Ending("stopped")
        if self.other is None or span > _WIDEST_SPAN:
            raise OracleError(
                f"{self.monitor.instance.name}: the terms of one row are a factor of {span:.0e} "
                "apart, on which no MILP solver's bound can be trusted. Give its variables bounds, "
                "or lower its largest coefficient."
            )
        return min(endings, key=lambda pair: pair[0])[1]

    def _run(self, backend: Backend, attempt: Attempt) -> Ending:
        # Solvers fail on a cone program that is unbounded, so its directions are tried first.
        if attempt.formulation.cone and _has_falling_ray(backend, attempt):
            ending = Ending("unbounded")
        else:
            ending = backend(attempt)
        return self._without_costs(backend, attempt) if ending.reason == "unbounded" else ending

    def _without_costs(self, backend: Backend, attempt: Attempt) -> Ending:
        """A solver may call a model unbounded that has no solution at all, so look for one."""
        has_amounts = self.problem.has_amounts
        if has_amounts and self.result.x is not None:
            return Ending("unbounded")
        program = attempt.program._replace(costs=np.zeros_like(attempt.program.costs))
        trial = replace(attempt, program=program, ceiling=-math.inf)
        trial.take(found := backend(trial))
        if not has_amounts and found.point is not None:
            raise self._untrusted("calls a problem of 0/1 variables unbounded")
        if has_amounts and self.result.x is not None:
            return Ending("unbounded")
        return Ending(found.reason, point=found.point)

    def _unbounded(self, attempt: Attempt) -> Status | None:
        """There is a solution, and the solver says that there is no best one."""
        result = self.result
        if _has_falling_ray(self.backend, attempt):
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
        elif not isinstance(problem, MixedModel):
            x = (point[: problem.size] > 0.5).astype(np.int8)
            rows = problem_rows(self.monitor.instance, self.options)
            caution.checks_all |= not all(row.holds(x) for row in rows)
            if attempt.careful:
                caution.seen.append(x)
        elif bound >= self.result.objective - self.monitor.tolerance:
            self.settled, parts = min(self.settled, bound), []
        elif (paid := _dearest_capped(attempt, point)) > caution.paid:
            caution.paid = paid
        elif attempt.careful:
            parts = problem.split(caution.part, attempt.in_users_units(point))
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
        other = "narrow them" if self.problem.has_amounts else "use bb-sd-plus"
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
