"""Making one run in a worker process: measuring it, and checking its answer."""

import ctypes
import gc
import io
import json
import math
import os
import sys
import time
import traceback
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from robustbench.api.route import Run, solve_instance
from robustbench.api.task import Task
from robustbench.campaign import checks, processes
from robustbench.campaign.checks import Solution, WrongAnswer
from robustbench.campaign.code import code_hash
from robustbench.campaign.processes import resident_memory
from robustbench.campaign.programs import ProgramError, ProgramRun
from robustbench.campaign.record import STATUSES, WRONG_ANSWER, CampaignJob, Record, improvements
from robustbench.core.errors import InputError
from robustbench.core.oracles import compile_oracle
from robustbench.core.result import Limits, Progress, Result
from robustbench.solvers import dispatch
from robustbench.solvers.config import for_a_plugin

if TYPE_CHECKING:
    from robustbench.instances.files import InstanceFile
    from robustbench.instances.instance import Instance
    from robustbench.problems.base import Problem


# --------------------------------------------------------------------------------------------------
# What a run prints and reports. Both go to files as they happen, so that a kill loses neither.


MOST_PRINTED = 20_000
"""Of more characters than this, a run keeps the beginning and the end."""
_GAP = "\n[...]\n"

Report = tuple[float, Solution]
"""A solution, with the seconds after which the solver had it."""


