"""From what a solver returned and reported to the record of its run. Nothing is taken on trust."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from robustbench.campaign import checks
from robustbench.campaign.checks import WrongAnswer
from robustbench.campaign.job import CampaignJob
from robustbench.campaign.journal import Report
from robustbench.campaign.record import STATUSES, Record, improvements
from robustbench.core.result import Progress, Result

if TYPE_CHECKING:
    from robustbench.instances.instance import Instance

HISTORY_POINTS = 500

Point = TypeVar("Point")


def checked(
    job: CampaignJob, instance: "Instance", result: Result, reports: list[Report], seconds: float
) -> Record:
    """`seconds` is the run's time by the harness's clock. Raises WrongAnswer."""
    if not isinstance(result, Result):
        raise WrongAnswer(f"the solver returned {type(result).__name__}, not a Result")
    if result.status not in STATUSES:
        raise WrongAnswer(f"the solver returned the status {result.status!r}")
    record = Record.of(
        job,
        result.status,
        bound=float(result.bound),
        tolerance=float(instance.uncertainty.tolerance),
        method=str(result.method) if result.method else None,
        error="the solver reported an error" if result.status == "error" else None,
        **{key: int(getattr(result, key)) for key in ("tree_nodes", "iterations", "oracle_calls")},
        **{key: float(getattr(result, key)) for key in ("oracle_time", "master_time")},
    )
    timed = _priced(instance, reports, record)
    if result.x is not None:
        returned = checks.solution_of(result.x, instance.problem)
        value = _keep_if_best(instance, returned, record)
        timed.append((seconds, value))
    else:
        value = record.objective
    # A solver may leave the evaluation of its solution to us.
    if result.objective != math.inf and result.status != "unbounded":
        checks.check_objective(float(result.objective), value, record.tolerance)
    checks.check_claims(record, instance.problem, record.objective, record.tolerance)

    history = [Progress(*map(float, point)) for point in result.history]
    if job.config.is_plugin:
        history = _checked_history(history, record, seconds)
    else:
        # Our solvers start their own clocks after setting up, and keep their incumbents' values.
        late = max(seconds - result.time, 0.0)
        history = [point._replace(time=min(point.time + late, seconds)) for point in history]
        timed += [(point.time, _as_evaluated(point.objective, record)) for point in history]
    record.incumbents = _thinned(improvements(timed))
    record.history = _thinned(_with_incumbents(history, record) if reports else history)
    return record


def _priced(
    instance: "Instance", reports: list[Report], record: Record
) -> list[tuple[float, float]]:
    """The time and the worst case of each reported solution, when it first came."""
    timed, seen = [], set()
    for seconds, solution in sorted(reports, key=lambda report: report[0]):
        if (key := repr(solution)) not in seen:
            seen.add(key)
            try:
                timed.append((seconds, _keep_if_best(instance, solution, record)))
            except WrongAnswer as fault:
                raise WrongAnswer(f"in a report after {seconds:.3g} s, {fault}") from None
    return timed


def _keep_if_best(instance: "Instance", solution: checks.Solution, record: Record) -> float:
    """The solution's worst case. The record keeps the best solution, and of equals the last."""
    value, tolerance = checks.evaluate(instance, *solution)
    if value <= record.objective:
        record.objective, record.tolerance = value, tolerance
        record.solution, record.amounts = solution
    return value


def _as_evaluated(objective: float, record: Record) -> float:
    """The final solution's value as we computed it, in place of the solver's own rounding."""
    return record.objective if objective <= record.objective + record.tolerance else objective


def _checked_history(history: list[Progress], record: Record, seconds: float) -> list[Progress]:
    """A plug-in's own history, within the run's time and under its final bound."""
    for time, bound, objective in history:
        if math.isnan(time) or math.isnan(bound) or math.isnan(objective):
            raise WrongAnswer("the history holds nan")
        if objective < record.objective - record.tolerance and record.status != "unbounded":
            raise WrongAnswer(
                f"the history holds the objective {objective!r}, "
                f"but the best solution's worst case is {record.objective!r}"
            )
        if bound > record.objective + record.tolerance:
            raise WrongAnswer(
                f"the history's bound {bound!r} exceeds the worst case {record.objective!r}"
            )
    return [
        Progress(min(max(time, 0.0), seconds), min(bound, record.bound), objective)
        for time, bound, objective in sorted(history, key=lambda point: point.time)
    ]


def _with_incumbents(history: list[Progress], record: Record) -> list[Progress]:
    """The history's bounds, beside the objectives that the harness saw."""
    bounds = [(point.time, point.bound) for point in history]

    def at(time: float, steps: list[tuple[float, float]], before: float) -> float:
        passed = bisect_right(steps, time, key=lambda step: step[0])
        return steps[passed - 1][1] if passed else before

    return [
        Progress(time, at(time, bounds, -math.inf), at(time, record.incumbents, math.inf))
        for time in sorted({time for time, _ in bounds + record.incumbents})
    ]


def _thinned(points: Sequence[Point]) -> list[Point]:
    if len(points) <= HISTORY_POINTS:
        return list(points)
    return [points[k] for k in np.linspace(0, len(points) - 1, HISTORY_POINTS, dtype=int)]
