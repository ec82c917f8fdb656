"""What happens inside a worker process: load, prepare, time one solve, and check its answer."""

import copy
import math
import os
import time
import traceback
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

import numpy as np

from robustbench.campaign import checks, memory, processes
from robustbench.campaign.checks import WrongAnswer
from robustbench.campaign.job import CampaignJob
from robustbench.campaign.record import STATUSES, Record
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Result
from robustbench.solvers.plugins import find_solver

if TYPE_CHECKING:
    from robustbench.instances.files import InstanceFile
    from robustbench.instances.instance import Instance

HISTORY_POINTS = 500
_LONGEST_MESSAGE = 2000
_WORTH_RELEASING_MB = 16


@dataclass
class _State:
    messages: Connection
    file: "InstanceFile | None" = None
    instance: "Instance | None" = None
    given: "Instance | None" = None
    """What the solver gets."""


_state: _State


def start(messages: Connection) -> int:
    global _state
    _state = _State(messages)
    processes.isolate_worker()
    return os.getpid()


def prepare(job: CampaignJob) -> Record | None:
    """Everything that is not timed. Returns a record only on failure; InputError is raised."""
    try:
        instance = _load(job)
        # The instance is reused, and it is what answers are checked against.
        _state.given = copy.deepcopy(instance) if job.config.is_plugin else instance
        solver = find_solver(job.config.solver).load()
        solver.prepare(_state.given, _options(job), _state.messages.send)
    except InputError:
        raise
    except BaseException as error:
        return _failure(job, error)
    return None


def solve(job: CampaignJob) -> tuple[Record, float]:
    """The prepared job's record, and the megabytes that it left in use."""
    before = memory.resident()
    record = _timed(job)
    if memory.resident() - before > _WORTH_RELEASING_MB:
        memory.release()
    return record, memory.resident() - before


def _load(job: CampaignJob) -> "Instance":
    if _state.instance is None or _state.file != job.instance:
        _state.instance = _state.given = None
        instance = job.instance.load()
        # These are computed on first use, for which the first solver should not pay alone.
        _ = instance.uncertainty.tolerance, instance.uncertainty.center
        _state.instance, _state.file = instance, job.instance
    return _state.instance


def _options(job: CampaignJob) -> dict[str, Any]:
    target = {"stop_at_bound": job.target} if job.config.needs_sd_bound else {}
    return {**job.config.options, **target}


def _timed(job: CampaignJob) -> Record:
    assert _state.instance and _state.given
    solver, options = find_solver(job.config.solver).load(), _options(job)
    limits = Limits(time_limit=job.budget.time_limit, threads=job.threads)
    peak_is_known = memory.reset_peak()
    cpu_start, start = _cpu_time(), time.perf_counter()
    try:
        try:
            result = solver.solve(_state.given, options, limits)
        finally:
            seconds, cpu_seconds = time.perf_counter() - start, _cpu_time() - cpu_start
            peak = memory.peak() if peak_is_known else memory.resident()
        record = _checked(job, _state.instance, result)
    except BaseException as error:
        record = _failure(job, error)
    record.time, record.cpu_time, record.peak_memory = seconds, cpu_seconds, peak
    return record


def _cpu_time() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _checked(job: CampaignJob, instance: "Instance", result: Result) -> Record:
    if not isinstance(result, Result):
        raise WrongAnswer(f"the solver returned {type(result).__name__}, not a Result")
    if result.status not in STATUSES:
        raise WrongAnswer(f"the solver returned the status {result.status!r}")
    record = Record.of(
        job,
        result.status,
        bound=float(result.bound),
        history=_thinned(result.history),
        method=str(result.method) if result.method else None,
        error="the solver reported an error" if result.status == "error" else None,
        **{key: int(getattr(result, key)) for key in ("tree_nodes", "iterations", "oracle_calls")},
        **{key: float(getattr(result, key)) for key in ("oracle_time", "master_time")},
    )
    value, tolerance = math.inf, 0.0
    if result.x is not None:
        record.solution = _support(result.x, instance.problem.size)
        value, tolerance = checks.evaluate(instance, record.solution)
    # A solver may leave the evaluation of its solution to us.
    record.objective = value if result.objective == math.inf else float(result.objective)
    checks.check_claims(record, value, tolerance)
    record.objective = value
    return record


def _support(x: Any, size: int) -> list[int]:
    x = np.asarray(x)
    if x.shape != (size,) or not ((x == 0) | (x == 1)).all():
        raise WrongAnswer(f"the solution is not a vector of {size} zeros and ones")
    return np.flatnonzero(x).tolist()


def _thinned(history: list[Any]) -> list[tuple[float, float, float]]:
    if len(history) > HISTORY_POINTS:
        history = [history[k] for k in np.linspace(0, len(history) - 1, HISTORY_POINTS, dtype=int)]
    return [(float(t), float(bound), float(objective)) for t, bound, objective in history]


def _failure(job: CampaignJob, error: BaseException) -> Record:
    if isinstance(error, WrongAnswer):
        return Record.of(job, "error", error=f"wrong answer: {error}")
    return Record.of(
        job,
        "memory_limit" if isinstance(error, MemoryError) else "error",
        error=f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE],
        traceback="".join(traceback.format_exception(error)),
    )
