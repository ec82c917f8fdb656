"""Running another program as a solver: timing its lines, and holding it to its limits.

This runs in a worker process, whose supervisor and watchdog end the program if the worker dies.
"""

import math
import os
import re
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, Queue
from typing import IO

import psutil

from robustbench.campaign import processes
from robustbench.campaign.checks import Solution
from robustbench.campaign.code import executable
from robustbench.campaign.record import EARLY, CampaignJob, last_moment
from robustbench.core.result import Progress, Result, Status
from robustbench.core.text import quoted


class ProgramError(Exception):
    """The program could not be started, crashed, or broke the protocol."""


# --------------------------------------------------------------------------------------------------
# What a program prints: solutions, bounds, at last a verdict, and any other text in between.


MOST_TEXT_BYTES = 10**7
"""Of standard error and of the lines that are no reports."""
MOST_REPORTS, MOST_REPORT_BYTES = 500_000, 2 * 10**8

_REPORT = re.compile(rb"^[ \t]*(solution|bound|optimal|infeasible)(?=\s)(.*)\n", re.MULTILINE)


@dataclass
class Transcript:
    has_amounts: bool
    """Whether a solution may give a variable's value, as in `7=2.5`."""
    solutions: dict[bytes, tuple[float, Solution]] = field(default_factory=dict)
    """Each with the time at which it first came."""
    bounds: list[Progress] = field(default_factory=list)
    """Each higher than the one before."""
    verdict: Status | None = None
    _unfinished: bytearray = field(default_factory=bytearray)
    _reports: int = 0
    _report_bytes: int = 0
    _text_bytes: int = 0

    def read(self, seconds: float, data: bytes) -> None:
        """Take a piece of the standard output, which may end within a line."""
        finished, newline, rest = data.rpartition(b"\n")
        if newline:
            lines, position = bytes(self._unfinished + finished + newline), 0
            self._unfinished.clear()
            for report in _REPORT.finditer(lines):
                self.keep_text(lines[position : report.start()])
                self._take(seconds, report)
                position = report.end()
            self.keep_text(lines[position:])
        self._unfinished += rest
        if len(self._unfinished) > 3 * MOST_TEXT_BYTES:  # The largest solution is shorter.
            raise ProgramError("the program's output is endless: a line of it does not end")

    def close(self, seconds: float, is_complete: bool) -> None:
        """The last line needs no line end, unless a kill may have cut it off."""
        if is_complete and self._unfinished:
            self.read(seconds, b"\n")

    def keep_text(self, text: bytes) -> None:
        self._text_bytes += len(text)
        if self._text_bytes > MOST_TEXT_BYTES:
            raise ProgramError(
                f"the program's output is endless: over {MOST_TEXT_BYTES // 10**6} MB of text"
            )
        if text:
            os.write(1, text)  # This leads to the worker's journal.

    def _take(self, seconds: float, report: re.Match[bytes]) -> None:
        self._reports += 1
        self._report_bytes += len(report[0])
        if self._reports > MOST_REPORTS or self._report_bytes > MOST_REPORT_BYTES:
            raise ProgramError(
                f"the program's output is endless: over {MOST_REPORTS:,} solutions and bounds, or "
                f"{MOST_REPORT_BYTES // 10**6} MB of them; print only those that improve"
            )
        word, rest = report.groups()
        try:
            if self.verdict:
                raise ValueError(f"it comes after `{self.verdict}`, which must be last")
            if word == b"solution":
                if rest not in self.solutions:
                    self.solutions[rest] = seconds, self._solution(rest)
            elif word == b"bound":
                self._raise_bound(seconds, rest)
            elif rest.strip():
                raise ValueError(f"`{word.decode()}` must stand alone")
            else:
                self.verdict = "optimal" if word == b"optimal" else "infeasible"
        except ValueError as fault:
            line = quoted(report[0].strip().decode(errors="replace"))
            raise ProgramError(f"the program printed the malformed line {line}: {fault}") from None

    def _solution(self, text: bytes) -> Solution:
        try:
            if not self.has_amounts:
                return Solution(sorted(map(int, text.split())))
            entries = (entry.partition(b"=") for entry in text.split())
            pairs = sorted((int(k), float(value) if sign else 1.0) for k, sign, value in entries)
        except ValueError:
            raise ValueError("`solution` takes the numbers of the variables that are 1") from None
        pairs = [(k, value) for k, value in pairs if value != 0]
        return Solution([k for k, _ in pairs], [value for _, value in pairs])

    def _raise_bound(self, seconds: float, text: bytes) -> None:
        try:
            bound = float(text)
        except ValueError:
            bound = math.nan
        if math.isnan(bound):
            raise ValueError("`bound` takes one number")
        if bound > self.bound:
            self.bounds.append(Progress(seconds, bound, math.inf))

    @property
    def bound(self) -> float:
        return self.bounds[-1].bound if self.bounds else -math.inf


# --------------------------------------------------------------------------------------------------
# One run of a program.


_PLACEHOLDER = re.compile(r"\{(instance|seconds|threads|seed)\}")
_SAMPLE_SECONDS = 0.01
_LONGEST_BETWEEN_SCANS = 0.25
"""Looking for children reads the whole process table, so it gets rarer as the run goes on."""
_LONGEST_DRAIN = 1.0
"""A process that escaped us may keep the pipes open after the program has ended."""
_PIECE_BYTES, _WAITING_PIECES = 1 << 16, 256
_QUOTED_BYTES = 300


