"""Starting a worker process so that it uses one thread and never outlives its command.

Run as a program, this is a worker's watchdog. It waits until its standard input closes, which
the system sees to even if the command dies by `kill -9`, and then kills the worker and removes
its scratch folder. A thread in the worker could not do that while a solver holds the
interpreter's lock.
"""

import ctypes
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")
_PR_SET_CHILD_SUBREAPER = 36
_MOST_KILL_ROUNDS = 100
MEGABYTE = 2**20


def isolate_worker() -> None:
    from threadpoolctl import threadpool_limits

    if hasattr(os, "setsid"):
        os.setsid()  # Ctrl-C is for the command to handle: SCIP would take it as its own.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_SETTINGS})
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    threadpool_limits(1)  # For the libraries that are loaded already.
    allow_children()


def allow_children() -> None:
    """Python forbids a pool's workers to have children, lest they be orphaned. Ours are guarded."""
    multiprocessing.current_process().daemon = False


def start_watchdog(pid: int, scratch: Path) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", __file__, str(pid), str(scratch)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )


def descendants(process: psutil.Process) -> list[psutil.Process]:
    try:
        return process.children(recursive=True)
    except psutil.Error:
        return []


def resident_memory(process: psutil.Process | None = None) -> float:
    """In megabytes."""
    try:
        return (process or psutil.Process()).memory_info().rss / MEGABYTE
    except psutil.Error:
        return 0.0


def adopt_orphans() -> None:
    """On Linux, whatever a child starts then stays below this process, even if it detaches."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def kill_children(known: Iterable[psutil.Process]) -> None:
    """End all that this process has started. `known` were seen among those."""
    _kill(known)
    # A process may start another while it is being killed.
    for _ in range(_MOST_KILL_ROUNDS):
        if not _has_children():
            return
        _kill(left := descendants(psutil.Process()))
        psutil.wait_procs(left, timeout=0.1)


def _has_children() -> bool:
    """Where it can, this avoids reading the whole process table."""
    if os.name != "posix":
        return bool(descendants(psutil.Process()))
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return False
    return True


def _kill(victims: Iterable[psutil.Process]) -> None:
    for process in victims:
        with suppress(psutil.Error):
            process.kill()


def cause_of_death(who: str, exit_code: int | None) -> str:
    if exit_code is None:
        return f"{who} died"
    if exit_code >= 0:
        return f"{who} exited with code {exit_code}"
    name = next((known.name for known in signal.Signals if known == -exit_code), -exit_code)
    hint = ", perhaps by a system short of memory" if name == "SIGKILL" else ""
    return f"{who} was killed by signal {name}{hint}"


def kill_worker(worker: psutil.Process, known: Iterable[psutil.Process] = ()) -> None:
    """With all that it started, even if it has died already. `known` were seen among those."""
    _kill({worker, *known, *descendants(worker)})
    # If the number has passed to a stranger, the worker's group is empty.
    if hasattr(os, "killpg") and (worker.is_running() or not psutil.pid_exists(worker.pid)):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(worker.pid, signal.SIGKILL)


if __name__ == "__main__":
    with suppress(psutil.NoSuchProcess):
        guarded = psutil.Process(int(sys.argv[1]))
        sys.stdin.buffer.read()
        kill_worker(guarded)
    shutil.rmtree(sys.argv[2], ignore_errors=True)
