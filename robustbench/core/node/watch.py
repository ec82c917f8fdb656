"""How compiled code sees the time, a deadline and Ctrl-C."""

import ctypes
import math
import time

from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State, call
from robustbench.core.node.bindings import OPERATION

REPORT_EVERY = 0.05
"""Seconds between returns to Python, which is also when Ctrl-C is seen."""

_SAME_CLOCK = {
    "clock_gettime(CLOCK_MONOTONIC)": "CLOCK_MONOTONIC",
    "mach_absolute_time()": "CLOCK_UPTIME_RAW",
}
"""For each source of `time.monotonic`, its name for `clock_gettime`. On macOS that is not
CLOCK_MONOTONIC, which runs on while the machine sleeps."""


class Watch(State):
    """The clock of `time.monotonic`, and when to stop. The first two fields are a C `timespec`."""

    seconds: int
    nanoseconds: int
    read: int
    """The address of `clock_gettime`, or of a stand-in."""
    clock: int

    now: float
    """The last reading."""
    deadline: float
    report: int
    """A callback into Python. If it fails, the work stops."""
    next_report: float
    stopped: bool
    """Stays set. Another thread may set it too."""
    rival_calls: int
    """Of the oracle, by a master whose worst case needs it. That master shares only the watch."""


@OPERATION
def _read_in_python(_: int, address: int) -> int:
    timespec = (ctypes.c_int64 * 2).from_address(address)
    timespec[0], timespec[1] = divmod(time.monotonic_ns(), 10**9)
    return 0


def clock_reader(source: str) -> tuple[int, int]:
    """The address of a function that reads the clock of this source, and its first argument."""
    if source in _SAME_CLOCK:
        function, clock = ctypes.pythonapi.clock_gettime, vars(time)[_SAME_CLOCK[source]]
        return ctypes.cast(function, ctypes.c_void_p).value or 0, clock
    return ctypes.cast(_read_in_python, ctypes.c_void_p).value or 0, 0


_READ, _CLOCK = clock_reader(time.get_clock_info("monotonic").implementation)


def make_watch() -> Watch:
    return Watch(read=_READ, clock=_CLOCK, deadline=math.inf)


@kernel
def tick(watch: Watch) -> float:
    """Read the clock, and return the seconds since the last reading."""
    before = watch.now
    call(watch.read, watch.clock, watch)
    watch.now = watch.seconds + 1e-9 * watch.nanoseconds
    return watch.now - before


@kernel
def succeeds(watch: Watch, status: int) -> bool:
    """Whether a `call` that gave this status has succeeded. If not, the work stops."""
    if not status:
        watch.stopped = True
    return status != 0


@kernel
def must_stop(watch: Watch) -> bool:
    """Report to Python if that is due, and check the deadline, by the last reading of the clock."""
    if watch.now >= watch.next_report:
        watch.next_report = watch.now + REPORT_EVERY
        succeeds(watch, call(watch.report, watch, watch))
    if watch.now >= watch.deadline:
        watch.stopped = True
    return watch.stopped


@kernel
def out_of_time(watch: Watch) -> bool:
    """For an oracle's long call: whether the deadline has passed or Ctrl-C was pressed.

    If so, the oracle answers at once with a valid bound and its best solution, if it has one.
    """
    call_started = watch.now
    tick(watch)
    stop = must_stop(watch)
    watch.now = call_started  # The search times the whole call by its own two readings.
    return stop