class ProgramRun:
    """`run` may raise ProgramError. The time and the memory hold in either case."""

    def __init__(self, job: CampaignJob, instance_file: Path, has_amounts: bool) -> None:
        self.job, self.instance_file = job, instance_file
        self.transcript = Transcript(has_amounts)
        self.seconds = self.peak_memory = self._started = 0.0
        self._events: Queue[tuple[float, str, bytes]] = Queue(_WAITING_PIECES)
        """The time, the source and the data. A source ends with no data."""
        self._open = {"stdout", "stderr", "exit"}
        self._last_errors = b""
        """The end of its standard error, which is likely to say why it failed."""
        self._family: set[psutil.Process] = set()
        self._next_sample, self._next_scan = 0.0, 2 * _SAMPLE_SECONDS

    def run(self) -> Result:
        processes.adopt_orphans()
        program = self._start(self._words())
        try:
            limit_met = self._follow()
        except BaseException:
            self._end(program)
            self._drain(discard=True)
            raise
        self._end(program)
        self._drain()
        self.transcript.close(self.seconds, not limit_met and program.returncode == 0)
        if program.returncode and not limit_met:
            cause = processes.cause_of_death("the program", program.returncode)
            lines = self._last_errors.decode(errors="replace").strip().splitlines()
            raise ProgramError(f"{cause}: {lines[-1].strip()}" if lines else cause)
        status = limit_met or self._status()
        return Result(status, bound=self.transcript.bound, history=self.transcript.bounds)

    def _now(self) -> float:
        return time.perf_counter() - self._started

    def _words(self) -> list[str]:
        job, command = self.job, self.job.config.command
        assert command
        values = {
            "instance": str(self.instance_file),
            "seconds": f"{job.budget.time_limit:.15g}",
            "threads": str(job.threads),
            "seed": str(job.repeat),
        }
        first, *arguments = command.words
        arguments = [_PLACEHOLDER.sub(lambda name: values[name[1]], word) for word in arguments]
        if (path := executable(command)) is None:
            hint = f"; for the file here, write ./{first}" * os.path.isfile(command.folder / first)
            raise ProgramError(f"the program {first!r} was not found on PATH{hint}")
        return [path, *arguments]

    def _start(self, words: list[str]) -> "subprocess.Popen[bytes]":
        command = self.job.config.command
        assert command
        with self._pipe("stdout") as stdout, self._pipe("stderr") as stderr:
            self._started = time.perf_counter()
            try:
                program = subprocess.Popen(
                    words,
                    cwd=command.folder,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                )
            except OSError as error:
                cause = f"cannot start the program {command.words[0]!r}: {error.strerror}"
                raise ProgramError(cause) from None
        with suppress(psutil.Error):
            self._family.add(psutil.Process(program.pid))
        threading.Thread(target=self._await_exit, args=(program,), daemon=True).start()
        return program

    def _pipe(self, source: str) -> IO[bytes]:
        """The end to write to. A thread that blocks on the other tells the time on any system."""
        reading, writing = os.pipe()
        threading.Thread(target=self._read, args=(source, reading), daemon=True).start()
        return open(writing, "wb")

    def _read(self, source: str, pipe: int) -> None:
        while data := os.read(pipe, _PIECE_BYTES):
            self._events.put((self._now(), source, data))
        os.close(pipe)
        self._events.put((self._now(), source, b""))

    def _await_exit(self, program: "subprocess.Popen[bytes]") -> None:
        program.wait()
        self._events.put((self._now(), "exit", b""))

    def _follow(self) -> Status | None:
        """Until the program exits. The result is the limit that it has met first, if any."""
        budget = self.job.budget
        while "exit" in self._open:
            self.seconds = self._now()
            self._sample_memory()
            if self.peak_memory > budget.memory_limit:
                return "memory_limit"
            if self.seconds > last_moment(budget.time_limit):
                return "time_limit"
            with suppress(Empty):
                self.seconds = self._take_event(_SAMPLE_SECONDS)
        return None

    def _take_event(self, timeout: float, discard: bool = False) -> float:
        seconds, source, data = self._events.get(timeout=timeout)
        if not data:
            self._open.remove(source)
        elif source == "stdout" and not discard:
            # What a program has printed just before its end may arrive just after it.
            self.transcript.read(seconds if "exit" in self._open else self.seconds, data)
        elif not discard:
            self.transcript.keep_text(data)
            self._last_errors = (self._last_errors + data)[-_QUOTED_BYTES:]
        return seconds

    def _sample_memory(self) -> None:
        if self.seconds >= self._next_scan:
            living = {process for process in self._family if process.is_running()}
            self._family = living.union(processes.descendants(psutil.Process()))
            self._next_scan = self.seconds + min(self.seconds / 2, _LONGEST_BETWEEN_SCANS)
        if self.seconds >= self._next_sample:
            resident = sum(map(processes.resident_memory, self._family))
            self.peak_memory = max(self.peak_memory, resident)
            self._next_sample = self.seconds + min(self.seconds / 2, _SAMPLE_SECONDS)

    def _end(self, program: "subprocess.Popen[bytes]") -> None:
        program.kill()
        program.wait()
        processes.kill_children(self._family)

    def _drain(self, discard: bool = False) -> None:
        """Take what is still on its way. Without that, the threads would wait for ever."""
        deadline = self._now() + _LONGEST_DRAIN
        with suppress(Empty):
            while self._open and (self._now() < deadline or not self._events.empty()):
                try:
                    self._take_event(_LONGEST_DRAIN, discard)
                except ProgramError:
                    self._drain(discard=True)
                    raise

    def _status(self) -> Status:
        """Of a program that has ended by itself."""
        transcript = self.transcript
        if transcript.verdict:
            return transcript.verdict
        if self.seconds >= EARLY * self.job.budget.time_limit:
            return "time_limit"
        if transcript.solutions:
            return "feasible"
        if transcript.bounds:
            return "bound"
        raise ProgramError("the program ended without a line `solution`, `bound` or `infeasible`")
