"""One long-lived worker process, with the limits of each run enforced from outside it."""

import math
import multiprocessing
import signal
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, wait
from contextlib import suppress
from typing import Any

import psutil
from pebble import ProcessExpired, ProcessPool

from robustbench.campaign import environment, memory, processes, worker
from robustbench.campaign.job import CampaignJob
from robustbench.campaign.record import BAD_INPUT, Record
from robustbench.core.errors import InputError

Announce = Callable[[str], object]

PREPARE_SECONDS = 1800.0
"""Far more than loading and compiling take; it only keeps a hang from stopping the campaign."""
_POLL_SECONDS = 0.05
_POLLS_PER_CENSUS = 5
_MOST_RETAINED_MB = 100


class _Stopped(Exception):
    """The worker died, or has to. The arguments are the run's status and the cause."""


class _Process:
    """A pool of one, so that a kill never touches another run."""

    def __init__(self, announce: Announce, cancelled: Callable[[], bool]) -> None:
        self.announce, self.cancelled = announce, cancelled
        self.retained = self.peak = self.elapsed = self.cpu_time = 0.0
        self.compiled = False
        self.children: set[psutil.Process] = set()
        context = multiprocessing.get_context("spawn")
        self.messages, sender = context.Pipe(duplex=False)
        self.pool = ProcessPool(max_workers=1, context=context)
        try:
            self.process = psutil.Process(self.pool.schedule(worker.start, [sender]).result())
        except (ProcessExpired, BrokenExecutor, psutil.Error) as error:
            self.pool.stop()
            self.pool.join()
            raise _Stopped("error", f"the worker process did not start: {error}") from None
        self.sender = sender  # While it is open, `messages` never reports an end of file.
        self.guardian = processes.start_guardian(self.process.pid)

    def is_alive(self) -> bool:
        with suppress(psutil.Error):
            return self.process.is_running() and self.process.status() != psutil.STATUS_ZOMBIE
        return False

    def call(
        self, step: Callable[[CampaignJob], Any], job: CampaignJob, seconds: float, megabytes: float
    ) -> Any:
        self.peak = self.elapsed = self.cpu_time = 0.0
        start, cpu_start, polls = time.monotonic(), self._cpu_time(), 0
        try:
            future = self.pool.schedule(step, [job])
        except RuntimeError:
            raise _Stopped("error", "the worker process died") from None
        while not wait([future], _POLL_SECONDS).done:
            polls += 1
            self.elapsed = time.monotonic() - start
            self.cpu_time = max(self.cpu_time, self._cpu_time() - cpu_start)
            self._watch(polls % _POLLS_PER_CENSUS == 0, megabytes)
            if self.elapsed > seconds and not future.done():
                raise _Stopped("time_limit", f"killed after {self.elapsed:.1f} s without an answer")
        self._relay()
        try:
            return future.result()
        except (ProcessExpired, BrokenExecutor) as error:
            raise _Stopped("error", _cause_of_death(getattr(error, "exitcode", None))) from None

    def close(self) -> None:
        self.pool.stop()
        processes.kill_worker(self.process, self.children)
        self.pool.join()
        self.guardian.kill()
        self.guardian.communicate()
        self.messages.close()
        self.sender.close()

    def _watch(self, census: bool, megabytes: float) -> None:
        if self.cancelled():
            raise CancelledError
        self._relay()
        if census:  # It reads the whole process table.
            living = {child for child in self.children if child.is_running()}
            self.children = living.union(processes.descendants(self.process))
        self.peak = max(self.peak, sum(map(memory.resident, [self.process, *self.children])))
        if self.peak > megabytes:
            raise _Stopped("memory_limit", f"killed at {self.peak:.0f} MB")

    def _relay(self) -> None:
        while self.messages.poll():
            self.compiled = True
            self.announce(self.messages.recv())

    def _cpu_time(self) -> float:
        with suppress(psutil.Error):
            return sum(self.process.cpu_times()[:4])
        return 0.0


class Supervisor:
    """Makes one run at a time. Raises CancelledError soon after `cancelled()` turns true."""

    def __init__(self, announce: Announce, cancelled: Callable[[], bool]) -> None:
        self.announce, self.cancelled = announce, cancelled
        self._process: _Process | None = None

    def preflight(self, jobs: list[CampaignJob]) -> None:
        """Compile for these jobs, and raise InputError if a solver refuses its job."""
        for job in jobs:
            try:
                self._prepare(job)
            except InputError as error:
                where = "" if job.instance.name in str(error) else f" on {job.instance.name}"
                raise InputError(f"{job.config.label}{where}: {error}") from None
            except _Stopped:
                self.close()  # The run itself will meet this again, and record it.
        if self._process and self._process.compiled:
            self.close()  # The compiler's memory is no run's.

    def run(self, job: CampaignJob) -> Record:
        try:
            record = self._prepare(job) or self._solve(job)
        except InputError as error:
            record = Record.of(job, "error", error=f"{BAD_INPUT}{error}")
        except _Stopped as stop:
            record = Record.of(job, stop.args[0], error=stop.args[1])
            if process := self._process:
                record.time, record.cpu_time = process.elapsed, process.cpu_time
                record.peak_memory = process.peak
            self.close()
        record.machine, record.versions = environment.machine(), environment.versions()
        return record

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            process.close()

    def _prepare(self, job: CampaignJob) -> Record | None:
        if self._process and not self._process.is_alive():
            self.close()
        self._process = self._process or _Process(self.announce, lambda: self.cancelled())
        try:
            return self._process.call(worker.prepare, job, PREPARE_SECONDS, math.inf)
        except _Stopped as stop:
            raise _Stopped("error", f"while loading or compiling: {stop.args[1]}") from None

    def _solve(self, job: CampaignJob) -> Record:
        process, budget = self._process, job.budget
        assert process
        record, retained = process.call(worker.solve, job, budget.kill_after, budget.memory_limit)
        record.peak_memory = max(record.peak_memory, process.peak)
        # A run may pass a limit and finish before it is killed; that is not a solved run.
        if record.status != "error" and record.peak_memory > budget.memory_limit:
            record.status, record.error = "memory_limit", f"used {record.peak_memory:.0f} MB"
        elif record.solved and record.time > budget.time_limit:
            record.status = "time_limit"
        process.retained += retained
        if process.retained > _MOST_RETAINED_MB or record.status == "memory_limit":
            self.close()
        return record


def _cause_of_death(exit_code: int | None) -> str:
    if exit_code is None:
        return "the worker process died"
    if exit_code >= 0:
        return f"the worker process exited with code {exit_code}"
    name = next((known.name for known in signal.Signals if known == -exit_code), -exit_code)
    hint = ", perhaps by a system short of memory" if name == "SIGKILL" else ""
    return f"the worker process was killed by signal {name}{hint}"
