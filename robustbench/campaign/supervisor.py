"""Supervising the worker processes of one machine."""

import multiprocessing
import platform
import shutil
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import (
    FIRST_EXCEPTION,
    BrokenExecutor,
    CancelledError,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from functools import cache
from importlib import metadata
from itertools import groupby
from pathlib import Path
from typing import Any

import psutil
from pebble import ProcessExpired, ProcessPool

from robustbench._version import __version__
from robustbench.campaign import processes, worker
from robustbench.campaign.record import (
    BAD_INPUT,
    UNPROVEN,
    Budget,
    CampaignJob,
    Record,
    last_moment,
)
from robustbench.campaign.worker import Journal
from robustbench.core.errors import InputError
from robustbench.core.text import Note

# --------------------------------------------------------------------------------------------------
# The machine and the versions that a run is stored with.


_PACKAGES = ("numpy", "scipy", "numba", "highspy", "pyscipopt", "gurobipy", "clarabel")


@cache
def machine() -> dict[str, Any]:
    """Without the host's name, so that results can be published and equal nodes compare equal."""
    return {
        "cpu": _processor(),
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
    }


@cache
def versions() -> dict[str, str]:
    found = {"robustbench": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _processor() -> str:
    """With family and model, as a virtual machine gives one name to processors of many speeds."""
    with suppress(OSError, KeyError):
        lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {key.strip(): value.strip() for key, _, value in lines}
        name = facts["model name"]
        if "cpu family" in facts and "model" in facts:
            return f"{name} (family {facts['cpu family']}, model {facts['model']})"
        return name
    return platform.processor() or platform.machine()


# --------------------------------------------------------------------------------------------------
# Long-lived worker processes, with the limits of each run enforced from outside them.


UNTIMED_SECONDS = 1800.0
"""Far more than loading, compiling or checking take. It keeps a hang from stopping the campaign."""
_POLL_SECONDS = 0.05
_POLLS_PER_CHILD_SCAN = 5
_MOST_RETAINED_MB = 100
_MOST_JOURNAL_BYTES = 10**7


class _Stopped(Exception):
    """The worker died, or has to."""

    def __init__(self, status: str, cause: str) -> None:
        self.status, self.cause = status, cause


class _Process:
    """A pool of one, so that a kill never touches another run."""

    def __init__(self, announce: Note, cancelled: Callable[[], bool]) -> None:
        self.announce, self.cancelled = announce, cancelled
        self.retained = self.unasked_mb = self.peak = self.elapsed = self.cpu_time = 0.0
        self.compiled = self.answered = False
        self.printed = ""
        self.children: set[psutil.Process] = set()
        self.journal = Journal(Path(tempfile.mkdtemp(prefix="robustbench-")))
        context = multiprocessing.get_context("spawn")
        self.messages, sender = context.Pipe(duplex=False)
        self.pool = ProcessPool(max_workers=1, context=context)
        try:
            started = self.pool.schedule(worker.start, [sender, self.journal])
            self.process = psutil.Process(started.result())
        except (ProcessExpired, BrokenExecutor, psutil.Error) as error:
            self.pool.stop()
            self.pool.join()
            shutil.rmtree(self.journal.folder, ignore_errors=True)
            raise _Stopped("error", f"the worker process did not start: {error}") from None
        self.sender = sender  # While it is open, `messages` never reports an end of file.
        self.watchdog = processes.start_watchdog(self.process.pid, self.journal.folder)

    def is_alive(self) -> bool:
        with suppress(psutil.Error):
            return self.process.is_running() and self.process.status() != psutil.STATUS_ZOMBIE
        return False

    def call(self, step: Callable[..., Any], *arguments: Any, budget: Budget | None = None) -> Any:
        """The budget holds until the solver has answered. The checks after that are not its."""
        self.peak = self.elapsed = self.cpu_time = 0.0
        self.answered = False
        start, cpu_start, polls = time.monotonic(), self._cpu_time(), 0
        try:
            future = self.pool.schedule(step, arguments)
        except RuntimeError:
            raise _Stopped("error", "the worker process died") from None
        while not wait([future], _POLL_SECONDS).done:
            polls += 1
            self._watch(scan_children=polls % _POLLS_PER_CHILD_SCAN == 0)
            if budget and not self.answered:
                self.elapsed = time.monotonic() - start
                self.cpu_time = max(self.cpu_time, self._cpu_time() - cpu_start)
                self._enforce(budget)
            elif time.monotonic() - start - self.elapsed > UNTIMED_SECONDS:
                raise _Stopped("error", f"killed after {UNTIMED_SECONDS:.0f} s outside the solver")
        self._relay()
        try:
            return future.result()
        except (ProcessExpired, BrokenExecutor) as error:
            cause = processes.cause_of_death("the worker process", getattr(error, "exitcode", None))
            raise _Stopped("error", cause) from None

    def take_output(self) -> str | None:
        text, self.printed = self.journal.take_printed(self.printed), ""
        return text or None

    def kill(self) -> None:
        self.pool.stop()
        processes.kill_worker(self.process, self.children)
        self.pool.join()

    def close(self) -> None:
        self.kill()
        shutil.rmtree(self.journal.folder, ignore_errors=True)
        self.watchdog.kill()
        self.watchdog.communicate()
        self.messages.close()
        self.sender.close()

    def _watch(self, scan_children: bool) -> None:
        if self.cancelled():
            raise CancelledError
        self._relay()
        if self.journal.printed_bytes() > _MOST_JOURNAL_BYTES:
            self.printed = self.journal.take_printed(self.printed)
        if scan_children:  # It reads the whole process table.
            living = {child for child in self.children if child.is_running()}
            self.children = living.union(processes.descendants(self.process))

    def _enforce(self, budget: Budget) -> None:
        resident = sum(map(processes.resident_memory, [self.process, *self.children]))
        self.peak = max(self.peak, resident - self.unasked_mb)
        if self.peak > budget.memory_limit:
            raise _Stopped("memory_limit", f"killed at {self.peak:.0f} MB")
        if self.elapsed > budget.kill_after:
            raise _Stopped("time_limit", f"killed after {self.elapsed:.1f} s without an answer")

    def _relay(self) -> None:
        while self.messages.poll():
            if (message := self.messages.recv()) is worker.ANSWERED:
                self.answered = True
            else:
                self.compiled = True
                self.announce(message)

    def _cpu_time(self) -> float:
        with suppress(psutil.Error):
            return sum(self.process.cpu_times()[:4])
        return 0.0


def _worker_name(job: CampaignJob) -> str:
    """Programs share a worker, since none of them runs inside it."""
    return "" if job.config.command else job.config.solver


class Supervisor:
    """Makes one run at a time. Raises CancelledError soon after `cancelled()` turns true.

    Each solver has a process of its own, so that none is charged for the libraries of another.
    """

    def __init__(self, announce: Note, cancelled: Callable[[], bool]) -> None:
        self.announce, self.cancelled = announce, cancelled
        self._processes: dict[str, _Process] = {}

    def preflight(self, jobs: list[CampaignJob]) -> None:
        """Compile for these jobs, and raise InputError if a solver refuses its job."""
        for job in jobs:
            try:
                self._prepare(job)
            except InputError as error:
                where = "" if job.instance.name in str(error) else f" on {job.instance.name}"
                raise InputError(f"{job.config.label}{where}: {error}") from None
            except _Stopped:
                # The run itself will meet this again, and record it.
                self._close(_worker_name(job))
        for solver, process in list(self._processes.items()):
            process.take_output()  # Each run prepares again, and prints the same.
            if process.compiled:
                self._close(solver)  # The compiler's memory is no run's.

    def run(self, job: CampaignJob) -> Record:
        try:
            record = self._attempt(job)
        except _Stopped as stop:
            record = self._after_stop(job, stop)
        record.machine, record.versions = machine(), versions()
        return record

    def close(self) -> None:
        for solver in list(self._processes):
            self._close(solver)

    def _close(self, solver: str) -> None:
        if process := self._processes.pop(solver, None):
            process.close()

    def _process(self, job: CampaignJob) -> _Process:
        solver = _worker_name(job)
        if solver in self._processes and not self._processes[solver].is_alive():
            self._close(solver)
        if solver not in self._processes:
            self._processes[solver] = _Process(self.announce, lambda: self.cancelled())
        return self._processes[solver]

    def _attempt(self, job: CampaignJob) -> Record:
        try:
            failure = self._prepare(job)
        except InputError as error:
            failure = Record.of(job, "error", error=f"{BAD_INPUT}{error}")
        process = self._processes[_worker_name(job)]
        record = self._solve(job, process) if failure is None else failure
        record.output = process.take_output()
        if process.retained > _MOST_RETAINED_MB or record.status == "memory_limit":
            self._close(_worker_name(job))
        return record

    def _prepare(self, job: CampaignJob) -> Record | None:
        process = self._process(job)
        try:
            failure, process.unasked_mb = process.call(worker.prepare, job)
        except _Stopped as stop:
            raise _Stopped("error", f"while loading or compiling: {stop.cause}") from None
        return failure

    def _solve(self, job: CampaignJob, process: _Process) -> Record:
        budget = job.budget
        # A worker watches a program's memory from outside, and its own is no part of that run.
        watched = Budget(budget.time_limit) if job.config.command else budget
        record, retained = process.call(worker.solve, job, budget=watched)
        process.retained += retained
        if not job.config.command:
            record.peak_memory = max(record.peak_memory, process.peak)
        # A run may pass a limit and finish before it is killed; that is not a solved run.
        is_unproven = record.status in UNPROVEN
        latest = last_moment(budget.time_limit) if is_unproven else budget.time_limit
        if record.status != "error" and record.peak_memory > budget.memory_limit:
            record.status, record.error = "memory_limit", f"used {record.peak_memory:.0f} MB"
        elif (record.solved or is_unproven) and record.time > latest:
            record.status = "time_limit"
        return record

    def _after_stop(self, job: CampaignJob, stop: _Stopped) -> Record:
        record = Record.of(job, stop.status)
        if process := self._processes.get(_worker_name(job)):
            process.kill()
            output, reports = process.take_output(), process.journal.take_reports()
            self._close(_worker_name(job))
            if reports and stop.status == "time_limit":
                with suppress(_Stopped):
                    record = self._process(job).call(worker.salvage, job, reports, process.elapsed)
            record.time, record.cpu_time = process.elapsed, process.cpu_time
            record.peak_memory, record.output = process.peak, output
        record.error = record.error or stop.cause
        return record


# --------------------------------------------------------------------------------------------------
# Making runs in worker processes on this machine.


Finish = Callable[[CampaignJob, Record], object]
Lookup = Callable[[CampaignJob], Record | None]


class _Queue:
    """Keeps a worker on one instance, which it then loads once, for as long as there is choice."""

    def __init__(self, jobs: list[CampaignJob]) -> None:
        self._fresh = deque(deque(same) for _, same in groupby(jobs, lambda j: j.instance.checksum))
        self._begun: dict[Supervisor, deque[CampaignJob]] = {}
        self._lock = threading.Lock()

    def take(self, worker: Supervisor) -> CampaignJob | None:
        with self._lock:
            if not self._begun.get(worker) and self._fresh:
                self._begun[worker] = self._fresh.popleft()
            jobs = self._begun.get(worker) or max(self._begun.values(), key=len, default=None)
            return jobs.popleft() if jobs else None


class LocalWorkers:
    def __init__(self, count: int, announce: Note) -> None:
        self._stop = threading.Event()
        self._supervisors = [Supervisor(announce, self._stop.is_set) for _ in range(count)]
        # Ctrl-C reaches the main thread alone, so it cannot break into the storing of a run.
        self._threads = ThreadPoolExecutor(count)

    def preflight(self, jobs: list[CampaignJob]) -> None:
        self._threads.submit(self._supervisors[0].preflight, jobs).result()

    def execute(self, jobs: list[CampaignJob], lookup: Lookup, finish: Finish) -> None:
        """`lookup` finds the runs that another command has made in the meantime."""
        queue = _Queue(jobs)

        def work(supervisor: Supervisor) -> None:
            while not self._stop.is_set() and (job := queue.take(supervisor)):
                finish(job, lookup(job) or supervisor.run(job))

        busy = [self._threads.submit(work, each) for each in self._supervisors[: len(jobs)]]
        for future in wait(busy, return_when=FIRST_EXCEPTION).done:
            future.result()

    def close(self) -> None:
        self._stop.set()
        self._threads.shutdown()
        with ThreadPoolExecutor(len(self._supervisors)) as threads:
            list(threads.map(Supervisor.close, self._supervisors))
