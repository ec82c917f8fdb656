"""Runs a MILP solver until its claim holds for the data itself.

A solver works to tolerances, on scaled costs. Nearly always its first answer passes the check. If
not, it runs again with its tightest tolerances, without the variables that the incumbent shows to
be too dear, and then without each solution that it has priced too low. If its solution breaks
a row, it runs again with every point checked and cut off.
"""

import math

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result, Status
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasFirstSolution
from robustbench.solvers.milp.attempt import Attempt, Backend, Ending, plan_attempt, problem_rows
from robustbench.solvers.milp.monitor import Monitor
from robustbench.solvers.milp.options import Options

_MOST_ATTEMPTS = 25


def search(backend: Backend, instance: Instance, options: Options, limits: Limits) -> Result:
    monitor = Monitor(instance, limits, options.stop_at_bound)
    return monitor.run(lambda: _repeat(backend, monitor, options))


def _repeat(backend: Backend, monitor: Monitor, options: Options) -> Status:
    seen: list[Binary] = []
    checks_all = False
    problem, uncertainty = monitor.instance.problem, monitor.instance.uncertainty
    if options.tuned and isinstance(problem, HasFirstSolution) and not monitor.must_stop:
        start = problem.first_solution(uncertainty.center, monitor.deadline)
        if start is not None:
            monitor.offer(start)
    for number in range(_MOST_ATTEMPTS):
        if monitor.must_stop:
            return _reason_to_stop(monitor)
        attempt = plan_attempt(monitor, options, seen, number > 0, checks_all)
        ending = backend(attempt)
        if monitor.failure is not None:
            raise monitor.failure
        _take(ending, attempt, is_whole=not seen)
        if ending.reason == "infeasible" and monitor.result.x is None:
            return "infeasible"
        if ending.reason == "memory_limit":
            return "memory_limit"
        if monitor.is_proven or ending.reason == "root":
            return "optimal"
        if ending.reason == "stopped" or monitor.must_stop:
            return _reason_to_stop(monitor)
        if ending.point is not None:
            x = (ending.point > 0.5).astype(np.int8)
            checks_all |= not all(row.holds(x) for row in problem_rows(problem, options))
            if attempt.careful:
                seen.append(x)
    raise _untrusted(monitor, "cannot close the gap")


def _reason_to_stop(monitor: Monitor) -> Status:
    if monitor.is_proven:
        return "optimal"
    return "interrupted" if monitor.interrupted else "time_limit"


def _take(ending: Ending, attempt: Attempt, is_whole: bool) -> None:
    """`is_whole` says that the solver's model held the incumbent."""
    monitor, result = attempt.monitor, attempt.monitor.result
    result.tree_nodes += ending.nodes
    result.iterations += ending.iterations
    if ending.point is not None:
        monitor.offer(ending.point)
    attempt.report(math.inf if ending.reason == "infeasible" else ending.bound)
    if is_whole and result.bound > result.objective + monitor.tolerance:
        raise _untrusted(monitor, "gave a bound above the cost of a known solution")


def _untrusted(monitor: Monitor, what: str) -> OracleError:
    result = monitor.result
    return OracleError(
        f"{monitor.instance.name}: the MILP solver {what} (objective {result.objective!r}, bound "
        f"{result.bound!r}, tolerance {monitor.tolerance:.3g}). The costs span more orders of "
        "magnitude than it can resolve; allow a relative gap, or use bb-sd-plus."
    )