@dataclass(frozen=True)
class Journal:
    """The worker writes, and its supervisor reads."""

    folder: Path

    @property
    def instance_file(self) -> Path:
        """Where a program finds its instance."""
        return self.folder / "instance.json"

    def capture_output(self) -> None:
        """From now on, all that this process and its children print goes to the journal."""
        file = os.open(self.folder / "printed", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        for stream, descriptor in ((sys.stdout, 1), (sys.stderr, 2)):
            os.dup2(file, descriptor)
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors="replace", line_buffering=True)
        os.close(file)

    def printed_bytes(self) -> int:
        try:
            return (self.folder / "printed").stat().st_size
        except OSError:
            return 0

    def take_printed(self, earlier: str = "") -> str:
        """`earlier`, and then what was printed since the last call."""
        if not (size := self.printed_bytes()):
            return earlier
        with (self.folder / "printed").open("r+b") as file:
            data = file.read(MOST_PRINTED)
            file.seek(max(len(data), size - MOST_PRINTED))
            data += file.read(MOST_PRINTED)
            file.truncate(0)
        text = earlier + data.decode(errors="replace")
        if len(text) <= MOST_PRINTED and size <= len(data):
            return text
        return text[: MOST_PRINTED // 2] + _GAP + text[-MOST_PRINTED // 2 :]

    def add_report(self, seconds: float, solution: Solution) -> None:
        # Opening the file anew lets a solver report from its child processes too.
        with (self.folder / "reports").open("ab", buffering=0) as file:
            file.write(json.dumps([seconds, *solution]).encode() + b"\n")

    def take_reports(self) -> list[Report]:
        path = self.folder / "reports"
        try:
            *lines, _unfinished = path.read_bytes().split(b"\n")
        except FileNotFoundError:
            return []
        path.unlink()
        return [(seconds, Solution(*parts)) for seconds, *parts in map(json.loads, lines)]


def _flush_output() -> None:
    """Python and C each hold back what was printed last."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):  # A solver may have closed or replaced it.
            stream.flush()
    with suppress(OSError, AttributeError, TypeError):  # Windows has no one C library to ask.
        ctypes.CDLL(None).fflush(None)


# --------------------------------------------------------------------------------------------------
# A long-lived process's resident memory, in megabytes, one run at a time.


def _reset_peak_memory() -> bool:
    """Whether the system could do it. Linux can; elsewhere the peak is sampled from outside."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return False
    return True


def peak_memory() -> float:
    """Since `_reset_peak_memory`."""
    for line in Path("/proc/self/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) / 1024
    return resident_memory()


def _release_memory() -> None:
    """Hand freed memory back to the system, so that the next run is not charged for it."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):  # Only glibc has it, or needs it.
        ctypes.CDLL(None).malloc_trim(0)


# --------------------------------------------------------------------------------------------------
# From what a solver returned and reported to the record of its run. Nothing is taken on trust.


HISTORY_POINTS = 500
MOST_COUNTS = 100

Point = TypeVar("Point")


def _checked(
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
        counts=_checked_counts(result.counts),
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
    if job.config.command and record.status == "optimal":  # A program need not repeat the value.
        record.bound = max(record.bound, record.objective)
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


def _checked_counts(counts: Any) -> dict[str, float]:
    """A slip here fails the run, but is no wrong answer, which would put its proofs in doubt."""
    if not isinstance(counts, Mapping) or len(counts) > MOST_COUNTS:
        raise TypeError(f"counts must be a dict of at most {MOST_COUNTS} names and numbers")
    for name, value in counts.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise TypeError(f"a name in counts must be printable text, not {name!r}")
        if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
            raise TypeError(f"counts[{name!r}] must be a finite number, not {value!r}")
    return {name: int(v) if isinstance(v, Integral) else float(v) for name, v in counts.items()}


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
    for moment, bound, objective in history:
        if math.isnan(moment) or math.isnan(bound) or math.isnan(objective):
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


# --------------------------------------------------------------------------------------------------
# What happens inside a worker process: load, prepare, time one solve, and check its answer.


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
    plain_json: bytes = b""
    """The instance as a program gets it, once one has asked."""
    codes: dict[str, str] = field(default_factory=dict)
    """The hash of each config's code. Python imports a module once, so its first hash holds."""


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
        if job.config.command:
            _state.plain_json = _state.plain_json or job.instance.as_plain_json(instance).encode()
            # The last program may have changed its file.
            _state.journal.instance_file.unlink(missing_ok=True)
            _state.journal.instance_file.write_bytes(_state.plain_json)
        elif job.config.is_plugin:
            if job.config.uses_oracle:
                _load_oracle(instance)
            _state.given = for_a_plugin(instance)
            dispatch.prepare(job.config, _state.given, _limits(job), _state.messages.send)
        else:
            Run(_task(job, instance), _limits(job)).prepare()
        if job.config.command or job.config.label not in _state.codes:
            _state.codes[job.config.label] = code_hash(job.config)
    except InputError:
        raise
    except BaseException as error:
        _flush_output()
        return _failure(job, error), _state.unasked_mb
    return None, _state.unasked_mb


def solve(job: CampaignJob) -> tuple[Record, float]:
    """The prepared job's record, and the megabytes that it left in use."""
    before = resident_memory()
    record = _run_program(job) if job.config.command else _timed(job)
    record.code = _state.codes[job.config.label]
    if resident_memory() - before > _WORTH_RELEASING_MB:
        _release_memory()
    return record, resident_memory() - before


def salvage(job: CampaignJob, reports: list[Report], seconds: float) -> Record:
    """The record of a run that was killed at its time limit, from what it had reported."""
    unfinished = Result("time_limit")
    return _or_failure(job, lambda: _checked(job, _load(job), unfinished, reports, seconds))


def _load(job: CampaignJob) -> "Instance":
    if _state.instance is None or _state.file != job.instance:
        _state.instance = _state.given = None
        _state.plain_json = b""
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
    before = resident_memory()
    compile_oracle(instance.oracle(), _state.messages.send)
    _release_memory()
    _state.oracles.add(kind)
    _state.unasked_mb += max(resident_memory() - before, 0.0)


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
    peak_is_known = _reset_peak_memory()
    measured: dict[str, float] = {}

    def answer() -> Record:
        cpu_start, start = _cpu_time(), time.perf_counter()
        listener = _Listener(journal, instance.problem, start)
        limits = replace(_limits(job), on_solution=listener)
        try:
            result = _answer(job, given, limits)
        finally:
            measured.update(time=time.perf_counter() - start, cpu_time=_cpu_time() - cpu_start)
            peak = peak_memory() if peak_is_known else resident_memory()
            measured["peak_memory"] = peak - _state.unasked_mb
            _flush_output()
            _state.messages.send(ANSWERED)
            reports = journal.take_reports()
        return _checked(job, instance, result, reports, measured["time"])

    record = _or_failure(job, answer)
    vars(record).update(measured)
    return record


def _run_program(job: CampaignJob) -> Record:
    instance, cpu_start = _state.instance, _cpu_time_of_children()
    assert instance
    program = ProgramRun(job, _state.journal.instance_file, instance.problem.has_amounts)

    def answer() -> Record:
        try:
            result = program.run()
        finally:
            _state.messages.send(ANSWERED)
        reports = list(program.transcript.solutions.values())
        return _checked(job, instance, result, reports, program.seconds)

    record = _or_failure(job, answer)
    record.time, record.peak_memory = program.seconds, program.peak_memory
    record.cpu_time = _cpu_time_of_children() - cpu_start
    return record


def _cpu_time() -> float:
    return time.process_time() + _cpu_time_of_children()


def _cpu_time_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _or_failure(job: CampaignJob, make_record: Callable[[], Record]) -> Record:
    try:
        return make_record()
    except BaseException as error:
        return _failure(job, error)


def _failure(job: CampaignJob, error: BaseException) -> Record:
    if isinstance(error, checks.WrongAnswer):
        return Record.of(job, "error", error=f"{WRONG_ANSWER}{error}")
    if isinstance(error, ProgramError):
        return Record.of(job, "error", error=str(error))
    return Record.of(
        job,
        "memory_limit" if isinstance(error, MemoryError) else "error",
        error=f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE],
        traceback="".join(traceback.format_exception(error)),
    )
