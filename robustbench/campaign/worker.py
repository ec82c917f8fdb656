"""What happens inside a worker process: load, prepare, time one solve, and check its answer."""

import os
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from robustbench.api.route import Run, solve_instance
from robustbench.api.task import Task
from robustbench.campaign import answers, checks, memory, processes
from robustbench.campaign.job import CampaignJob
from robustbench.campaign.journal import Journal, Report, flush_output
from robustbench.campaign.record import WRONG_ANSWER, Record
from robustbench.core.errors import InputError
from robustbench.core.oracles import compile_oracle
from robustbench.core.result import Limits, Result
from robustbench.solvers import dispatch
from robustbench.solvers.plugins import for_a_plugin

if TYPE_CHECKING:
    from robustbench.instances.files import InstanceFile
    from robustbench.instances.instance import Instance
    from robustbench.problems.base import Problem

ANSWERED = None
"""The message that the solver has returned. Any other message is a text for the user."""
_LONGEST_MESSAGE = 2000
_WORTH_RELEASING_MB = 16


@dataclass
class _State:
    messages: Connection
    journal: Journal
    file: "InstanceFile | None" = None
    instance: "Instance | None" = None
    given: "Instance | None" = None
    """What the solver gets."""
    oracles: set[tuple[str, bool]] = field(default_factory=set)
    """The kinds of problem whose oracles were loaded for a plug-in."""
    unasked_mb: float = 0.0
    """The memory that those take. The plug-in did not ask for them, so it is not charged."""


_state: _State


@dataclass(frozen=True)
class _Listener:
    """Behind `limits.report`. Pricing waits until the clock has stopped."""

    journal: Journal
    problem: "Problem"
    start: float

    def __call__(self, x: ArrayLike) -> None:
        seconds = time.perf_counter() - self.start
        self.journal.add_report(seconds, checks.solution_of(x, self.problem))


def start(messages: Connection, journal: Journal) -> int:
    global _state
    _state = _State(messages, journal)
    processes.isolate_worker()
    journal.capture_output()
    return os.getpid()


def prepare(job: CampaignJob) -> tuple[Record | None, float]:
    """Everything that is not timed. Raises InputError.

    Returns a record only on failure, and the megabytes in use that are not the run's own.
    """
    try:
        _state.given = instance = _load(job)
        if job.config.is_plugin:
            if job.config.uses_oracle:
                _load_oracle(instance)
            _state.given = for_a_plugin(instance)
            dispatch.prepare(job.config, _state.given, _limits(job), _state.messages.send)
        else:
            Run(_task(job, instance), _limits(job)).prepare()
    except InputError:
        raise
    except BaseException as error:
        flush_output()
        return _failure(job, error), _state.unasked_mb
    return None, _state.unasked_mb


def solve(job: CampaignJob) -> tuple[Record, float]:
    """The prepared job's record, and the megabytes that it left in use."""
    before = memory.resident()
    record = _timed(job)
    if memory.resident() - before > _WORTH_RELEASING_MB:
        memory.release()
    return record, memory.resident() - before


def salvage(job: CampaignJob, reports: list[Report], seconds: float) -> Record:
    """The record of a run that was killed at its time limit, from what it had reported."""
    unfinished = Result("time_limit")
    return _or_failure(job, lambda: answers.checked(job, _load(job), unfinished, reports, seconds))


def _load(job: CampaignJob) -> "Instance":
    if _state.instance is None or _state.file != job.instance:
        _state.instance = _state.given = None
        instance = job.instance.load()
        # These are computed on first use, for which the first solver should not pay alone.
        _ = instance.uncertainty.tolerance, instance.uncertainty.center
        _state.instance, _state.file = instance, job.instance
    return _state.instance


def _load_oracle(instance: "Instance") -> None:
    """Loading the kernels takes about a second, which would fall on a plug-in's first run."""
    kind = instance.problem.kind, bool(instance.rules)
    if kind in _state.oracles or instance.problem.has_amounts:  # A mixed model has no oracle.
        return
    before = memory.resident()
    compile_oracle(instance.oracle(), _state.messages.send)
    memory.release()
    _state.oracles.add(kind)
    _state.unasked_mb += max(memory.resident() - before, 0.0)


def _limits(job: CampaignJob) -> Limits:
    return Limits(job.budget.time_limit, threads=job.threads)


def _task(job: CampaignJob, instance: "Instance") -> Task:
    config = job.config
    if config.needs_sd_bound:
        config = replace(config, options={**config.options, "stop_at_bound": job.target})
    return Task.of(instance, config, _state.messages.send)


def _answer(job: CampaignJob, given: "Instance", limits: Limits) -> Result:
    """A plug-in is promised the instance as it is stored. Our own solvers take the usual route."""
    if job.config.is_plugin:
        return dispatch.call(job.config, given, limits)
    return solve_instance(_task(job, given), limits)


def _timed(job: CampaignJob) -> Record:
    instance, given, journal = _state.instance, _state.given, _state.journal
    assert instance and given
    peak_is_known = memory.reset_peak()
    measured: dict[str, float] = {}

    def answer() -> Record:
        cpu_start, start = _cpu_time(), time.perf_counter()
        listener = _Listener(journal, instance.problem, start)
        limits = replace(_limits(job), on_solution=listener)
        try:
            result = _answer(job, given, limits)
        finally:
            measured.update(time=time.perf_counter() - start, cpu_time=_cpu_time() - cpu_start)
            peak = memory.peak() if peak_is_known else memory.resident()
            measured["peak_memory"] = peak - _state.unasked_mb
            flush_output()
            _state.messages.send(ANSWERED)
            reports = journal.take_reports()
        return answers.checked(job, instance, result, reports, measured["time"])

    record = _or_failure(job, answer)
    vars(record).update(measured)
    return record


def _cpu_time() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _or_failure(job: CampaignJob, make_record: Callable[[], Record]) -> Record:
    try:
        return make_record()
    except BaseException as error:
        return _failure(job, error)


def _failure(job: CampaignJob, error: BaseException) -> Record:
    if isinstance(error, checks.WrongAnswer):
        return Record.of(job, "error", error=f"{WRONG_ANSWER}{error}")
    return Record.of(
        job,
        "memory_limit" if isinstance(error, MemoryError) else "error",
        error=f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE],
        traceback="".join(traceback.format_exception(error)),
    )
